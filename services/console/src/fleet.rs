//! The fleet: the worst offenders with their reliability figures, and recurring faults as trees.

use maud::{Markup, html};
use techlog_domain::query::{Branch, Filter, Grouping, Reader, Reliability, Tree};
use techlog_domain::records::episode::Episode;
use techlog_domain::records::relationship::{OBSERVED_INSTANCE, Relationship};
use techlog_domain::text::counted;
use techlog_domain::{Id, Kind, Refusal};

use super::layout::Page;
use super::parts::{
    address, asset_filters, card, duration, empty, link, minute, percent, query, table, tabs,
};
use super::{Answer, Visit, report};

const OFFENDERS: usize = 10;
const TREES: usize = 20;
const TREES_OPEN: usize = 2;
const BRANCHES: usize = 200;
/// Deeper branches are indented no further.
const DEEPEST: usize = 12;
const GROUPINGS: [(&str, Grouping); 3] =
    [("Asset", Grouping::Asset), ("Model", Grouping::Model), ("Class", Grouping::Class)];

pub async fn page(visit: Visit) -> Answer {
    visit
        .show(|visit, reader| {
            let chosen = GROUPINGS.into_iter().find(|(_, by)| visit.fields.get("by") == Some(by.as_str()));
            let (name, by) = chosen.unwrap_or(GROUPINGS[0]);
            let figures = reader.reliability(by, &Filter { limit: Some(OFFENDERS), ..visit.fields.filter()? })?;
            let trees = recurring(reader)?;
            let body = html! {
                section.card {
                    div.line { h2 { "Worst offenders" } (tabs("Group by", name, GROUPINGS.map(|(name, by)| (name, visit.fields.with(&[("by", Some(by.as_str()))]))))) }
                    form.filters role="search" { input type="hidden" name="by" value=(by); (asset_filters(visit)) button { "Filter" } }
                    @if figures.is_empty() { (empty("No faults yet", html! { "The figures come from work requests, and appear with the first." })) }
                    @else { (offenders(name, by, &figures)) }
                }
                (card("Recurring faults", html! {
                    @if trees.is_empty() {
                        (empty("No fault has recurred", html! { a href="/rules" { "Add a rule" } " with " code { "recurs" } " to gather faults that keep coming back." }))
                    }
                    @for (index, tree) in trees.iter().enumerate() { (folded(reader, tree, index < TREES_OPEN)) }
                }))
            };
            Ok(Page { summary: html! { "What fails most, whether repairs hold, and what keeps coming back." }, ..Page::new("Fleet", body) })
        })
        .await
}

fn offenders(name: &str, by: Grouping, figures: &[Reliability]) -> Markup {
    let most = figures.first().map_or(1, |worst| worst.faults);
    let rows = html! {
        @for row in figures {
            tr {
                td { @match by {
                    Grouping::Asset => (link(Kind::Asset, &row.id)),
                    Grouping::Model => a.id href={ "/assets" (query(&[("model", &row.id)])) } { (row.id) },
                    Grouping::Class => (row.id),
                } }
                td.bar { svg aria-hidden="true" height="8" { rect width={ (100 * row.faults / most) "%" } height="8" rx="2" {} } (row.faults) }
                td.number { (row.unfinished) }
                td.number { (row.repairs) }
                td.number { (duration(row.mean_seconds_between_faults)) }
                td.number { (duration(row.mean_seconds_to_repair)) }
                td.number { (percent(row.first_time_fix_rate)) }
            }
        }
    };
    let headings = [
        name,
        "Faults",
        "#Unfinished",
        "#Repairs",
        "#Mean time between faults",
        "#Mean time to repair",
        "#Fixed first time",
    ];
    table("Reliability figures", &headings, rows)
}

/// The latest composites, whether a rule or a person made them, less those that stand in another.
fn recurring(reader: &Reader) -> Result<Vec<Tree>, Refusal> {
    let latest =
        |of_type: &str| Filter { of_type: Some(of_type.into()), reverse: Some(true), ..Filter::default() };
    let links = reader.page::<Relationship>(&latest(OBSERVED_INSTANCE))?.items;
    let by_rules = reader
        .page::<Episode>(&latest("recurs"))?
        .items
        .into_iter()
        .filter_map(|episode| episode.observation);
    let mut roots: Vec<Id> = Vec::new();
    for id in links.iter().flat_map(|link| link.related.clone()).chain(by_rules) {
        if roots.len() < TREES
            && !roots.contains(&id)
            && links.iter().all(|link| !link.relating.contains(&id))
        {
            roots.push(id);
        }
    }
    let mut trees: Vec<Tree> = roots.iter().filter_map(|root| reader.tree(root).ok()).collect();
    trees.sort_by_key(|tree| std::cmp::Reverse(tree.totals.occurrences));
    Ok(trees)
}

fn folded(reader: &Reader, tree: &Tree, open: bool) -> Markup {
    let Some(root) = tree.branches.first().map(|branch| &branch.observation) else { return html! {} };
    html! {
        details.recurring open[open] {
            summary {
                b { (root.name.as_deref().or(root.description.as_deref()).unwrap_or(&root.id)) }
                span.muted { (totals(reader, tree)) }
                @if tree.totals.unfinished_requests > 0 { span.badge.warn { (counted(tree.totals.unfinished_requests, "unfinished request")) } }
            }
            (self::tree(reader, tree))
        }
    }
}

pub fn totals(reader: &Reader, Tree { totals, .. }: &Tree) -> Markup {
    html! {
        (counted(totals.occurrences, "occurrence")) " on " (counted(totals.assets, "asset"))
        @if let Some(last) = totals.last_at { ", the last on " (minute(reader, last)) }
    }
}

pub fn tree(reader: &Reader, tree: &Tree) -> Markup {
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
