//! Charts of readings in SVG, with a rule's limits and its episodes shaded.
//!
//! A page that shows one needs [`STYLE`]. Times run along percentages of the width, so a chart fits
//! any screen while its text keeps its size.

mod axes;
mod readout;
mod rule;
mod series;
#[cfg(test)]
mod tests;
mod timelines;
mod trend;

use std::fmt::Write;

pub(crate) use axes::TimeAxis;
use axes::ValueAxis;
use chrono_tz::Tz;
use maud::{Markup, Render, html};
use readout::Readout;
pub use rule::limits;
pub use series::ChartSeries;
use techlog_domain::Time;
use techlog_domain::text::counted;
pub(crate) use techlog_domain::text::figure;
pub use timelines::WarningTimelines;
pub use trend::Trend;

pub const STYLE: &str = include_str!("chart.css");
/// Shows the values under the pointer, on charts that are drawn by [`Chart::with_readout`].
pub(crate) const SCRIPT: &str = include_str!("readout.js");

const HEIGHT: f64 = 170.0;
/// The width in the line's own coordinates.
const WIDTH: f64 = 1000.0;
/// Up to this many readings, each is marked.
const MARKED: usize = 60;

#[derive(Clone, Debug, PartialEq)]
pub struct LimitLine {
    pub value: f64,
    pub label: String,
    /// Whether crossing it ends an episode, rather than starts one.
    pub clears: bool,
}

/// A period to shade.
#[derive(Clone, Debug)]
pub struct Shade {
    pub from: Time,
    /// This is None while the period lasts.
    pub to: Option<Time>,
    pub label: String,
}

pub struct Chart<'a> {
    pub title: &'a str,
    pub unit: Option<&'a str>,
    pub series: &'a ChartSeries,
    pub limits: &'a [LimitLine],
    pub shades: &'a [Shade],
    pub trends: &'a [Trend<'a>],
    pub zone: Tz,
}

impl Render for Chart<'_> {
    fn render(&self) -> Markup {
        self.figure(None)
    }
}

impl Chart<'_> {
    /// Adds the data for the values under the pointer, which needs a page that has [`SCRIPT`].
    pub(crate) fn with_readout(&self) -> Markup {
        self.figure(Some(&Readout::of(self.series, self.zone)))
    }

    fn figure(&self, readout: Option<&Readout>) -> Markup {
        let Some((low, high)) = self.series.extremes() else {
            return html! { figure.chart { figcaption { b { (self.title) } span { "no readings in this period" } } } };
        };
        let times = TimeAxis { from: self.series.from, to: self.series.to, zone: self.zone };
        let of_trends = self.trends.iter().flat_map(|trend| trend.ends(&times)).map(|(_, level)| level);
        let of_limits = self.limits.iter().map(|limit| limit.value);
        let values = ValueAxis::around(of_limits.chain(of_trends).chain([low, high]));
        let summary = format!(
            "{}, from {} to {} {}",
            counted(self.series.readings(), "reading"),
            figure(low),
            figure(high),
            self.unit.unwrap_or_default()
        );
        html! {
            figure.chart data-times=[readout.map(|it| &it.times)] data-values=[readout.map(|it| &it.values)] data-unit=[readout.and(self.unit)] {
                figcaption { b { (self.title) } span { (summary) } }
                svg.plot role="img" aria-label={ (self.title) ": " (summary) } width="100%" height=(HEIGHT + 22.0) {
                    @for shade in self.shades { (times.band(shade, "shade", 0.0, HEIGHT)) }
                    @for (value, label) in values.ticks() {
                        @let y = height_of(&values, value);
                        line.grid x1="0" x2="100%" y1=(y) y2=(y) {}
                        text.value x="-8" y=(y) dy="4" { (label) }
                    }
                    (times.ticks(HEIGHT))
                    (self.line(&times, &values))
                    @for trend in self.trends { (trend.draw(&times, &values)) }
                    @for (index, limit) in self.limits.iter().enumerate() {
                        @let y = height_of(&values, limit.value);
                        line.limit.clears[limit.clears] x1="0" x2="100%" y1=(y) y2=(y) {}
                        // Limits often lie close together, so their labels take turns at the two ends.
                        @let left = index % 2 == 0;
                        text.limit.clears[limit.clears] x=(if left { "0" } else { "100%" }) dx=(if left { 4 } else { -4 }) y=(y) dy="-5"
                            text-anchor=(if left { "start" } else { "end" }) { (limit.label) }
                    }
                }
            }
        }
    }

    fn line(&self, times: &TimeAxis, values: &ValueAxis) -> Markup {
        let runs = self.series.runs();
        let few = runs.iter().map(Vec::len).sum::<usize>() <= MARKED;
        let (mut line, mut marks) = (String::new(), String::new());
        for run in &runs {
            for (index, point) in run.iter().enumerate() {
                let place =
                    format!("{:.1} {}", WIDTH * times.share(point.at), height_of(values, point.value));
                let _ = write!(line, "{}{place}", if index == 0 { 'M' } else { 'L' });
                if few || run.len() == 1 {
                    let _ = write!(marks, "M{place}h0");
                }
            }
        }
        html! {
            svg width="100%" height=(HEIGHT) viewBox={ "0 0 " (WIDTH) " " (HEIGHT) } preserveAspectRatio="none" {
                path.series d=(line) {}
                @if !marks.is_empty() { path.series.marks d=(marks) {} }
            }
        }
    }
}

fn height_of(values: &ValueAxis, value: f64) -> String {
    format!("{:.1}", HEIGHT * (1.0 - values.share(value)))
}
