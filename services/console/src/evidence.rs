//! The evidence behind a request: the readings, each clause's result, and the rule as it then was.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::ops::Range;

use maud::{Markup, html};
use serde_json::json;
use techlog_domain::query::{Evidence, Explanation, ObservationFacts, Reader};
use techlog_domain::records::episode::Episode;
use techlog_domain::records::evaluation::{Evaluation, EvaluationParameter};
use techlog_domain::rules::RuleSet;
use techlog_domain::text::counted;
use techlog_domain::{Id, Kind, SortOrder, Span, Time};

use super::parts::{address, badge, card, link, local, minute, or_dash, query, second, subject, table};
use super::plots::{self, Plots};
use super::report;
use crate::chart::figure;

/// How many readings a chart reaches before and after its episodes, at least and at most.
const MARGIN_READINGS: [usize; 2] = [40, 2_000];
/// The most readings of an episode that are charted, since one may have millions. The asset's page charts
/// them all.
const EPISODE_READINGS: usize = 15_000;
const CHARTS: usize = 4;
const PERIODS_AHEAD: i64 = 30;

pub fn cards(reader: &Reader, why: &Explanation) -> Markup {
    let mut episodes: Vec<Episode> = reader.linked(&Kind::Request.with(&why.request.id));
    episodes.retain(|episode| !episode.withdrawn || why.request.episodes == 0);
    // A rule may have gathered further reports, and each can say something that the first did not.
    let shown = why.episodes.iter().take(1).flat_map(|first| &first.readings).chain(&why.observations);
    let shown = Vec::from_iter(shown.map(|seen| &seen.id));
    let further =
        Vec::from_iter(reader.reports_behind(&why.request.id).filter(|seen| !shown.contains(&&seen.id)));
    html! {
        @if !further.is_empty() { (card("Reported again", observations(reader, &further))) }
        @if let Some(description) = &why.request.description { (card("Description", html! { p.written { (description) } })) }
        @if why.evidence_withheld { p.notice.warn { "Some of its evidence needs a higher clearance, and is left out." } }
        @if !why.revisions.is_empty() { (card("What changed since", html! { @for revision in &why.revisions { p { (revision) } } })) }
        @if let Some(first) = why.episodes.first() {
            (card("Why it was raised", html! { (story(reader, &first.episode)) (charts(reader, first, &episodes)) (grounds(reader, first)) }))
            @if why.request.episodes > 1 { (later(reader, why, &episodes)) }
        } @else if why.observations.is_empty() && !why.evidence_withheld {
            (card("Why it was raised", html! { p.muted { "It was raised by hand, and no observation is linked to it." } }))
        }
        @if !why.observations.is_empty() { (card("Linked observations", observations(reader, &why.observations))) }
    }
}

fn story(reader: &Reader, episode: &Episode) -> Markup {
    let lasts = episode.cleared_at != Some(episode.fired_at);
    html! {
        p {
            "Version " (episode.version) " of " (link(Kind::Rule, &episode.rule)) " fired on " (minute(reader, episode.fired_at))
            @if let Some(members) = episode.members { ", and has gathered " (counted(members, "occurrence")) }
            @else if episode.since < episode.fired_at { ", after " ((episode.fired_at - episode.since).roughly()) }
            ". "
            @match episode.cleared_at {
                _ if episode.withdrawn => "So it was believed, until the episode was withdrawn.",
                Some(at) if lasts => { "The episode ended on " (minute(reader, at)) "." },
                Some(_) => {},
                None => "The episode is still active.",
            }
            @if episode.late { " It was found in data that came late." }
        }
    }
}

