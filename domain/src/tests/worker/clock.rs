//! The service ran for a moment under a clock that was a year ahead. Every kind of rule works afterwards.

use super::*;

fn ahead<const N: usize>(steps: [Step; N]) -> impl Iterator<Item = Step> {
    [down_until("365d 10:00")].into_iter().chain(steps).chain([clock_corrected("11:00")])
}

#[test]
fn a_silence_is_counted_from_the_correction() {
    given(rules(rule("quiet", "silent = { for = '2h' }")), [reading("10:00", 1.0)])
        .when_each(ahead([reading("365d 10:00", 1.0)]))
        .when(until("13:00"))
        .then_episodes([])
        .when(until("13:01"))
        .then_active("quiet");
}

#[test]
fn a_wait_is_judged_on_the_true_readings() {
    given(low("for = '10m'"), [reading("10:00", 3.0)])
        .when_each(ahead([reading("365d 10:00", 3.0)]))
        .when_each(readings([("11:05", 1.0), ("11:10", 1.0), ("11:15", 1.0)]))
        .then_episodes(["low 11:05>11:15>"]);
}

#[test]
fn a_fault_that_began_in_the_future_clears_and_keeps_its_one_request() {
    given(low(""), [reading("10:00", 3.0)])
        .when_each(ahead([reading("365d 10:00", 1.0)]))
        .when_each(readings([("11:05", 1.0), ("11:10", 3.0)]))
        .then_episodes(["low 11:00>11:00>11:10"])
        .then_requests(["WR-1 open"]);
}

#[test]
fn a_repair_that_was_dated_next_year_is_checked_and_hides_no_fault() {
    let repaired = || {
        given(low("verify_for = '2d'"), [reading("10:00", 1.0)])
            .when_each(ahead([completion("365d 10:00", "WR-1")]))
    };
    repaired()
        .when(reading("12:00", 1.0))
        .then_requests(["WR-1 completed ineffective", "WR-2 open repeats WR-1"]);
    repaired().when(reading("2d 12:00", 3.0)).then_requests(["WR-1 completed effective"]);
}

#[test]
fn a_meter_counts_on() {
    given(rules(rule("s", "every = { metric = 'p', amount = 100 }")), [reading("10:00", 0.0)])
        .when_each(ahead([reading("365d 10:00", 40.0)]))
        .when(reading("12:00", 99.0))
        .then_requests([])
        .when(reading("13:00", 100.0))
        .then_requests(["WR-1 open"]);
}

#[test]
fn a_calendar_service_falls_due_again_a_period_after_the_correction() {
    given(rules(rule("s", "every = { time = '100d' }")), [reading("10:00", 1.0)])
        .when_each(ahead([completion("365d 10:00", "WR-1")]))
        .when(until("100d 11:01"))
        .then_requests(["WR-1 completed with 3", "WR-2 open"]);
}

#[test]
fn a_fault_that_recurs_is_counted() {
    let leaks = "[[rule]]\nid = 'leak'\nreport = 'class == \"leak\"'\n".to_owned()
        + &rule("again", "recurs = { of = 'leak', count = 3, within = '1d' }");
    given(rules(leaks), [report("10:00", "leak")])
        .when_each(ahead([report("365d 10:00", "leak")]))
        .when_each([report("12:00", "leak"), report("13:00", "leak")])
        .then_active("again");
}

#[test]
fn a_property_is_the_last_that_was_given_whatever_the_wrong_clock_said() {
    let limit = |at, limit| properties(json!({"limit": limit})).with("at", time(at));
    given(rules(""), ahead([limit("365d 10:00", 1), limit("364d 10:00", 2)]))
        .then_shows("asset:P-7", json!({"properties": {"limit": 2}}));
}
