//! One search across assets, requests, orders and reports.

use maud::{Markup, html};
use techlog_domain::query::{Filter, ObservationFacts, Page, Reader};
use techlog_domain::records::asset::Asset;
use techlog_domain::records::order::WorkOrder;
use techlog_domain::records::request::Request;
use techlog_domain::store::StoredRecord;
use techlog_domain::{Id, Kind, Refusal};

use super::layout::PageContent;
use super::parts::{ROWS, address, badge, card, empty, link, minute, or_dash, pager, subject, table};
use super::{Answer, Visit, evidence, order, work};

/// How many results of each kind are shown until one kind is chosen.
const FIRST_ROWS: usize = 10;

pub async fn page(visit: Visit) -> Answer {
    visit
        .show(|visit, reader| {
            let text = visit.fields.get("text");
            let found = html! {
                (section(visit, reader, ("Assets", &["Asset", "Model", "Fitted to"]), asset_cells)?)
                (section(visit, reader, ("Requests", &["Request", "Asset", "Priority", "Status"]), request_cells)?)
                (section(visit, reader, ("Orders", &["Order", "Status"]), order_cells)?)
                (reports(visit, reader)?)
            };
            let body = html! {
                form.card.filters role="search" action="/search" {
                    label.wide { "Search" input type="search" name="text" value=[text] autofocus[text.is_none()] placeholder="Parts of words, in any case"; }
                    button { "Search" }
                }
                @if text.is_some() && found.0.is_empty() { (empty("Nothing fits", html! { "Each word must be there. Try fewer, or shorter ones." })) }
                (found)
            };
            Ok(PageContent { summary: html! { "Assets, requests, orders and reports, finished or not." }, ..PageContent::new("Search", body) })
        })
        .await
}

/// The record whose whole id was typed, perhaps in lower case.
pub fn by_typed_id<R: StoredRecord>(reader: &Reader, typed: &str) -> Result<R, Refusal> {
    let find = |id: &str| reader.record(&Id::new(id.trim()));
    find(typed).or_else(|refusal| find(&typed.to_uppercase()).map_err(|_| refusal))
}

fn section<R: StoredRecord>(
    visit: &Visit,
    reader: &Reader,
    (title, headings): (&str, &[&str]),
    cells: fn(&Reader, &R) -> Markup,
) -> Result<Markup, Refusal> {
    let only = visit.fields.parsed::<Kind>("kind")?;
    let Some(text) = visit.fields.get("text").filter(|_| only.is_none_or(|kind| kind == R::KIND)) else {
        return Ok(html! {});
    };
    let filter = Filter {
        search: Some(text.into()),
        // The newest work is the likeliest to be meant.
        reverse: Some(R::KIND != Kind::Asset),
        limit: Some(if only.is_some() { ROWS } else { FIRST_ROWS }),
        cursor: only.and(visit.fields.parsed("cursor")?),
        ..Filter::default()
    };
    let Page { mut items, next } = reader.page::<R>(&filter)?;
    // A record whose whole id was typed comes first, however many others have that text as a part.
    if let Some(named) = only.is_none().then(|| by_typed_id::<R>(reader, text).ok()).flatten() {
        items.retain(|other| other.id() != named.id());
        items.insert(0, named);
    }
    let content = html! {
        (table(title, headings, html! { @for item in &items { tr.request { (cells(reader, item)) } } }))
        @if only.is_some() { (pager(visit, next.as_deref())) }
        @else if next.is_some() { nav.pager aria-label={ "More " (R::KIND.plural()) } {
            a.button href=(visit.fields.with(&[("kind", Some(R::KIND.as_str()))])) { "All " (R::KIND.plural()) }
        } }
    };
    Ok(html! { @if !items.is_empty() || next.is_some() { (card(title, content)) } })
}

fn reports(visit: &Visit, reader: &Reader) -> Result<Markup, Refusal> {
    let only = visit.fields.parsed::<Kind>("kind")?;
    let text = visit.fields.get("text").filter(|_| only.is_none());
    let found = text.into_iter().flat_map(|text| reader.reports_with(text)).take(FIRST_ROWS + 1);
    let found = Vec::from_iter(found.map(|row| ObservationFacts::of(reader.view(), row)));
    let content = html! {
        (evidence::observations(reader, &found[..found.len().min(FIRST_ROWS)]))
        @if found.len() > FIRST_ROWS { p.aside { "These are the latest. A further word finds older ones." } }
    };
    Ok(html! { @if !found.is_empty() { (card("Reports", content)) } })
}

fn asset_cells(_: &Reader, asset: &Asset) -> Markup {
    html! {
        td.what {
            a.title href=(address(Kind::Asset, &asset.id)) { (asset.id) }
            @if asset.retired_at.is_some() { " " (badge("retired")) }
            @if let Some(name) = &asset.name { small { (name) } }
        }
        td.nobody[asset.model.is_none()] { (or_dash(asset.model.as_deref())) }
        td.nobody[asset.fitted_to.is_none()] { (or_dash(asset.fitted_to.as_ref().map(|id| link(Kind::Asset, id)))) }
    }
}

fn request_cells(reader: &Reader, request: &Request) -> Markup {
    html! {
        td.what {
            a.title href=(address(Kind::Request, &request.id)) { (request.title) }
            small { span.id { (request.id) } " · " (minute(reader, request.raised_at)) }
        }
        td { (subject(&request.asset, &request.model)) }
        td { (badge(request.priority.as_str())) }
        td { (work::standing(request)) }
    }
}

fn order_cells(reader: &Reader, found: &WorkOrder) -> Markup {
    html! {
        td.what {
            a.title href=(address(Kind::Order, &found.id)) { (found.name) }
            small { span.id { (found.id) } " · " (minute(reader, found.issued_at)) }
        }
        td { (order::standing(found)) }
    }
}
