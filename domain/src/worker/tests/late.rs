//! Late data, and data that is taken back.

use super::*;

#[test]
fn old_data_is_judged_apart_with_its_own_waits() {
    given(low("for = '2 samples'"), [reading("12:00", 1.0)])
        .when_each(readings([("10:00", 1.0), ("10:01", 1.0), ("10:02", 3.0)]))
        .then_episodes(["low 10:00>10:01>10:02 late"])
        .when(reading("12:01", 1.0))
        .then_episodes(["low 10:00>10:01>10:02 late", "low 12:00>12:01>"])
        .then_requests(["WR-1 open with 2"]);
}

#[test]
fn data_that_is_late_for_the_backfill_starts_it_again() {
    given(low(""), readings([("12:00", 3.0), ("11:00", 1.0), ("11:05", 1.0)]))
        .when(reading("10:00", 1.0))
        .then_episodes(["low 11:00>11:00>11:05 late", "low 10:00>10:00> late"]);
}

#[test]
fn a_late_episode_is_never_the_current_state() {
    let source = rule("low", "when = 'p < 2'") + &rule("also", "when = 'in_state(\"low\") and q > 0'");
    given(rules(source), readings([("12:00", 3.0), ("11:00", 1.0)]))
        .when(values("12:01", json!({"q": 1})))
        .then_episodes(["low 11:00>11:00> late"]);
}

#[test]
fn a_retracted_reading_leaves_its_average() {
    for window in ["1h", "3 samples"] {
        let hot = rules(rule("hot", &format!("when = 'avg(p, {window}) > 10'")));
        let story = || given(hot.clone(), [reading("10:00", 10.0), reading("10:01", -90.0).with("id", "R")]);
        let further = || readings([("10:02", 1.0), ("10:03", 22.0)]);
        story().when_each(further()).then_episodes([]);
        story().when(retraction("R")).when_each(further()).then_episodes(["hot 10:03>10:03>"]);
    }
}

#[test]
fn the_value_before_a_retracted_one_is_held_again() {
    given(rules(rule("r", "when = 'p < 2 and q > 0'")), [reading("10:00", 1.0)])
        .when_each([reading("10:01", 9.0).with("id", "R"), retraction("R"), values("10:02", json!({"q": 1}))])
        .then_active("r");
}

#[test]
fn a_retracted_reading_begins_no_wait() {
    given(low("for = '2 samples'"), [reading("10:00", 1.0).with("id", "R")])
        .when_each([retraction("R"), reading("10:01", 1.0)])
        .then_episodes([]);
}

#[test]
fn a_request_is_flagged_once_all_its_evidence_is_retracted() {
    let past =
        [reading("10:00", 1.0).with("id", "A"), reading("10:01", 3.0), reading("10:02", 1.0).with("id", "B")];
    given(low(""), past)
        .when(retraction("A"))
        .then_requests(["WR-1 open with 2"])
        .when(retraction("B"))
        .then_requests(["WR-1 open flagged with 2"]);
}

#[test]
fn a_report_is_late_only_if_it_names_a_late_value() {
    let source = rule("value", "report = 'p < 2'") + &rule("class", "report = 'class == \"leak\"'");
    given(rules(source), [reading("11:00", 3.0)])
        .when(reading("10:00", 1.0).with("classes", ["leak"]))
        .then_episodes(["value 10:00>10:00>10:00 late", "class 10:00>10:00>10:00"]);
}
