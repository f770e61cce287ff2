//! A rule that cannot fire must never look like a healthy asset.

use super::*;

#[test]
fn a_rule_that_sees_all_it_needs_has_none() {
    let file = rule("low", "when = 'p < 2'\nfor = '10m'")
        + &rule("mean", "when = 'avg(p, 1h) < 2'\nfull_windows = true");
    given(
        rules(file),
        [reading("10:00", 3.0), missing_reading("10:01"), values("10:02", json!({"other": 1})).on("P-8")],
    )
    .then_blind([]);
}

#[test]
fn a_rule_that_covers_nothing_or_names_what_the_site_lacks() {
    given(low("assets = ['P7']\nmodels = ['M']"), [reading("10:00", 3.0)]).then_blind([
        "low: It names the asset `P7`",
        "low: It names the model `M`",
        "low: It covers no asset",
    ]);
    let file = rule("leak", "report = 'class in [\"leak\", \"Leek\"]'")
        + &rule("again", "recurs = { count = 2, within = '1d' }");
    given(rules(file + &rule("q", "when = 'q > 1'")), [reading("10:00", 3.0)])
        .then_blind([
            "leak: It names the class `Leek`",
            "leak: It names the class `leak`",
            "again: It has seen no",
            "q: No asset has sent q",
        ])
        .when(report("10:01", "leak").with("values", json!({"q": 0})))
        .then_blind(["leak: It names the class `Leek`"]);
}

#[test]
fn an_asset_in_the_stated_scope_that_lacks_its_metric_or_property() {
    let file = "metrics.p.unit = 'bar'\n".to_owned()
        + &rule("r", "when = 'p > property(\"limit\")'\nassets = ['P-7']");
    given(rules(file), [properties(json!({}))])
        .then_blind([
            "r on P-7: It cannot judge: p was never sent",
            "r on P-7: It cannot judge: the property limit is not set",
        ])
        .when_each([reading("10:00", 3.0), properties(json!({"limit": {"value": 4, "unit": "degC"}}))])
        .then_blind(["r on P-7: It cannot judge: the property limit has a unit that does not convert"])
        .when(properties(json!({"limit": {"value": 400, "unit": "kPa"}})))
        .then_blind([]);
}

#[test]
fn a_result_that_stays_unknown() {
    let file = || rules("metrics.p.unit = 'bar'\n".to_owned() + &rule("r", "when = 'p < 2 and q > 1'"));
    given(file(), [values("10:00", json!({"p": {"value": 1, "unit": "degC"}, "q": 0}))])
        .then_blind(["r on P-7: It cannot judge: p has a unit that does not convert"]);
    given(file(), [values("10:00", json!({"p": 1, "q": 2})), completion("11:00", "WR-1")])
        .then_blind([])
        .when(reading("12:00", 1.0))
        .then_blind(["r on P-7: It cannot judge: q has not been sent since the last repair"]);
    given(low(""), [reading("10:00", 3.0), missing_reading("10:01"), missing_reading("10:02")])
        .then_blind([])
        .when(missing_reading("10:03"))
        .then_blind(["low on P-7: It cannot judge: p is null"]);
}

#[test]
fn a_wait_that_is_long_overdue_or_that_gaps_keep_restarting() {
    given(low("for = '10m'"), [reading("10:00", 1.0), until("10:30")])
        .then_blind([])
        .when(until("10:31"))
        .then_blind(["low on P-7: Its wait of 10m began at"]);
    let file = rules("metrics.p.max_age = '5m'\n".to_owned() + &rule("r", "when = 'p < 2'\nfor = '1m'"));
    given(file, readings([("10:00", 1.0), ("11:00", 1.0), ("12:00", 1.0)]))
        .then_blind(["r on P-7: Gaps between values have restarted its wait of 1m 2 times"]);
}

#[test]
fn a_fault_that_goes_on_after_its_request_was_rejected() {
    given(low(""), [reading("10:00", 1.0), moved("reject", "WR-1")])
        .then_blind(["low on P-7: WR-1 was rejected"])
        .when(reading("11:00", 3.0))
        .then_blind([]);
}

