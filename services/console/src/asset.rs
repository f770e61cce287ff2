//! The list of assets, and one asset: its states, charts, reports, work and shelves.

use std::collections::BTreeMap;

use axum::response::{IntoResponse, Redirect};
use maud::{Markup, html};
use serde_json::json;
use techlog_domain::query::{Filter, Reader};
use techlog_domain::records::asset::Asset;
use techlog_domain::records::episode::Episode;
use techlog_domain::records::observation::ALL_ROWS;
use techlog_domain::records::request::Request;
use techlog_domain::records::shelf::Shelf;
use techlog_domain::records::state::State;
use techlog_domain::rules::{Rule, RuleSet};
use techlog_domain::store::StoredRecord;
use techlog_domain::{Code, Id, Kind, Order, Refusal, Span, Time, When};
use techlog_wire::access::AccessRole;

use super::layout::Page;
use super::parts::{
    self, ROWS, address, asset_filters, badge, card, choice, empty, field, link, local, minute, or_dash,
    pager, query, table,
};
use super::plots::{self, Plots};
use super::{Answer, Visit, report, work};
use crate::chart::{Shade, TimeAxis};

const PERIODS: [(&str, &str); 5] =
    [("Hour", "1h"), ("Day", "1d"), ("Week", "7d"), ("Month", "30d"), ("Year", "365d")];
const USUAL_PERIOD: Span = Span::days(7);
const LISTED: usize = 10;
/// Of the states and of the episodes in a period, the latest this many are drawn.
const DRAWN: usize = 1_000;
const LANES: usize = 12;
const LANE_HEIGHT: f64 = 34.0;

fn latest<R: StoredRecord>(
    reader: &Reader,
    asset: &Id,
    limit: usize,
    filter: Filter,
) -> Result<Vec<R>, Refusal> {
    Ok(reader
        .page(&Filter { asset: Some(asset.clone()), reverse: Some(true), limit: Some(limit), ..filter })?
        .items)
}

fn with_status(status: &str) -> Filter {
    Filter { status: Some(status.into()), ..Filter::default() }
}

/// The time of the first or last observation that the caller may see.
fn edge(reader: &Reader, asset: &Id, order: Order) -> Option<Time> {
    let mut rows = reader.view().each_row(asset, ALL_ROWS, order).take(DRAWN);
    rows.find(|row| reader.allows_row(row)).map(|row| row.observation.at)
}

pub async fn list(visit: Visit) -> Answer {
    visit
        .show(|visit, reader| {
            let found = reader.page::<Asset>(&visit.fields.filter()?)?;
            let rows = found.items.iter().map(|asset| row(reader, asset)).collect::<Result<Vec<_>, _>>()?;
            let body = html! {
                section.card {
                    form.filters role="search" { (asset_filters(visit)) (field(visit, "Model", "model")) button { "Filter" } }
                    @if rows.is_empty() {
                        (empty("No assets here", html! { "An asset appears with its first reading or report. Load old readings with " code { "techlog import FILE" } "." }))
                    } @else {
                        (table("Assets", &["Asset", "Model", "Current states", "#Unfinished work", "Last heard"], html! { @for row in rows { (row) } }))
                    }
                    (pager(visit, found.next.as_deref()))
                }
            };
            Ok(Page::new("Assets", body))
        })
        .await
}

fn row(reader: &Reader, asset: &Asset) -> Result<Markup, Refusal> {
    let work: Vec<Request> = latest(reader, &asset.id, ROWS + 1, with_status("unfinished"))?;
    let states: Vec<State> = latest(reader, &asset.id, LISTED, with_status("current"))?;
    Ok(html! {
        tr {
            td { (link(Kind::Asset, &asset.id)) @if let Some(name) = &asset.name { small { (name) } } }
            td { (or_dash(asset.model.as_deref())) }
            td { span.badges {
                @if asset.retired_at.is_some() { (badge("retired")) }
                @for state in &states { span.badge.warn { (name_of(state)) } }
            } }
            td.number { (work.len().min(ROWS)) @if work.len() > ROWS { "+" } }
            td { (or_dash(edge(reader, &asset.id, Order::Descending).map(|at| minute(reader, at)))) }
        }
    })
}

fn name_of(state: &State) -> &str {
    state.confirmed().next().map_or(&state.name, |state_type| state_type.as_str())
}

