//! Late data, where one rule asks about the state of another.

use super::*;

const LEAKY: &str = r#"rule = [
  { id = "again", recurs = { count = 2, within = "15m" }, state = "leaky" },
  { id = "wet", when = 'in_state("leaky") and p > 2' },
]"#;

const MUTE: &str = r#"rule = [
  { id = "quiet", silent = { metric = "p", for = "5m" }, state = "mute" },
  { id = "deaf", when = 'in_state("mute") and q > 2' },
  { id = "unheard", report = 'class == "leak" and in_state("mute")' },
]"#;

#[test]
fn a_recurrence_that_late_data_finds_bears_on_all_that_follows() {
    given(rules(LEAKY), readings([("10:03", 1.0), ("10:04", 1.0), ("10:05", 3.0)]))
        .when_each([report("10:01", "leak"), report("10:00", "leak")])
        .then_episodes(["again 10:00>10:01> of 2", "wet 10:05>10:05>"]);
}

#[test]
fn a_late_member_that_moves_the_end_of_a_recurrence_moves_what_rests_on_it() {
    given(
        rules(LEAKY),
        [report("10:00", "leak"), report("10:01", "leak"), reading("10:02", 3.0), until("11:00")],
    )
    .when(report("10:10", "leak"))
    .then_episodes(["again 10:00>10:01>10:25 of 3", "wet 10:02>10:02>10:25"]);
}

#[test]
fn a_silence_is_seen_from_its_firing_however_late_it_is_found() {
    given(rules(MUTE), [values("10:30", json!({"q": 1})), values("10:00", json!({"p": 1, "q": 3}))])
        .when(until("11:00"))
        .then_episodes(["quiet 10:00>10:05>", "deaf 10:05>10:05>10:30"]);
}

#[test]
fn what_happened_at_the_last_instant_of_a_silence_s_limit_came_before_its_state() {
    given(rules(MUTE), [values("10:00", json!({"p": 1, "q": 3})), until("10:10")])
        .when_each([values("10:05", json!({"q": 1})), report("10:05", "leak")])
        .then_episodes(["quiet 10:00>10:05>"]);
}

#[test]
fn a_state_begins_at_the_very_observation_that_fired_it() {
    let source = r#"rule = [
      { id = "low", when = "p < 2", for = "2 samples" },
      { id = "leak", report = 'class == "leak" and in_state("low")' },
    ]"#;
    let leak = |id| report("10:00", "leak").with("id", id);
    given(rules(source), [reading("11:00", 3.0), reading("10:00", 1.0), leak("before")])
        .when_each([reading("10:00", 0.0), leak("after")])
        .then_episodes(["low 10:00>10:00>11:00 late", "leak 10:00>10:00>10:00"])
        .then_shows("episode:EP-2", json!({"observation": "after"}));
}

#[test]
fn a_state_that_a_late_reading_ends_bears_on_all_that_follows() {
    let source = rule("quiet", "silent = { metric = 'p', for = '5m' }\nstate = 'mute'")
        + &rule("deaf", "when = 'in_state(\"mute\") and q > 2'");
    let q = |at, q| values(at, json!({"q": q}));
    given(rules(source), [reading("10:00", 3.0), q("11:00", 2), q("11:10", 4)])
        .when(values("10:50", json!({"p": 4, "q": 4})))
        .then_episodes(["quiet 10:00>10:05>10:50"]);
}

#[test]
fn a_past_state_that_comes_while_the_clock_has_yet_to_clear_an_episode_leaves_it_standing() {
    given(rules(rule("parked", "when = 'in_state(\"off\")'\nclear_for = '2m'")), [until("9d 00:00")])
        .when_each([enters("10:00", "off"), leaves("10:30", "off"), reading("12:00", 1.0)])
        .when(enters("11:00", "off").with("until", time("11:05")))
        .when(until("10d 00:00"))
        .then_episodes(["parked 10:00>10:00>10:32"]);
}
