//! Changing the rules while running.

use super::*;
use crate::Survey;

#[test]
fn an_unchanged_rule_keeps_its_wait_and_window_wherever_it_moves() {
    let kept = rule("low", "when = 'avg(p, 2 samples) < 2'\nfor = '2 samples'");
    given(rules(&kept), readings([("10:00", 1.0), ("10:01", 1.0)]))
        .when(rules(rule("other", "when = 'a > 1'") + "# A remark.\n" + &kept))
        .when(reading("10:02", 1.0))
        .then_episodes(["low 10:01>10:02>"])
        .then_shows("rule:low", json!({"version": 1}));
}

#[test]
fn a_changed_rule_is_warmed_and_keeps_its_unfinished_request() {
    given(low(""), [reading("10:00", 1.0), until("10:05")])
        .when(low("for = '2 samples'"))
        .when_each(readings([("10:06", 1.0), ("10:07", 1.0)]))
        .then_episodes(["low 10:00>10:00>10:05", "low 10:00>10:06>"])
        .then_requests(["WR-1 open with 2"])
        .then_shows("episode:EP-2", json!({"version": 2}));
}

#[test]
fn a_removed_rules_episodes_end_and_its_request_stays() {
    given(low(""), [reading("10:00", 1.0), until("10:05")])
        .when(rules(""))
        .then_episodes(["low 10:00>10:00>10:05"])
        .then_requests(["WR-1 open"]);
}

#[test]
fn a_snapshot_forgets_a_removed_rule_on_an_asset_that_sent_no_reading() {
    given(rules(rule("r", "when = 'in_state(\"parked\")'\nfor = '1h'")), [enters("10:00", "parked")])
        .when_each([down_until("10:01"), rules(""), down_until("10:02"), reading("10:03", 1.0)])
        .then_episodes([]);
}

#[test]
fn a_new_silent_rule_counts_from_when_it_came_into_force() {
    given(low(""), [reading("10:00", 3.0), until("15:00")])
        .when_each([rules(rule("quiet", "silent = { for = '2h' }")), until("17:00")])
        .then_episodes([])
        .when(until("17:01"))
        .then_active("quiet");
}

fn service(body: &str, title: &str) -> Step {
    rules(rule("s", body).replace("Look at", title))
}

const HOURS: &str = "every = { metric = 'p', amount = 250 }";

#[test]
fn mending_a_title_keeps_the_count_the_date_and_the_episode() {
    given(service(HOURS, "Servise"), readings([("10:00", 0.0), ("11:00", 240.0)]))
        .when_each([service(HOURS, "Service"), reading("12:00", 250.0)])
        .then_shows("request:WR-1", json!({"title": "Service P-7"}));
    let yearly = "every = { time = '1 year' }";
    given(service(yearly, "Inspekt"), [reading("10:00", 0.0), until("360d 00:00")])
        .when_each([service(yearly, "Inspect"), until("366d 00:00")])
        .then_episodes(["s 365d 10:00>365d 10:00>365d 10:00"]);
    given(low(""), [reading("10:00", 1.0)])
        .when(low("description = 'Oil'\nassets = ['P-7', 'P-8']"))
        .then_episodes(["low 10:00>10:00>"])
        .then_shows("rule:low", json!({"version": 1, "description": "Oil"}));
}

#[test]
fn a_change_of_scope_ends_what_it_leaves_and_warms_what_it_gains() {
    let both = |at| [reading(at, 1.0), reading(at, 1.0).on("P-8")];
    given(low("for = '10m'\nassets = ['P-7']"), [both("10:00"), both("10:10")].concat())
        .when_each([until("10:15"), low("for = '10m'\nassets = ['P-8']")])
        .when_each(both("10:16"))
        .then_episodes(["low 10:00>10:10>10:15", "low 10:00>10:16>"]);
}

#[test]
fn a_new_rule_has_its_window_at_once_and_records_no_past_episode() {
    let past = readings([("08:00", 1.0), ("08:10", 1.0), ("09:30", 9.0), ("10:00", 1.0), ("10:10", 1.0)]);
    given(rules(""), past)
        .when(rules(rule("r", "when = 'avg(p, 3 samples) < 2'")))
        .then_episodes([])
        .when(reading("10:20", 1.0))
        .then_episodes(["r 10:20>10:20>"]);
}

