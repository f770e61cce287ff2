//! Each asset's warnings and failures, a row for each on one axis of time.

use chrono_tz::Tz;
use maud::{Markup, Render, html};
use techlog_domain::Time;
use techlog_domain::text::{counted, shortened};
use techlog_engine::backtest::{WarningPeriod, Warnings};

use super::{Shade, TimeAxis};

const ROW_HEIGHT: f64 = 18.0;
const ASSETS_SHOWN: usize = 100;
/// More marks than this would only paint a row over.
const MARKS_PER_ROW: usize = 300;
const NAME_CHARS: usize = 13;

pub struct WarningTimelines<'a> {
    pub title: &'a str,
    pub assets: &'a [Warnings],
    pub period: WarningPeriod,
    pub zone: Tz,
}

impl Render for WarningTimelines<'_> {
    fn render(&self) -> Markup {
        let shown = self.shown();
        let ends = shown.iter().flat_map(|it| it.timeline.failures.iter().chain([it.timeline.data.end()]));
        let Some((from, to)) = shown.iter().map(|it| it.timeline.data.start()).min().zip(ends.max()) else {
            return html! {};
        };
        let (times, height) =
            (TimeAxis { from: *from, to: *to, zone: self.zone }, ROW_HEIGHT * shown.len() as f64);
        html! {
            figure.chart {
                figcaption { b { (self.title) } (LEGEND.render()) }
                svg.plot.timelines role="img" aria-label={ (self.title) ", on " (counted(shown.len() as u64, "asset")) }
                    width="100%" height=(height + 26.0) {
                    @for (index, warnings) in shown.iter().enumerate() { (self.row(&times, warnings, ROW_HEIGHT * index as f64)) }
                    (times.ticks(height + 4.0))
                }
                @if shown.len() < self.assets.len() {
                    figcaption { span { "Of " (self.assets.len()) " assets, these have the most misses and false alarms." } }
                }
            }
        }
    }
}

struct Legend([(&'static str, &'static str); 6]);

const LEGEND: Legend = Legend([
    ("caught", "● caught"),
    ("missed", "✕ missed"),
    ("in-time", "▮ warning in time"),
    ("false", "▮ false alarm"),
    ("undecided", "▮ too late, or too soon to tell"),
    ("horizon", "▬ when a warning is in time"),
]);

impl Render for Legend {
    fn render(&self) -> Markup {
        html! { @for (class, words) in self.0 { span class={ "key " (class) } { (words) } } }
    }
}

impl<'a> WarningTimelines<'a> {
    /// The assets to draw, those with the most misses and false alarms first.
    fn shown(&self) -> Vec<&'a Warnings> {
        let errors = |warnings: &Warnings| {
            let missed =
                warnings.timeline.failures.iter().filter(|at| warnings.lead(self.period, **at).is_none());
            missed.count() + warnings.false_alarms(self.period)
        };
        let mut shown = Vec::from_iter(self.assets);
        shown.sort_by_cached_key(|warnings| std::cmp::Reverse(errors(warnings)));
        shown.truncate(ASSETS_SHOWN);
        shown
    }

    fn time(&self, at: Time) -> impl std::fmt::Display {
        at.utc().with_timezone(&self.zone).format("%-d %b %Y %H:%M")
    }

    fn row(&self, times: &TimeAxis, warnings: &Warnings, top: f64) -> Markup {
        let (Warnings { asset, timeline, fired }, middle) = (warnings, top + ROW_HEIGHT / 2.0);
        let x = |at: Time| format!("{:.2}%", 100.0 * times.share(at));
        let thinned = |all: &[Time]| {
            Vec::from_iter(all.iter().copied().step_by(all.len().div_ceil(MARKS_PER_ROW).max(1)))
        };
        html! {
            text.value x="-10" y=(middle) dy="4" { title { (asset) } (shortened(asset, NAME_CHARS)) }
            line.axis x1=(x(*timeline.data.start())) x2=(x(*timeline.data.end())) y1=(middle) y2=(middle) {}
            @for at in thinned(&timeline.failures) {
                @let (from, to) = self.period.before(at).into_inner();
                (times.band(&Shade { from, to: Some(to), label: "A warning here is in time".into() }, "horizon", top + 4.0, ROW_HEIGHT - 8.0))
            }
            @for at in thinned(fired) {
                @let (class, words) = self.verdict(warnings, at);
                line class={ "warning " (class) } x1=(x(at)) x2=(x(at)) y1=(top + 2.0) y2=(top + ROW_HEIGHT - 2.0) {
                    title { (words) " on " (asset) ", " (self.time(at)) }
                }
            }
            @for at in thinned(&timeline.failures) {
                @let lead = warnings.lead(self.period, at);
                text.failure.caught[lead.is_some()].missed[lead.is_none()] x=(x(at)) y=(middle) dy="4" {
                    title { (asset) " failed on " (self.time(at)) ", " (lead.map_or("unwarned".into(), |lead| format!("{} after a warning", lead.roughly()))) }
                    @if lead.is_some() { "●" } @else { "✕" }
                }
            }
        }
    }

    fn verdict(&self, Warnings { timeline, .. }: &Warnings, warning: Time) -> (&'static str, &'static str) {
        if !timeline.caught_by(self.period, warning).is_empty() {
            ("in-time", "A warning in time")
        } else if timeline.is_false(self.period, warning) {
            ("false", "A false alarm")
        } else {
            ("undecided", "A warning too late, or too soon to tell,")
        }
    }
}