/// Rebuilds the version of the rule that fired, with the units that its metrics have today.
fn as_fired(reader: &Reader, evidence: &Evidence) -> RuleSet {
    let today = plots::rules_in_force(reader);
    let Some(mut source) = evidence.condition.as_ref().and_then(|condition| condition.description.clone())
    else {
        return today;
    };
    let named = evidence.condition.iter().flat_map(|condition| &condition.parameters).map(|it| &it.name);
    for name in BTreeSet::from_iter(named.chain(today.metrics.iter().map(|metric| &metric.name))) {
        // A rule that uses a baseline parses only if one is declared. Any length will do, since the
        // evaluation has the figures that it used.
        let _ = write!(source, "\n[metrics.{}]\nbaseline = \"2 samples\"", json!(name));
        if let Some(unit) = today.metrics.iter().find(|it| it.name == *name).and_then(|it| it.unit.as_ref()) {
            let _ = write!(source, "\nunit = {}", json!(unit.to_string()));
        }
    }
    let mut then = RuleSet::parse(&source).unwrap_or_default();
    for metric in &mut then.metrics {
        if let Some(known) = today.metrics.iter().find(|known| known.name == metric.name) {
            *metric = known.clone();
        }
    }
    then
}

fn charts(reader: &Reader, first: &Evidence, episodes: &[Episode]) -> Markup {
    let (Some(asset), Some(condition), None) =
        (&first.episode.asset, &first.condition, first.episode.members)
    else {
        return html! {};
    };
    let metrics: Vec<Id> =
        condition.parameters.iter().map(|parameter| parameter.name.clone()).take(CHARTS).collect();
    if metrics.is_empty() {
        return html! {};
    }
    let (rules, (from, to)) = (as_fired(reader, first), period(reader, asset, first, episodes));
    let whole = query(&[("from", &from.rfc3339()), ("to", &to.rfc3339())]);
    let parameters = first.evaluation.as_ref().map_or(&[][..], |evaluation| &evaluation.parameters);
    let mut plots =
        Plots::read(reader, &rules, asset, (from, with_forecasts(from..to, parameters)), &metrics);
    plots.parameters = parameters;
    html! {
        @for parameter in parameters { (forecast(reader, parameter)) }
        (plots.render(reader, rules.rules.iter().collect(), episodes))
        p.aside { a href={ (address(Kind::Asset, asset)) (whole) } { "All metrics of this asset in this period" } }
    }
}

/// Extends the period's end to the forecasts' dates, except one so far off that it would squeeze the
/// readings.
fn with_forecasts(period: Range<Time>, parameters: &[EvaluationParameter]) -> Time {
    let furthest = (period.end - period.start).micros().saturating_mul(PERIODS_AHEAD);
    let dates = parameters.iter().filter_map(|parameter| parameter.forecast.as_ref()?.passes_at);
    let near = dates.filter(|date| (*date - period.end).micros() <= furthest);
    near.map(|date| date + Span::from_micros((date - period.start).micros() / 25)).fold(period.end, Time::max)
}

fn forecast(reader: &Reader, parameter: &EvaluationParameter) -> Markup {
    let format = parameter.forecast.as_ref().map(|forecast| forecast.date_format());
    let told = format.and_then(|format| parameter.forecast_in_words(|at| local(reader, at, format)));
    html! { @if let Some(told) = told { p { (told) } } }
}

/// The period to chart: the episodes, with enough on either side to show what is usual.
fn period(reader: &Reader, asset: &Id, first: &Evidence, episodes: &[Episode]) -> (Time, Time) {
    let reach = |from: Time, order: SortOrder, readings: usize| {
        let range = if order == SortOrder::Ascending {
            (from, 0)..=(Time::MAX, 0)
        } else {
            (Time::MIN, 0)..=(from, 0)
        };
        reader
            .view()
            .each_row(asset, range, order)
            .take(readings)
            .last()
            .map_or(from, |row| row.observation.at)
    };
    let windows =
        first.evaluation.iter().flat_map(|evaluation| &evaluation.parameters).filter_map(|p| p.window_from);
    let fired = first.episode.fired_at;
    let start = windows.fold(first.episode.since, Time::min).max(match first.readings_left_out {
        0 => Time::MIN,
        _ => reach(fired, SortOrder::Descending, EPISODE_READINGS),
    });
    let ends = episodes.iter().map(|episode| episode.cleared_at.unwrap_or(Time::MAX));
    let end = ends.fold(fired, Time::max).min(reach(fired, SortOrder::Ascending, EPISODE_READINGS));
    let half = Span::from_micros((end - start).micros() / 2);
    let [near, far] = MARGIN_READINGS.map(|readings| {
        (reach(start, SortOrder::Descending, readings), reach(end, SortOrder::Ascending, readings))
    });
    ((start - half).min(near.0).max(far.0), (end + half).max(near.1).min(far.1))
}

