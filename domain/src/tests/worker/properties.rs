//! Properties of assets and models, `where`, and `parent_in_state`.

use super::*;
use crate::query::Filter;
use crate::records::request::Request;

fn over_limit() -> Step {
    rules("metrics.p.unit = 'bar'\n".to_owned() + &rule("r", "when = 'p > property(\"Limit\")'"))
}

fn fitted(asset: &str, parent: &str) -> Step {
    command("asset.register", json!({"id": asset, "fitted_to": parent}))
}

fn of_model(properties: serde_json::Value) -> Step {
    command("model.register", json!({"id": "M", "properties": properties}))
}

#[test]
fn it_is_the_asset_s_own_or_else_its_model_s_or_else_its_parent_s() {
    let limit = |story: &mut Story| story.why_not("r").parameters[1].value.to_string();
    let mut story = given(
        over_limit(),
        [fitted("P-7", "L-1"), fitted("L-1", "Hall").with("model", "N"), reading("10:00", 0.0)],
    );
    for (step, expected) in [
        (properties(json!({"limit": 1})).with("id", "Hall"), "1"),
        (of_model(json!({"limit": 2})).with("id", "N"), "2"),
        (of_model(json!({"limit": 3})), "2"),
        (properties(json!({})).with("model", "M"), "3"),
        (properties(json!({"limit": 4})), "4"),
        (properties(json!({"limit": null})), "3"),
    ] {
        story = story.when(step);
        assert_eq!(limit(&mut story), expected);
    }
}

#[test]
fn showing_an_asset_gives_what_it_inherits_and_from_whom() {
    let story =
        given(rules(""), [fitted("P-7", "L-1").with("model", "M"), of_model(json!({"a": 1, "b": 1}))])
            .when(properties(json!({"b": 2, "c": 2})).with("id", "L-1"))
            .when(properties(json!({"a": 3})))
            .then_shows(
                "asset:P-7",
                json!({
                    "properties": {"a": 3},
                    "inherited_properties": [
                        {"name": "b", "value": 1, "owner": {"kind": "model", "id": "M"}},
                        {"name": "c", "value": 2, "owner": {"kind": "asset", "id": "L-1"}},
                    ],
                }),
            );
    let listed = story.ask(|reader| reader.list(crate::Kind::Asset, &Filter::default())).unwrap().items;
    assert_eq!(Vec::from_iter(listed.iter().map(|asset| asset.get("inherited_properties"))), [None, None]);
}

#[test]
fn the_first_value_holds_for_all_earlier_time_and_a_change_from_its_own() {
    given(over_limit(), [reading("10:00", 5.0), until("11:00"), properties(json!({"limit": 4}))])
        .then_episodes(["r 10:00>10:00>"])
        .when_each([until("12:00"), properties(json!({"limit": 6}))])
        .then_episodes(["r 10:00>10:00>12:00"])
        .when(reading("11:30", 5.5))
        .then_episodes(["r 10:00>10:00>12:00"]);
}

#[test]
fn an_asset_s_own_limit_does_not_undo_what_its_model_s_has_found() {
    given(
        over_limit(),
        [of_model(json!({"limit": 4})), reading("10:00", 5.0).with("model", "M"), until("11:00")],
    )
    .when_each([properties(json!({"limit": 6})), reading("10:30", 5.0)])
    .then_episodes(["r 10:00>10:00>11:00"]);
}

#[test]
fn it_is_converted_to_the_unit_of_what_it_is_compared_with() {
    let fires = |when: &str, p: f64| {
        let file = rules("metrics.p.unit = 'degC'\n".to_owned() + &rule("r", &format!("when = '{when}'")));
        let degrees = |value| json!({"value": value, "unit": "degF"});
        !given(file, [properties(json!({"a": degrees(212), "b": degrees(9)})), reading("10:00", p)])
            .all::<Request>()
            .is_empty()
    };
    for (when, limit) in [
        ("p > property(\"a\")", 100.0),
        ("p > property(\"a\") * 1.1", 110.0),
        ("p > property(\"a\") + property(\"b\")", 105.0),
        ("p > property(\"a\") + 5 degC", 105.0),
        ("p - property(\"a\") > property(\"b\")", 105.0),
        ("p + property(\"b\") > 100", 95.0),
        ("p / property(\"a\") > 1.5", 150.0),
    ] {
        assert!(fires(when, limit + 0.01) && !fires(when, limit - 0.01), "{when}");
    }
}

