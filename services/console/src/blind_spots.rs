//! Where a rule cannot fire, so that an asset would otherwise look healthy.

use maud::{Markup, html};
use techlog_domain::text::counted;
use techlog_domain::{BlindSpot, Kind};

use super::layout::PageContent;
use super::parts::{asset_filters, empty, field, link, or_dash, pager, table, with_code};
use super::{Answer, Visit};

/// The last count, if a fresh one would keep the page waiting.
pub async fn count(visit: &Visit) -> Option<usize> {
    let patience = std::time::Duration::from_millis(500);
    visit.http.engine.count_blind_spots(visit.caller.clearance.clone(), patience).await
}

pub async fn page(visit: Visit) -> Answer {
    let found = visit.http.engine.blind_spots(&visit.fields.filter()?, &visit.caller.origin()).await?;
    let body = html! {
        section.card {
            form.filters role="search" { (field(&visit, "Rule", "rule")) (asset_filters(&visit)) button { "Filter" } }
            @if found.items.is_empty() { (empty("No blind spots here", html! { "Each rule can see what it needs." })) }
            @else { (list(&found.items)) }
            (pager(&visit, found.next.as_deref()))
        }
    };
    let summary = html! { "A rule that cannot fire must not be taken for a healthy asset." };
    visit.show(|_, _| Ok(PageContent { summary, ..PageContent::new("Blind spots", body) })).await
}

pub fn list(spots: &[BlindSpot]) -> Markup {
    let rows = html! {
        @for spot in spots {
            tr {
                td { (link(Kind::Rule, &spot.rule)) }
                td { (or_dash(spot.asset.as_ref().map(|asset| link(Kind::Asset, asset)))) }
                td.what { (with_code(&spot.reason)) small { (with_code(&spot.remedy)) @if let Some(request) = &spot.request { " " (link(Kind::Request, request)) } } }
            }
        }
    };
    table("Blind spots", &["Rule", "Asset", "Reason and remedy"], rows)
}

/// The front page's line on blind spots. The count is None while it is not known.
pub fn banner(count: Option<usize>) -> Markup {
    html! {
        div #blind-spots data-live {
            @match count {
                Some(0) => p.muted { a href="/blind-spots" { "0 blind spots" } },
                Some(count) => p.notice.warn { a href="/blind-spots" { (counted(count as u64, "blind spot")) } ", where a rule cannot fire." },
                None => p.muted { "The " a href="/blind-spots" { "blind spots" } " have not been counted yet." },
            }
        }
    }
}
