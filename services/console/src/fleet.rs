//! The fleet: the worst offenders with their reliability figures, and recurring faults as trees.

use std::collections::BTreeSet;

use maud::{Markup, html};
use techlog_domain::query::{Filter, Grouping, Reader, Tree};
use techlog_domain::records::episode::Episode;
use techlog_domain::records::relationship::{OBSERVED_INSTANCE, Relationship};
use techlog_domain::rules::Trigger;
use techlog_domain::text::counted;
use techlog_domain::{Kind, Refusal};

use super::layout::PageContent;
use super::parts::{card, empty, tabs};
use super::{Answer, Visit, fleet_report, observation_tree, plots};

const OFFENDERS: usize = 10;
const TREES: usize = 20;
const TREES_OPEN: usize = 2;
const GROUPINGS: [(&str, Grouping); 3] =
    [("Asset", Grouping::Asset), ("Model", Grouping::Model), ("Class", Grouping::Class)];

pub async fn page(visit: Visit) -> Answer {
    visit
        .show(|visit, reader| {
            let filter = fleet_report::filter(visit)?;
            let Recurring { trees, is_cut_short } = recurring(reader, &filter)?;
            let body = html! {
                (offenders(visit, reader, filter)?)
                (card("Recurring faults", html! {
                    @if is_cut_short {
                        p.notice.warn { "Only the latest recurrences were looked through, so earlier ones of this period may be missing." }
                    } @else if trees.is_empty() {
                        (none_recurring(reader))
                    }
                    @for (index, tree) in trees.iter().enumerate() { (folded(reader, tree, index < TREES_OPEN)) }
                    @if !trees.is_empty() { p.aside { "These are the latest that occurred in the period, on any asset." } }
                }))
            };
            Ok(PageContent {
                summary: html! { "What fails most, whether repairs hold, and what keeps coming back." },
                actions: html! { a.button href={ "/fleet/report" (visit.fields.with(&[("by", None)])) } { "Report for this period" } },
                ..PageContent::new("Fleet", body)
            })
        })
        .await
}

fn none_recurring(reader: &Reader) -> Markup {
    let rules = plots::rules_in_force(reader).rules;
    let mut gathering = rules.iter().filter(|rule| matches!(rule.trigger, Trigger::Recurs(_)));
    let advice = html! {
        @if gathering.any(|rule| reader.allows(&Kind::Rule.with(&rule.id))) {
            "No fault of this period has come back often enough for " a href="/rules" { "the rules" } " with " code { "recurs" } "."
        } @else {
            a href="/rules" { "Add a rule" } " with " code { "recurs" } " to gather faults that keep coming back."
        }
    };
    empty("No recurrence has been gathered", advice)
}

fn offenders(visit: &Visit, reader: &Reader, filter: Filter) -> Result<Markup, Refusal> {
    let chosen = GROUPINGS.into_iter().find(|(_, by)| visit.fields.get("by") == Some(by.as_str()));
    let (name, by) = chosen.unwrap_or(GROUPINGS[0]);
    // One more than is shown tells whether there are more.
    let filter = Filter { limit: Some(OFFENDERS + 1), ..filter };
    let mut figures = reader.reliability(by, &filter)?;
    let has_more = figures.len() > OFFENDERS;
    figures.truncate(OFFENDERS);
    let groupings = GROUPINGS.map(|(name, by)| (name, visit.fields.with(&[("by", Some(by.as_str()))])));
    Ok(html! {
        section.card {
            div.line { h2 { "Worst offenders" } (tabs("Group by", name, groupings)) }
            form.filters.period role="search" { input type="hidden" name="by" value=(by); (fleet_report::filter_fields(visit)) button { "Filter" } }
            @if figures.is_empty() { (empty("No faults here", html! { "The figures come from work requests, and appear with the first that was raised in the period." })) }
            @else { (fleet_report::reliability_table(by, &figures)) }
            @if has_more { p.aside { "These are the " (OFFENDERS) " with the most faults. The report has the rest." } }
        }
    })
}

struct Recurring {
    trees: Vec<Tree>,
    /// Whether older composites were not looked at, although the list has room for more.
    is_cut_short: bool,
}

/// The latest composites, whether a rule or a person made them, less those that stand in another.
/// Each has an occurrence in the period.
fn recurring(reader: &Reader, filter: &Filter) -> Result<Recurring, Refusal> {
    let period = reader.period_until_now(filter).map(|(from, to)| from..=to)?;
    let latest =
        |of_type: &str| Filter { of_type: Some(of_type.into()), reverse: Some(true), ..Filter::default() };
    let links = reader.page::<Relationship>(&latest(OBSERVED_INSTANCE))?;
    let episodes = reader.page::<Episode>(&Filter { to: filter.to, ..latest("recurs") })?;
    let (has_more, links) = (links.next.is_some() || episodes.next.is_some(), links.items);
    let by_rules = episodes.items.into_iter().filter_map(|episode| episode.observation);
    let mut passed_over = BTreeSet::from_iter(links.iter().flat_map(|link| link.relating.clone()));
    let composites = links.iter().flat_map(|link| link.related.clone()).chain(by_rules);
    let roots = composites.filter(|id| passed_over.insert(id.clone()));
    let occurred = |tree: &Tree| tree.branches.iter().any(|branch| period.contains(&branch.observation.at));
    let mut trees: Vec<Tree> =
        roots.filter_map(|root| reader.tree(&root).ok()).filter(occurred).take(TREES).collect();
    trees.sort_by_key(|tree| std::cmp::Reverse(tree.totals.occurrences));
    Ok(Recurring { is_cut_short: has_more && trees.len() < TREES, trees })
}

fn folded(reader: &Reader, tree: &Tree, open: bool) -> Markup {
    let Some(root) = tree.branches.first().map(|branch| &branch.observation) else { return html! {} };
    html! {
        details.recurring open[open] {
            summary {
                b { (root.name.as_deref().or(root.description.as_deref()).unwrap_or(&root.id)) }
                span.muted { (observation_tree::totals(reader, tree)) }
                @if tree.totals.unfinished_requests > 0 { span.badge.warn { (counted(tree.totals.unfinished_requests, "unfinished request")) } }
            }
            (observation_tree::render(reader, tree))
        }
    }
}
