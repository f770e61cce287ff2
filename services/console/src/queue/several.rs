//! One action on several requests. All but accepting first shows which they are, and asks.

use axum::http::StatusCode;
use maud::{Markup, html};
use serde_json::{Value, json};
use techlog_domain::query::Reader;
use techlog_domain::records::request::{Priority, Request, RequestStatus};
use techlog_domain::text::counted;
use techlog_domain::{Code, Id, Kind, Refusal};
use techlog_wire::access::AccessRole;

use crate::fields::{FormFields, PICK};
use crate::layout::PageContent;
use crate::moves::{self, STAYS_QUIET};
use crate::parts::{alert, card, link, notice};
use crate::site_time::in_zone;
use crate::{Answer, Visit, request_actions, work};

pub const FORM: &str = "several";

const ACTIONS: [(&str, &str); 7] = [
    ("accept", "Accept"),
    ("assign", "Assign"),
    ("prioritise", "Prioritise"),
    ("order", "Order"),
    ("complete", "Complete"),
    ("reject", "Reject"),
    ("cancel", "Cancel"),
];

/// The bar of actions, which the style shows once a row is ticked.
pub fn bar(visit: &Visit) -> Markup {
    html! {
        @if visit.may(AccessRole::Planner) {
            form.several.actions id=(FORM) method="post" action="/queue" aria-label="The chosen requests" {
                input type="hidden" name="back" value=(visit.here());
                @for (verb, label) in ACTIONS {
                    button name="action" value=(verb) aria-label={ (label) " the chosen" } { (label) @if verb != "accept" { "…" } }
                }
                (pick_buttons())
            }
        }
    }
}

pub fn pick_buttons() -> Markup {
    html! {
        button type="button" data-pick="all" hidden { "Choose all" }
        button type="button" data-pick="none" hidden { "Choose none" }
    }
}

pub fn done(visit: &Visit) -> Markup {
    let count = visit.fields.parsed::<u64>("changed").ok().flatten();
    html! { @if let Some(count) = count { (notice(html! { "Done for " (counted(count, "request")) "." })) } }
}

pub async fn act(visit: Visit) -> Answer {
    let (ids, action) = (visit.fields.picked(), visit.fields.get("action"));
    let (verb, label) =
        ACTIONS.into_iter().find(|(verb, _)| Some(*verb) == action).filter(|_| !ids.is_empty()).ok_or_else(
            || Code::MissingField.because("tick one or more requests, and choose what to do with them"),
        )?;
    let fetch =
        move |reader: &Reader| ids.iter().map(|id| reader.record(id)).collect::<Result<Vec<Request>, _>>();
    let mut requests = visit.ask(fetch).await?;
    requests.sort_by_key(|request| (std::cmp::Reverse(request.priority), request.raised_at));
    if verb != "accept" && visit.fields.get("confirmed").is_none() {
        return visit.show(move |visit, reader| Ok(question(visit, reader, &requests, (verb, label)))).await;
    }
    if verb == "order" {
        let ids = Vec::from_iter(requests.iter().map(|request| &request.id));
        let field = |name| visit.fields.get(name);
        visit
            .command(
                json!({"type": "order.issue", "id": field("number"), "name": field("name"), "requests": ids}),
            )
            .await?;
        return visit.go_back_with("changed", &ids.len().to_string());
    }
    let refused = carry_out(&visit, &requests, verb).await?;
    if refused.is_empty() {
        return visit.go_back_with("changed", &requests.len().to_string());
    }
    visit
        .show_with(StatusCode::CONFLICT, move |visit, _| Ok(partly_done(visit, requests.len(), &refused)))
        .await
}

/// Gives the first refusal of each request that had one.
async fn carry_out(visit: &Visit, requests: &[Request], verb: &str) -> Result<Vec<(Id, Refusal)>, Refusal> {
    let (mut ids, mut commands) = (Vec::new(), Vec::<Value>::new());
    // What is accepted already needs no accepting.
    let is_done = |request: &&Request| {
        verb == "accept" && matches!(request.status, RequestStatus::Accepted | RequestStatus::Ordered)
    };
    for request in requests.iter().filter(|request| !is_done(request)) {
        commands.extend(request_actions::commands(&visit.fields, request)?);
        ids.resize(commands.len(), &request.id);
    }
    if commands.is_empty() && verb == "assign" {
        return Err(Code::MissingField.because("give a name, a due date or both"));
    }
    let receipts = visit.give_all(&commands).await;
    let mut refused =
        Vec::from_iter(ids.into_iter().zip(receipts).filter_map(|(id, it)| Some((id.clone(), it.error?))));
    refused.dedup_by(|(a, _), (b, _)| a == b);
    Ok(refused)
}

fn question(
    visit: &Visit,
    reader: &Reader,
    requests: &[Request],
    (verb, label): (&str, &str),
) -> PageContent {
    let active = requests.iter().filter(|request| reader.has_active_fault(&request.id));
    let fields = match verb {
        "assign" => {
            html! { (moves::assignment_fields(None, None)) small { "What you leave empty stays as it is." } }
        }
        "prioritise" => moves::priority_field(Priority::Normal),
        "order" => html! {
            label { span { "Name of the one order " span.muted { "(optional)" } } input name="name"; }
            label { span { "Its number " span.muted { "(if another system has given one)" } } input name="number"; }
        },
        "complete" => moves::completion_fields(&FormFields::default(), true),
        _ => html! {
            @for request in active { p.notice.warn { "The fault of " (request.id) " is still active. " (STAYS_QUIET) } }
            (moves::reason_field())
        },
    };
    let title = format!("{label} {}", counted(requests.len() as u64, "request"));
    let body = html! {
        div.columns.even {
            form.card.stack method="post" action="/queue" {
                @for (name, value) in [("back", visit.back()), ("action", verb), ("confirmed", "yes")] { input type="hidden" name=(name) value=(value); }
                @for (index, request) in requests.iter().enumerate() { input type="hidden" name={ (PICK) (index) } value=(request.id); }
                (fields)
                div.actions { button.primary { (title) } a.button href=(visit.back()) { "Go back" } }
            }
            (card("Chosen", work::list(reader, "Chosen requests", requests)))
        }
        (moves::suggestions(visit, reader, requests))
    };
    PageContent::new(title, body)
}

fn partly_done(visit: &Visit, chosen: usize, refused: &[(Id, Refusal)]) -> PageContent {
    let reasons = html! { @for (id, refusal) in refused { div.entry { (link(Kind::Request, id)) ": " (in_zone(&refusal.message, visit.zone())) } } };
    let body = html! {
        (alert(&format!("it was done for {} of {chosen}", chosen - refused.len())))
        (card("Not done", reasons))
        p { a.button href=(visit.back()) { "Work queue" } }
    };
    PageContent::new("Some were refused", body)
}
