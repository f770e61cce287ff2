//! What people do to a request beyond its life cycle.

use serde_json::{Value, json};

use super::given::*;

const RULES: &str = r#"
    [[rule]]
    id = "low"
    when = "p < 2"
    request = { title = "Check", priority = "high", group = "oil" }

    [[rule]]
    id = "dry"
    when = "p < 1"
    request = { title = "Stop", priority = "urgent", group = "oil" }
"#;

fn on_request(verb: &str, mut fields: Value) -> Step {
    fields["id"] = json!("WR-1");
    command(&format!("request.{verb}"), fields)
}

fn raised() -> Story {
    given(rules(RULES), [reading("10:00", 1.9)])
}

#[test]
fn an_assignment_changes_only_what_it_names() {
    raised()
        .when(on_request("assign", json!({"to": "Night shift", "due": "2026-01-06"})))
        .when(on_request("assign", json!({"to": "Day shift"})))
        .then_shows("request:WR-1", json!({"assignee": "Day shift", "due": "2026-01-06T23:59:59.999999Z"}))
        .then_lists("requests", json!({"assignee": "day SHIFT"}), ["WR-1"])
        .then_lists("requests", json!({"assignee": "night shift"}), [])
        .when(on_request("assign", json!({"due": null})))
        .then_shows("request:WR-1", json!({"assignee": "Day shift", "due": null}))
        .then_refuses(on_request("assign", json!({})), "give `to`, `due` or both")
        .when(moved("reject", "WR-1"))
        .then_refuses(on_request("assign", json!({"to": null})), "reopen it first");
}

#[test]
fn a_request_is_overdue_from_its_due_date_until_it_is_finished() {
    let overdue = || json!({"status": "overdue"});
    raised()
        .when(on_request("assign", json!({"due": time("12:00")})))
        .when(until("11:59"))
        .then_lists("requests", overdue(), [])
        .when(until("12:00"))
        .then_lists("requests", overdue(), ["WR-1"])
        .then_lists("requests", json!({"status": "overdue", "priority": "low"}), [])
        .when(completion("12:30", "WR-1"))
        .then_lists("requests", overdue(), []);
}

#[test]
fn only_a_more_urgent_rule_takes_back_a_priority_that_a_person_lowered() {
    raised()
        .when(on_request("prioritise", json!({"priority": "low"})))
        .when_each([reading("10:01", 3.0), reading("10:02", 1.9)])
        .then_shows("request:WR-1", json!({"priority": "low", "episodes": 2}))
        .when(reading("10:03", 0.5))
        .then_shows("request:WR-1", json!({"priority": "urgent"}));
}

#[test]
fn comments_stand_in_the_order_written_also_on_finished_work() {
    let comment = |text, at| json!({"text": text, "at": time(at), "by": null, "actor": null});
    raised()
        .when(on_request("comment", json!({"text": "Seal ordered"})))
        .when(completion("11:00", "WR-1"))
        .when(on_request("comment", json!({"text": "It was the shaft"})))
        .then_shows(
            "request:WR-1",
            json!({"comments": [comment("Seal ordered", "10:00"), comment("It was the shaft", "11:00")]}),
        )
        .then_refuses(on_request("comment", json!({"text": "\n"})), "`text` is empty")
        .then_refuses(on_request("comment", json!({"text": "x".repeat(10_001)})), "at most 10000 characters");
}

#[test]
fn reopening_takes_back_the_failure_code() {
    raised()
        .when(completion("11:00", "WR-1").with("failure_code", "seal leak"))
        .then_shows("request:WR-1", json!({"failure_code": "seal leak"}))
        .when(moved("reopen", "WR-1"))
        .then_shows("request:WR-1", json!({"status": "open", "failure_code": null}));
}

#[test]
fn late_data_does_not_cancel_what_a_person_has_assigned() {
    let rule = "[[rule]]\nid = 'low'\nwhen = 'p < 2'\nfor = '10m'\nrequest = { title = 'Check' }";
    given(rules(rule), [reading("10:00", 1.9), reading("10:10", 1.9)])
        .when(on_request("assign", json!({"to": "Night shift"})))
        .when(reading("10:05", 3.0))
        .then_requests(["WR-1 open flagged with 0"]);
}

#[test]
fn a_completion_by_order_is_a_repeat_only_if_it_says_nothing_new() {
    let done = |code: Option<&str>| {
        command("order.complete", json!({"id": "4711", "at": time("10:30"), "failure_code": code}))
    };
    let past = [
        command("request.raise", json!({"asset": "P-7", "title": "Look", "at": time("10:00")})),
        command("order.issue", json!({"id": "4711", "requests": ["WR-1"]})),
        completion("10:30", "WR-1"),
        done(None),
        done(Some("seal")),
    ];
    given(rules(""), past)
        .then_shows("request:WR-1", json!({"failure_code": "seal"}))
        .when(moved("reopen", "WR-1"))
        .when(done(Some("seal")))
        .then_shows("request:WR-1", json!({"status": "ordered"}))
        .when(done(Some("bearing")))
        .then_shows("request:WR-1", json!({"status": "completed", "failure_code": "bearing"}));
}
