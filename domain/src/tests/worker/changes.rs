//! Changing the rules while running.

use super::*;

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
fn a_changed_rule_starts_afresh_but_keeps_its_unfinished_request() {
    given(low(""), [reading("10:00", 1.0), until("10:05")])
        .when(low("for = '2 samples'"))
        .when_each(readings([("10:06", 1.0), ("10:07", 1.0)]))
        .then_episodes(["low 10:00>10:00>10:05", "low 10:06>10:07>"])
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
