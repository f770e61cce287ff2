//! Values that are sent only on change.

use super::*;

fn on_change(body: &str) -> Step {
    rules("metrics.p = { on_change = true, max_age = '1d' }\n".to_owned() + &rule("r", body))
}

fn door() -> Step {
    on_change("when = 'p == 1'\nfor = '10m'\nclear_for = '5m'")
}

#[test]
fn the_clock_ends_a_wait_at_exactly_its_length() {
    given(door(), [reading("10:00", 1.0), until("10:09:59")])
        .then_episodes([])
        .when_each([until("10:10"), reading("11:00", 0.0), until("12:00")])
        .then_episodes(["r 10:00>10:10>11:05"]);
}

#[test]
fn a_backlog_raises_nothing_false_and_misses_nothing() {
    given(door(), [until("9d 00:00"), reading("10:00", 1.0), until("9d 00:09")])
        .when_each(readings([("10:01", 0.0), ("11:00", 1.0), ("12:00", 0.0), ("13:00", 1.0)]))
        .then_episodes(["r 11:00>11:10>12:05"])
        .when(until("9d 00:19"))
        .then_episodes(["r 11:00>11:10>12:05", "r 13:00>13:10>"]);
}

#[test]
fn a_late_value_moves_or_withdraws_what_the_clock_has_fired() {
    given(door(), [reading("10:00", 1.0), until("11:00"), reading("10:02", 1.0), reading("10:01", 0.0)])
        .then_episodes(["r 10:02>10:12>"])
        .then_requests(["WR-1 open"])
        .when(reading("10:05", 0.0))
        .then_requests(["WR-1 cancelled with 0"]);
}

#[test]
fn a_value_that_is_too_old_by_then_ends_no_wait() {
    given(on_change("when = 'p == 1'\nfor = '2d'"), [reading("10:00", 1.0), until("9d 00:00")])
        .then_episodes([]);
}

#[test]
fn a_rule_on_states_alone_waits_by_the_clock_too() {
    given(
        rules(rule("r", "when = 'in_state(\"parked\")'\nfor = '1h'")),
        [enters("10:00", "parked"), until("12:00")],
    )
    .then_episodes(["r 10:00>11:00>"]);
}

#[test]
fn a_window_weighs_each_value_by_how_long_it_held() {
    let when = "when = 'avg(p, 1h) + min(p, 1h) + max(p, 1h) + delta(p, 1h) + count(p, 1h) < -999'";
    let past =
        [reading("08:00", 10.0), reading("10:15", 50.0), missing_reading("10:30"), reading("10:45", 30.0)];
    let mut story = given(on_change(when), past).when(reading("11:00", 70.0));
    let windows = story.why_not("r").parameters.into_iter().skip(1).map(|it| it.value.to_string());
    assert_eq!(Vec::from_iter(windows), ["30", "10", "70", "60", "3"]);
}

#[test]
fn a_value_that_still_breaches_outlasts_the_repair() {
    let repaired = || given(door(), [reading("10:00", 1.0), completion("11:00", "WR-1"), until("12:00")]);
    repaired()
        .then_episodes(["r 10:00>10:10>11:00", "r 11:00>11:10>"])
        .then_requests(["WR-1 completed ineffective", "WR-2 open repeats WR-1"]);
    repaired()
        .when(reading("10:59", 0.0))
        .then_requests(["WR-1 completed watching", "WR-2 cancelled with 0"]);
}

#[test]
fn a_firing_at_the_instant_of_the_completion_is_a_new_fault() {
    given(
        on_change("when = 'p == 1'"),
        [reading("10:00", 1.0), completion("11:00", "WR-1"), completion("11:00", "WR-2")],
    )
    .then_episodes(["r 10:00>10:00>11:00", "r 11:00>11:00>11:00", "r 11:00>11:00>"])
    .then_requests([
        "WR-1 completed ineffective",
        "WR-2 completed ineffective repeats WR-1",
        "WR-3 open repeats WR-2",
    ]);
}
