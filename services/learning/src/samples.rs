//! The numbers of a history, in memory: a column for each metric of each asset.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Range, RangeInclusive};
use std::sync::atomic::{AtomicUsize, Ordering};

use foldhash::HashMap;
use parking_lot::Mutex;
use techlog_domain::query::Reader;
use techlog_domain::readings::{CellKind, Reading, ShapeCache};
use techlog_domain::records::asset::Asset;
use techlog_domain::rules::{Gauge, RuleSet, Wait};
use techlog_domain::text::excerpt;
use techlog_domain::units::Unit;
use techlog_domain::{Code, Id, Kind, Refusal, Time};

use crate::{ProgressCallback, Proposal};

/// An `f32` has about seven digits, which may not tell larger values apart. Those are stored as their
/// distance from the metric's first value, for as long as they all stay near it.
const LARGE: f64 = 1e5;
/// Each thread holds a few copies of a metric while it works, so their number bounds the memory.
const MOST_THREADS: usize = 4;

pub(crate) struct MetricSamples {
    pub name: Id,
    gauge: Gauge,
    /// The rules in force name it without a unit, so a rule beside them sees its numbers as they are sent.
    is_unconverted: bool,
    /// The baseline that the rules in force give the metric, which a rule added to them must share.
    pub baseline: Option<Wait>,
    /// The offset that was subtracted from each stored value.
    pub origin: Option<f64>,
    /// The values that were no number, or that did not convert to its unit.
    pub unusable: u64,
}

impl MetricSamples {
    fn new(rules: &RuleSet, name: &Id) -> MetricSamples {
        let in_force = rules.metrics.iter().find(|metric| metric.name == *name);
        MetricSamples {
            name: name.clone(),
            gauge: Gauge::new(rules, name),
            is_unconverted: in_force.is_some_and(|metric| metric.unit.is_none()),
            baseline: in_force.and_then(|metric| metric.baseline),
            origin: None,
            unusable: 0,
        }
    }

    /// The metric's unit, if it is one that a rule file can declare.
    pub fn unit(&self) -> Option<String> {
        self.gauge.unit().filter(|unit| Unit::parse(unit).is_some()).map(String::from)
    }

    /// The number that was sent, to the seven digits that are kept.
    pub fn as_sent(&self, value: f32) -> f64 {
        self.origin.unwrap_or_default() + value.to_string().parse().unwrap_or(f64::from(value))
    }
}

/// Values take four bytes each, since a history's size is what bounds a search.
#[derive(Default)]
struct SampleColumn {
    metric: usize,
    values: Vec<f32>,
    /// Which of the asset's observations had them.
    rows: Vec<Range<u32>>,
}

#[derive(Default)]
struct AssetSamples {
    id: Id,
    times: Vec<Time>,
    /// In the order of the metrics.
    columns: Vec<SampleColumn>,
}

/// One metric of one asset, in time order.
pub(crate) struct SampleSeries<'a> {
    pub asset: &'a Id,
    pub times: Cow<'a, [Time]>,
    pub values: &'a [f32],
}

pub struct Samples {
    /// For the units, ranges and missing values that it declares.
    rules: RuleSet,
    model: Option<Id>,
    room: usize,
    most_values: usize,
    pub(crate) metrics: Vec<MetricSamples>,
    metric_numbers: HashMap<Id, usize>,
    by_shape: ShapeCache<Vec<usize>>,
    assets: Vec<AssetSamples>,
    asset_numbers: HashMap<Id, usize>,
}

/// Grows the list by an eighth, since doubling would leave up to half of the memory unused.
fn push<T>(list: &mut Vec<T>, item: T) {
    if list.len() == list.capacity() {
        list.reserve_exact(list.len() / 8 + 8);
    }
    list.push(item);
}

impl AssetSamples {
    fn add(&mut self, metric: usize, value: f32) {
        let usual = self.columns.get(metric).is_some_and(|column| column.metric == metric);
        let found =
            if usual { Ok(metric) } else { self.columns.binary_search_by_key(&metric, |it| it.metric) };
        let index = found.unwrap_or_else(|index| {
            self.columns.insert(index, SampleColumn { metric, ..SampleColumn::default() });
            index
        });
        let (column, row) = (&mut self.columns[index], self.times.len() as u32 - 1);
        push(&mut column.values, value);
        match column.rows.last_mut().filter(|rows| rows.end == row) {
            Some(rows) => rows.end += 1,
            None => column.rows.push(row..row + 1),
        }
    }

    fn shift(&mut self, metric: usize, by: f64) {
        let values = self.columns.iter_mut().filter(|it| it.metric == metric).flat_map(|it| &mut it.values);
        values.for_each(|value| *value = (f64::from(*value) + by) as f32);
    }

    fn series(&self, metric: usize) -> Option<SampleSeries<'_>> {
        let column = &self.columns[self.columns.binary_search_by_key(&metric, |it| it.metric).ok()?];
        let times = |rows: &Range<u32>| &self.times[rows.start as usize..rows.end as usize];
        let times = match &column.rows[..] {
            [only] => Cow::Borrowed(times(only)),
            several => several.iter().flat_map(times).copied().collect(),
        };
        Some(SampleSeries { asset: &self.id, times, values: &column.values })
    }
}

