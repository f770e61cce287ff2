//! A request's page: why it exists, and what became of it.

use maud::{Markup, html};
use techlog_domain::Kind;
use techlog_domain::query::{Explanation, Reader};
use techlog_domain::records::message::Message;
use techlog_domain::records::order::WorkOrder;
use techlog_domain::records::request::Request;

use super::layout::PageContent;
use super::moves::{self, OfferedMoves};
use super::parts::{audit_address, badge, card, facts, level, link, minute, named_subject};
use super::{Answer, Visit, comments, evidence, messages, photos, request_actions, work};

pub async fn page(visit: Visit) -> Answer {
    visit
        .show(|visit, reader| {
            let why = reader.why(&visit.id()?)?;
            let request = &why.request;
            let body = html! {
                (request_actions::done(visit, reader))
                div.columns {
                    div { (evidence::cards(reader, &why)) (earlier(reader, &why.earlier_repairs)) (its_messages(reader, request)) }
                    div { (details(reader, &why)) (photos::of_request(visit, reader, &why)) (comments::card(visit, reader, request)) }
                }
                (moves::suggestions(visit, reader, &[]))
            };
            let summary = html! {
                span.id { (request.id) } (badge(request.priority.as_str())) (work::standing(request))
                @if request.is_overdue(reader.now()) { (badge("overdue")) }
                (level(reader, &Kind::Request.with(&request.id)))
                span { (named_subject(reader, &request.asset, &request.model)) }
                @if let Some(assignee) = &request.assignee { span { "for " (assignee) } }
                a.narrow-only href="#comments" { "Comments and photos" }
            };
            let actions = moves::buttons(visit, reader, request, OfferedMoves::All);
            Ok(PageContent { title: request.title.clone(), summary, actions, body })
        })
        .await
}

fn details(reader: &Reader, Explanation { request, raised_by, .. }: &Explanation) -> Markup {
    let orders: Vec<WorkOrder> = reader.linked(&Kind::Request.with(&request.id));
    let list = facts([
        (
            "Raised",
            Some(
                html! { (minute(reader, request.raised_at)) @if let Some(name) = raised_by { " by " (name) } },
            ),
        ),
        ("Assigned to", request.assignee.as_ref().map(|name| html! { (name) })),
        ("Due", request.due.map(|at| minute(reader, at))),
        ("Reminders", (!request.reminders.is_empty()).then(|| reminders(reader, request))),
        ("Rule", request.rule.as_ref().map(|id| link(Kind::Rule, id))),
        ("Model", request.model.as_ref().map(|id| link(Kind::Model, id))),
        ("Class", request.class.as_ref().map(|class| html! { (class) })),
        ("Failure code", request.failure_code.as_ref().map(|code| html! { (code) })),
        ("Repeat of", request.repeat_of.as_ref().map(|id| link(Kind::Request, id))),
        (
            "Orders",
            (!orders.is_empty())
                .then(|| html! { @for order in &orders { (link(Kind::Order, &order.id)) " " } }),
        ),
        ("Finished", request.finished_at.map(|at| minute(reader, at))),
        ("Note", request.note.as_ref().map(|note| html! { span.written { (note) } })),
        (
            "History",
            Some(html! { a href=(audit_address(Kind::Request, &request.id)) { "Who did what, and when" } }),
        ),
    ]);
    card("Details", list)
}

fn reminders(reader: &Reader, request: &Request) -> Markup {
    html! {
        @for reminder in &request.reminders {
            div {
                span.sentence { (reminder.reason) }
                @if let Some(to) = &reminder.to { (if reminder.escalated_from.is_some() { ", escalated to " } else { ", to " }) (to) }
                small { (minute(reader, reminder.at)) }
            }
        }
    }
}

fn earlier(reader: &Reader, repairs: &[Request]) -> Markup {
    let content = html! {
        @if repairs.is_empty() { p.muted { "This fault has not been repaired before." } }
        @else { (work::list(reader, "Earlier repairs", repairs)) }
    };
    card("Earlier repairs", content)
}

fn its_messages(reader: &Reader, request: &Request) -> Markup {
    let found: Vec<Message> = reader.linked(&Kind::Request.with(&request.id));
    let content = html! {
        @if found.is_empty() { p.muted { "No message carries this request." } }
        @for message in &found {
            p.line {
                span { (link(Kind::Message, &message.letter.id)) " " span.muted { (messages::kind(message)) } }
                (messages::standing(reader, message))
            }
        }
    };
    card("Messages", content)
}
