//! One metric of one asset over time, for a chart or a notebook.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use techlog_model::readings::ShapeCache;
use techlog_model::records::asset::Asset;
use techlog_model::records::observation::ALL_ROWS;
use techlog_model::text::{excerpt, suggestion};
use techlog_model::units::Unit;
use techlog_model::{Code, Datum, Id, Refusal, SortOrder, Time, Value, When, limits, metric_name};

use crate::query::Reader;

/// A slice keeps its lowest value, its highest, and one that is no number.
const KEPT_PER_SLICE: usize = 3;
/// Two slices are joined into one whenever there are too many.
const FEWEST_POINTS: usize = 2 * KEPT_PER_SLICE;

#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SeriesFormat {
    #[default]
    Json,
    Csv,
}

/// Retracted readings are left out, and a metric that the asset has never sent is `not_found`.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SeriesQuery {
    pub asset: Id,
    pub metric: Id,
    /// From this time on.
    pub from: Option<When>,
    /// Up to and including this time. A date means the end of that day.
    pub to: Option<When>,
    /// Thins the series to at most this many points, and keeps the highest and lowest of each stretch. It is
    /// at least 6. Each stretch also keeps one value that is unknown or text, so no gap is lost. A series has
    /// at most 600,000 points.
    pub points: Option<usize>,
    /// Converts the numbers to this unit. The default is the unit of the first. A number that does not
    /// convert keeps its own unit.
    pub unit: Option<String>,
    /// The default is JSON, unless `Accept` asks for text/csv. CSV has the columns `at`, `value` and `unit`.
    pub format: Option<SeriesFormat>,
    /// A position or a recorded time: answer with what was known then.
    pub as_of: Option<String>,
}

#[derive(Serialize, JsonSchema)]
pub struct MetricSeries {
    pub asset: Id,
    pub metric: Id,
    /// How many values the period has. It is more than there are items if the series was thinned.
    pub readings: u64,
    /// In time order.
    pub items: Vec<SeriesPoint>,
}

#[derive(Clone, Serialize, JsonSchema)]
pub struct SeriesPoint {
    pub at: Time,
    /// Null where it was unknown.
    #[schemars(with = "Value")]
    pub value: Datum,
    pub unit: Option<SmolStr>,
}

/// Points in time order, each with its number in the whole series.
type Slice = Vec<(u64, SeriesPoint)>;

/// Takes any number of points in constant memory. Slices have equally many, so the period need not be known.
struct Thinning {
    most_points: usize,
    slices: Vec<Slice>,
    per_slice: u64,
    count: u64,
}

fn thin(slice: &mut Slice) {
    let numbers = || slice.iter().filter_map(|(index, point)| Some((*index, point.value.number()?)));
    let kept = [
        numbers().min_by(|a, b| a.1.total_cmp(&b.1)).map(|(index, _)| index),
        numbers().max_by(|a, b| a.1.total_cmp(&b.1)).map(|(index, _)| index),
        slice.iter().find(|(_, point)| point.value.number().is_none()).map(|(index, _)| *index),
    ];
    slice.retain(|(index, _)| kept.contains(&Some(*index)));
}

impl Thinning {
    fn add(&mut self, point: SeriesPoint) {
        if self.count.is_multiple_of(self.per_slice) {
            self.slices.push(Vec::new());
        }
        if let Some(last) = self.slices.last_mut() {
            last.push((self.count, point));
            thin(last);
        }
        self.count += 1;
        while self.slices.len() * KEPT_PER_SLICE.min(self.per_slice as usize) > self.most_points {
            self.slices = self.slices.chunks(2).map(<[Slice]>::concat).collect();
            self.slices.iter_mut().for_each(thin);
            self.per_slice *= 2;
        }
    }
}

/// Brings numbers to one unit, so that a line through them is true. One that does not convert keeps its own.
fn converted(Value { datum, unit }: Value, target: &mut Option<Unit>) -> (Datum, Option<SmolStr>) {
    let differs = |written: &&str| target.as_ref().is_none_or(|target| target.as_str() != *written);
    let Some((number, own)) = datum.number().zip(unit.as_deref().filter(differs).and_then(Unit::parse))
    else {
        return (datum, unit);
    };
    let target = target.get_or_insert_with(|| own.clone());
    match own.conversion_to(target).filter(|_| own != *target) {
        Some(conversion) => (Datum::Number(conversion.apply(number)), Some(target.as_str().into())),
        None => (datum, unit),
    }
}

