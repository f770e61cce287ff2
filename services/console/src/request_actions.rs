//! Turns the forms of `moves.rs` into commands, and says afterwards what became of the request.

use maud::{Markup, html};
use serde_json::{Value, json};
use techlog_domain::query::Reader;
use techlog_domain::records::request::{Request, RequestStatus};
use techlog_domain::{Code, Id, Kind, Refusal};

use super::fields::FormFields;
use super::moves::STAYS_QUIET;
use super::parts::{link, local, notice};
use super::{Answer, Visit, comments};

pub async fn act(visit: Visit) -> Answer {
    if visit.fields.get("action") == Some("comment") {
        return comments::add(visit).await;
    }
    let id = visit.id()?;
    let request = visit.record::<Request>(&id).await?;
    for command in commands(&visit.fields, &request)? {
        visit.command(command).await?;
    }
    visit.go_back(&id)
}

/// What the form's `action` means for one request.
pub fn commands(fields: &FormFields, request: &Request) -> Result<Vec<Value>, Refusal> {
    let (id, field) = (&request.id, |name| fields.get(name));
    Ok(match field("action") {
        Some("order") => vec![json!({"type": "order.issue", "requests": [id]})],
        Some("assign" | "prioritise") => plan(fields, request),
        Some("complete") => vec![json!({
            "type": "request.complete", "id": id, "at": field("at"), "note": field("note"), "failure_code": field("failure_code"),
        })],
        Some(verb @ ("accept" | "reject" | "cancel" | "reopen")) => {
            vec![
                json!({"type": format!("request.{verb}"), "id": id, "at": field("at"), "note": field("note")}),
            ]
        }
        _ => {
            let choices =
                "accepted, assigned, ordered, commented on, completed, rejected, cancelled or reopened";
            return Err(Code::InvalidValue.because(format!("a request can be {choices}")));
        }
    })
}

/// Sends each field that differs from what the form showed. A planner who hands work out has accepted it.
pub fn plan(fields: &FormFields, request: &Request) -> Vec<Value> {
    let id = &request.id;
    let mut commands = Vec::new();
    if let Some(Some(priority)) = fields.changed("priority") {
        commands.push(json!({"type": "request.prioritise", "id": id, "priority": priority}));
    }
    let mut assignment = json!({"type": "request.assign", "id": id});
    for name in ["to", "due"] {
        fields.changed(name).into_iter().for_each(|value| assignment[name] = json!(value));
    }
    let is_handed_out = assignment["to"].is_string();
    commands.extend(fields.changed("to").or(fields.changed("due")).map(|_| assignment));
    if is_handed_out && request.status == RequestStatus::Open {
        commands.push(json!({"type": "request.accept", "id": id}));
    }
    commands
}

/// Says how the request that was just acted on now stands.
pub fn done(visit: &Visit, reader: &Reader) -> Markup {
    let Some(request) = visit.fields.get("done").and_then(|id| reader.record::<Request>(&Id::new(id)).ok())
    else {
        return html! {};
    };
    notice(html! {
        (link(Kind::Request, &request.id)) " is now " (request.status)
        @if request.status.is_unfinished() {
            @if let Some(assignee) = &request.assignee { ", assigned to " (assignee) }
            @if let Some(due) = request.due { ", due on " (local(reader, due, "%-d %b %Y")) }
        }
        "."
        @if request.status.is_dismissed() && reader.has_active_fault(&request.id) { " Its fault is still active. " (STAYS_QUIET) }
    })
}