#[test]
fn a_new_rule_on_values_that_hold_fires_at_once() {
    let door = |wait| {
        rules("metrics.p.on_change = true\n".to_owned() + &rule("r", &format!("when = 'p == 1'\n{wait}")))
    };
    let open_for_hours = || given(rules(""), [reading("09:00", 0.0), reading("10:00", 1.0), until("18:00")]);
    open_for_hours().when(door("for = '10m'")).then_episodes(["r 10:00>10:10>"]);
    open_for_hours().when(door("")).then_episodes(["r 10:00>10:00>"]);
    open_for_hours().when(door("for = '9h'")).then_episodes([]).when(until("19:00")).then_active("r");
}

#[test]
fn a_new_recurrence_counts_the_reports_that_came_before_it() {
    let leaks = ["10:00", "10:10", "10:20", "10:30"].map(|at| report(at, "leak"));
    given(rules(""), leaks)
        .when(rules(rule("r", "recurs = { count = 3, within = '1d' }")))
        .when(report("09:00", "noise"))
        .then_episodes([])
        .when(report("11:00", "leak"))
        .then_episodes(["r 10:00>11:00> of 5"]);
}

#[test]
fn a_changed_service_keeps_its_count_and_says_so_beforehand() {
    let shorter = rule("s", "every = { metric = 'p', amount = 100 }");
    let mut story =
        given(service(HOURS, "Service"), readings([("10:00", 0.0), ("10:30", 120.0), ("11:00", 240.0)]));
    let preview = story.survey(Survey::RuleChanges { file_name: "new.toml".into(), source: shorter.clone() });
    assert_eq!(preview.changes[0].told(), "Keeps its count on 1 asset.");
    assert_eq!(preview.due[0].told(), "s on P-7, with its next reading: it is at 240 of 100");
    story
        .when(rules(shorter))
        .then_episodes([])
        .when(reading("12:00", 241.0))
        .then_episodes(["s 12:00>12:00>12:00"]);
}

#[test]
fn a_new_service_counts_from_its_last_completion_or_else_from_the_newest_reading() {
    let past = || given(rules(""), readings([("10:00", 0.0), ("11:00", 900.0), ("12:00", 1000.0)]));
    let further = || [service(HOURS, "Service"), reading("13:00", 1150.0), reading("14:00", 1250.0)];
    past().when_each(further()).then_episodes(["s 14:00>14:00>14:00"]);
    past()
        .when(command("request.raise", json!({"asset": "P-7", "title": "Service", "rule": "s"})))
        .when(completion("11:30", "WR-1"))
        .when_each(further())
        .then_episodes(["s 13:00>13:00>13:00"]);
}

#[test]
fn a_rejected_fault_that_goes_on_is_not_raised_again_by_an_edit() {
    let edited =
        || given(low(""), [reading("10:00", 1.0), moved("reject", "WR-1"), low("clear = 'p > 2.5'")]);
    edited().when(reading("10:01", 1.0)).then_requests(["WR-1 rejected with 2"]);
    edited()
        .when_each(readings([("10:01", 3.0), ("10:02", 1.0)]))
        .then_requests(["WR-1 rejected", "WR-2 open"]);
    edited()
        .when_each(readings([("10:01", 1.0), ("10:02", 3.0), ("10:03", 1.0)]))
        .then_requests(["WR-1 rejected with 2", "WR-2 open"]);
}

#[test]
fn a_rejected_fault_is_not_raised_again_on_returning_to_the_scope_unless_values_were_missed() {
    let asset = |verb: &str| command(&format!("asset.{verb}"), json!({"id": "P-7"}));
    let rejected = || given(low(""), [reading("10:00", 1.0), moved("reject", "WR-1")]);
    for [leaves, returns] in [[low("assets = ['P-8']"), low("")], [asset("retire"), asset("reinstate")]] {
        rejected()
            .when_each([leaves.clone(), returns.clone(), reading("10:02", 1.0)])
            .then_requests(["WR-1 rejected with 2"]);
        rejected()
            .when_each([leaves, reading("10:01", 3.0), returns, reading("10:02", 1.0)])
            .then_requests(["WR-1 rejected", "WR-2 open"]);
    }
}

#[test]
fn a_meter_that_is_sent_on_change_falls_due_at_once() {
    let every = |amount: u32| {
        "metrics.p.on_change = true\n".to_owned()
            + &rule("s", &format!("every = {{ metric = 'p', amount = {amount} }}"))
    };
    let mut story = given(rules(every(250)), readings([("10:00", 0.0), ("10:30", 120.0), ("11:00", 240.0)]));
    let preview = story.survey(Survey::RuleChanges { file_name: "new.toml".into(), source: every(100) });
    assert_eq!(preview.due[0].told(), "s on P-7, at once: it is at 240 of 100");
    story.when(rules(every(100))).then_episodes(["s 11:00>11:00>11:00"]);
}