impl Reader<'_> {
    pub fn series(&self, query: &SeriesQuery) -> Result<MetricSeries, Refusal> {
        let (asset, zone) = (&query.asset, self.settings().timezone);
        let metric = metric_name(&query.metric).map_err(|cause| Code::InvalidValue.because(cause))?;
        let wrong = |cause| Code::InvalidTime.because(cause);
        let from = query.from.map_or(Ok(Time::MIN), |from| from.resolve(zone)).map_err(wrong)?;
        let to = query.to.map_or(Ok(Time::MAX), |to| to.resolve_end(zone)).map_err(wrong)?;
        if from > to {
            return Err(Code::InvalidTime.because("`from` is after `to`"));
        }
        let (mut unit, most_points) = (target_unit(query)?, most_points(query)?);
        self.record::<Asset>(asset)?;
        let mut thinning = Thinning { most_points, slices: Vec::new(), per_slice: 1, count: 0 };
        self.each_reading(asset, from, to, |reading| {
            if let Some(field) = reading.shape.field(&metric) {
                let (value, unit) = converted(reading.value(field), &mut unit);
                thinning.add(SeriesPoint { at: reading.at, value, unit });
            }
        });
        if thinning.count == 0 {
            self.check_has_sent(asset, &metric)?;
        }
        if query.points.is_none() && thinning.per_slice > 1 {
            let cause =
                format!("the series has more than {most_points} points; give `points`, or a shorter period");
            return Err(Code::TooLarge.because(cause));
        }
        let items = thinning.slices.into_iter().flatten().map(|(_, point)| point).collect();
        Ok(MetricSeries { asset: asset.clone(), metric, readings: thinning.count, items })
    }

    /// Refuses a metric that the asset has never sent, so that a misspelt one does not look like a quiet
    /// period.
    fn check_has_sent(&self, asset: &Id, metric: &Id) -> Result<(), Refusal> {
        let mut pages = self.view.reading_pages(asset, ALL_ROWS, SortOrder::Descending);
        if pages.any(|page| page.iter().any(|(reading, _)| reading.shape.field(metric).is_some())) {
            return Ok(());
        }
        let (mut sent, mut shapes) = (BTreeSet::new(), ShapeCache::default());
        self.each_reading(asset, Time::MIN, Time::MAX, |reading| {
            shapes.get(reading.shape, || {
                sent.extend(reading.shape.fields.iter().map(|field| field.metric.clone()))
            });
        });
        let near = suggestion(metric, sent.iter().map(Id::as_str));
        Err(Code::NotFound.because(format!("`{}` has never sent `{metric}`{near}", excerpt(asset))))
    }
}

fn target_unit(query: &SeriesQuery) -> Result<Option<Unit>, Refusal> {
    let unknown =
        |written| Code::InvalidValue.because(format!("`{}` is no unit that is known", excerpt(written)));
    query.unit.as_deref().map(|written| Unit::parse(written).ok_or_else(|| unknown(written))).transpose()
}

fn most_points(query: &SeriesQuery) -> Result<usize, Refusal> {
    match query.points {
        Some(..FEWEST_POINTS) => {
            Err(Code::InvalidValue.because(format!("`points` is at least {FEWEST_POINTS}")))
        }
        points => Ok(points.unwrap_or(usize::MAX).min(limits::SERIES_POINTS)),
    }
}

#[cfg(test)]
mod tests {
    use techlog_model::Span;

    use super::*;

    #[test]
    fn thinning_keeps_a_spike_a_dip_and_a_gap_within_its_limit() {
        for (count, most_points) in [(10_000, 6), (10_000, 500), (777, 100), (500, 500)] {
            let mut thinning = Thinning { most_points, slices: Vec::new(), per_slice: 1, count: 0 };
            for index in 0..count {
                let odd = [(123, Datum::Number(99.0)), (124, Datum::Number(-99.0)), (125, Datum::Null)];
                let value =
                    odd.into_iter().find(|(at, _)| *at == index).map_or(Datum::whole(index % 7), |it| it.1);
                thinning.add(SeriesPoint { at: Time::MIN + Span::seconds(index), value, unit: None });
            }
            let kept = Vec::from_iter(thinning.slices.into_iter().flatten().map(|(_, point)| point));
            assert!(
                (most_points / 3..=most_points).contains(&kept.len()) && kept.is_sorted_by_key(|it| it.at)
            );
            assert!(count > most_points as i64 || kept.len() == most_points);
            for value in [Datum::Number(99.0), Datum::Number(-99.0), Datum::Null] {
                assert!(kept.iter().any(|point| point.value == value), "{value} of {count}");
            }
        }
    }
}