const CRITICAL: &str = "where = 'property(\"class\") == \"A\"'\n";

fn class(class: &str) -> Step {
    properties(json!({"class": class}))
}

#[test]
fn a_change_that_brings_an_asset_within_where_evaluates_the_rule() {
    for (wait, expected) in [("", "low 10:30>10:30>11:00"), ("for = '10m'", "low 10:00>10:30>11:00")] {
        given(low(&format!("{CRITICAL}{wait}")), [class("B"), reading("10:00", 1.0), reading("10:20", 1.0)])
            .when_each([until("10:30"), class("A"), until("11:00"), class("B"), reading("11:30", 1.0)])
            .then_episodes([expected]);
    }
}

#[test]
fn a_first_value_brings_it_within_for_all_the_time_that_the_rule_was_in_force() {
    let kinds = ["when = 'p < 2'", "report = 'p < 2'", "silent = { for = '1h' }"];
    let expected = ["r 10:00>10:00>11:30", "r 10:00>10:00>10:00", "r 10:00>11:00>11:30"];
    for (kind, expected) in kinds.into_iter().zip(expected) {
        given(rules(""), readings([("09:00", 1.0), ("09:30", 3.0)]))
            .when(rules(rule("r", &format!("{CRITICAL}{kind}"))))
            .when_each([reading("10:00", 1.0), reading("11:30", 3.0), class("A")])
            .then_episodes([expected]);
    }
}

#[test]
fn a_parent_s_state_holds_back_work_at_any_depth_until_it_ends() {
    given(low("unless = 'parent_in_state(\"off\")'"), [fitted("P-7", "L-1"), fitted("L-1", "Hall")])
        .when_each([enters("10:00", "off").on("Hall"), reading("10:05", 1.0)])
        .then_requests([])
        .when(leaves("11:00", "off").on("Hall"))
        .then_requests(["WR-1 open"]);
}

#[test]
fn a_parent_s_state_gives_the_rule_a_turn_and_so_does_a_move() {
    given(rules(rule("r", "when = 'p < 2 and not parent_in_state(\"off\")'")), [fitted("P-7", "L-1")])
        .when_each([
            reading("10:00", 1.0),
            enters("11:00", "off").on("L-1"),
            until("12:00"),
            fitted("P-7", "L-2"),
        ])
        .then_episodes(["r 10:00>10:00>11:00", "r 12:00>12:00>"]);
}

#[test]
fn requests_are_found_by_a_property_or_a_parent() {
    let critical = properties(json!({"criticality": "A"})).with("id", "L-1");
    let own =
        properties(json!({"criticality": "B", "limit": {"value": 4.5, "unit": "mm/s"}})).with("id", "P-8");
    let story =
        given(low(""), [critical, fitted("P-7", "L-1"), fitted("P-8", "L-1"), fitted("S-1", "P-7"), own])
            .when_each(["S-1", "P-8", "P-9", "P-7"].map(|asset| reading("10:00", 1.0).on(asset)));
    let found = |filter: serde_json::Value| {
        let page = story
            .ask(|reader| reader.page::<Request>(&serde_json::from_value::<Filter>(filter).unwrap()))
            .unwrap();
        Vec::from_iter(page.items.iter().map(|request| request.asset.as_deref().unwrap())).join(" ")
    };
    assert_eq!(found(json!({"parent": "L-1"})), "S-1 P-8 P-7");
    assert_eq!(found(json!({"property": "Criticality=A", "status": "open", "reverse": true})), "P-7 S-1");
    assert_eq!(found(json!({"property": "criticality=A", "parent": "P-7"})), "S-1");
    for (limit, expected) in [("4.5", "P-8"), ("4.5 mm/s", "P-8"), ("4.5 bar", "")] {
        assert_eq!(found(json!({"property": format!("limit={limit}")})), expected);
    }
}

#[test]
fn a_change_is_evaluated_though_it_came_before_the_first_reading_or_seemed_to_be_none() {
    let limit = |at, limit| properties(json!({"limit": limit})).with("at", time(at));
    given(over_limit(), [limit("09:00", 9), limit("11:00", 4), reading("10:00", 5.0)])
        .then_episodes(["r 11:00>11:00>"]);
    given(over_limit(), [limit("09:00", 9), reading("10:00", 5.0), limit("12:00", 9), limit("11:00", 4)])
        .then_episodes(["r 11:00>11:00>12:00"]);
}
