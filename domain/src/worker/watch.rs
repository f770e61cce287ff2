//! What the worker remembers of one asset. This is what a snapshot holds.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Fleet;
use super::expression::Doubt;
use super::interval::Meter;
use super::program::Program;
use super::silence::Silence;
use super::threshold::Judging;
use crate::records::asset::Asset;
use crate::records::state::{self, State};
use crate::records::state_type::with_containers;
use crate::rules::MetricSlot;
use crate::store::{Facet, Graph, Order, View};
use crate::units::Unit;
use crate::{Datum, Id, Kind, Time, Value, limits};

/// The slot of a metric that no rule names. Its time is still needed, to tell what is late.
pub const UNNAMED: MetricSlot = usize::MAX;

#[derive(Default, Serialize, Deserialize)]
pub struct Watch {
    pub id: Id,
    pub model: Option<Id>,
    pub retired: bool,
    /// Of any observation that was sent for the asset.
    pub newest: Option<Time>,
    pub live: Lane,
    pub backfill: Lane,
    /// The rules whose `unless` holds back an episode.
    pub held_by_unless: Vec<Id>,
    #[serde(skip)]
    pub periods: Periods,
    #[serde(skip)]
    pub changed: bool,
}

impl Watch {
    pub fn follow(&mut self, asset: Option<Asset>) {
        self.retired = asset.as_ref().is_some_and(|asset| asset.retired_at.is_some());
        self.model = asset.and_then(|asset| asset.model);
    }

    pub fn lane(&mut self, late: bool) -> &mut Lane {
        if late { &mut self.backfill } else { &mut self.live }
    }

    /// Works out again all that depends on the rule set in force.
    pub fn refit(&mut self, program: &Program, fleet: &mut Fleet) {
        for lane in [&mut self.live, &mut self.backfill] {
            for held in &mut lane.held {
                held.slot = program.slots.get(&held.metric).copied().unwrap_or(UNNAMED);
                held.reading = fleet.read(program, held.slot, &held.value);
            }
            lane.held.sort_by(|a, b| (a.slot, &a.metric).cmp(&(b.slot, &b.metric)));
        }
        for track in &mut self.live.tracks {
            track.alarm = None;
            fleet.set_alarm(program, &self.id, track);
        }
        self.periods = Periods::default();
    }
}

/// The current values and rules' progress, or those of the backfill.
#[derive(Default, Serialize, Deserialize)]
pub struct Lane {
    /// By slot, then by name.
    pub held: Vec<Held>,
    /// By rule.
    pub tracks: Vec<Track>,
}

/// An asset with more metrics or rules than this may well not use most of them for one reading.
const WARMED: usize = 32;

/// A binary search that first tries `key` as the index, which it is on an asset that has them all.
#[inline]
pub fn seek<T>(items: &[T], key: usize, key_of: impl Fn(&T) -> usize) -> Result<usize, usize> {
    match items.get(key) {
        Some(item) if key_of(item) == key => Ok(key),
        _ => items.binary_search_by_key(&key, key_of),
    }
}

impl Lane {
    /// Reads what the rules are about to need. In a fleet it has left the processor's cache since the
    /// asset's last reading, and here the misses overlap instead of coming one after another.
    pub fn warm(&self) {
        let (mut seen, tracks) = (0, &self.tracks[..self.tracks.len().min(WARMED)]);
        for held in self.held.iter().take(WARMED) {
            seen ^= held.source ^ held.metric.len() as u64 ^ u64::from(held.value.unit.is_some());
        }
        for track in tracks {
            seen ^= track.rule as u64 ^ u64::from(track.active.is_some());
            if let Progress::Threshold(judging) = &track.progress {
                seen ^= judging.last_at.micros() as u64;
                judging.windows.iter().for_each(|window| seen ^= window.warm());
            }
        }
        std::hint::black_box(seen);
    }

    pub fn held(&self, slot: MetricSlot) -> Option<&Held> {
        seek(&self.held, slot, |held| held.slot).ok().map(|index| &self.held[index])
    }

    pub fn place(&self, slot: MetricSlot, metric: &Id) -> Result<usize, usize> {
        match slot {
            UNNAMED => self.held.binary_search_by(|held| (held.slot, &held.metric).cmp(&(slot, metric))),
            _ => seek(&self.held, slot, |held| held.slot),
        }
    }

    pub fn hold(&mut self, place: Result<usize, usize>, held: Held) {
        match place {
            Ok(index) => self.held[index] = held,
            Err(_) if held.slot == UNNAMED && self.held.len() >= limits::HELD_METRICS_PER_ASSET => {}
            Err(index) => {
                if self.held.len() == self.held.capacity() {
                    self.held.reserve_exact(self.held.len() / 4 + 1);
                }
                self.held.insert(index, held);
            }
        }
    }

    pub fn track(&mut self, rule: usize) -> Option<&mut Track> {
        seek(&self.tracks, rule, |track| track.rule).ok().map(|index| &mut self.tracks[index])
    }
}

/// The newest value of a metric.
#[derive(Clone, Serialize, Deserialize)]
pub struct Held {
    pub metric: Id,
    pub at: Time,
    /// The position of its observation.
    pub source: u64,
    pub value: Value,
    #[serde(skip)]
    pub slot: MetricSlot,
    #[serde(skip)]
    pub reading: Reading,
}

