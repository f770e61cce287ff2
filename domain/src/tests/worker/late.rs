//! Late data, and data that is taken back.

use super::*;
use crate::query::Filter;
use crate::records::episode::Episode;
use crate::store::View;

#[test]
fn a_buffer_sent_newest_first_gives_its_fault() {
    given(low("for = '10m'"), readings([("10:00", 3.0), ("11:00", 3.0), ("10:30", 1.0), ("10:20", 1.0)]))
        .then_episodes(["low 10:20>10:30>11:00 late"])
        .when(reading("10:10", 1.0))
        .then_episodes(["low 10:10>10:20>11:00 late"])
        .then_requests(["WR-1 open"])
        .then_shows("episode:EP-1", json!({"request": "WR-1", "evaluation": "EV-4"}))
        .then_shows("evaluation:EV-2", json!({"withdrawn": true}))
        .then_shows("state:ST-1", json!({"since": time("10:10"), "until": time("11:00")}));
}

#[test]
fn a_late_episode_that_reaches_the_present_is_the_current_state() {
    let source = rule("low", "when = 'p < 2'\nclear = 'p > 5'")
        + &rule("also", "when = 'in_state(\"low\") and q > 0'");
    given(rules(source), [reading("12:00", 3.0), values("12:01", json!({"q": 1}))])
        .when(reading("11:00", 1.0))
        .then_episodes(["low 11:00>11:00> late", "also 12:01>12:01> late"])
        .then_shows("asset:P-7", json!({"current_states": ["also", "low"]}))
        .when(reading("12:02", 6.0))
        .then_episodes(["low 11:00>11:00>12:02 late", "also 12:01>12:01>12:02 late"]);
}

#[test]
fn an_episode_that_ended_just_as_the_next_began_is_withdrawn_too() {
    let past = [("10:04", 1.0), ("10:06", 4.0), ("10:06", 1.0), ("10:08", 0.0), ("10:10", 0.0)];
    given(low(""), readings(past))
        .then_episodes(["low 10:04>10:04>10:06", "low 10:06>10:06>"])
        .when_unsettled(reading("10:02", 0.0))
        .when(reading("10:04", 4.0))
        .then_episodes(["low 10:06>10:06>", "low 10:02>10:02>10:04 late"]);
}

#[test]
fn a_state_that_comes_late_with_its_end_is_over_for_a_reading_at_that_instant() {
    let source = rule("idle", "when = 'p > 3 and not in_state(\"off\")'\nfor = '2m'");
    let off = json!({"asset": "P-7", "state_type": "off", "at": time("10:00"), "until": time("10:10")});
    given(rules(source), readings([("10:10", 4.0), ("10:12", 4.0)]))
        .when(command("state.observe", off))
        .then_episodes(["idle 10:10>10:12>"]);
}

fn refuted() -> (Story, Step) {
    (given(low("for = '10m'"), readings([("10:00", 1.0), ("10:10", 1.0)])), reading("10:05", 3.0))
}

#[test]
fn a_fault_that_late_data_refutes_is_withdrawn_with_its_open_request() {
    let (story, refutation) = refuted();
    let before = story.position();
    let story = story
        .when(refutation)
        .then_episodes([])
        .then_requests(["WR-1 cancelled with 0"])
        .then_shows("episode:EP-1", json!({"withdrawn": true}))
        .then_shows("asset:P-7", json!({"current_states": []}))
        .then_shows("rule:low", json!({"firings": 0, "requests": 0}));
    let listed = |status: Option<&str>| {
        let filter = Filter { status: status.map(Into::into), ..Filter::default() };
        story.ask(|reader| reader.page::<Episode>(&filter).unwrap().items.len())
    };
    assert_eq!([None, Some("active"), Some("withdrawn")].map(listed), [0, 0, 1]);
    assert!((&story.view_at(before) as &dyn View).record::<Episode>("EP-1").unwrap().is_active());
}

#[test]
fn a_request_that_a_person_has_acted_on_is_flagged_instead() {
    let (story, refutation) = refuted();
    story
        .when_each([command("request.accept", json!({"id": "WR-1"})), refutation])
        .then_requests(["WR-1 accepted flagged with 0"]);
}

#[test]
fn a_new_firing_attaches_before_its_request_could_be_cancelled() {
    let (story, refutation) = refuted();
    story
        .when_unsettled(refutation)
        .when_unsettled(reading("09:00", 1.0))
        .when_unsettled(reading("09:10", 1.0))
        .when(reading("09:20", 3.0))
        .then_episodes(["low 09:00>09:10>09:20 late"])
        .then_requests(["WR-1 open"]);
}

#[test]
fn in_a_split_the_first_part_keeps_the_id() {
    given(low(""), readings([("10:00", 1.0), ("10:20", 1.0)]))
        .when(reading("10:10", 3.0))
        .then_episodes(["low 10:00>10:00>10:10", "low 10:20>10:20> late"])
        .then_requests(["WR-1 open with 2"])
        .when(reading("10:30", 3.0))
        .then_episodes(["low 10:00>10:00>10:10", "low 10:20>10:20>10:30 late"]);
}

#[test]
fn in_a_merge_the_episode_with_an_unfinished_request_survives() {
    given(low("clear_for = '2 samples'"), readings([("10:00", 1.0), ("10:01", 3.0), ("10:03", 3.0)]))
        .when_each([
            command("request.reject", json!({"id": "WR-1"})),
            reading("10:04", 1.0),
            reading("10:02", 1.0),
        ])
        .then_episodes(["low 10:00>10:00>"])
        .then_shows("episode:EP-2", json!({"request": "WR-2", "since": time("10:00")}))
        .then_requests(["WR-1 rejected with 0", "WR-2 open"]);
}

