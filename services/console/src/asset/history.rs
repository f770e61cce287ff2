//! An asset's charts and its timeline of states, for a chosen period.

use std::collections::BTreeMap;

use maud::{Markup, html};
use techlog_domain::query::{Filter, Reader};
use techlog_domain::records::asset::Asset;
use techlog_domain::records::episode::Episode;
use techlog_domain::records::state::State;
use techlog_domain::rules::RuleSet;
use techlog_domain::{Code, Id, Refusal, SortOrder, Span, Time, When};

use super::{DRAWN, edge, latest, name_of, rules_on};
use crate::Visit;
use crate::chart::{Shade, TimeAxis};
use crate::parts::{self, empty, local};
use crate::plots::Plots;

const PERIODS: [(&str, &str); 5] =
    [("Hour", "1h"), ("Day", "1d"), ("Week", "7d"), ("Month", "30d"), ("Year", "365d")];
const USUAL_PERIOD: Span = Span::days(7);
const LANES: usize = 12;
const LANE_HEIGHT: f64 = 34.0;

/// The period to chart, which by default is the week up to the asset's last observation.
fn period(visit: &Visit, reader: &Reader, asset: &Id) -> Result<(Time, Time), Refusal> {
    let given = |name| -> Result<Option<Time>, Refusal> {
        let resolve = if name == "to" { When::resolve_end } else { When::resolve };
        let resolved =
            visit.fields.parsed::<When>(name)?.map(|when| resolve(when, reader.settings().timezone));
        resolved.transpose().map_err(|cause| Code::InvalidTime.because(cause))
    };
    let to = given("to")?.or_else(|| edge(reader, asset, SortOrder::Descending)).unwrap_or(reader.now());
    let first = edge(reader, asset, SortOrder::Ascending).filter(|first| *first < to).unwrap_or(Time::MIN);
    let usual = visit.fields.parsed::<Span>("last")?.map_or((to - USUAL_PERIOD).max(first), |span| to - span);
    match given("from")?.unwrap_or(usual) {
        from if from > to => {
            Err(Code::InvalidTime.because("the period ends before it starts; swap the two times"))
        }
        from => Ok((from, to)),
    }
}

pub fn card(visit: &Visit, reader: &Reader, asset: &Asset, rules: &RuleSet) -> Result<Markup, Refusal> {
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