/// A value as the rules see it.
#[derive(Clone, Copy, Default)]
pub enum Reading {
    /// In the metric's declared unit.
    Number(f64),
    #[default]
    Text,
    Unknown(Doubt),
}

impl Reading {
    pub fn number(self) -> Option<f64> {
        if let Reading::Number(number) = self { Some(number) } else { None }
    }

    pub fn is_known(self) -> bool {
        !matches!(self, Reading::Unknown(_))
    }
}

const UNITS_RECALLED: usize = 8;

impl Fleet {
    pub fn read(&mut self, program: &Program, slot: MetricSlot, value: &Value) -> Reading {
        let number = value.datum.number();
        let Some(metric) = program.set.metrics.get(slot).filter(|_| value.datum != Datum::Null) else {
            return if value.datum == Datum::Null {
                Reading::Unknown(Doubt::Null)
            } else {
                number.map_or(Reading::Text, Reading::Number)
            };
        };
        if metric
            .missing
            .iter()
            .any(|missing| *missing == value.datum || number.is_some() && missing.number() == number)
        {
            return Reading::Unknown(Doubt::Missing);
        }
        let Some(mut number) = number else {
            let numeric = metric.unit.is_some() || metric.min.is_some() || metric.max.is_some();
            return if numeric { Reading::Unknown(Doubt::NotANumber) } else { Reading::Text };
        };
        if let (Some(declared), Some(sent)) = (&metric.unit, &value.unit) {
            let recalled = &mut self.conversions[slot];
            let conversion =
                recalled.iter().find(|(unit, _)| unit == sent).map(|(_, conversion)| *conversion);
            let conversion = conversion.unwrap_or_else(|| {
                let conversion = Unit::parse(sent).and_then(|unit| unit.conversion_to(declared));
                recalled.truncate(UNITS_RECALLED - 1);
                recalled.push((sent.clone(), conversion));
                conversion
            });
            let Some(conversion) = conversion else { return Reading::Unknown(Doubt::WrongUnit) };
            number = conversion.apply(number);
        }
        let outside =
            metric.min.is_some_and(|min| number < min) || metric.max.is_some_and(|max| number > max);
        if outside || !number.is_finite() {
            Reading::Unknown(Doubt::OutOfRange)
        } else {
            Reading::Number(number)
        }
    }
}

/// One rule's progress on one asset.
#[derive(Serialize, Deserialize)]
pub struct Track {
    pub rule: usize,
    /// The time of the last completion. Nothing from then or before counts.
    pub floor: Option<Time>,
    /// When a repair that is being watched can first be called effective.
    pub verify_at: Option<Time>,
    pub active: Option<Id>,
    pub progress: Progress,
    /// When the alarm that stands for this track is set for.
    #[serde(skip)]
    pub alarm: Option<Time>,
}

impl Track {
    pub fn is_before_repair(&self, at: Time) -> bool {
        self.floor.is_some_and(|floor| at <= floor)
    }

    pub fn stop_waiting(&mut self) {
        if let Progress::Threshold(judging) = &mut self.progress {
            judging.waiting = None;
        }
    }
}

#[derive(Serialize, Deserialize)]
pub enum Progress {
    Threshold(Judging),
    Silence(Option<Silence>),
    Meter(Meter),
    /// The time that is counted from.
    Calendar(Option<Time>),
}

/// When the asset was in each state type that a rule asks about. A cache of the records.
#[derive(Default)]
pub struct Periods(BTreeMap<Id, Vec<(Time, Option<Time>)>>);

/// Late data sees this many past states of each type.
const PERIODS_RECALLED: usize = 32;

impl Periods {
    pub fn covers(&self, state_type: &Id, at: Time, or_is_current: bool) -> bool {
        self.0.get(state_type).into_iter().flatten().any(|(since, until)| match until {
            None => or_is_current || *since <= at,
            Some(until) => *since <= at && at < *until,
        })
    }

    pub fn next_end(&self, state_type: &Id, after: Time) -> Option<Time> {
        self.0.get(state_type)?.iter().filter_map(|(_, until)| *until).filter(|until| *until > after).min()
    }

    pub fn forget(&mut self, state_type: &Id) {
        self.0.remove(state_type);
    }

    pub fn load(&mut self, view: &dyn View, asset: &Id, wanted: &Id) {
        if self.0.contains_key(wanted) {
            return;
        }
        let mut states = state::current(view, &Kind::Asset.with(asset));
        states.retain(|state| state.confirmed().any(|id| with_containers(view, id).contains(wanted)));
        for state_type in view.reachable(Graph::Contains, true, wanted.clone()).chain([wanted.clone()]) {
            let facets = [(Facet::Type, state_type), (Facet::Asset, asset.clone())];
            let next = |after: Option<&Id>| view.next_with(Kind::State, &facets, after, Order::Descending);
            let ids = std::iter::successors(next(None), |id| next(Some(id))).take(PERIODS_RECALLED);
            states.extend(
                ids.filter_map(|id| view.record::<State>(&id)).filter(|s| s.status() == "ended" && !s.late),
            );
        }
        self.0.insert(wanted.clone(), states.iter().map(|state| (state.since, state.until)).collect());
    }
}
