//! The list of messages, below that of the destinations.

use maud::{Markup, html};
use techlog_domain::Kind;
use techlog_domain::query::{Filter, Reader};
use techlog_domain::records::envelope::Envelope;
use techlog_domain::records::message::{Message, MessageStatus};
use techlog_domain::records::request::Request;

use super::actions::{buttons, done};
use super::{bound_for, kind, standing, title};
use crate::layout::PageContent;
use crate::parts::{ROWS, address, empty, minute, pager, table, tabs};
use crate::{Answer, Visit, destinations};

const TABS: [&str; 8] = ["All", "Overdue", "Draft", "Approved", "Queued", "Sent", "Failed", "Acknowledged"];

pub async fn page(visit: Visit) -> Answer {
    visit
        .show(|visit, reader| {
            let (status, cursor) = (visit.fields.parsed("status")?, visit.fields.get("cursor").map(String::from));
            let found = reader.page::<Message>(&Filter { status, cursor, reverse: Some(true), limit: Some(ROWS), ..Filter::default() })?;
            let each = TABS.map(|name| (name, if name == "All" { "/messages".into() } else { format!("?status={}", name.to_lowercase()) }));
            let headings = ["Message", "Status", "Envelopes", "Created", "#Actions"];
            let body = html! {
                (done(visit, reader)) (destinations::done(visit))
                div #destinations data-live { (destinations::all(visit, reader)) }
                section.card {
                    div.filters { (tabs("Status", visit.fields.get("status").unwrap_or("all"), each)) }
                    div #messages data-live {
                        @if found.items.is_empty() {
                            (empty("No messages here", html! { "Each request that a rule raises makes one. Other systems add theirs with " code { "message.create" } "." }))
                        } @else { (table("Messages", &headings, html! { @for message in &found.items { (row(visit, reader, message)) } })) }
                        (pager(visit, found.next.as_deref()))
                    }
                }
            };
            Ok(PageContent { summary: html! { "What goes to people and to other systems, and whether it arrived." }, ..PageContent::new("Messages", body) })
        })
        .await
}

fn row(visit: &Visit, reader: &Reader, message: &Message) -> Markup {
    let letter = &message.letter;
    // Whoever approves from this list must see what has become old news.
    let waiting = letter.requests().filter(|_| message.status == MessageStatus::Draft);
    let requests = waiting.filter_map(|id| reader.record::<Request>(id).ok());
    let finished = requests.filter(|request| !request.status.is_unfinished());
    html! {
        tr.request data-key=(letter.id) {
            td.what {
                a.title href=(address(Kind::Message, &letter.id)) { (title(message)) }
                small {
                    span.id { (letter.id) } " · " (kind(message))
                    @for request in finished { " · " b { (request.id) " is already " (request.status) } }
                }
            }
            td { (standing(reader, message)) }
            td {
                @if let Some(names) = bound_for(message) { div { (names) " " span.muted { "once approved" } } }
                @for envelope in reader.linked::<Envelope>(&Kind::Message.with(&letter.id)) { div { (envelope.destination) " " span.muted { (envelope.status) } } }
            }
            td { (minute(reader, letter.created_at)) }
            td.acts { (buttons(visit, reader, message, false)) }
        }
    }
}
