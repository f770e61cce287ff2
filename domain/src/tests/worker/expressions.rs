use serde_json::Value;

use super::*;
use crate::records::evaluation::Truth::{self, False, True, Unknown};

const METRICS: &str = r#"
[metrics]
p = { unit = "bar", min = 0, max = 20, missing = [7] }
t = { unit = "degC" }
v = { unit = "mm/s" }
old = { max_age = "10m" }
"#;

/// The observations are a minute apart.
#[track_caller]
fn check(expression: &str, sent: Value, expected: Truth) {
    let sent = if let Value::Array(each) = sent { each } else { vec![sent] };
    let past = (0..).zip(sent).map(|(minute, each)| values(&format!("10:{minute:02}"), each));
    let source = format!("{METRICS}{}", rule("r", &format!("when = '''{expression}'''")));
    assert_eq!(given(rules(source), past).why_not("r").result, Some(expected), "{expression}");
}

#[test]
fn there_are_three_values() {
    check("a > 1 and b > 1", json!({"a": 0}), False);
    check("a > 1 and b > 1", json!({"a": 2}), Unknown);
    check("a > 1 or b > 1", json!({"a": 2}), True);
    check("a > 1 or b > 1", json!({"a": 0}), Unknown);
    check("not a > 1", json!({"a": null}), Unknown);
    check("a != 1", json!({"a": null}), Unknown);
    check("a in [1, 2]", json!({"a": null}), Unknown);
    check("not known(a)", json!({"a": null}), True);
}

#[test]
fn doubtful_values_are_unknown() {
    for sent in [json!(-1), json!(21), json!(7), json!("high"), json!({"value": 1, "unit": "degC"})] {
        check("p >= 0 or p < 0", json!({"p": sent}), Unknown);
    }
    check("p >= 20", json!({"p": 20}), True);
    check("p < 2", json!({"p": {"value": 1, "unit": "florins"}}), Unknown);
    check("a / b > 1", json!({"a": 1, "b": 0}), Unknown);
    check("a > 1", json!({"a": "NaN"}), Unknown);
    check("a == 1", json!({"a": "one"}), Unknown);
}

#[test]
fn a_value_is_known_for_exactly_its_max_age() {
    let after =
        |minutes| Value::from_iter([json!({"old": 1})].into_iter().chain(vec![json!({"a": 1}); minutes]));
    check("old == a", after(10), True);
    check("old == a", after(11), Unknown);
}

#[test]
fn numbers_compare_by_value_and_text_by_spelling() {
    for sent in [json!(100), json!(100.0), json!("100")] {
        check("a == 100", json!({"a": sent}), True);
        check("a == \"100\"", json!({"a": sent}), True);
    }
    check("a == 7", json!({"a": "007"}), True);
    check("a == \"7\"", json!({"a": "007"}), False);
    check("a == \"007\"", json!({"a": 7}), False);
    check("a == b", json!({"a": "007", "b": "7"}), False);
    check("a in [\"E1\", \"E2\"]", json!({"a": "E2"}), True);
    check("a contains \"ÖL\"", json!({"a": "Motoröl"}), True);
    check("a and not b", json!({"a": true, "b": 0}), True);
    check("a - b * 2 - 1 == -abs(-4)", json!({"a": 3, "b": 3}), True);
}

#[test]
fn units_are_converted_to_the_declared_one() {
    let kpa = |value| json!({"p": {"value": value, "unit": "kPa"}});
    check("p < 2 bar", kpa(190), True);
    check("p < 2", kpa(200), False);
    check("p > 29 psi", kpa(200), True);
    check("p < 2", kpa(2100), Unknown);
    check("a > 100", json!({"a": {"value": 190, "unit": "kPa"}}), True);
    check("t >= 212 degF", json!({"t": {"value": 373.15, "unit": "K"}}), True);
    check("v > 0.17 [in/s]", json!({"v": 4.5}), True);
    check("delta(t, 10m) >= 9 degF", json!([{"t": 20}, {"t": 25}]), True);
    check("delta(t, 10m) > 9 degF", json!([{"t": 20}, {"t": 25}]), False);
}

#[test]
fn every_spelling_of_a_name_is_one_metric() {
    check("Oil.Pressure < 2", json!({" Oil  Pressure!": 1}), True);
    check("`2nd stage` > 1", json!({"2nd-Stage": 2}), True);
}

#[test]
fn windows_skip_unknowns_and_are_open_at_their_start() {
    let sent = json!([{"a": 100}, {"a": 2}, {"a": null}, {"a": 6}]);
    check("avg(a, 3m) == 4 and count(a, 3m) == 2", sent.clone(), True);
    check("max(a, 181s) == 100 and min(a, 3m) == 2", sent.clone(), True);
    check("delta(a, 3 samples) == -94", sent.clone(), True);
    check("avg(a, 4 samples) > 0", sent, Unknown);
    check("avg(a, 1m) > 0", json!([{"a": 1}, {"a": null}]), Unknown);
    check("count(a, 1m) == 0", json!([{"a": 1}, {"a": null}]), True);
    check("count(a, 1h) == 1 and b > 0", json!([{"a": 1}, {"b": 1}, {"b": 1}]), True);
}

#[track_caller]
fn check_report(expression: &str, observation: Step, fires: bool) {
    let story = given(rules(rule("r", &format!("report = '{expression}'"))), [reading("09:00", 9.0)]);
    let episodes = story.when(observation).all::<crate::records::episode::Episode>();
    assert_eq!(episodes.iter().any(|episode| episode.fired_at == time("10:00")), fires, "{expression}");
}

#[test]
fn a_report_is_judged_alone() {
    let said = |text: &str| values("10:00", json!({})).with("description", text);
    check_report("description contains \"leak\" or class == \"3240\"", said("Oil LEAK"), true);
    check_report("class == \"3240\"", said("x").with("classes", ["2100", "3240"]), true);
    check_report("class in [3240]", report("10:00", "3240"), true);
    check_report("name == \"x\"", said("x"), false);
    check_report("description contains \"leak\" and p > 5", said("leak"), false);
    check_report("p > 5", reading("10:00", 6.0), true);
}

#[test]
fn a_report_without_classes_has_none_that_fits() {
    let leak = values("10:00", json!({})).with("description", "leak");
    check_report("description contains \"leak\" and not class == \"cosmetic\"", leak.clone(), true);
    check_report("not class == \"cosmetic\"", leak.with("classes", ["cosmetic", "oil"]), false);
    check_report("not class == \"cosmetic\"", reading("10:00", 1.0), true);
}
