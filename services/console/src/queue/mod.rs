//! The front page: what needs an answer, and then the unfinished requests, the most urgent first.

mod find;
pub mod several;

use find::{FINISHED, UNFINISHED, find};
use maud::{Markup, html};
use techlog_domain::Kind;
use techlog_domain::query::Reader;
use techlog_domain::records::asset::Asset;
use techlog_domain::records::request::{Priority, Request};
use techlog_domain::records::rule::RuleRecord;
use techlog_wire::access::AccessRole;

use super::layout::PageContent;
use super::moves::{self, OfferedMoves, PRIORITIES};
use super::parts::{
    address, age, asset_filters, badge, choice, empty, field, link, local, named_subject, or_dash, pager,
    pick_box, query, table,
};
use super::{Answer, Visit, blind_spots, destinations, messages, request_actions, triage, work};

/// These filters are folded away until somebody opens them or one is in use.
const FURTHER_FILTERS: [&str; 7] = ["status", "priority", "assignee", "asset", "parent", "property", "rule"];

pub async fn page(visit: Visit) -> Answer {
    let blind_spots = blind_spots::count(&visit).await;
    visit
        .show(move |visit, reader| {
            let found = find(&visit.fields, reader)?;
            let reports = html! { div #triage data-live { (triage::newest(visit, reader)?) } };
            let blind_spots = blind_spots::banner(blind_spots);
            // Only a planner can act on those two, so everybody else gets the work first.
            let plans = visit.may(AccessRole::Planner);
            let body = html! {
                (request_actions::done(visit, reader)) (several::done(visit)) (triage::done(visit, reader)) (destinations::done(visit))
                div #failing data-live { (destinations::failing(visit, reader)) }
                div #drafts data-live { (messages::awaiting_approval(visit, reader)) }
                @if plans { (reports) }
                div #counts .tiles.queue data-live { (tiles(visit, reader)) }
                @if plans { (blind_spots) }
                section.card {
                    (filters(visit))
                    div #queue data-live {
                        @if found.items.is_empty() { (nothing(visit, reader)) } @else { (rows(visit, reader, &found.items)) }
                        (pager(visit, found.next.as_deref()))
                    }
                    (several::bar(visit))
                }
                @if !plans { (reports) (blind_spots) }
                (moves::suggestions(visit, reader, &found.items))
            };
            let summary = html! { span.not-on-phones { "The most urgent first, then the oldest. New work appears by itself." } };
            Ok(PageContent { summary, ..PageContent::new("Work queue", body) })
        })
        .await
}

fn tiles(visit: &Visit, reader: &Reader) -> Markup {
    // Working out a request's classification takes many look-ups.
    let most = if reader.sees_everything() { 999 } else { 99 };
    let tile = |label: &str, (field, value): (&str, &str), count: usize| {
        let chosen = visit.fields.get(field) == Some(value);
        let address = visit.fields.with(&[(field, (!chosen).then_some(value))]);
        html! {
            a class={ "tile " (if count > 0 { label } else { "none" }) } href=(address) aria-current=[chosen.then_some("true")] {
                span.sentence { (label) } b { (count.min(most)) @if count > most { "+" } }
            }
        }
    };
    html! {
        @if let Some(name) = &visit.caller.name { (tile("mine", ("assignee", name), reader.count_assigned(name, most + 1))) }
        (tile("overdue", ("status", "overdue"), reader.count_overdue(most + 1)))
        @for priority in PRIORITIES {
            (tile(priority.as_str(), ("priority", priority.as_str()), reader.count_unfinished(priority, most + 1)))
        }
    }
}

fn filters(visit: &Visit) -> Markup {
    let text = visit.fields.get("text");
    html! {
        form role="search" action="/" {
            div.filters {
                label.wide { "Search" input type="search" name="text" value=[text] placeholder="Part of a title, an asset or an id"; }
                button { "Filter" }
            }
            details.further open[FURTHER_FILTERS.iter().any(|name| visit.fields.get(name).is_some())] {
                summary { "More filters" }
                div.filters {
                    (choice(visit, "Status", "status", Some("unfinished"), UNFINISHED.into_iter().chain(FINISHED)))
                    (choice(visit, "Priority", "priority", Some("any"), PRIORITIES.map(Priority::as_str)))
                    (field(visit, "Assigned to", "assignee"))
                    (asset_filters(visit))
                    (field(visit, "Rule", "rule"))
                }
            }
            @if let Some(text) = text {
                p.aside { a href={ "/search" (query(&[("text", text)])) } { "Search finished work, assets and orders too" } }
            }
        }
    }
}

fn nothing(visit: &Visit, reader: &Reader) -> Markup {
    if FURTHER_FILTERS.iter().chain(&["text", "cursor"]).any(|name| visit.fields.get(name).is_some()) {
        empty("No request fits", html! { a href="/" { "Clear the filters" } " to see all unfinished work." })
    } else if reader.view().all::<Asset>().next().is_none() {
        let advice = html! {
            @if visit.may(AccessRole::Planner) { a href="/start" { "Set the site up" } } @else { "A planner can set the site up" }
            " from a register of assets or a history of readings, and try a first rule on it."
        };
        empty("This site is empty", advice)
    } else if reader.view().all::<RuleRecord>().next().is_none() {
        empty(
            "No work yet",
            html! { "Requests are raised by rules. " a href="/rules" { "Write the first rule" } ", then send readings or report a fault." },
        )
    } else {
        empty(
            "Nothing is waiting",
            html! { "A request appears here when a rule fires. See the " a href="/?status=completed" { "completed work" } "." },
        )
    }
}

fn rows(visit: &Visit, reader: &Reader, requests: &[Request]) -> Markup {
    let (plans, acts) = (visit.may(AccessRole::Planner), visit.may(AccessRole::Technician));
    let headings = ["Choose", "Priority", "Request", "Asset", "Assigned to", "Status", "#Age", "#Actions"];
    let rows = html! {
        @for request in requests {
            tr.request data-key=(request.id) {
                @if plans { td.picks { @if request.status.is_unfinished() { (pick_box(several::FORM, &request.id, &request.id)) } } }
                td { (badge(request.priority.as_str())) }
                td.what { a.title href=(address(Kind::Request, &request.id)) { (request.title) } (particulars(reader, request)) }
                td { (named_subject(reader, &request.asset, &request.model)) }
                td.assignee.nobody[request.assignee.is_none()] { (or_dash(request.assignee.as_deref())) }
                td { (work::standing(request)) @if request.is_overdue(reader.now()) { " " (badge("overdue")) } }
                td.number { (age(reader, request.raised_at)) }
                @if acts { td.acts { (moves::buttons(visit, reader, request, OfferedMoves::Usual)) } }
            }
        }
    };
    table("Requests", &headings[usize::from(!plans)..headings.len() - usize::from(!acts)], rows)
}

fn particulars(reader: &Reader, request: &Request) -> Markup {
    html! {
        small {
            span.id { (request.id) }
            @if let Some(rule) = &request.rule { " · " (rule) }
            @if let Some(due) = request.due { " · due " (local(reader, due, "%-d %b %Y")) }
            @if request.episodes > 1 { " · " (request.episodes) " episodes" }
            @if let Some(earlier) = &request.repeat_of { " · repeat of " (link(Kind::Request, earlier)) }
        }
    }
}
