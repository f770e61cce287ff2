use super::*;
use crate::records::evaluation::Evaluation;

#[test]
fn a_silent_sensor_does_not_clear_a_fault() {
    given(low(""), [reading("10:00", 1.9)]).when(missing_reading("10:01")).then_active("low");
}

#[test]
fn a_false_result_starts_the_wait_again_and_an_unknown_does_not() {
    given(low("for = '2m'"), readings([("10:00", 1.0), ("10:01", 3.0), ("10:02", 1.0)]))
        .when_each([missing_reading("10:03"), missing_reading("10:04"), until("11:00")])
        .then_episodes([])
        .when(reading("11:00", 1.0))
        .then_episodes(["low 10:02>11:00>"]);
}

#[test]
fn clearing_waits_too_and_is_false_while_the_fault_holds() {
    given(low("clear = 'q > 0'\nclear_for = '2 samples'"), [values("10:00", json!({"p": 1, "q": 1}))])
        .when_each(readings([("10:01", 1.0), ("10:02", 3.0), ("10:03", 1.0), ("10:04", 3.0)]))
        .then_active("low")
        .when(values("10:05", json!({"q": 1})))
        .then_episodes(["low 10:00>10:00>10:05"]);
}

#[test]
fn an_evaluation_is_stored_when_its_result_changes_or_it_fires() {
    let each =
        [("10:00", 3.0), ("10:01", 3.0), ("10:02", 1.0), ("10:03", 1.0), ("10:04", 1.0), ("10:05", 1.0)];
    let story = given(low("for = '3 samples'"), readings(each)).when(missing_reading("10:06"));
    let stored: Vec<_> = story.all::<Evaluation>().into_iter().map(|evaluation| evaluation.at).collect();
    assert_eq!(stored, ["10:00", "10:02", "10:04", "10:06"].map(time));
    story.then_shows("evaluation:EV-4", json!({"result": "unknown", "reason": "p is null", "version": 1}));
}

#[test]
fn a_rule_runs_only_on_its_models() {
    given(
        low("models = ['V8']"),
        [reading("10:00", 1.0), reading("10:00", 1.0).on("P-8").with("model", "V6")],
    )
    .then_episodes([])
    .when(reading("10:01", 1.0).with("model", "V8"))
    .then_episodes(["low 10:01>10:01>"]);
}

#[test]
fn a_rule_is_evaluated_when_a_state_begins_or_ends() {
    given(rules(rule("r", "when = 'p < 2 and in_state(\"running\")'")), [reading("10:00", 1.0)])
        .when_each([enters("10:05", "running"), leaves("10:09", "running")])
        .then_episodes(["r 10:05>10:05>10:09"]);
}

#[test]
fn a_rule_sees_the_state_that_a_later_rule_sets() {
    let first = rule("both", "when = 'in_state(\"starved\") and q > 0'");
    given(rules(first + &rule("low", "when = 'p < 2'\nstate = 'starved'")), [])
        .when_each([values("10:00", json!({"p": 1, "q": 1})), reading("10:01", 3.0)])
        .then_episodes(["low 10:00>10:00>10:01", "both 10:00>10:00>10:01"]);
}

#[test]
fn a_group_shares_one_request_at_the_highest_priority() {
    let source = r#"
        [[rule]]
        id = "warn"
        when = "p < 2"
        request = { title = "Top up {asset}, a {model}", group = "oil" }
        [[rule]]
        id = "stop"
        when = "p < 1"
        request = { title = "Stop {asset}", priority = "urgent", group = "oil" }"#;
    given(rules(source), [reading("10:00", 1.5).with("model", "V8"), reading("10:01", 0.5)])
        .then_shows(
            "request:WR-1",
            json!({"rule": "warn", "title": "Top up P-7, a V8", "priority": "urgent"}),
        )
        .when(completion("10:02", "WR-1"))
        .then_episodes(["warn 10:00>10:00>10:02", "stop 10:01>10:01>10:02"])
        .when(reading("10:03", 0.5))
        .then_requests(["WR-1 completed ineffective with 2", "WR-2 open repeats WR-1 with 2"]);
}

#[test]
fn the_title_of_a_report_names_its_class() {
    let source =
        "[[rule]]\nid = 'r'\nreport = 'class == \"leak\"'\nrequest = { title = '{class} on {asset}' }";
    given(rules(source), [report("10:00", "leak")])
        .then_shows("request:WR-1", json!({"title": "leak on P-7"}));
}

#[test]
fn no_rule_runs_on_a_retired_asset() {
    given(low(""), [reading("10:00", 1.0)])
        .when(command("asset.retire", json!({"id": "P-7", "at": time("10:05")})))
        .when_each(readings([("10:06", 3.0), ("10:07", 1.0)]))
        .then_episodes(["low 10:00>10:00>10:05"]);
}

#[test]
fn a_long_gap_restarts_a_wait_of_time_only_if_the_metric_has_a_max_age() {
    let story = |metrics: &str, wait: &str, second: &str| {
        let file = rules(metrics.to_owned() + &rule("r", &format!("when = 'p < 2'\nfor = '{wait}'")));
        given(file, readings([("10:00", 1.0), (second, 1.0)]))
    };
    let max_age = "metrics.p.max_age = '5m'\n";
    story(max_age, "10m", "11:41")
        .then_episodes([])
        .when(reading("11:51", 1.0))
        .then_episodes(["r 11:41>11:51>"]);
    story(max_age, "10m", "11:40").then_active("r");
    story(max_age, "2 samples", "9d 10:00").then_active("r");
    story("", "10m", "9d 10:00").then_active("r");
}

#[test]
fn a_full_window_needs_a_value_in_the_span_before_it() {
    let hot = || rules(rule("r", "when = 'min(p, 30m) > 90'\nfull_windows = true"));
    given(hot(), readings([("10:00", 95.0), ("10:29", 95.0)]))
        .then_episodes([])
        .when(reading("10:30", 95.0))
        .then_active("r");
    given(hot(), readings([("10:00", 95.0), ("11:00", 95.0)])).then_episodes([]);
}

#[test]
fn only_a_computed_number_is_compared_to_one_part_in_a_billion() {
    let fires = |when: &str, p: f64| {
        let story = given(rules(rule("r", &format!("when = '{when}'"))), [reading("10:00", p)]);
        !story.all::<crate::records::episode::Episode>().is_empty()
    };
    assert!(fires("p - 36.2 >= 0.2", 36.4) && fires("p + 0.1 in [0.3]", 0.2) && !fires("p + 0.1 > 0.3", 0.2));
    assert!(fires("p > 0.3", 0.300_000_000_01) && fires("p + 1 > 10000000000", 1e10));
}
