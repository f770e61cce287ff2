use super::*;

#[test]
fn after_a_completion_the_values_and_waits_from_before_are_gone() {
    let source = rule("r", "when = 'p < 2 and q > 0'\nfor = '2 samples'");
    given(rules(source), [values("10:00", json!({"p": 1, "q": 1})), reading("10:01", 1.0)])
        .when(completion("10:05", "WR-1"))
        .when_each([reading("10:06", 1.0), reading("10:07", 1.0), values("10:08", json!({"q": 1}))])
        .then_episodes(["r 10:00>10:01>10:05"])
        .when(reading("10:09", 1.0))
        .then_episodes(["r 10:00>10:01>10:05", "r 10:08>10:09>"]);
}

#[test]
fn data_from_before_a_completion_raises_nothing() {
    given(low(""), [reading("10:00", 1.0), completion("11:00", "WR-1")])
        .when_each(readings([("10:30", 1.0), ("11:00", 1.0), ("09:00", 1.0)]))
        .then_episodes(["low 10:00>10:00>11:00"])
        .then_requests(["WR-1 completed watching"]);
}

#[test]
fn a_report_from_before_a_completion_attaches_to_the_completed_request() {
    given(rules(rule("r", "report = 'class == \"leak\"'")), [report("10:00", "leak")])
        .when_each([completion("11:00", "WR-1"), report("10:30", "leak")])
        .then_requests(["WR-1 completed watching with 2"]);
}

#[test]
fn a_completion_entered_days_late_gives_the_right_repeat_request() {
    given(low(""), readings([("10:00", 1.0), ("1d 10:00", 3.0), ("4d 10:00", 1.0), ("5d 10:00", 1.0)]))
        .then_requests(["WR-1 open with 2"])
        .when(completion("1d 09:00", "WR-1"))
        .then_episodes(["low 10:00>10:00>1d 10:00", "low 4d 10:00>4d 10:00>"])
        .then_requests(["WR-1 completed ineffective", "WR-2 open repeats WR-1"])
        .then_shows("request:WR-2", json!({"raised_at": time("4d 10:00")}))
        .when(reading("6d 10:00", 1.0))
        .then_requests(["WR-1 completed ineffective", "WR-2 open repeats WR-1"]);
}

#[test]
fn a_fault_that_returns_after_the_period_is_no_repeat() {
    let repaired = || given(low("verify_for = '2d'"), [reading("10:00", 1.0), completion("11:00", "WR-1")]);
    repaired()
        .when(reading("2d 11:00", 1.0))
        .then_requests(["WR-1 completed ineffective", "WR-2 open repeats WR-1"]);
    repaired().when(reading("2d 11:01", 1.0)).then_requests(["WR-1 completed watching", "WR-2 open"]);
}

#[test]
fn only_a_good_reading_after_the_period_shows_that_a_fix_worked() {
    given(low("verify_for = '2d'"), [reading("10:00", 1.0), completion("11:00", "WR-1")])
        .when_each([reading("2d 10:59", 3.0), missing_reading("3d 10:00"), until("9d 10:00")])
        .then_requests(["WR-1 completed watching"])
        .when(reading("9d 10:00", 3.0))
        .then_requests(["WR-1 completed effective"]);
}

#[test]
fn time_alone_shows_that_the_fix_of_a_report_worked() {
    given(rules(rule("r", "report = 'class == \"leak\"'")), [report("10:00", "leak")])
        .when_each([completion("11:00", "WR-1"), until("30d 10:59")])
        .then_requests(["WR-1 completed watching"])
        .when(until("30d 11:00"))
        .then_requests(["WR-1 completed effective"])
        .when(report("29d 10:00", "leak"))
        .then_requests(["WR-1 completed ineffective", "WR-2 open repeats WR-1"]);
}

#[test]
fn after_a_cancellation_nothing_is_raised_until_the_fault_clears_and_returns() {
    given(low(""), [reading("10:00", 1.0), command("request.cancel", json!({"id": "WR-1"}))])
        .when(reading("10:01", 1.0))
        .then_requests(["WR-1 cancelled"])
        .when_each(readings([("10:02", 3.0), ("10:03", 1.0)]))
        .then_requests(["WR-1 cancelled", "WR-2 open"]);
}