#[test]
fn a_value_sent_on_change_that_expires_within_the_wait_or_fills_a_window_unseen() {
    let on_change = |max_age: &str, body: &str| {
        rules(format!("metrics.p = {{ on_change = true, max_age = '{max_age}' }}\n{}", rule("r", body)))
    };
    let sent = || readings([("10:00", 0.0), ("10:05", 9.0)]);
    given(on_change("5m", "when = 'p > 5'\nfor = '10m'"), sent())
        .then_blind([])
        .when(until("11:00"))
        .then_blind(["r on P-7: It cannot judge: p is older than its max_age"]);
    given(on_change("1d", "when = 'min(p, 10m) > 5'"), sent())
        .then_blind([])
        .when(until("11:00"))
        .then_blind(["r on P-7: It is true by now, but only a new value"]);
}

#[test]
fn a_warmed_rule_that_breaches_and_gets_no_new_value_unless_its_work_is_raised() {
    let breaching = || [reading("10:00", 1.0), reading("10:20", 1.0), until("12:00"), low("for = '10m'")];
    given(rules(""), breaching()).then_blind(["low on P-7: The values from before the rule came breach it"]);
    given(low(""), breaching()).then_blind([]);
}

#[test]
fn a_metric_that_gets_both_gauge_and_absolute_pressures() {
    let sent = |at, unit: &str| values(at, json!({"p": {"value": 300, "unit": unit}}));
    let declared = |unit: &str| rules(format!("metrics.p.unit = '{unit}'\n") + &rule("r", "when = 'p < 2'"));
    given(declared("bar"), [sent("10:00", "kPag"), sent("10:01", "kPa"), sent("10:02", "psig").on("P-8")])
        .then_blind([])
        .when(sent("10:03", "kPa(a)").on("P-9"))
        .then_blind(["r on P-9: p gets both gauge and absolute values"]);
    given(declared("bar"), [sent("10:00", "kPag"), sent("10:02", "kPa"), sent("10:01", "psia")])
        .then_blind(["r on P-7: p gets both gauge and absolute values"])
        .when(declared("barg"))
        .then_blind([]);
    let apart =
        rule("one", "when = 'p < 2'\nassets = ['P-7']") + &rule("two", "when = 'p < 2'\nassets = ['P-8']");
    given(rules(apart), [sent("10:00", "kPag"), sent("10:00", "psia").on("P-8")]).then_blind([]);
}

fn measured(metric: &str, value: f64, unit: &str) -> serde_json::Value {
    json!({metric: {"value": value, "unit": unit}})
}

#[test]
fn a_metric_without_a_declared_unit_that_is_compared_with_another_unit() {
    let past = || [properties(measured("limit", 4.5, "mm/s")), values("10:00", measured("v", 0.9, "in/s"))];
    for when in ["v > property(\"limit\")", "avg(v, 1h) > 1.1 * property(\"limit\")"] {
        let file = rule("r", &format!("when = '{when}'"));
        given(rules(&file), past())
            .then_blind(["r on P-7: It compares bare numbers, though v comes in in/s and limit is in mm/s"])
            .when(values("10:01", measured("v", 0.9, "MM/S")))
            .then_blind([]);
        given(rules(format!("metrics.v.unit = 'mm/s'\n{file}")), past()).then_blind([]);
    }
    let both = |when: &str, unit| {
        let sent = json!({"a": {"value": 1, "unit": "bar"}, "b": {"value": 9, "unit": unit}});
        given(rules(format!("metrics.b.unit = '{unit}'\n") + &rule("r", when)), [values("10:00", sent)])
    };
    both("when = 'a > b'", "psi").then_blind(["r on P-7: It compares bare numbers, though a comes in bar"]);
    both("when = 'a * b > 20'", "m3/h").then_blind([]);
    both("when = 'a > 2 and b > 10'", "psi").then_blind([]);
}

#[test]
fn a_metric_without_a_declared_unit_whose_units_share_one_limit() {
    let fleet = |file: String| {
        let sent = [("P-7", "degC"), ("P-8", "DEGF"), ("P-9", "°C"), ("P-10", "degC")];
        given(rules(file), sent.map(|(asset, unit)| values("10:00", measured("t", 70.0, unit)).on(asset)))
    };
    let hot = rule("r", "when = 't > 76'");
    fleet(hot.clone()).then_blind([
        "r on P-8: It compares bare numbers, though t comes in DEGF and other assets send it in degC",
    ]);
    fleet(format!("metrics.t.unit = 'degC'\n{hot}")).then_blind([]);
    fleet(rule("r", "when = 't > 170'\nassets = ['P-8']")).then_blind([]);
    fleet(rule("r", "silent = { metric = 't', for = '1h' }")).then_blind([]);
    fleet(rule("r", "when = 'count(t, 1h) > 9'")).then_blind([]);
}