#[test]
fn the_outcome_of_a_repair_follows_a_revision() {
    let repaired = || {
        given(low("for = '2 samples'\nverify_for = '1h'"), readings([("10:00", 1.0), ("10:01", 1.0)]))
            .when(completion("10:02", "WR-1"))
    };
    repaired()
        .when_each(readings([("10:10", 1.0), ("10:20", 1.0)]))
        .then_requests(["WR-1 completed ineffective", "WR-2 open repeats WR-1"])
        .when_each(readings([("12:00", 3.0), ("10:15", 3.0)]))
        .then_requests(["WR-1 completed effective", "WR-2 cancelled with 0"]);
    repaired()
        .when_each(readings([("10:10", 1.0), ("12:00", 1.0)]))
        .then_requests(["WR-1 completed watching", "WR-2 open"])
        .when(reading("10:20", 1.0))
        .then_requests(["WR-1 completed ineffective", "WR-2 open repeats WR-1"]);
}

#[test]
fn data_from_before_a_completion_revises_nothing() {
    let (story, refutation) = refuted();
    story.when_each([completion("10:20", "WR-1"), refutation]).then_episodes(["low 10:00>10:10>10:20"]);
}

#[test]
fn a_recurrence_follows_the_firings_that_it_counted() {
    let source = rule("low", "when = 'p < 2'\nfor = '2 samples'")
        + &rule("again", "recurs = { of = 'low', count = 2, within = '1d' }");
    given(
        rules(source),
        readings([("10:00", 1.0), ("10:01", 1.0), ("10:02", 3.0), ("10:10", 1.0), ("10:12", 1.0)]),
    )
    .then_requests(["WR-1 open with 2", "WR-2 open"])
    .when(reading("10:11", 3.0))
    .then_episodes(["low 10:00>10:01>10:02"])
    .then_requests(["WR-1 open", "WR-2 cancelled with 0"]);
}

#[test]
fn before_its_rule_came_late_data_raises_only_what_it_changes_itself() {
    let before = readings([("10:00", 3.0), ("10:10", 1.0), ("10:30", 1.0), ("10:40", 3.0), ("11:00", 3.0)]);
    given(rules(rule("other", "when = 'q > 0'")), before)
        .when_each([low(""), reading("10:20", 1.0)])
        .then_episodes([])
        .when(reading("10:50", 1.0))
        .then_episodes(["low 10:50>10:50>11:00 late"]);
}

#[test]
fn an_episode_that_fired_on_a_retracted_reading_outlasts_a_revision() {
    given(low(""), [reading("10:00", 3.0), reading("10:10", 1.0).with("id", "R"), reading("10:20", 3.0)])
        .when_each([retraction("R"), reading("10:05", 3.0), reading("10:15", 3.0)])
        .then_episodes(["low 10:10>10:10>10:15"])
        .then_requests(["WR-1 open flagged"]);
}

#[test]
fn a_late_fault_is_held_by_the_unless_of_its_own_time() {
    let idle = |at, p: f64, rpm: u32| values(at, json!({"p": p, "rpm": rpm}));
    given(low("unless = 'rpm < 100'"), [idle("10:00", 3.0, 0), idle("12:00", 3.0, 900)])
        .when_unsettled(idle("10:10", 1.0, 0))
        .when(idle("10:20", 3.0, 0))
        .then_episodes(["low 10:10>10:10>10:20 late"])
        .then_requests([])
        .when(idle("11:00", 1.0, 900))
        .then_requests(["WR-1 open"]);
}

#[test]
fn a_late_value_splits_a_silence_or_shows_that_there_was_none() {
    let quiet = rules(rule("quiet", "silent = { metric = 'p', for = '2h' }"));
    given(quiet, [reading("10:00", 1.0), until("15:00")])
        .when(reading("11:00", 1.0))
        .then_episodes(["quiet 11:00>13:00>"])
        .when_each(readings([("12:30", 1.0), ("14:00", 1.0)]))
        .then_episodes([])
        .then_requests(["WR-1 cancelled with 0"]);
}

#[test]
fn a_late_value_counts_toward_a_service() {
    given(
        rules(rule("s", "every = { metric = 'p', amount = 100 }")),
        readings([("10:10", 50.0), ("10:20", 120.0)]),
    )
    .when(reading("10:00", 10.0))
    .then_episodes(["s 10:20>10:20>10:20 late"])
    .when_each(readings([("10:05", 20.0), ("10:30", 219.0)]))
    .then_episodes(["s 10:20>10:20>10:20 late"]);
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

#[test]
fn both_parts_of_a_split_episode_have_the_evaluation_that_cleared_them() {
    let past = [("10:00", 1.0), ("10:20", 1.0), ("10:21", 1.0), ("10:22", 1.0), ("11:00", 3.0)];
    let story = given(low(""), readings(past))
        .when(reading("10:10", 3.0))
        .then_episodes(["low 10:00>10:00>10:10", "low 10:20>10:20>11:00 late"]);
    assert!(story.all::<Episode>().iter().all(|episode| episode.cleared_by.is_some()));
}

#[test]
fn of_two_episodes_that_begin_at_one_instant_the_lasting_one_is_carried_on() {
    let same_instant = [1.0, 3.0, 1.5].map(|q| values("10:10", json!({"q": q})));
    given(rules(rule("r", "when = 'p < 2 and q < 2'")), same_instant)
        .when_each(readings([("10:20", 1.0), ("10:40", 1.0)]))
        .when_each(readings([("10:05", 1.0), ("10:30", 1.5)]))
        .then_episodes(["r 10:10>10:10>", "r 10:10>10:10>10:10 late"]);
}