pub async fn page(visit: Visit) -> Answer {
    visit
        .show(|visit, reader| {
            let (asset, rules) = (reader.record::<Asset>(&visit.id()?)?, plots::rules_in_force(reader));
            let body = html! {
                div.columns {
                    div { (history(visit, reader, &asset, &rules)?) }
                    div {
                        (current(reader, &asset.id)?) (properties(reader, &asset.id)) (its_work(reader, &asset.id)?) (reports(reader, &asset.id))
                        (shelves(visit, reader, &asset.id, &rules_on(reader, &rules, &asset))?)
                    }
                }
            };
            let summary = html! {
                @if let Some(name) = &asset.name { span { (name) } }
                @if let Some(model) = &asset.model { span { "Model " a href={ "/assets" (query(&[("model", model)])) } { (model) } } }
                @if let Some(parent) = &asset.fitted_to { span { "Fitted to " (link(Kind::Asset, parent)) } }
                @if asset.retired_at.is_some() { (badge("retired")) }
                (parts::level(reader, &Kind::Asset.with(&asset.id)))
            };
            let actions = html! {
                a.button href={ "/blind-spots" (query(&[("asset", &asset.id)])) } { "Blind spots" }
                @if visit.may(AccessRole::Reporter) { a.button href={ "/report" (query(&[("asset", &asset.id)])) } { "Report on this asset" } }
            };
            Ok(Page { title: asset.id.to_string(), summary, actions, body })
        })
        .await
}

fn properties(reader: &Reader, asset: &Id) -> Markup {
    let rows = html! {
        @for (name, (owner, value)) in reader.properties(asset) {
            tr { td { (name) } td { (value) @if owner != Kind::Asset.with(asset) { small { "from " (parts::link_to(&owner)) } } } }
        }
    };
    html! { @if !rows.0.is_empty() { (card("Properties", table("Properties", &["Name", "Value"], rows))) } }
}

fn rules_on<'a>(reader: &Reader, rules: &'a RuleSet, asset: &Asset) -> Vec<&'a Rule> {
    let runs = |rule: &&Rule| {
        rule.assets.is_empty() && rule.models.is_empty()
            || rule.assets.contains(&asset.id)
            || asset.model.as_ref().is_some_and(|model| rule.models.contains(model))
    };
    rules.rules.iter().filter(runs).filter(|rule| reader.allows(&Kind::Rule.with(&rule.id))).collect()
}

/// By default, the week up to the asset's last observation.
fn period(visit: &Visit, reader: &Reader, asset: &Id) -> Result<(Time, Time), Refusal> {
    let given = |name| -> Result<Option<Time>, Refusal> {
        let resolve = if name == "to" { When::resolve_end } else { When::resolve };
        let resolved =
            visit.fields.parsed::<When>(name)?.map(|when| resolve(when, reader.settings().timezone));
        resolved.transpose().map_err(|cause| Code::InvalidTime.because(cause))
    };
    let to = given("to")?.or_else(|| edge(reader, asset, Order::Descending)).unwrap_or(reader.now());
    let first = edge(reader, asset, Order::Ascending).filter(|first| *first < to).unwrap_or(Time::MIN);
    let usual = visit.fields.parsed::<Span>("last")?.map_or((to - USUAL_PERIOD).max(first), |span| to - span);
    match given("from")?.unwrap_or(usual) {
        from if from > to => {
            Err(Code::InvalidTime.because("the period ends before it starts; swap the two times"))
        }
        from => Ok((from, to)),
    }
}

fn history(visit: &Visit, reader: &Reader, asset: &Asset, rules: &RuleSet) -> Result<Markup, Refusal> {
    let (from, to) = period(visit, reader, &asset.id)?;
    let until = || Filter { to: Some(to.into()), ..Filter::default() };
    let episodes: Vec<Episode> = latest(reader, &asset.id, DRAWN, until())?;
    let states: Vec<State> = latest(reader, &asset.id, DRAWN, until())?;
    let plots = Plots::read(reader, rules, &asset.id, (from, to), visit.fields.parsed("metric")?.as_slice());
    let chosen =
        PERIODS.iter().find(|(_, span)| visit.fields.get("last") == Some(span)).map_or("", |(name, _)| name);
    let periods = PERIODS
        .map(|(name, span)| (name, visit.fields.with(&[("from", None), ("to", None), ("last", Some(span))])));
    let moment = |label, name, at| html! { label { (label) input type="datetime-local" step="1" name=(name) value=(local(reader, at, "%Y-%m-%dT%H:%M:%S")); } };
    Ok(html! {
        section.card {
            h2 { "History" }
            form.filters {
                (moment("From", "from", from)) (moment("To", "to", to))
                @if let Some(metric) = visit.fields.get("metric") { input type="hidden" name="metric" value=(metric); }
                button { "Show" }
                (parts::tabs("Up to the last reading", chosen, periods))
            }
            (timeline(reader, &TimeAxis { from, to, zone: reader.settings().timezone }, &states))
            (plots.render(reader, rules_on(reader, rules, asset), &episodes))
            @if plots.is_empty() { (empty("No readings in this period", html! { "Choose another period, or send readings that name this asset." })) }
            @if visit.fields.get("metric").is_some() { p.aside { a href=(visit.fields.with(&[("metric", None)])) { "All metrics" } } }
            @if !plots.others.is_empty() {
                p.aside { "More metrics: " @for metric in &plots.others { a href=(visit.fields.with(&[("metric", Some(metric))])) { (metric) } " " } }
            }
        }
    })
}

