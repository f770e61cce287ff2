//! A work order's page: the requests that it answers, the work done on it, and its completion.

use axum::response::{IntoResponse, Redirect};
use maud::{Markup, html};
use serde_json::json;
use techlog_domain::query::Reader;
use techlog_domain::records::activity::Activity;
use techlog_domain::records::order::WorkOrder;
use techlog_domain::records::request::Request;
use techlog_domain::{Code, Kind, Refusal, Status};
use techlog_gateway::http::status_of;
use techlog_wire::access::AccessRole;

use super::layout::PageContent;
use super::parts::{
    address, audit_address, badge, card, facts, level, link, minute, named_subject, notice, table,
};
use super::{Answer, Visit, annotations, consequences, moves, work};

const COMPLETE: &str = "order.complete";

pub async fn page(visit: Visit) -> Answer {
    visit.show(|visit, reader| render(visit, reader, None)).await
}

pub async fn complete(visit: Visit) -> Answer {
    let (id, field) = (visit.id()?, |name| visit.fields.get(name));
    let command = json!({
        "type": COMPLETE, "id": id, "at": field("at"), "note": field("note"), "failure_code": field("failure_code"),
    });
    let refusal = match visit.command(command).await {
        // A duplicate stores no note, which must not pass for success.
        Ok(receipt) if receipt.status == Status::Duplicate => {
            Code::ForbiddenMove.because("the order was completed already, so this changed nothing")
        }
        Ok(_) => return Ok(Redirect::to(&format!("{}?done=1", address(Kind::Order, &id))).into_response()),
        Err(refusal) => refusal,
    };
    visit.show_with(status_of(refusal.code), move |visit, reader| render(visit, reader, Some(&refusal))).await
}

fn render(visit: &Visit, reader: &Reader, refusal: Option<&Refusal>) -> Result<PageContent, Refusal> {
    let order: WorkOrder = reader.record(&visit.id()?)?;
    let item = Kind::Order.with(&order.id);
    let requests: Vec<Request> = order.requests.iter().filter_map(|id| reader.record(id).ok()).collect();
    // A request that was reopened after the order's completion is completed by it again.
    let has_work = order.completed_at.is_none() || requests.iter().any(|it| it.status.is_unfinished());
    let completes = (has_work || refusal.is_some()) && visit.may(AccessRole::needed_for(COMPLETE));
    let body = html! {
        @if let Some(refusal) = refusal { (visit.alert(refusal)) }
        @else if visit.fields.get("done").is_some() && !has_work { (notice(html! { "The order is completed." })) }
        div.columns {
            div {
                @if let Some(description) = &order.description { (card("Description", html! { p.written { (description) } })) }
                (its_requests(reader, &requests)) (activities(reader, &reader.linked(&item)))
                (consequences::behind(visit, reader, &item)?)
            }
            div {
                @if completes { (completion_form(visit, &order)) (moves::suggestions(visit, reader, &[])) }
                (details(reader, &order)) (annotations::cards(reader, &item))
            }
        }
    };
    let summary = html! { span.id { "Order " (order.id) } (standing(&order)) (level(reader, &item)) };
    Ok(PageContent { summary, ..PageContent::new(order.name, body) })
}

pub fn standing(order: &WorkOrder) -> Markup {
    badge(if order.completed_at.is_some() { "completed" } else { "issued" })
}

fn details(reader: &Reader, order: &WorkOrder) -> Markup {
    let history = html! { a href=(audit_address(Kind::Order, &order.id)) { "Who did what, and when" } };
    let list = facts([
        ("Issued", Some(minute(reader, order.issued_at))),
        ("Numbered by", order.destination.as_ref().map(|name| html! { (name) })),
        ("Completed", order.completed_at.map(|at| minute(reader, at))),
        ("Failure code", order.failure_code.as_ref().map(|code| html! { (code) })),
        ("Note", order.note.as_ref().map(|note| html! { span.written { (note) } })),
        ("History", Some(history)),
    ]);
    card("Details", list)
}

fn its_requests(reader: &Reader, requests: &[Request]) -> Markup {
    let rows = html! {
        @for request in requests {
            tr.request {
                td.what {
                    a.title href=(address(Kind::Request, &request.id)) { (request.title) }
                    small {
                        span.id { (request.id) }
                        @if let Some(at) = request.finished_at { " · " (minute(reader, at)) }
                        @if let Some(code) = &request.failure_code { " · failure code " (code) }
                    }
                    @if let Some(note) = &request.note { small.written { (note) } }
                }
                td { (named_subject(reader, &request.asset, &request.model)) }
                td { (badge(request.priority.as_str())) }
                td { (work::standing(request)) }
            }
        }
    };
    card("Requests", table("Requests", &["Request", "Asset", "Priority", "Status"], rows))
}

fn activities(reader: &Reader, activities: &[Activity]) -> Markup {
    let content = html! {
        @if activities.is_empty() { p.muted { "No activity is recorded for this order." } }
        @for each in activities { div.entry { (activity(reader, each)) } }
    };
    card("Activities", content)
}

pub fn activity(reader: &Reader, activity: &Activity) -> Markup {
    html! {
        a href=(address(Kind::Activity, &activity.id)) { (activity.name) }
        " " (badge(if activity.planned { "planned" } else { "done" }))
        @if let Some(description) = &activity.description { div.written { (description) } }
        small {
            (minute(reader, activity.at))
            @if let Some(until) = activity.until { " to " (minute(reader, until)) }
            @if let Some(asset) = &activity.asset { " · " (link(Kind::Asset, asset)) }
        }
    }
}

fn completion_form(visit: &Visit, order: &WorkOrder) -> Markup {
    let form = html! {
        form.stack method="post" action=(address(Kind::Order, &order.id)) {
            (moves::completion_fields(&visit.fields, false))
            button.primary { "Complete the order" }
            small { "This completes each of its requests that is unfinished." }
        }
    };
    card("Complete", form)
}
