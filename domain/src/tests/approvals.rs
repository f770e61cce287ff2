//! A message's authors, and its approval by either command.

use serde_json::{Value, json};

use crate::tests::given::*;

fn draft(defined_by: Value) -> Story {
    let create = json!({"id": "M-1", "message_type": "field input", "defined_by": defined_by});
    given(rules(""), [command("message.create", create)])
}

fn approval(status: &str, person: &str) -> Step {
    let item = json!({"kind": "message", "id": "M-1"});
    command(
        "approval.assign",
        json!({"item": item, "status": status, "approver": {"person": person}, "at": time("00:00")}),
    )
}

fn shown(status: &str, person: &str) -> Value {
    json!({"status": status, "approver": {"person": person}, "at": time("00:00"), "purpose": null})
}

#[test]
fn either_command_approves_a_draft_and_records_the_approver() {
    let approve = command("message.approve", json!({"id": "M-1", "at": time("00:00")}));
    for step in [approval("approved", "planner"), approve.with("approver", json!({"person": "planner"}))] {
        draft(json!([]))
            .when(step)
            .then_shows(
                "message:M-1",
                json!({"status": "approved", "approvals": [shown("approved", "planner")]}),
            )
            .then_lists("people", json!({}), ["planner"]);
    }
}

#[test]
fn an_objection_moves_nothing_and_a_second_approval_is_kept() {
    let all = [shown("rejected", "safety"), shown("approved", "planner"), shown("approved", "chief")];
    draft(json!([]))
        .when(approval("rejected", "safety"))
        .then_shows("message:M-1", json!({"status": "draft"}))
        .when(approval("approved", "planner"))
        .when(approval("approved", "chief"))
        .then_shows("message:M-1", json!({"status": "approved", "approvals": all}));
}

#[test]
fn an_author_has_their_organisation_in_either_form() {
    let author = json!({"kind": "person", "id": "fitter", "organisation": "Depot"});
    for written in [author.clone(), json!({"person": "fitter", "organization": "Depot"})] {
        draft(json!([written])).then_shows("message:M-1", json!({"defined_by": [author]})).then_lists(
            "organisations",
            json!({}),
            ["Depot"],
        );
    }
}