impl Samples {
    /// It refuses to grow beyond `most_values`.
    pub fn new(rules: RuleSet, most_values: usize) -> Samples {
        Samples {
            rules,
            model: None,
            room: most_values,
            most_values,
            metrics: Vec::new(),
            metric_numbers: HashMap::default(),
            by_shape: ShapeCache::default(),
            assets: Vec::new(),
            asset_numbers: HashMap::default(),
        }
    }

    /// Each asset's readings must come in time order.
    pub fn add(&mut self, reading: &Reading) -> Result<(), Refusal> {
        let Samples { rules, metrics, metric_numbers, by_shape, assets, asset_numbers, .. } = self;
        self.room = self.room.checked_sub(reading.shape.fields.len().max(1)).ok_or_else(|| {
            let millions = self.most_values / 1_000_000;
            Code::TooLarge.because(format!(
                "a search takes at most {millions} million values; give it a shorter period, or one model's assets"
            ))
        })?;
        let mut number_of = |name: &Id| {
            *metric_numbers.entry(name.clone()).or_insert_with(|| {
                metrics.push(MetricSamples::new(rules, name));
                metrics.len() - 1
            })
        };
        let fields = &reading.shape.fields;
        let numbers = by_shape.get(reading.shape, || fields.iter().map(|it| number_of(&it.metric)).collect());
        let asset = *asset_numbers.entry(reading.asset.clone()).or_insert_with(|| {
            assets.push(AssetSamples { id: reading.asset.clone(), ..AssetSamples::default() });
            assets.len() - 1
        });
        push(&mut assets[asset].times, reading.at);
        for (index, (field, number)) in fields.iter().zip(numbers.iter()).enumerate() {
            let sent = match field.kind {
                CellKind::Null => continue,
                CellKind::Number => Some(reading.cells[index].number()),
                _ => reading.datum(index).number(),
            };
            let metric = &mut metrics[*number];
            let unit = field.unit.as_deref().filter(|_| !metric.is_unconverted);
            let value = sent.and_then(|sent| metric.gauge.read_number(sent, unit));
            let Some(value) = value.filter(|value| (*value as f32).is_finite()) else {
                metric.unusable += 1;
                continue;
            };
            let origin = metric.origin.get_or_insert(if value.abs() > LARGE { value.round() } else { 0.0 });
            if *origin != 0.0 && (value - *origin).abs() > value.abs() {
                assets.iter_mut().for_each(|asset| asset.shift(*number, *origin));
                *origin = 0.0;
            }
            assets[asset].add(*number, (value - *origin) as f32);
        }
        Ok(())
    }

    /// Adds the readings since `from` of the assets that the reader may see, of one model if that is given.
    /// Returns those assets.
    pub fn add_assets(
        &mut self,
        reader: &Reader,
        model: Option<Id>,
        from: Time,
        progress: ProgressCallback,
    ) -> Result<BTreeSet<Id>, Refusal> {
        let is_chosen = |asset: &Asset| {
            (model.is_none() || asset.model == model) && reader.allows(&Kind::Asset.with(&asset.id))
        };
        let assets = BTreeSet::from_iter(reader.view().all().filter(is_chosen).map(|asset| asset.id));
        if let Some(model) = model.as_ref().filter(|_| assets.is_empty()) {
            return Err(Code::NotFound.because(format!("no asset is of the model `{}`", excerpt(model))));
        }
        for (done, asset) in (1..).zip(&assets) {
            let mut outcome = Ok(());
            reader.each_reading(asset, from, Time::MAX, |reading| {
                if outcome.is_ok() {
                    outcome = self.add(reading);
                }
            });
            outcome?;
            progress(done, assets.len() as u64);
        }
        self.model = model;
        Ok(assets)
    }

    /// A proposal with no rules yet. If the samples are of one model's assets, its rules are limited to that
    /// model.
    pub(crate) fn empty_proposal(&self) -> Proposal {
        Proposal { model: self.model.clone(), ..Proposal::default() }
    }

    /// Each asset with the times of its first and last observation.
    pub fn periods(&self) -> impl Iterator<Item = (Id, RangeInclusive<Time>)> {
        self.assets.iter().filter_map(|it| Some((it.id.clone(), *it.times.first()?..=*it.times.last()?)))
    }

    /// Does some work on each metric, on several threads, and gives the results in the metrics' order.
    pub(crate) fn on_each_metric<T: Send>(
        &self,
        progress: ProgressCallback,
        work: impl Fn(usize) -> T + Sync,
    ) -> Vec<T> {
        let (total, next, results) = (self.metrics.len(), AtomicUsize::new(0), Mutex::new(BTreeMap::new()));
        let work_through = || {
            while let Some(metric) =
                Some(next.fetch_add(1, Ordering::Relaxed)).filter(|metric| *metric < total)
            {
                let result = work(metric);
                let mut results = results.lock();
                results.insert(metric, result);
                progress(results.len() as u64, total as u64);
            }
        };
        let threads = std::thread::available_parallelism().map_or(1, usize::from).min(MOST_THREADS);
        std::thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(work_through)));
        results.into_inner().into_values().collect()
    }

    pub(crate) fn series(&self, metric: usize) -> impl Iterator<Item = SampleSeries<'_>> {
        self.assets.iter().filter_map(move |asset| asset.series(metric))
    }
}
