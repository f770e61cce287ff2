//! Draws a composite observation with all that is in it.

use maud::{Markup, html};
use techlog_domain::Kind;
use techlog_domain::query::{Branch, Reader, Tree};
use techlog_domain::text::counted;

use super::parts::{address, link, minute};
use super::report;

const BRANCHES: usize = 200;
/// Deeper branches are indented no further.
const DEEPEST: usize = 12;

pub fn totals(reader: &Reader, Tree { totals, .. }: &Tree) -> Markup {
    html! {
        (counted(totals.occurrences, "occurrence")) " on " (counted(totals.assets, "asset"))
        @if let Some(last) = totals.last_at { ", the last on " (minute(reader, last)) }
    }
}

pub fn render(reader: &Reader, tree: &Tree) -> Markup {
    let shown = &tree.branches[..tree.branches.len().min(BRANCHES)];
    html! {
        (branches(reader, shown, 0))
        @if shown.len() < tree.branches.len() { p.aside { "These are the first " (BRANCHES) ". The API gives the whole tree." } }
    }
}

/// The branches are written from the top down, so each is followed by all that is in it.
fn branches(reader: &Reader, mut rest: &[Branch], depth: usize) -> Markup {
    let mut items = Vec::new();
    while let Some((Branch { observation, requests, .. }, after)) = rest.split_first() {
        let inside = after.iter().take_while(|branch| depth < DEEPEST && branch.depth > depth).count();
        items.push(html! {
            li {
                div.branch {
                    a href=(address(Kind::Observation, &observation.id)) { (minute(reader, observation.at)) }
                    @if let Some(asset) = &observation.asset { (link(Kind::Asset, asset)) }
                    span { (report::content(observation)) }
                    @for request in requests { (link(Kind::Request, request)) }
                }
                @if inside > 0 { (branches(reader, &after[..inside], depth + 1)) }
            }
        });
        rest = &after[inside..];
    }
    html! { ul.tree { @for item in items { (item) } } }
}
