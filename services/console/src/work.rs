//! What a planner does to a request, from the queue or from its page.

use axum::response::{IntoResponse, Redirect};
use maud::{Markup, html};
use serde_json::json;
use techlog_domain::query::Reader;
use techlog_domain::records::request::{Request, RequestStatus};
use techlog_domain::{Code, Kind};
use techlog_wire::commit::hash;

use super::parts::{address, badge, link, minute, notice, table};
use super::{Answer, Visit};

pub async fn act(visit: Visit) -> Answer {
    let (id, fields) = (visit.id()?, &visit.fields);
    let command = match fields.get("action") {
        Some("order") => json!({"type": "order.issue", "requests": [id]}),
        Some(verb @ ("accept" | "complete" | "reject" | "cancel" | "reopen")) => {
            json!({"type": format!("request.{verb}"), "id": id, "at": fields.get("at"), "note": fields.get("note")})
        }
        _ => {
            return Err(Code::InvalidValue
                .because("a request can be accepted, ordered, completed, rejected, cancelled or reopened"));
        }
    };
    visit.command(command).await?;
    visit.go_back(&id)
}

/// Raises a request from an observation that no rule took up.
pub async fn raise(visit: Visit) -> Answer {
    let field = |name| visit.fields.get(name);
    let raise = json!({
        "type": "request.raise", "key": field("key"), "title": field("title"), "priority": field("priority"),
        "asset": field("asset"), "model": field("model"), "security": field("security"),
    });
    let id = visit.command(raise).await?.id.unwrap_or_default();
    if let Some(observation) = field("observation") {
        let requests = Kind::Request.with(&id);
        visit
            .command(json!({"type": "consequence.record", "observation": observation, "requests": requests}))
            .await?;
    }
    Ok(Redirect::to(&address(Kind::Request, &id)).into_response())
}

/// Says how the request that was just acted on now stands.
pub fn done(visit: &Visit, reader: &Reader) -> Markup {
    let request = visit.fields.get("done").and_then(|id| reader.record::<Request>(&id.into()).ok());
    html! { @if let Some(request) = request { (notice(html! { (link(Kind::Request, &request.id)) " is now " (request.status) "." })) } }
}

pub fn standing(request: &Request) -> Markup {
    html! {
        span.badges {
            (badge(request.status.as_str()))
            @if let Some(outcome) = request.outcome { (badge(outcome.as_str())) }
            @if request.evidence_retracted && request.status.is_unfinished() {
                (badge(if request.is_groundless() { "withdrawn episodes" } else { "evidence retracted" }))
            }
            @if request.asset_retired { (badge("asset retired")) }
        }
    }
}

/// A short list, for pages that are about something else.
pub fn list(reader: &Reader, label: &str, requests: &[Request]) -> Markup {
    let rows = html! {
        @for request in requests {
            tr {
                td.what {
                    a href=(address(Kind::Request, &request.id)) { (request.title) }
                    small {
                        span.id { (request.id) } " · " (minute(reader, request.finished_at.unwrap_or(request.raised_at)))
                        @if let Some(note) = &request.note { " · " (note) }
                    }
                }
                td { (standing(request)) }
            }
        }
    };
    table(label, &["Request", "Status"], rows)
}

pub fn buttons(visit: &Visit, request: &Request) -> Markup {
    let moves = [(RequestStatus::Accepted, "accept", "Accept"), (RequestStatus::Ordered, "order", "Order")];
    html! {
        @if request.status.is_unfinished() {
            div.actions {
                form method="post" action=(address(Kind::Request, &request.id)) {
                    input type="hidden" name="back" value=(visit.here());
                    @for (_, verb, label) in moves.into_iter().filter(|(next, ..)| request.status.can_become(*next)) {
                        button name="action" value=(verb) aria-label={ (label) " " (request.id) } { (label) }
                    }
                }
                (weighty_move(visit, request, "complete", "Complete"))
                @if request.is_flagged() { (weighty_move(visit, request, "cancel", "Cancel")) }
                @else { (weighty_move(visit, request, "reject", "Reject")) }
            }
        } @else {
            div.actions { (weighty_move(visit, request, "reopen", "Reopen")) }
        }
    }
}

/// What finishes a request, or takes that back, asks first, and names the request.
fn weighty_move(visit: &Visit, request: &Request, verb: &str, label: &str) -> Markup {
    let (panel, name) =
        (format!("{verb}-{}", &hash(request.id.as_bytes())[..16]), format!("{label} {}", request.id));
    html! {
        button type="button" popovertarget=(panel) aria-label=(name) { (label) "…" }
        div popover id=(panel) role="dialog" aria-label=(name) {
            form.stack method="post" action=(address(Kind::Request, &request.id)) {
                div { h2 { (name) } p.muted { (request.title) } }
                input type="hidden" name="back" value=(visit.here());
                label { (if verb == "complete" { "What was done" } else { "Why" }) textarea name="note" rows="3" autofocus {} }
                @if verb == "complete" { label { "When, if not just now" input type="datetime-local" name="at"; } }
                div.actions {
                    button.primary name="action" value=(verb) { (label) " the request" }
                    button type="button" popovertarget=(panel) popovertargetaction="hide" { "Close" }
                }
            }
        }
    }
}
