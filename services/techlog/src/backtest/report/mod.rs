//! A backtest as one page that needs nothing else, to be mailed or filed with a change of rules.

mod plots;

use std::collections::BTreeMap;

use chrono_tz::Tz;
use maud::{Markup, html};
use plots::RulePlot;
use techlog_console::chart::{self, Chart, Shade, WarningTimelines};
use techlog_console::document::self_contained;
use techlog_console::scores;
use techlog_domain::records::episode::Episode;
use techlog_domain::rules::Rule;
use techlog_domain::{BlindSpot, Id, Time};
use techlog_engine::backtest::{Backtest, EpisodeComparison, RuleSummary};

use super::{BacktestOutcome, Scored};

const STYLE: &str = include_str!("report.css");
const ROWS_SHOWN: usize = 200;
const RULES_WITH_TIMELINES: usize = 50;
/// More bands than this would only paint a chart over.
const SHADES_SHOWN: usize = 2_000;

struct BacktestReport<'a> {
    backtest: &'a Backtest,
    scored: Option<&'a Scored>,
    zone: Tz,
    episodes: BTreeMap<Id, Vec<Episode>>,
    plots: Vec<RulePlot<'a>>,
}

pub(super) fn page(
    title: &str,
    BacktestOutcome { backtest, comparison, scored }: &BacktestOutcome,
    blind_spots: &[BlindSpot],
    zone: Tz,
) -> String {
    let (summary, mut episodes) = (backtest.summary(), BTreeMap::<Id, Vec<Episode>>::new());
    for episode in backtest.episodes() {
        episodes.entry(episode.rule.clone()).or_default().push(episode);
    }
    let report = BacktestReport {
        backtest,
        scored: scored.as_ref(),
        zone,
        episodes,
        plots: plots::read(backtest, &summary),
    };
    let content = html! {
        h1 { (title) }
        p.note { "Nothing was changed or sent. Times are in " (zone) "." }
        (overview(&summary))
        @if let Some(scored) = scored { (report.scores(scored)) }
        @if !blind_spots.is_empty() { (unseen(blind_spots)) }
        @if let Some(comparison) = comparison { (report.changes(comparison)) }
        @for (index, (rule, summary)) in backtest.rules().rules.iter().zip(&summary).enumerate() {
            section id={ "rule-" (index) } { (report.rule(rule, summary)) }
        }
    };
    self_contained(title, [STYLE, chart::STYLE], content)
}

fn table(headings: &[&str], total: usize, rows: impl Iterator<Item = Markup>) -> Markup {
    html! {
        .scroll { table {
            thead { tr { @for heading in headings { th { (heading.trim_start_matches('#')) } } } }
            tbody { @for row in rows.take(ROWS_SHOWN) { tr { (row) } } }
        } }
        @if total > ROWS_SHOWN { p.note { "These are the first " (ROWS_SHOWN) " of " (total) "." } }
    }
}

fn unseen(spots: &[BlindSpot]) -> Markup {
    let rows = spots.iter().map(|BlindSpot { rule, asset, reason, remedy, .. }| {
        html! {
            td { (rule) } td { (asset.as_deref().unwrap_or("-")) } td.sentence { (reason) " " (remedy) }
        }
    });
    html! { section { h2 { "Blind spots" } (table(&["Rule", "Asset", "Why it could not fire"], spots.len(), rows)) } }
}

fn overview(summary: &[RuleSummary]) -> Markup {
    let rows = summary.iter().enumerate().map(|(index, rule)| html! {
        td { a href={ "#rule-" (index) } { (rule.rule) } @if rule.chatter.is_some() { " " mark { "chatters" } } }
        td { (rule.episodes) } td { (rule.requests) } td { (rule.assets.len()) } td { (rule.active.roughly()) }
    });
    html! { section { (table(&["Rule", "Episodes", "Requests", "Assets", "Time active"], summary.len(), rows)) } }
}

