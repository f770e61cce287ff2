use super::*;

const IN_WORKSHOP: &str = "unless = 'in_state(\"in-workshop\")'";

fn shelf(from: &str, until: &str) -> Step {
    command(
        "rule.shelve",
        json!({"asset": "P-7", "from": time(from), "until": time(until), "reason": "test"}),
    )
}

#[test]
fn a_shelf_that_starts_later_holds_nothing_now() {
    given(low(""), [shelf("11:00", "12:00")]).when(reading("10:00", 1.0)).then_requests(["WR-1 open"]);
}

#[test]
fn a_shelf_goes_by_the_time_of_the_reading_however_late_that_arrives() {
    given(low(""), [shelf("11:00", "12:00"), until("11:30")])
        .when(reading("10:59", 1.0))
        .then_requests(["WR-1 open"]);
}

#[test]
fn a_shelf_with_no_stated_start_also_holds_the_readings_that_are_on_their_way() {
    let at_once = command("rule.shelve", json!({"rule": "low", "until": time("12:00"), "reason": "test"}));
    given(low(""), [until("11:00"), at_once])
        .when(reading("10:59", 1.0))
        .then_active("low")
        .then_requests([]);
}

#[test]
fn a_shelf_holds_only_its_own_asset() {
    given(low(""), [shelf("09:00", "12:00")])
        .when(reading("10:00", 1.0).on("P-8"))
        .then_requests(["WR-1 open"]);
}

#[test]
fn a_shelf_that_ends_during_a_fault_raises_the_request_with_no_new_reading() {
    given(low(""), [shelf("09:00", "12:00"), reading("10:00", 1.0), until("11:59")])
        .then_requests([])
        .when(until("12:00"))
        .then_requests(["WR-1 open"])
        .then_shows("request:WR-1", json!({"raised_at": time("12:00")}));
}

#[test]
fn a_fault_that_clears_on_the_shelf_raises_nothing() {
    given(low(""), [shelf("09:00", "12:00"), reading("10:00", 1.0), reading("11:00", 3.0)])
        .when(until("13:00"))
        .then_episodes(["low 10:00>10:00>11:00"])
        .then_requests([]);
}

#[test]
fn the_last_of_two_shelves_or_unshelving_ends_the_hold() {
    given(low(""), [shelf("09:00", "12:00"), reading("10:00", 1.0), shelf("11:00", "18:00"), until("13:00")])
        .then_requests([])
        .when(command("rule.unshelve", json!({"asset": "P-7"})))
        .then_requests(["WR-1 open"]);
}

#[test]
fn a_restart_during_a_shelf_raises_nothing() {
    given(low(""), [shelf("09:00", "12:00"), reading("10:00", 1.0)])
        .when_each([down_until("11:00"), reading("11:01", 1.0)])
        .then_requests([])
        .when(down_until("13:00"))
        .then_requests(["WR-1 open"]);
}

#[test]
fn a_service_that_falls_due_during_a_shelf_is_raised_after_it() {
    for every in ["{ metric = 'p', amount = 250 }", "{ time = '2d' }"] {
        given(rules(rule("service", &format!("every = {every}"))), [shelf("09:00", "3d 12:00")])
            .when_each(readings([("10:00", 0.0), ("2d 10:00", 260.0)]))
            .then_episodes(["service 2d 10:00>2d 10:00>2d 10:00"])
            .then_requests([])
            .when(until("3d 12:00"))
            .then_requests(["WR-1 open"]);
    }
}

#[test]
fn an_unless_that_ends_during_a_fault_raises_the_request_with_no_new_reading() {
    given(low(IN_WORKSHOP), [enters("09:00", "in-workshop"), reading("10:00", 1.0), down_until("10:30")])
        .then_active("low")
        .then_requests([])
        .when(leaves("11:00", "in-workshop"))
        .then_requests(["WR-1 open"]);
}

#[test]
fn a_state_whose_end_is_known_beforehand_releases_what_it_held() {
    given(low(IN_WORKSHOP), [enters("09:00", "in-workshop").with("until", time("11:00"))])
        .when_each([reading("10:00", 1.0), until("10:59")])
        .then_requests([])
        .when(until("11:00"))
        .then_requests(["WR-1 open"]);
}

#[test]
fn in_old_history_a_visit_to_the_workshop_still_holds() {
    given(low(IN_WORKSHOP), [until("9d 00:00"), enters("09:00", "in-workshop").with("until", time("11:00"))])
        .when_each(readings([("10:00", 1.0), ("10:30", 3.0)]))
        .when(until("10d 00:00"))
        .then_requests([]);
}

#[test]
fn an_unless_on_a_value_holds_reports_back_until_it_changes() {
    let source = rule("r", "report = 'class == \"leak\"'\nunless = 'mode == \"test\"'");
    given(
        rules(source),
        [values("09:00", json!({"mode": "test"})), report("10:00", "leak"), report("10:30", "leak")],
    )
    .then_requests([])
    .when(values("11:00", json!({"mode": "run"})))
    .then_requests(["WR-1 open with 2"]);
}

#[test]
fn an_unknown_unless_holds_nothing() {
    given(low("unless = 'mode == \"test\"'"), []).when(reading("10:00", 1.0)).then_requests(["WR-1 open"]);
}
