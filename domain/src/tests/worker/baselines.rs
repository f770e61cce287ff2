use super::*;

fn file(length: &str) -> String {
    let drift = rule("drift", "when = 'p > baseline(p) + 2 * spread(p)'");
    format!("metrics.p.baseline = '{length}'\n{drift}")
}

fn drift() -> Step {
    rules(file("3 samples"))
}

/// A baseline of 2, with a spread of 1.
fn normal() -> [Step; 3] {
    readings([("10:00", 1.0), ("10:01", 2.0), ("10:02", 3.0)])
}

fn rebaseline(at: &str) -> Step {
    command("asset.rebaseline", json!({"id": "P-7", "at": time(at)}))
}

impl Story {
    #[track_caller]
    fn then_normal_is(mut self, expected: Option<(f64, f64)>) -> Story {
        let parameters = self.why_not("drift").parameters;
        let number = |name: &str| parameters.iter().find(|it| it.name.as_str() == name)?.value.datum.number();
        assert_eq!(number("baseline(p)").zip(number("spread(p)")), expected);
        self
    }
}

#[test]
fn it_is_unknown_and_a_blind_spot_until_enough_known_values_have_come() {
    given(drift(), [reading("10:00", 1.0), missing_reading("10:01"), reading("10:02", 2.0)])
        .then_normal_is(None)
        .then_blind(["drift on P-7: It cannot judge: p has not sent enough for its baseline yet."])
        .when_each(readings([("10:03", 3.0), ("10:04", 4.0), ("10:05", 4.1)]))
        .then_normal_is(Some((2.0, 1.0)))
        .then_episodes(["drift 10:05>10:05>"]);
}

#[test]
fn a_baseline_of_time_ends_just_before_that_much_has_passed() {
    given(rules(file("3m")), normal())
        .then_normal_is(None)
        .when(reading("10:03", 9.0))
        .then_normal_is(Some((2.0, 1.0)))
        .then_active("drift");
}

#[test]
fn each_asset_has_its_own_and_a_repair_keeps_it() {
    given(drift(), normal())
        .when_each(readings([("10:00", 10.0), ("10:01", 20.0), ("10:02", 30.0)]).map(|it| it.on("P-8")))
        .when_each([reading("10:05", 5.0), completion("10:06", "WR-1"), reading("10:07", 5.0)])
        .then_requests(["WR-1 completed ineffective", "WR-2 open repeats WR-1"]);
}

#[test]
fn a_late_first_value_changes_all_that_follows() {
    given(
        drift(),
        readings([("10:01", 2.0), ("10:02", 3.0), ("10:03", 7.0), ("10:04", 3.0), ("12:00", 5.0)]),
    )
    .then_episodes([])
    .when(reading("10:00", 1.0))
    .then_normal_is(Some((2.0, 1.0)))
    .then_episodes(["drift 10:03>10:03>10:04 late", "drift 12:00>12:00> late"]);
}

#[test]
fn a_rebaseline_learns_from_what_follows_it_also_when_it_is_entered_late() {
    let later = || readings([("11:01", 10.0), ("11:02", 20.0), ("11:03", 30.0), ("11:04", 39.0)]);
    given(drift(), normal())
        .when(rebaseline("11:00"))
        .when_each(later())
        .then_normal_is(Some((20.0, 10.0)))
        .then_requests([]);
    given(drift(), normal())
        .when_each(later())
        .when(rebaseline("11:00"))
        .then_normal_is(Some((20.0, 10.0)))
        .then_requests(["WR-1 cancelled with 0"])
        .then_refuses(rebaseline("12:00").with("id", "P-8"), "P-8");
}

#[test]
fn why_not_drops_the_old_baseline_at_a_rebaseline_and_not_at_the_next_reading() {
    let story = given(drift(), normal()).when(reading("10:03", 2.0)).then_normal_is(Some((2.0, 1.0)));
    let mut story = story.when(rebaseline("11:00")).then_normal_is(None);
    let diagnosis = story.why_not("drift");
    assert_eq!(diagnosis.clauses[0].reason.as_deref(), Some("p has not sent enough for its baseline yet"));
    assert!(diagnosis.remarks[0].ends_with("from the values after 2026-01-05T11:00:00Z."), "{diagnosis:?}");
}

#[test]
fn a_new_rule_learns_from_the_stored_history_since_the_last_rebaseline() {
    given(low(""), [reading("09:00", 70.0), rebaseline("09:30")])
        .when_each(normal())
        .when(drift())
        .then_normal_is(Some((2.0, 1.0)))
        .when(reading("10:05", 5.0))
        .then_active("drift");
}

#[test]
fn declaring_a_baseline_leaves_the_other_rules_on_that_metric_as_they_are() {
    given(low(""), [reading("10:00", 1.0)])
        .when(rules(file("3 samples") + &rule("low", "when = 'p < 2'")))
        .then_active("low")
        .when(rules(file("4 samples") + &rule("low", "when = 'p < 2'")))
        .then_shows("rule:drift", json!({"version": 2}))
        .then_shows("rule:low", json!({"version": 1}));
}

#[test]
fn a_retracted_value_leaves_it() {
    given(drift(), [reading("09:00", 9999.0).with("id", "typo")])
        .when_each(normal())
        .when(retraction("typo"))
        .then_normal_is(Some((2.0, 1.0)))
        .then_episodes([]);
}

#[test]
fn a_long_one_is_read_back_in_steps_while_readings_go_on() {
    let second = |second: i64| time("01:00") + crate::Span::seconds(second);
    let sent = |at: i64, p: i64| reading("01:00", p as f64).with("at", second(at));
    let mut story = given(rules(""), []).without_follower();
    story =
        story.when_each((0..9_000).map(|at| sent(at, at % 2))).when_unsettled(rules(file("8500 samples")));
    story = story.one_revision_step().then_normal_is(None).when_unsettled(sent(9_000, 2)).settled();
    story.then_episodes(["drift 03:30>03:30>"]);
}