impl BacktestReport<'_> {
    fn time(&self, at: Time) -> String {
        at.utc().with_timezone(&self.zone).format("%Y-%m-%d %H:%M:%S").to_string()
    }

    fn episode_cells(&self, episode: &Episode) -> Markup {
        html! {
            td {
                @if let Some(subject) = episode.subject() { (subject.id) }
                @if let Some(class) = &episode.class { ", class " (class) }
            }
            td { (self.time(episode.fired_at)) }
            td { (episode.cleared_at.map_or("not cleared".into(), |at| self.time(at))) }
        }
    }

    fn scores(&self, Scored { failures, new, old }: &Scored) -> Markup {
        let rows = scores::rows(new, old.as_ref());
        html! { section {
            h2 { "Failures that they warned of" }
            (scores::introduction(failures))
            (table(&scores::HEADINGS, rows.len(), rows.into_iter()))
            (WarningTimelines { title: "All rules together", assets: &new.warnings, period: failures.period, zone: self.zone })
        } }
    }

    /// Gives None if there is only one rule, since the timelines of all rules together already show it.
    fn timelines(&self, rule: &Rule) -> Option<WarningTimelines<'_>> {
        let Scored { failures, new, .. } = self.scored.filter(|scored| scored.new.rules.len() > 1)?;
        let assets = &new.rules.iter().take(RULES_WITH_TIMELINES).find(|it| it.rule == rule.id)?.warnings;
        Some(WarningTimelines {
            title: "Warnings and failures",
            assets,
            period: failures.period,
            zone: self.zone,
        })
    }

    fn changes(&self, comparison: &EpisodeComparison) -> Markup {
        let rows = comparison.changes.iter().map(|change| {
            html! {
                td { (change.word()) } td { (change.episode().rule) }
                (self.episode_cells(change.episode()))
                td { (change.shift().unwrap_or_default()) }
            }
        });
        let headings = ["Change", "Rule", "Subject", "Fired", "Cleared", "How"];
        html! { section {
            h2 { "What changes" }
            p { (comparison.verdict()) }
            @if !comparison.changes.is_empty() { (table(&headings, comparison.changes.len(), rows)) }
        } }
    }

    fn rule(&self, rule: &Rule, summary: &RuleSummary) -> Markup {
        let episodes = self.episodes.get(&rule.id).map_or(&[][..], Vec::as_slice);
        let plots: Vec<&RulePlot> = self.plots.iter().filter(|plot| plot.rule.id == rule.id).collect();
        let plotted = plots.chunk_by(|one, other| one.asset == other.asset).count();
        let rows = episodes.iter().map(|episode| {
            html! {
                (self.episode_cells(episode)) td { (episode.request.as_deref().unwrap_or_default()) }
            }
        });
        html! {
            h2 { (rule.id) }
            pre { (rule.source) }
            @if let Some(warning) = summary.warning() { p.warning { (warning) } }
            @if let Some(timelines) = self.timelines(rule).filter(|_| !episodes.is_empty()) { (timelines) }
            @for plot in &plots { (self.chart(plot, episodes)) }
            @if (1..summary.assets.len()).contains(&plotted) {
                p.note { "Of " (summary.assets.len()) " assets, the " (plotted) " with the most episodes are plotted." }
            }
            @if episodes.is_empty() { p { "It never fired." } } @else {
                details open[plots.is_empty()] {
                    summary { "Episodes (" (episodes.len()) ")" }
                    (table(&["Subject", "Fired", "Cleared", "Request"], episodes.len(), rows))
                }
            }
        }
    }

    fn chart(&self, plot: &RulePlot, episodes: &[Episode]) -> Markup {
        let own = episodes.iter().filter(|episode| episode.asset.as_ref() == Some(&plot.asset));
        let shade = |episode: &Episode| Shade {
            from: episode.since,
            to: episode.cleared_at,
            label: format!("{} fired at {}", episode.rule, self.time(episode.fired_at)),
        };
        let step = own.clone().count().div_ceil(SHADES_SHOWN).max(1);
        html! { (Chart {
            title: &format!("{}: {}", plot.asset, plot.metric),
            unit: plot.gauge.unit(),
            series: &plot.series,
            limits: &chart::limits(self.backtest.rules(), plot.rule, plot.metric, &[]),
            trends: &[],
            shades: &own.step_by(step).map(shade).collect::<Vec<_>>(),
            zone: self.zone,
        }) }
    }
}
