//! An asset's charts, filled in one pass over its readings.

use std::collections::BTreeSet;

use maud::{Markup, html};
use techlog_domain::query::Reader;
use techlog_domain::readings::ShapeCache;
use techlog_domain::records::episode::Episode;
use techlog_domain::records::evaluation::EvaluationParameter;
use techlog_domain::rules::{Gauge, Rule, RuleSet};
use techlog_domain::{Id, Time};

use crate::chart::{self, Chart, ChartSeries, Shade, Trend};

const MOST_CHARTS: usize = 12;
const MOST_NAMED: usize = 200;
const MOST_LIMITS: usize = 4;

struct MetricPlot {
    metric: Id,
    gauge: Gauge,
    series: ChartSeries,
}

pub struct Plots<'a> {
    rules: &'a RuleSet,
    plots: Vec<MetricPlot>,
    /// What an evaluation worked out, for the baselines and forecasts that are to be drawn.
    pub parameters: &'a [EvaluationParameter],
    /// Metrics that were seen, and for which there was no room.
    pub others: BTreeSet<Id>,
}

/// This ignores the caller's clearance, so each rule must be checked before any of it is shown.
pub fn rules_in_force(reader: &Reader) -> RuleSet {
    RuleSet::parse(&reader.view().rules_in_force().source).unwrap_or_default()
}

impl<'a> Plots<'a> {
    /// With no `metrics` named, the first that have numbers are taken.
    pub fn read(
        reader: &Reader,
        rules: &'a RuleSet,
        asset: &Id,
        (from, to): (Time, Time),
        metrics: &[Id],
    ) -> Plots<'a> {
        let plot = |metric: &Id| MetricPlot {
            metric: metric.clone(),
            gauge: Gauge::new(rules, metric),
            series: ChartSeries::new(from, to),
        };
        let (mut plots, mut others): (Vec<MetricPlot>, _) =
            (metrics.iter().map(plot).collect(), BTreeSet::new());
        // For each field of a shape, its plot once it has one.
        let mut places = ShapeCache::<Vec<Option<usize>>>::default();
        reader.each_reading(asset, from, to, |reading| {
            let fields = &reading.shape.fields;
            for (field, place) in
                places.get(reading.shape, || vec![None; fields.len()]).iter_mut().enumerate()
            {
                let (metric, datum) = (&fields[field].metric, reading.datum(field));
                *place = place.or_else(|| plots.iter().position(|plot| plot.metric == *metric));
                if place.is_none() && metrics.is_empty() && datum.number().is_some() {
                    if plots.len() < MOST_CHARTS {
                        *place = Some(plots.len());
                        plots.push(plot(metric));
                    } else if others.len() < MOST_NAMED {
                        others.insert(metric.clone());
                    }
                }
                if let Some(MetricPlot { gauge, series, .. }) = place.map(|place| &mut plots[place]) {
                    let number = datum
                        .number()
                        .and_then(|number| gauge.read_number(number, fields[field].unit.as_deref()));
                    number.into_iter().for_each(|number| series.add(reading.at, number));
                }
            }
        });
        Plots { rules, plots, parameters: &[], others }
    }

    pub fn is_empty(&self) -> bool {
        self.plots.is_empty()
    }

    /// Each chart has the limits and episodes of those of the `rules` that name its metric.
    pub fn render(&self, reader: &Reader, rules: Vec<&Rule>, episodes: &[Episode]) -> Markup {
        let chart = |MetricPlot { metric, gauge, series }: &MetricPlot| {
            let names_it =
                |rule: &&&Rule| rule.metrics.iter().any(|slot| self.rules.metrics[*slot].name == *metric);
            let (mut limits, mut shades) = (Vec::<chart::LimitLine>::new(), Vec::new());
            for rule in rules.iter().filter(names_it) {
                let mut found = chart::limits(self.rules, rule, metric, self.parameters);
                found.retain(|limit| limits.iter().all(|other| other.value != limit.value));
                limits.append(&mut found);
                shades.extend(episodes.iter().filter(|episode| episode.rule == rule.id).map(shade));
            }
            limits.truncate(MOST_LIMITS);
            let zone = reader.settings().timezone;
            let trends = &Trend::all(self.parameters, metric);
            Chart {
                title: metric,
                unit: gauge.unit(),
                series,
                limits: &limits,
                shades: &shades,
                trends,
                zone,
            }
            .with_readout()
        };
        html! { @for plot in &self.plots { (chart(plot)) } }
    }
}

fn shade(episode: &Episode) -> Shade {
    Shade { from: episode.since, to: episode.cleared_at, label: format!("{}: {}", episode.id, episode.rule) }
}