#[test]
fn what_was_not_sent_during_the_fault_outlasts_the_repair_unless_it_is_a_measurement() {
    let story = |when: &str, past: Vec<Step>| {
        given(rules(rule("r", &format!("when = '{when}'"))), past)
            .when_each([completion("11:00", "WR-1"), reading("12:00", 9.0)])
    };
    let q = |at| values(at, json!({"q": 5}));
    let repeated = ["WR-1 completed ineffective", "WR-2 open repeats WR-1"];
    story("p > q", vec![q("09:00"), reading("10:00", 9.0)]).then_requests(repeated);
    story("p - q > 1", vec![q("09:00"), reading("10:00", 9.0)]).then_requests(repeated);
    story("p > 5 and q == 5", vec![q("09:00"), reading("10:00", 9.0)]).then_requests(repeated);
    story("p > 5 and q > 1", vec![q("09:00"), reading("10:00", 9.0)])
        .then_requests(["WR-1 completed watching"]);
    story("p > q", vec![q("09:00"), reading("10:00", 9.0), q("10:30")])
        .then_requests(["WR-1 completed watching"]);
}

#[test]
fn a_fault_cannot_be_repaired_before_it_began_but_a_service_may_be_done_early() {
    given(low("for = '10m'"), readings([("10:00", 1.0), ("10:10", 1.0)]))
        .then_refuses(completion("09:59", "WR-1"), "before its fault began at 2026-01-05T10:00:00Z")
        .when(completion("10:00", "WR-1"));
    given(rules(rule("s", "every = { time = '1d' }")), [reading("10:00", 1.0), until("1d 11:00")])
        .when(completion("20:00", "WR-1"))
        .then_requests(["WR-1 completed"]);
}

#[test]
fn a_state_that_is_entered_late_for_before_a_repair_bears_on_what_follows_it() {
    given(rules(rule("r", "when = 'p < 2 and not in_state(\"off\")'")), [reading("10:00", 1.0)])
        .when_each([completion("11:00", "WR-1"), reading("12:00", 1.0), enters("10:30", "off")])
        .then_requests(["WR-1 completed watching", "WR-2 cancelled with 0"]);
}

#[test]
fn a_completion_entered_late_judges_the_readings_that_follow_it() {
    let still_low = || readings([("10:00", 1.0), ("10:20", 1.0), ("11:00", 1.0), ("11:20", 1.0)]);
    let repeated = ["WR-1 completed ineffective", "WR-2 open repeats WR-1"];
    given(low("for = '10m'"), still_low())
        .when(completion("10:30", "WR-1"))
        .then_episodes(["low 10:00>10:20>10:30", "low 11:00>11:20>"])
        .then_requests(repeated);
    for at in ["10:20", "10:30"] {
        given(low("for = '10m'"), still_low())
            .when_each([reading("12:00", 3.0), completion(at, "WR-1")])
            .then_episodes([&format!("low 10:00>10:20>{at}"), "low 11:00>11:20>12:00"])
            .then_shows("state:ST-1", json!({"until": time(at)}))
            .then_requests(repeated);
    }
    given(rules(rule("r", "silent = { for = '10m' }")), readings([("10:00", 1.0), ("11:00", 1.0)]))
        .when(completion("10:20", "WR-1"))
        .then_episodes(["r 10:00>10:10>10:20", "r 10:20>10:30>11:00"])
        .then_requests(repeated);
}

#[test]
fn a_wait_that_a_completion_fell_within_begins_again() {
    let fired = || given(low("for = '10m'"), readings([("10:00", 1.0), ("10:20", 1.0)]));
    fired()
        .when(completion("10:05", "WR-1"))
        .then_episodes([])
        .then_requests(["WR-1 completed watching with 0"]);
    fired()
        .when_each([reading("10:40", 1.0), completion("10:05", "WR-1")])
        .then_episodes(["low 10:20>10:40>"])
        .then_requests(["WR-1 completed ineffective with 0", "WR-2 open repeats WR-1"]);
}

#[test]
fn completing_an_order_completes_its_unfinished_requests_and_starts_their_checks() {
    let order = command("order.issue", json!({"id": "4711", "requests": ["WR-1", "WR-2", "WR-3"]}));
    let done = |at| command("order.complete", json!({"id": "4711", "at": time(at), "failure_code": "seal"}));
    given(low(""), ["P", "Q", "R"].map(|asset| reading("10:00", 1.0).on(asset)))
        .when_each([order, moved("cancel", "WR-3"), until("12:00")])
        .then_refuses(done("09:00"), "before its fault began")
        .when(done("11:00"))
        .then_requests(["WR-1 completed watching", "WR-2 completed watching", "WR-3 cancelled"])
        .then_shows("order:4711", json!({"completed_at": time("11:00")}))
        .then_shows("request:WR-2", json!({"failure_code": "seal"}))
        .when(reading("13:00", 1.0).on("Q"))
        .then_shows("request:WR-2", json!({"outcome": "ineffective"}));
}
