//! The observations around late ones, and the bounds of a metric among them.

use std::ops::RangeInclusive;

use techlog_model::readings::{CellKind, Reading, Recording, Shape, StoredReadings};
use techlog_model::records::observation::{ALL_ROWS, RowKey};
use techlog_model::{SortOrder, Span, Time};
use techlog_rules::{MetricSlot, Threshold, Wait};

use super::bounds::Bounds;
use crate::asset_run::AssetRun;
use crate::conversions::Conversions;
use crate::program::Program;

/// A longer stretch is left to a revision.
const LONGEST_STRETCH: usize = 400;

/// A stretch of an asset's observations, with those on either side, each side the nearest first.
pub struct Neighbours {
    pub keys: RangeInclusive<RowKey>,
    /// Empty if the stretch is just the current observation.
    pub within: StoredReadings,
    pub before: StoredReadings,
    pub after: StoredReadings,
    /// How many were asked for on each side.
    pub size: usize,
}

impl Neighbours {
    pub fn observations(&self) -> usize {
        self.within.len() + self.before.len() + self.after.len()
    }
}

pub enum Obstacle {
    TooFewRead,
    TooLong,
    /// A value is no plain number, or an observation was not to be judged.
    NotPlain,
}

impl AssetRun<'_, '_> {
    /// Reads `size` observations on each side, unless they were already read for an earlier rule.
    pub(super) fn read_neighbours(
        &mut self,
        keys: &RangeInclusive<RowKey>,
        size: usize,
    ) -> Result<(), Obstacle> {
        let (history, asset) = (self.cause.history(), &self.asset.id);
        let read = match &mut self.neighbours {
            Some(read) if read.keys == *keys => read,
            other => {
                let within = match self.reading {
                    Some(_) => StoredReadings::default(),
                    None => history.readings(asset, keys.clone(), SortOrder::Ascending, LONGEST_STRETCH + 1),
                };
                let (before, after) = Default::default();
                other.insert(Neighbours { keys: keys.clone(), within, before, after, size: 0 }.into())
            }
        };
        if read.within.len() > LONGEST_STRETCH {
            return Err(Obstacle::TooLong);
        }
        if read.size < size {
            let (earlier, later) = (*ALL_ROWS.start()..=key_before(keys), key_after(keys)..=*ALL_ROWS.end());
            read.before = history.readings(asset, earlier, SortOrder::Descending, size);
            read.after = history.readings(asset, later, SortOrder::Ascending, size);
            read.size = size;
        }
        Ok(())
    }
}

/// No observation has position 0 or `u64::MAX`, so it does no harm that this and `key_after` saturate.
fn key_before(keys: &RangeInclusive<RowKey>) -> RowKey {
    (keys.start().0, keys.start().1.saturating_sub(1))
}

fn key_after(keys: &RangeInclusive<RowKey>) -> RowKey {
    (keys.end().0, keys.end().1.saturating_add(1))
}

/// How far one metric's value bears on a rule, and how far back an evaluation looks for that metric.
#[derive(Clone, Copy, PartialEq)]
pub struct Reach {
    pub span: Span,
    values: usize,
}

impl Reach {
    /// The reach of a metric that is in no window.
    pub const NEXT_VALUE: Reach = Reach { span: Span::ZERO, values: 1 };

    pub fn of(threshold: &Threshold, slot: MetricSlot) -> Reach {
        let windows = threshold.windows.iter().filter(|spec| spec.metric == slot);
        windows.fold(Reach::NEXT_VALUE, |reach, spec| match spec.length {
            Wait::Samples(count) => Reach { values: reach.values.max(count), ..reach },
            Wait::Time(span) => {
                Reach { span: reach.span.max(if spec.must_be_full { span + span } else { span }), ..reach }
            }
        })
    }
}

/// Reads one metric from observations.
pub struct Column<'a> {
    program: &'a Program,
    conversions: &'a mut Conversions,
    slot: MetricSlot,
    /// The last shape, with the metric's field in it. Most observations have the shape of the one before.
    last: Option<(&'a Shape, Option<usize>)>,
    pub bounds: Bounds,
}

impl<'a> Column<'a> {
    pub fn new(program: &'a Program, conversions: &'a mut Conversions, slot: MetricSlot) -> Self {
        Column { program, conversions, slot, last: None, bounds: Bounds::NONE }
    }

    /// Says whether the reading has the metric.
    #[inline]
    pub fn take(&mut self, reading: &Reading<'a>) -> Result<bool, Obstacle> {
        let known = self.last.filter(|(shape, _)| std::ptr::eq(*shape, &**reading.shape));
        let (_, field) = *self
            .last
            .insert(known.unwrap_or_else(|| (reading.shape, self.program.field(reading, self.slot))));
        let Some(field) = field else { return Ok(false) };
        let is_plain = matches!(reading.shape.fields[field].kind, CellKind::Number | CellKind::Flag);
        let number = self.conversions.measure_field(self.program, self.slot, reading, field).number();
        self.bounds = self.bounds.with(number.filter(|_| is_plain).ok_or(Obstacle::NotPlain)?);
        Ok(true)
    }

    #[inline]
    pub fn take_stored(&mut self, (reading, recording): (Reading<'a>, Recording)) -> Result<bool, Obstacle> {
        if recording.layout.unjudged { Err(Obstacle::NotPlain) } else { self.take(&reading) }
    }

    /// Takes a side's values as far as the reach from `at`. Gives how many observations that is, or
    /// None if the side ends first.
    pub fn take_side(
        &mut self,
        (side, size): (&'a StoredReadings, usize),
        at: Time,
        reach: Reach,
    ) -> Result<Option<usize>, Obstacle> {
        let mut values = 0;
        for (index, stored @ (reading, _)) in side.iter().enumerate() {
            values += usize::from(self.take_stored(stored)?);
            if values >= reach.values && (reading.at - at).abs() >= reach.span {
                return Ok(Some(index + 1));
            }
        }
        if side.len() < size { Ok(None) } else { Err(Obstacle::TooFewRead) }
    }
}
