//! The buttons and fields with which people move a request on. `request_actions.rs` carries them out.

use std::collections::BTreeSet;

use maud::{Markup, html};
use techlog_domain::query::{Filter, Reader};
use techlog_domain::records::request::{Priority, Request, RequestStatus};
use techlog_domain::{Id, Kind};
use techlog_wire::access::AccessRole;

use super::Visit;
use super::dialog::Dialog;
use super::fields::FormFields;
use super::parts::{ROWS, address, local};

pub const PRIORITIES: [Priority; 4] = [Priority::Urgent, Priority::High, Priority::Normal, Priority::Low];

pub const STAYS_QUIET: &str = "It will stay quiet, and raise no request until it has cleared and come back.";

/// Which buttons a request gets. A row of the queue has the usual ones, and the request's own page has all.
#[derive(Clone, Copy, PartialEq)]
pub enum OfferedMoves {
    Usual,
    All,
}

pub fn buttons(visit: &Visit, reader: &Reader, request: &Request, offer: OfferedMoves) -> Markup {
    let plans = visit.may(AccessRole::Planner);
    let asking = |verb, label| asking_first(visit, reader, request, verb, label);
    if !request.status.is_unfinished() {
        return html! { @if plans { div.actions { (asking("reopen", "Reopen")) } } };
    }
    let moves = [(RequestStatus::Accepted, "accept", "Accept"), (RequestStatus::Ordered, "order", "Order")];
    html! {
        div.actions {
            @if plans {
                form method="post" action=(address(Kind::Request, &request.id)) {
                    input type="hidden" name="back" value=(visit.here());
                    @for (_, verb, label) in moves.into_iter().filter(|(next, ..)| request.status.can_become(*next)) {
                        button name="action" value=(verb) aria-label={ (label) " " (request.id) } { (label) }
                    }
                }
                (asking("assign", "Assign"))
            }
            @if visit.may(AccessRole::needed_for("request.complete")) { (asking("complete", "Complete")) }
            @if plans && (offer == OfferedMoves::All || !request.is_flagged()) { (asking("reject", "Reject")) }
            @if plans && (offer == OfferedMoves::All || request.is_flagged()) { (asking("cancel", "Cancel")) }
        }
    }
}

fn asking_first(visit: &Visit, reader: &Reader, request: &Request, verb: &str, label: &str) -> Markup {
    let fields = match verb {
        "assign" => plan_fields(reader, request),
        "complete" => completion_fields(&FormFields::default(), true),
        _ => html! {
            @if verb != "reopen" && reader.has_active_fault(&request.id) {
                p.notice.warn { "This fault is still active. " (STAYS_QUIET) }
            }
            (reason_field())
        },
    };
    html! {
        (Dialog {
            label,
            id: &request.id,
            heading: format!("{label} {}", request.id),
            about: &request.title,
            address: address(Kind::Request, &request.id),
            back: visit.here(),
            fields,
            submit: (verb, &format!("{label} the request")),
        })
    }
}

pub fn reason_field() -> Markup {
    html! { label { "Why" textarea name="note" rows="3" autofocus {} } }
}

/// The fields start with what `typed` has for them. A dialog wants the focus, and a card of a page does not.
pub fn completion_fields(typed: &FormFields, takes_focus: bool) -> Markup {
    html! {
        label { "What was done" textarea name="note" rows="3" autofocus[takes_focus] { (typed.get("note").unwrap_or_default()) } }
        label {
            span { "Failure code " span.muted { "(optional, such as seal leak)" } }
            input name="failure_code" list="failure-codes" autocapitalize="none" value=[typed.get("failure_code")];
        }
        label { "When, if not just now" input type="datetime-local" name="at" value=[typed.get("at")]; }
    }
}

pub fn assignment_fields(assignee: Option<&str>, due: Option<&str>) -> Markup {
    html! {
        div.fields {
            label { "Assign to" input name="to" list="assignees" autocomplete="off" placeholder="person or team" value=[assignee]; }
            label { "Due" input type="date" name="due" value=[due]; }
        }
    }
}

pub fn priority_field(chosen: Priority) -> Markup {
    html! {
        label { "Priority"
            select name="priority" { @for each in PRIORITIES { option selected[each == chosen] { (each.as_str()) } } }
        }
    }
}

/// The form also carries the values that it showed, so that only what was changed is sent. A due date then
/// keeps its hour, and another planner's change is not undone.
fn plan_fields(reader: &Reader, request: &Request) -> Markup {
    let due = request.due.map(|due| local(reader, due, "%Y-%m-%d"));
    let shown = [
        ("shown_to", request.assignee.as_deref()),
        ("shown_due", due.as_deref()),
        ("shown_priority", Some(request.priority.as_str())),
    ];
    html! {
        @for (name, value) in shown { input type="hidden" name=(name) value=[value]; }
        (assignment_fields(request.assignee.as_deref(), due.as_deref()))
        (priority_field(request.priority))
    }
}

/// The lists of failure codes and assignees that the fields above suggest. A page that has any of those
/// fields needs this once.
pub fn suggestions(visit: &Visit, reader: &Reader, on_page: &[Request]) -> Markup {
    let latest = Filter {
        status: Some("completed".into()),
        reverse: Some(true),
        limit: Some(ROWS),
        ..Filter::default()
    };
    let completed = reader.page::<Request>(&latest).map(|page| page.items).unwrap_or_default();
    let codes = BTreeSet::from_iter(completed.iter().filter_map(|request| request.failure_code.as_ref()));
    let tokens = visit.http.tokens.list().into_iter().filter(|token| token.role == AccessRole::Technician);
    let assigned = on_page.iter().chain(&completed).filter_map(|request| request.assignee.clone());
    let names: BTreeSet<Id> = tokens.map(|token| token.name).chain(assigned).collect();
    html! {
        datalist #failure-codes { @for code in codes { option value=(code) {} } }
        @if visit.may(AccessRole::Planner) { datalist #assignees { @for name in &names { option value=(name) {} } } }
    }
}
