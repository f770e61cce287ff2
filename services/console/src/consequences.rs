//! The links from observations to work, seen from either end.

use maud::{Markup, html};
use techlog_domain::query::{Filter, ObservationFacts, Page, Reader};
use techlog_domain::records::consequence::Consequence;
use techlog_domain::records::order::WorkOrder;
use techlog_domain::records::request::Request;
use techlog_domain::{Kind, Ref, Refusal};

use super::parts::{ROWS, address, card, link, minute, observed_subject, pager};
use super::{Visit, order, report, work};

fn find(visit: &Visit, reader: &Reader, item: &Ref) -> Result<Page<Consequence>, Refusal> {
    let cursor = visit.fields.parsed("cursor")?;
    reader.page(&Filter { item: Some(item.to_string()), cursor, limit: Some(ROWS), ..Filter::default() })
}

/// The requests, orders and activities that an observation led to.
pub fn led_to(visit: &Visit, reader: &Reader, observation: &Ref) -> Result<Markup, Refusal> {
    let found = find(visit, reader, observation)?;
    Ok(html! {
        @if found.items.is_empty() { p.muted { "It has led to no work" @if !reader.sees_everything() { " that you may see" } "." } }
        @for consequence in &found.items { div.entry { (its_work(reader, &consequence.requests)?) (role(consequence)) } }
        (pager(visit, found.next.as_deref()))
    })
}

/// The observations that led straight to a piece of work. Nothing, if there are none.
pub fn behind(visit: &Visit, reader: &Reader, work: &Ref) -> Result<Markup, Refusal> {
    let found = find(visit, reader, work)?;
    let entries = html! {
        @for consequence in &found.items {
            @let seen = ObservationFacts::of(reader.view(), reader.observation(&consequence.observation)?);
            div.entry {
                (report::content(&seen))
                small {
                    a href=(address(Kind::Observation, &seen.id)) { (minute(reader, seen.at)) }
                    " · " (observed_subject(reader, &seen))
                }
                (role(consequence))
            }
        }
        (pager(visit, found.next.as_deref()))
    };
    Ok(html! { @if !entries.0.is_empty() { (card("What led to it", entries)) } })
}

fn its_work(reader: &Reader, item: &Ref) -> Result<Markup, Refusal> {
    Ok(match item.kind {
        Kind::Request => {
            let request: Request = reader.record(&item.id)?;
            html! {
                a href=(address(Kind::Request, &request.id)) { (request.title) } " " (work::standing(&request))
                small {
                    "Request " (request.id) " · " (minute(reader, request.raised_at))
                    @for order in reader.linked::<WorkOrder>(item) { " · in order " (link(Kind::Order, &order.id)) }
                }
            }
        }
        Kind::Order => {
            let order: WorkOrder = reader.record(&item.id)?;
            html! {
                a href=(address(Kind::Order, &order.id)) { (order.name) } " " (order::standing(&order))
                small { "Order " (order.id) " · " (minute(reader, order.issued_at)) }
            }
        }
        _ => order::activity(reader, &reader.record(&item.id)?),
    })
}

/// The usual name and role say nothing that the page does not.
fn role(consequence: &Consequence) -> Markup {
    let Consequence { id, name, role, observation, requests } = consequence;
    let usual = Consequence::new(id.clone(), observation, requests.clone());
    html! {
        @if *name != usual.name { small { (name) " · " (role) } } @else if *role != usual.role { small { (role) } }
    }
}
