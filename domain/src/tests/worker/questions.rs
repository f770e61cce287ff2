//! `why`, `why-not`, rule health and the reliability figures.

use super::*;
use crate::query::{Filter, Grouping};

#[track_caller]
fn check_why_not(mut story: Story, rule: &str, remark: &str) {
    let remarks = story.why_not(rule).remarks.join("\n");
    assert!(remarks.contains(remark), "{remarks}");
}

#[test]
fn why_not_says_what_is_waiting_held_or_in_the_way() {
    let faulty = |further| given(low(further), readings([("10:00", 1.0), ("10:01", 1.0)]));
    check_why_not(faulty("for = '5m'"), "low", "waiting to fire since 2026-01-05T10:00:00Z: 1m of 5m");
    check_why_not(given(rules(""), [reading("10:00", 1.0), low("")]), "low", "waits for the next reading");
    check_why_not(faulty("unless = 'p > 0'"), "low", "held back by `unless`");
    check_why_not(faulty("models = ['V8']"), "low", "do not include this asset");
    check_why_not(faulty(""), "low", "WR-1 is open");
    let rejected = faulty("").when(command("request.reject", json!({"id": "WR-1"})));
    check_why_not(rejected, "low", "WR-1 was rejected");
    check_why_not(faulty("").when(completion("10:02", "WR-1")), "low", "WR-1 was completed at");
}

#[test]
fn why_not_says_how_far_the_other_kinds_have_come() {
    let with = |body| {
        given(
            rules(rule("r", body)),
            [reading("10:00", 1.0), reading("10:01", 41.0).with("classes", ["leak"])],
        )
    };
    check_why_not(with("every = { metric = 'p', amount = 250 }"), "r", "p has risen by 40 of 250");
    check_why_not(with("every = { time = '2d' }"), "r", "due at 2026-01-07T10:00:00Z");
    check_why_not(with("silent = { for = '1h' }"), "r", "silent after 2026-01-05T11:01:00Z");
    check_why_not(with("recurs = { count = 3, within = '1d' }"), "r", "1 of leak");
    let clauses = with("report = 'class == \"leak\" and p > 50'").why_not("r").clauses;
    assert_eq!(
        json!(clauses),
        json!([{"text": "class == \"leak\"", "result": "true"}, {"text": "p > 50", "result": "false"}])
    );
}

#[test]
fn why_gives_the_readings_behind_every_kind_of_rule() {
    for (body, readings) in [
        ("when = 'p > 0'\nfor = '2 samples'", 2),
        ("report = 'p > 2'", 1),
        ("recurs = { count = 2, within = '1d' }", 2),
        ("silent = { for = '2h' }", 1),
        ("every = { metric = 'p', amount = 2 }", 1),
        ("every = { time = '2h' }", 1),
    ] {
        let past = [reading("10:00", 1.0), reading("11:00", 3.0)].map(|step| step.with("classes", ["leak"]));
        let story = given(rules(rule("r", body)), past).when(until("13:30"));
        let evidence = story.ask(|reader| reader.why(&"WR-1".into())).unwrap().episodes.remove(0);
        assert_eq!(evidence.readings.len(), readings, "{body}");
        assert!(evidence.condition.unwrap().description.unwrap().contains(body));
    }
}

#[test]
fn health_counts_unknowns_unseen_metrics_and_poor_requests() {
    given(low("clear = 'p > 2 or q > 0'"), [reading("10:00", 1.0), missing_reading("10:01")])
        .when_each([completion("10:02", "WR-1"), reading("10:03", 1.0), reading("10:04", 1.0)])
        .when(command("request.reject", json!({"id": "WR-2"})))
        .then_shows(
            "rule:low",
            json!({"last_evaluation": time("10:04"), "unknown_share": 0.25, "firings": 2}),
        )
        .then_shows(
            "rule:low",
            json!({"metrics_never_seen": ["q"], "rejected_share": 0.5, "ineffective_share": 0.5}),
        );
}

#[test]
fn reliability_figures_follow_their_definitions() {
    let story = given(low("verify_for = '5d'"), [reading("10:00", 1.0), completion("12:00", "WR-1")])
        .when_each([reading("2d 10:00", 1.0), completion("2d 14:00", "WR-2"), reading("9d 10:00", 3.0)])
        .when_each([reading("10d 10:00", 1.0), completion("10d 16:00", "WR-3"), reading("16d 10:00", 3.0)])
        .when(reading("16d 10:00", 1.0).on("P-8"));
    let rows = story.ask(|reader| reader.reliability(Grouping::Asset, &Filter::default())).unwrap();
    let figures = |row: &crate::query::Reliability| {
        (row.faults, row.mean_seconds_between_faults, row.mean_seconds_to_repair, row.first_time_fix_rate)
    };
    assert_eq!(figures(&rows[0]), (3, Some(5.0 * 86_400.0), Some(4.0 * 3_600.0), Some(0.5)));
    assert_eq!(figures(&rows[1]), (1, None, None, None));
}
