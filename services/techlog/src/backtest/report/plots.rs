//! Chooses what a report plots, and reads the series with one pass over each asset.

use std::collections::BTreeMap;

use techlog_console::chart::ChartSeries;
use techlog_domain::records::asset::Asset;
use techlog_domain::records::observation::ALL_ROWS;
use techlog_domain::rules::{Gauge, Rule};
use techlog_domain::store::View;
use techlog_domain::{Id, SortOrder};
use techlog_engine::backtest::{Backtest, RuleSummary};

const ASSETS_PER_RULE: usize = 5;
const METRICS_PER_RULE: usize = 4;
const PLOTS: usize = 200;
/// To find an asset for a rule that never fired, this many rows of this many assets are looked at.
const LOOKED_AT: usize = 50;

pub struct RulePlot<'a> {
    pub rule: &'a Rule,
    pub asset: Id,
    pub metric: &'a Id,
    pub gauge: Gauge,
    pub series: ChartSeries,
}

pub fn read<'a>(backtest: &'a Backtest, summary: &[RuleSummary]) -> Vec<RulePlot<'a>> {
    let (view, set) = (backtest.view(), backtest.rules());
    let mut plots = Vec::new();
    for (rule, summary) in set.rules.iter().zip(summary) {
        let names = rule.metrics.iter().map(|slot| &set.metrics[*slot].name);
        let metrics: Vec<&Id> = names.take(METRICS_PER_RULE).collect();
        if metrics.is_empty() || plots.len() >= PLOTS {
            continue;
        }
        let worst = summary.assets.iter().take(ASSETS_PER_RULE).map(|(asset, _)| asset.clone());
        let sound = summary.assets.is_empty().then(|| sound_asset(backtest, rule, metrics[0])).flatten();
        for asset in worst.chain(sound) {
            let end = |order| view.readings(&asset, ALL_ROWS, order, 1).heads().first().map(|head| head.at);
            let Some((from, to)) = end(SortOrder::Ascending).zip(end(SortOrder::Descending)) else {
                continue;
            };
            plots.extend(metrics.iter().map(|&metric| {
                let (gauge, series) = (Gauge::new(set, metric), ChartSeries::new(from, to));
                RulePlot { rule, asset: asset.clone(), metric, gauge, series }
            }));
        }
    }
    fill(view, &mut plots);
    // A metric whose values are all text has nothing to plot.
    plots.retain(|plot| plot.series.readings() > 0);
    plots
}

/// Finds an asset to plot for a rule that never fired, since its distance from the limit is worth seeing too.
fn sound_asset(backtest: &Backtest, rule: &Rule, metric: &Id) -> Option<Id> {
    let view = backtest.view();
    let sends = |asset: &Id| {
        let newest = view.readings(asset, ALL_ROWS, SortOrder::Descending, LOOKED_AT);
        newest.iter().any(|(reading, _)| reading.shape.field(metric).is_some())
    };
    let watched = view.all::<Asset>().map(|asset| asset.id).filter(|asset| backtest.watches(&rule.id, asset));
    watched.take(LOOKED_AT).find(sends)
}

fn fill(view: &dyn View, plots: &mut [RulePlot]) {
    let mut by_asset = BTreeMap::<Id, Vec<&mut RulePlot>>::new();
    plots.iter_mut().for_each(|plot| by_asset.entry(plot.asset.clone()).or_default().push(plot));
    for (asset, mut plots) in by_asset {
        for page in view.reading_pages(&asset, ALL_ROWS, SortOrder::Ascending) {
            for (reading, _) in page.iter() {
                for RulePlot { metric, gauge, series, .. } in &mut plots {
                    let number =
                        reading.shape.field(metric).and_then(|field| gauge.read(&reading.value(field)));
                    number.into_iter().for_each(|number| series.add(reading.at, number));
                }
            }
        }
    }
}