fn grounds(reader: &Reader, evidence: &Evidence) -> Markup {
    let told =
        evidence.readings.iter().any(|reading| reading.description.is_some() || !reading.classes.is_empty());
    let clauses = html! {
        @if let Some(evaluation) = evidence.evaluation.as_ref().filter(|evaluation| !evaluation.clauses.is_empty()) { (clauses(evaluation)) }
    };
    html! {
        @if !told { (clauses) }
        @if !evidence.readings.is_empty() {
            details open[told || evidence.episode.members.is_some()] {
                summary { (counted((evidence.readings.len() + evidence.readings_left_out) as u64, "observation")) " led to it" }
                (observations(reader, &evidence.readings))
                @if evidence.readings_left_out > 0 { p.aside { "The " (evidence.readings_left_out) " in the middle are left out." } }
            }
        }
        @if told { (clauses) }
        @if let Some(source) = evidence.condition.as_ref().and_then(|condition| condition.description.as_ref()) {
            details open { summary { "The rule, as it was in version " (evidence.episode.version) } pre { (source) } }
        }
    }
}

/// The parameters that the clause names. A metric that it uses only through a window is shown as that window.
fn used_by<'a>(clause: &str, parameters: &'a [EvaluationParameter]) -> Vec<&'a EvaluationParameter> {
    let (mut used, mut rest) = (Vec::new(), clause.to_owned());
    // A parameter's name has no quotes, so `property("limit")` is recorded as `property(limit)`.
    let bare = |text: &str| text.replace(['"', '\'', '`', ' '], "");
    for window in parameters.iter().filter(|p| p.name.contains('(')) {
        // A forecast is named with its limit as a number, which the clause may have written otherwise.
        let call =
            window.forecast.as_ref().and(window.name.split_inclusive(',').next()).unwrap_or(&window.name);
        if bare(clause).contains(&bare(call)) {
            rest = rest.replace(call, "");
            used.push(window);
        }
    }
    let words: Vec<&str> = rest.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
    parameters.iter().filter(|parameter| words.contains(&parameter.name.as_str())).chain(used).collect()
}

fn clauses(Evaluation { clauses, parameters, .. }: &Evaluation) -> Markup {
    let rows = html! {
        @for clause in clauses {
            tr {
                td.what { code { (clause.text) } }
                td { @for parameter in used_by(&clause.text, parameters) {
                    div { span.muted { (parameter.name) " " } b { (parameter.shown(figure)) } }
                } }
                td { (badge(clause.result.as_str())) @if let Some(reason) = &clause.reason { small { (reason) } } }
            }
        }
    };
    table("Clauses", &["Clause", "When it fired", "Result"], rows)
}

pub fn observations(reader: &Reader, observations: &[ObservationFacts]) -> Markup {
    let rows = html! {
        @for observation in observations {
            tr {
                td { a href=(address(Kind::Observation, &observation.id)) { (second(reader, observation.at)) } }
                td { (subject(&observation.asset, &observation.model)) }
                td.what { (report::content(observation)) }
            }
        }
    };
    table("Observations", &["Observed", "Asset", "What was seen"], rows)
}

fn later(reader: &Reader, why: &Explanation, first: &[Episode]) -> Markup {
    let latest =
        why.episodes.last().map(|evidence| &evidence.episode).filter(|latest| !first.contains(latest));
    let shown: Vec<&Episode> = first.iter().chain(latest).collect();
    let rows = html! {
        @for episode in &shown {
            tr {
                td { (link(Kind::Episode, &episode.id)) }
                td { (episode.rule) span.muted { " v" (episode.version) } }
                td { (minute(reader, episode.fired_at)) }
                td { @if episode.cleared_at.is_none() { (badge("active")) } @else { (or_dash(episode.cleared_at.map(|at| minute(reader, at)))) } }
            }
        }
    };
    let content = html! {
        (table("Episodes", &["Episode", "Rule", "Fired", "Ended"], rows))
        @if why.request.episodes > shown.len() as u64 { p.aside { "These are the first ones, and the latest." } }
    };
    card(&counted(why.request.episodes, "episode"), content)
}