fn timeline(reader: &Reader, axis: &TimeAxis, states: &[State]) -> Markup {
    let mut lanes = BTreeMap::<&str, Vec<Shade>>::new();
    for state in
        states.iter().filter(|state| !state.anticipated && state.until.is_none_or(|until| until >= axis.from))
    {
        let label = format!("{} since {}", state.name, local(reader, state.since, "%-d %b %Y %H:%M"));
        lanes.entry(name_of(state)).or_default().push(Shade { from: state.since, to: state.until, label });
    }
    let height = LANE_HEIGHT * lanes.len().min(LANES) as f64;
    html! {
        @if !lanes.is_empty() {
            figure.chart {
                figcaption { b { "States" } @if lanes.len() > LANES { span { "the first " (LANES) " of " (lanes.len()) " types" } } }
                svg.plot.timeline role="img" aria-label="When the asset was in each state" width="100%" height=(height + 22.0) {
                    @for (index, (name, periods)) in lanes.iter().take(LANES).enumerate() {
                        @let y = LANE_HEIGHT * index as f64;
                        text x="0" y=(y + 11.0) { (name) }
                        rect.lane x="0" width="100%" y=(y + 16.0) height="10" {}
                        @for period in periods { (axis.band(period, "state", y + 16.0, 10.0)) }
                    }
                    (axis.ticks(height))
                }
            }
        }
    }
}

fn current(reader: &Reader, asset: &Id) -> Result<Markup, Refusal> {
    let states: Vec<State> = latest(reader, asset, ROWS, with_status("current"))?;
    let content = html! {
        @if states.is_empty() { p.muted { "No state is recorded as current." } }
        @for state in &states {
            p.line {
                a href=(address(Kind::State, &state.id)) { (name_of(state)) }
                span.muted { "since " (minute(reader, state.since)) }
            }
        }
    };
    Ok(card("Current states", content))
}

fn its_work(reader: &Reader, asset: &Id) -> Result<Markup, Refusal> {
    let mut requests: Vec<Request> = latest(reader, asset, LISTED, with_status("unfinished"))?;
    let all: Vec<Request> = latest(reader, asset, LISTED, Filter::default())?;
    requests.extend(all.into_iter().filter(|request| !request.status.is_unfinished()));
    let content = html! {
        @if requests.is_empty() { p.muted { "No work has been requested." } } @else {
            (work::list(reader, "Work", &requests))
            p.aside { a href={ "/" (query(&[("asset", asset)])) } { "In the work queue" } }
        }
    };
    Ok(card("Work", content))
}

fn reports(reader: &Reader, asset: &Id) -> Markup {
    let reports = reader.reports(asset, LISTED);
    let content = html! {
        @if reports.is_empty() { p.muted { "Nobody has reported on it." } }
        @for report in &reports {
            div.entry { (report::content(report)) small { a href=(address(Kind::Observation, &report.id)) { (minute(reader, report.at)) } } }
        }
    };
    card("Latest reports", content)
}

fn shelves(visit: &Visit, reader: &Reader, asset: &Id, rules: &[&Rule]) -> Result<Markup, Refusal> {
    let mut shelves: Vec<Shelf> = latest(reader, asset, DRAWN, Filter::default())?;
    shelves.retain(|shelf| shelf.until > reader.now());
    let (acts, action) = (visit.may(AccessRole::Planner), address(Kind::Asset, asset));
    let content = html! {
        @if shelves.is_empty() { p.muted { "A shelved rule still records its episodes, but raises no work." } }
        @for shelf in &shelves {
            form.line method="post" action=(action) {
                div { b { (shelf.rule.as_deref().unwrap_or("Every rule")) } " until " (minute(reader, shelf.until)) small.written { (shelf.reason) } }
                @if acts { button name="end" value=(shelf.id) { "Unshelve" } }
            }
        }
        @if acts {
            details {
                summary { "Shelve a rule" }
                form.stack method="post" action=(action) {
                    (choice(visit, "Rule", "rule", Some("every rule"), rules.iter().map(|rule| rule.id.as_str())))
                    label { "Until" input type="datetime-local" name="until" required value=(local(reader, reader.now() + USUAL_PERIOD, "%Y-%m-%dT%H:%M")); }
                    label { "Reason" input name="reason" required; }
                    button { "Shelve" }
                }
            }
        }
    };
    Ok(card("Shelved rules", content))
}

pub async fn shelve(visit: Visit) -> Answer {
    let (asset, field) = (visit.id()?, |name| visit.fields.get(name));
    let command = match field("end") {
        Some(shelf) => json!({"type": "rule.unshelve", "id": shelf}),
        None => {
            json!({"type": "rule.shelve", "asset": asset, "rule": field("rule"), "until": field("until"), "reason": field("reason")})
        }
    };
    visit.command(command).await?;
    Ok(Redirect::to(&address(Kind::Asset, &asset)).into_response())
}
