//! What the report of a period lists.

use serde_json::{Value, json};

use super::given::*;
use super::reliability::{day, fault, in_service, on_day, repair};
use crate::Refusal;
use crate::query::FleetFigures;

fn figures(story: &Story, filter: Value) -> Result<FleetFigures, Refusal> {
    let filter = serde_json::from_value(filter).unwrap();
    story.ask(|reader| reader.fleet_figures(&filter))
}

#[test]
fn a_model_without_a_fault_has_a_lower_bound() {
    let story = given(rules(""), [in_service("A", 0), in_service("fan", 0).with("model", "F")])
        .when_each([fault("1", "A", 5), on_day(100)]);
    let fans = figures(&story, json!({})).unwrap().models.items.remove(1);
    assert_eq!((fans.id.as_str(), fans.faults, fans.mtbf, fans.mtbf_high), ("F", 0, None, None));
    assert_eq!(fans.mtbf_low.map(f64::round), Some((fans.exposure / -0.025_f64.ln()).round()));
}

#[test]
fn a_fault_of_the_same_class_soon_after_a_repair_repeats_it() {
    let mended = |id, on, class| [fault(id, "A", on).with("failure_code", class), repair(id, on + 1)];
    let work = [
        mended("1", 5, "seal"),
        mended("2", 20, "seal"),
        mended("3", 25, "bearing"),
        mended("4", 60, "seal"),
    ];
    let story = given(rules(""), [in_service("A", 0)]).when_each(work.concat());
    let report = figures(&story, json!({"from": day(10)})).unwrap();
    let repeats = report.repeat_repairs.items.iter().map(|repeat| (&*repeat.request.id, &*repeat.repeat_of));
    assert_eq!(Vec::from_iter(repeats), [("2", "1")]);
    assert_eq!(Vec::from_iter(report.faults.items.iter().map(|fault| &*fault.id)), ["4", "3", "2"]);
}

#[test]
fn overdue_work_is_as_of_the_end_of_the_period() {
    let due = |id, on| [fault(id, "A", 1), command("request.assign", json!({"id": id, "due": day(on)}))];
    let story =
        given(rules(""), [due("in time", 10), due("late", 12), due("open", 11), due("later", 40)].concat())
            .when_each([repair("in time", 9), repair("late", 35), on_day(50)]);
    let overdue = |filter| {
        Vec::from_iter(figures(&story, filter).unwrap().overdue.items.iter().map(|work| work.id.to_string()))
    };
    assert_eq!(overdue(json!({"from": day(20), "to": day(30)})), ["open", "late"]);
    assert_eq!(overdue(json!({"from": day(20)})), ["open", "later"]);
}

#[test]
fn a_rule_is_noisy_if_it_chatters_or_its_requests_are_turned_down() {
    let rule = |id, when| format!("[[rule]]\nid = '{id}'\nwhen = '{when}'\nrequest = {{ title = 'Look' }}\n");
    let source = [rule("chatters", "p < 2"), rule("wrong", "p > 8"), rule("sound", "p < 0")].concat();
    let levels = [9.0, 1.0, 5.0, 1.0, 5.0, -1.0].into_iter().enumerate();
    let story = given(rules(source), levels.map(|(hour, p)| reading(&format!("1{hour}:00"), p)))
        .when_each([moved("reject", "WR-1"), on_day(5)]);
    assert_eq!(
        json!(figures(&story, json!({})).unwrap().noisy_rules.items),
        json!([
            {"rule": "wrong", "firings": 1, "requests": 1, "dismissed": 1},
            {"rule": "chatters", "firings": 3, "requests": 1, "dismissed": 0},
        ])
    );
    assert_eq!(figures(&story, json!({"from": day(1)})).unwrap().noisy_rules.total, 0);
    let story = story.when(command("asset.register", json!({"id": "P-7", "model": "CP"})));
    assert_eq!(figures(&story, json!({"model": "CP"})).unwrap().noisy_rules.total, 2);
}

#[test]
fn a_period_that_cannot_be_and_a_filter_that_does_not_apply_are_refused() {
    let story = given(rules(""), [on_day(10)]);
    let refusal = |filter| figures(&story, filter).unwrap_err().message;
    assert!(refusal(json!({"from": day(5), "to": day(2)})).contains("ends before it starts"));
    assert!(refusal(json!({"from": day(20)})).contains("still to come"));
    for name in ["asset", "model", "parent", "rule"] {
        assert!(refusal(json!({name: "misspelt"})).contains("misspelt"));
    }
    assert!(refusal(json!({"status": "open"})).contains("no `status` filter"));
}
