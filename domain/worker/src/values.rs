//! The newest value of each metric on an asset.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use techlog_model::readings::{Field, Reading};
use techlog_model::records::observation::RowKey;
use techlog_model::text::same_bytes;
use techlog_model::units::{References, Unit};
use techlog_model::{Datum, Id, Time, Value, limits};
use techlog_rules::MetricSlot;

use crate::conversions::Conversions;
use crate::doubt::Doubt;
use crate::program::Program;

/// The slot of a metric that no rule names. Its value is held in case a later rule does.
pub const UNNAMED: MetricSlot = usize::MAX;

/// A binary search that first tries `key` as the index, which is right for an asset with every metric or
/// rule.
#[inline]
pub fn seek<T>(items: &[T], key: usize, key_of: impl Fn(&T) -> usize) -> Result<usize, usize> {
    match items.get(key) {
        Some(item) if key_of(item) == key => Ok(key),
        _ => items.binary_search_by_key(&key, key_of),
    }
}

/// A value as the rules see it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Measure {
    /// In the metric's declared unit.
    Number(f64),
    Text,
    Unknown(Doubt),
}

impl Measure {
    #[inline]
    pub fn number(self) -> Option<f64> {
        if let Measure::Number(number) = self { Some(number) } else { None }
    }

    pub fn is_known(self) -> bool {
        !matches!(self, Measure::Unknown(_))
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct HeldValue {
    pub slot: MetricSlot,
    pub at: Time,
    /// The position of its observation.
    pub source: u64,
    pub measure: Measure,
    pub value: Value,
    /// The time of the value that this one replaced.
    pub previous_at: Option<Time>,
    /// No value of the metric is older than this, so a search of the history can stop here.
    pub first_at: Time,
    pub metric: Id,
    /// Whether any of its other values was gauge, absolute or the like.
    pub other_references: References,
}

pub fn references_of(unit: Option<&SmolStr>) -> References {
    unit.and_then(|unit| Unit::parse(unit)).map(|unit| unit.references()).unwrap_or_default()
}

impl HeldValue {
    pub fn key(&self) -> RowKey {
        (self.at, self.source)
    }

    /// The value, if it was sent as a number or a flag. Text that spells a number compares differently.
    pub fn plain_number(&self) -> Option<f64> {
        self.measure.number().filter(|_| matches!(self.value.datum, Datum::Number(_) | Datum::Flag(_)))
    }
}

/// What became of a value that was offered.
#[derive(PartialEq)]
pub enum Offer {
    First,
    Newest,
    Late,
}

/// Sorted by slot, and then by name.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct HeldValues(Vec<HeldValue>);

impl HeldValues {
    #[inline]
    pub fn get(&self, slot: MetricSlot) -> Option<&HeldValue> {
        seek(&self.0, slot, |held| held.slot).ok().map(|index| &self.0[index])
    }

    #[inline]
    pub fn prefetch(&self) {
        techlog_model::cache::prefetch(&self.0[..]);
    }

    pub fn iter(&self) -> impl Iterator<Item = &HeldValue> {
        self.0.iter()
    }

    #[inline]
    fn place(&self, slot: MetricSlot, metric: &Id) -> Result<usize, usize> {
        match slot {
            // Most assets have few unnamed metrics, and a linear search of those is faster than a binary one.
            UNNAMED => {
                let mut last = self.0.iter().enumerate().rev().take(8);
                let found = last.find(|(_, held)| same_bytes(held.metric.as_bytes(), metric.as_bytes()));
                let search =
                    || self.0.binary_search_by(|held| (held.slot, &held.metric).cmp(&(slot, metric)));
                found.map_or_else(search, |(index, _)| Ok(index))
            }
            _ => seek(&self.0, slot, |held| held.slot),
        }
    }

    /// Holds one of a reading's values, unless it is late.
    #[inline]
    pub fn offer(
        &mut self,
        (reading, source): (&Reading, u64),
        field: usize,
        slot: MetricSlot,
        measure: Measure,
    ) -> Offer {
        let (Field { metric, unit, .. }, at) = (&reading.shape.fields[field], reading.at);
        let held = match self.place(slot, metric) {
            Ok(index) => &mut self.0[index],
            Err(_) => {
                let value = reading.value(field);
                self.insert(HeldValue {
                    slot,
                    at,
                    source,
                    measure,
                    value,
                    previous_at: None,
                    first_at: at,
                    metric: metric.clone(),
                    other_references: References::default(),
                });
                return Offer::First;
            }
        };
        if at < held.at {
            held.first_at = held.first_at.min(at);
            if held.value.unit != *unit {
                held.other_references = held.other_references.with(references_of(unit.as_ref()));
            }
            return Offer::Late;
        }
        (held.previous_at, held.at, held.source, held.measure) = (Some(held.at), at, source, measure);
        held.value.datum = reading.datum(field);
        if held.value.unit != *unit {
            let former = std::mem::replace(&mut held.value.unit, unit.clone());
            held.other_references = held.other_references.with(references_of(former.as_ref()));
        }
        Offer::Newest
    }

    /// Does nothing if the metric has a value already.
    pub fn insert(&mut self, held: HeldValue) {
        let has_room = held.slot != UNNAMED || self.0.len() < limits::HELD_METRICS_PER_ASSET;
        if let (Err(index), true) = (self.place(held.slot, &held.metric), has_room) {
            // Most assets never gain further metrics, so the list grows in small steps.
            if self.0.len() == self.0.capacity() {
                self.0.reserve_exact(self.0.len() / 4 + 1);
            }
            self.0.insert(index, held);
        }
    }

    pub fn remove_if(&mut self, unwanted: impl Fn(&HeldValue) -> bool) -> Vec<HeldValue> {
        self.0.extract_if(.., |held| unwanted(held)).collect()
    }

    /// Reads each value again, under a new rule set.
    pub fn refit(&mut self, program: &Program, conversions: &mut Conversions) {
        for held in &mut self.0 {
            held.slot = program.slot(&held.metric);
            held.measure =
                conversions.measure(program, held.slot, &held.value.datum, held.value.unit.as_ref());
        }
        self.0.sort_by(|a, b| (a.slot, &a.metric).cmp(&(b.slot, &b.metric)));
    }
}
