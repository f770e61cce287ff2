use super::*;

fn again() -> Step {
    rules(rule("again", "recurs = { count = 3, within = '10d' }"))
}

fn leaks<const N: usize>(days: [u32; N]) -> [Step; N] {
    days.map(|day| report(&format!("{day}d 10:00"), "leak").with("id", format!("R-{day}")))
}

#[test]
fn the_window_is_open_at_its_start() {
    given(again(), leaks([1, 5, 11]))
        .then_episodes([])
        .when_each(leaks([12]))
        .then_episodes(["again 5d 10:00>12d 10:00> of 3"])
        .then_shows(
            "observation:EP-1-composite",
            json!({"asset": "P-7", "members": ["R-5", "R-11", "R-12"]}),
        );
}

#[test]
fn classes_and_assets_are_counted_apart() {
    given(again(), leaks([1, 2]))
        .when_each([report("3d 10:00", "noise"), report("3d 10:00", "leak").on("P-8")])
        .then_episodes([]);
}

#[test]
fn later_members_join_until_the_window_passes_without_one() {
    given(again(), leaks([1, 2, 3, 12]))
        .when_each(leaks([22]))
        .then_episodes(["again 1d 10:00>3d 10:00>22d 10:00 of 4"])
        .then_requests(["WR-1 open"]);
}

#[test]
fn a_late_report_completes_a_recurrence() {
    given(again(), leaks([1, 8]))
        .when_each(leaks([4]))
        .then_episodes(["again 1d 10:00>8d 10:00> of 3"])
        .then_requests(["WR-1 open"]);
}

#[test]
fn a_late_report_that_fits_no_window_completes_nothing() {
    given(again(), leaks([11, 18])).when_each(leaks([4])).then_episodes([]);
}

#[test]
fn a_late_member_keeps_a_lapsed_episode_going() {
    given(again(), leaks([1, 2, 3, 15]))
        .then_episodes(["again 1d 10:00>3d 10:00>13d 10:00 of 3"])
        .when_each(leaks([9]))
        .then_episodes(["again 1d 10:00>3d 10:00> of 5"]);
}

#[test]
fn a_retracted_report_leaves_the_count_and_the_composite() {
    given(again(), leaks([1, 2]))
        .when(retraction("R-1"))
        .when_each(leaks([3]))
        .then_episodes([])
        .when_each(leaks([4]))
        .when_each([retraction("R-2"), retraction("R-3")])
        .then_shows("observation:EP-1-composite", json!({"members": ["R-4"]}))
        .when(retraction("R-4"))
        .then_requests(["WR-1 open flagged"]);
}

#[test]
fn a_composite_made_by_hand_is_no_member() {
    let composed = json!({"relating": "R-1", "related": "R-2", "role": "observed instance"});
    given(again(), leaks([1, 2]))
        .when(command("observation.relate", composed))
        .when_each(leaks([3]))
        .then_episodes([]);
}

#[test]
fn after_a_repair_the_count_starts_afresh_even_when_it_is_entered_late() {
    given(again(), leaks([1, 2, 3, 5, 6]))
        .when(completion("4d 10:00", "WR-1"))
        .then_requests(["WR-1 completed watching"])
        .when_each(leaks([7]))
        .then_requests(["WR-1 completed ineffective", "WR-2 open repeats WR-1"])
        .then_episodes(["again 1d 10:00>3d 10:00>4d 10:00 of 5", "again 5d 10:00>7d 10:00> of 3"]);
}

#[test]
fn a_fleet_fault_needs_different_assets_and_asks_for_a_design_change() {
    let fleet = rule("fleet", "recurs = { count = 3, within = '10d', per = 'model', assets = 2 }");
    given(rules(fleet), leaks([1, 2, 3]).map(|leak| leak.with("model", "V8")))
        .then_episodes([])
        .when(report("4d 10:00", "leak").on("P-8").with("model", "V8"))
        .then_episodes(["fleet 1d 10:00>4d 10:00> of 4"])
        .then_shows(
            "request:WR-1",
            json!({"asset": null, "model": "V8", "title": "Look at V8", "class": "leak"}),
        );
}

#[test]
fn the_firings_of_a_rule_recur_across_its_repairs() {
    let source =
        rule("low", "when = 'p < 2'") + &rule("again", "recurs = { of = 'low', count = 2, within = '1d' }");
    given(rules(source), [reading("10:00", 1.0), completion("11:00", "WR-1")])
        .when(reading("12:00", 1.0))
        .then_episodes(["low 10:00>10:00>11:00", "low 12:00>12:00>", "again 10:00>12:00> of 2"]);
}

#[test]
fn requests_are_numbered_in_file_order() {
    let source = [
        rule("low", "when = 'p < 2'"),
        rule("lower", "when = 'p < 1'"),
        rule("again", "recurs = { of = 'low', count = 1, within = '1d' }"),
    ];
    given(rules(source.concat()), [reading("10:00", 0.5)])
        .then_shows("request:WR-2", json!({"rule": "lower"}))
        .then_shows("request:WR-3", json!({"rule": "again"}));
}
