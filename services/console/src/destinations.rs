//! How each destination stands, with the buttons that test it and try it again.

use axum::response::{IntoResponse, Redirect};
use maud::{Markup, html};
use serde_json::json;
use techlog_domain::query::{Destination, Reader};
use techlog_domain::text::counted;
use techlog_domain::{Code, Kind};
use techlog_wire::access::AccessRole;
use techlog_wire::path::in_path;

use super::parts::{address, badge, card, minute, notice, table};
use super::{Answer, Visit};

/// The front page's card of failing destinations, which is empty while none is failing.
pub fn failing(visit: &Visit, reader: &Reader) -> Markup {
    let failing = Vec::from_iter(reader.destinations().into_iter().filter(Destination::needs_attention));
    html! { @if !failing.is_empty() { section.card.attention { h2 { "Notices are not getting through" } (rows(visit, reader, &failing)) } } }
}

pub fn all(visit: &Visit, reader: &Reader) -> Markup {
    let content = html! {
        @if reader.settings().destinations.is_empty() {
            p.muted { "No chat, mailbox or other system is set up. Each is a " code { "[webhooks.NAME]" } " table in the settings file." }
        }
        (rows(visit, reader, &reader.destinations()))
    };
    card("Destinations", content)
}

fn rows(visit: &Visit, reader: &Reader, destinations: &[Destination]) -> Markup {
    let acts = visit.may(AccessRole::Planner);
    let rows = html! {
        @for each in destinations {
            tr.request data-key=(each.id) {
                td.what { b { (each.id) } small { (Vec::from_iter(each.events.iter().map(|event| event.trim_start_matches("request."))).join(", ")) } }
                td.wraps { (standing(reader, each)) }
                @if acts { td.acts { (buttons(visit, each)) } }
            }
        }
    };
    table("Destinations", &["Destination", "Deliveries", "#Actions"][..2 + usize::from(acts)], rows)
}

fn standing(reader: &Reader, destination: &Destination) -> Markup {
    let Destination { waiting, undelivered, last_sent_at, failing_since, last_error, paused_until, .. } =
        destination;
    html! {
        @if let Some(since) = failing_since { (badge("failing")) " since " (minute(reader, *since)) }
        @else if let Some(at) = last_sent_at { "Last sent on " (minute(reader, *at)) }
        @else { span.muted { "No failures" } }
        @if let Some(until) = paused_until { " " (badge("paused")) " until " (minute(reader, *until)) }
        @if let Some(error) = last_error { small.sentence { (error) } }
        @if *waiting > 0 { small { (counted(*waiting as u64, "message")) " waiting" } }
        @if *undelivered > 0 { small { (counted(*undelivered as u64, "message")) " given up" } }
        @if let Some(count @ 1..) = destination.withheld { small { (counted(count, "message")) " withheld, as above its clearance" } }
    }
}

fn buttons(visit: &Visit, destination: &Destination) -> Markup {
    let id = &destination.id;
    html! {
        div.actions {
            form method="post" action={ "/destinations/" (in_path(id)) } {
                input type="hidden" name="back" value=(visit.here());
                button name="action" value="test" aria-label={ "Test " (id) } { "Test" }
                @if destination.waiting + destination.undelivered > 0 {
                    button name="action" value="retry" aria-label={ "Retry " (id) } { "Retry now" }
                }
            }
        }
    }
}

pub async fn act(visit: Visit) -> Answer {
    let id = visit.id()?;
    match visit.fields.get("action") {
        // The message's page follows its envelope, and so shows the result.
        Some("test") => {
            let message =
                visit.command(json!({"type": "destination.test", "id": id})).await?.id.unwrap_or_default();
            Ok(Redirect::to(&address(Kind::Message, &message)).into_response())
        }
        Some("retry") => {
            visit.command(json!({"type": "destination.retry", "id": id})).await?;
            visit.go_back_with("retried", "1")
        }
        _ => Err(Code::InvalidValue.because("a destination can be tested or retried")),
    }
}

pub fn done(visit: &Visit) -> Markup {
    html! { @if visit.fields.get("retried").is_some() { (notice(html! { "Its messages are being tried again." })) } }
}
