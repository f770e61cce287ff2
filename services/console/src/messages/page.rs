//! A message's page: its contents, authors, approvals, envelopes and history.

use maud::{Markup, html};
use serde::Deserialize;
use techlog_domain::Kind;
use techlog_domain::query::{ObservationFacts, Reader};
use techlog_domain::records::author::Author;
use techlog_domain::records::captured::Captured;
use techlog_domain::records::envelope::Envelope;
use techlog_domain::records::message::{Content, Message};
use techlog_domain::records::request::Request;
use techlog_domain::text::counted;

use super::actions::{buttons, done};
use super::{bound_for, kind, standing, title};
use crate::layout::PageContent;
use crate::parts::{address, audit_address, badge, card, level, link, link_to, minute, or_dash, table, who};
use crate::{Answer, Visit, annotations, report, work};

pub async fn show(visit: Visit) -> Answer {
    visit
        .show(|visit, reader| {
            let message: Message = reader.record(&visit.id()?)?;
            let letter = &message.letter;
            let contents = html! {
                @if let Some(detail) = &letter.detail { p.written { (detail) } }
                @if letter.contents.is_empty() { p.muted { "It has no contents." } }
                @for content in &letter.contents { (content_entry(reader, content)) }
                p.aside { a href=(audit_address(Kind::Message, &letter.id)) { "The whole message, as it was captured" } }
            };
            let body = html! {
                (done(visit, reader))
                div #message .columns data-live {
                    div { (card("Contents", contents)) (card("Envelopes", envelopes(reader, &message))) }
                    div {
                        (authors(reader, &letter.defined_by))
                        (annotations::cards(reader, &Kind::Message.with(&letter.id)))
                        (card("History", history(reader, &message)))
                    }
                }
            };
            let summary = html! { span.id { (letter.id) } (standing(reader, &message)) span { (kind(&message)) } (level(reader, &Kind::Message.with(&letter.id))) };
            Ok(PageContent { title: title(&message).into(), summary, actions: buttons(visit, reader, &message, true), body })
        })
        .await
}

fn authors(reader: &Reader, authors: &[Author]) -> Markup {
    let lines = html! {
        @for author in authors {
            div.entry { span.muted { (author.kind) } " " (annotations::names(reader, author.items())) }
        }
    };
    html! { @if !authors.is_empty() { (card("Written by", lines)) } }
}

fn content_entry(reader: &Reader, content: &Content) -> Markup {
    let record = content.record.as_ref().map(Captured::value);
    let observation = record.as_ref().filter(|_| content.kind == Some(Kind::Observation));
    if let Some(seen) = observation.and_then(|record| ObservationFacts::deserialize(record).ok()) {
        return html! {
            div.entry {
                span.muted { "observation " } a href=(address(Kind::Observation, &seen.id)) { (minute(reader, seen.at)) }
                small { (report::content(&seen)) }
            }
        };
    }
    let captured = |name| record.as_ref()?.get(name)?.as_str();
    let request = reader.record::<Request>(&content.id).ok().filter(|_| content.kind == Some(Kind::Request));
    html! {
        div.entry {
            @if let Some(item) = content.item() { (link_to(&item)) } @else { span.muted { (or_dash(content.item_type.as_ref())) } " " (content.id) }
            @if let Some(request) = request { span.muted { " is now " } (work::standing(&request)) }
            @if let Some(text) = captured("title").or(captured("description")).or(content.access.as_deref()) { small.written { (text) } }
        }
    }
}

fn envelopes(reader: &Reader, message: &Message) -> Markup {
    let found: Vec<Envelope> = reader.linked(&Kind::Message.with(&message.letter.id));
    let rows = html! {
        @for envelope in &found {
            tr {
                td { (envelope.destination) small.id { (envelope.id) } }
                td { (badge(envelope.status.as_str())) }
                td {
                    (counted(envelope.attempts.into(), "attempt"))
                    @if let Some(count) = envelope.digest_of { ", in a digest of " (count) }
                    @if let Some(order) = envelope.order.as_ref().filter(|id| reader.allows(&Kind::Order.with(id))) {
                        small { "It answered with the order " (link(Kind::Order, order)) }
                    }
                    @for trouble in envelope.last_error.iter().chain(&envelope.warning) { small.sentence { (trouble) } }
                }
                td { (or_dash(envelope.last_attempt_at.map(|at| minute(reader, at)))) }
                td { (or_dash(envelope.next_attempt_at.map(|at| minute(reader, at)))) }
            }
        }
    };
    html! {
        @if let Some(names) = bound_for(message) { p { "Approving it sends it at once to " b { (names) } "." } }
        @else if found.is_empty() { p.muted { "It has no destination yet. Sending it makes an envelope for one." } }
        @else { (table("Envelopes", &["Destination", "Status", "Delivery", "Last try", "Next try"], rows)) }
    }
}

fn history(reader: &Reader, message: &Message) -> Markup {
    html! {
        @for step in &message.history {
            div.line {
                div {
                    (badge(step.status.as_str()))
                    @if step.actor.is_some() || step.by.is_some() { " " (who(&step.actor, &step.by)) }
                    @if let Some(note) = &step.note { small.written { (note) } }
                }
                span.muted { (minute(reader, step.at)) }
            }
        }
    }
}
