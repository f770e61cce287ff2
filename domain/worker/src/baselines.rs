//! `baseline` and `spread`: each metric's normal level, learnt from an asset's first values.
//!
//! Values are always added in time order, so a baseline that is read back from the history is identical, to
//! the last digit, to one that was learnt as they came.

use std::ops::{ControlFlow, RangeInclusive};

use serde::{Deserialize, Serialize};
use techlog_model::records::clock::ClockCorrection;
use techlog_model::records::observation::{ALL_ROWS, RowKey};
use techlog_model::{SortOrder, Time, limits};
use techlog_rules::{BaselineFigure, MetricSlot, Wait};

use crate::asset_run::AssetRun;
use crate::doubt::Doubt;
use crate::history::READINGS_SEARCHED;
use crate::places::place_of_row;
use crate::program::Program;
use crate::values::HeldValues;
use crate::window::{Moments, Sample, Summary};

/// One metric's baseline, from the asset's beginning or from one `asset.rebaseline` until the next.
#[derive(Clone, Serialize, Deserialize)]
struct Baseline {
    start: RowKey,
    moments: Moments,
    /// The first and the last value that it has.
    learnt_from: Option<(RowKey, RowKey)>,
    /// If it is behind, the observation from which it has still to read the history.
    unread: Option<RowKey>,
}

impl Baseline {
    fn new(start: RowKey, has_history: bool) -> Baseline {
        Baseline {
            start,
            moments: Moments::default(),
            learnt_from: None,
            unread: has_history.then_some(start),
        }
    }

    /// The time and place from which the baseline is complete. Later values are not a part of it.
    fn known_from(&self, length: Wait) -> Option<RowKey> {
        let (first, last) = self.learnt_from?;
        match length {
            Wait::Samples(count) => (self.moments.count() >= count).then_some((last.0, place_of_row(last.1))),
            Wait::Time(span) => Some((first.0 + span, 0)),
        }
    }

    fn is_complete_before(&self, length: Wait, (at, position): RowKey) -> bool {
        self.known_from(length).is_some_and(|known| known < (at, place_of_row(position)))
    }

    fn add(&mut self, key: RowKey, value: f64) {
        self.moments = self.moments.with(Sample { at: key.0, value });
        self.learnt_from = Some((self.learnt_from.map_or(key, |(first, _)| first), key));
    }

    /// Says whether the value is, or may be, a part of it.
    fn offer(&mut self, length: Wait, key: RowKey, value: f64) -> bool {
        if self.is_complete_before(length, key) {
            return false;
        }
        let is_next = self.learnt_from.is_none_or(|(_, last)| last < key);
        match self.unread {
            Some(unread) if unread <= key => {}
            _ if is_next => self.add(key, value),
            _ => *self = Baseline::new(self.start, true),
        }
        true
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct BaselineTimelines {
    /// The time and position of each `asset.rebaseline`, in order. They are kept even while no rule has a
    /// baseline.
    restarts: Vec<RowKey>,
    /// By slot, each with its baselines in time order.
    metrics: Vec<(MetricSlot, Vec<Baseline>)>,
}

impl BaselineTimelines {
    fn fresh(&self, has_history: bool) -> Vec<Baseline> {
        let beginning = (self.restarts.len() < limits::REBASELINES_RECALLED).then_some(*ALL_ROWS.start());
        beginning.iter().chain(&self.restarts).map(|start| Baseline::new(*start, has_history)).collect()
    }

    fn of(&mut self, slot: MetricSlot) -> &mut Vec<Baseline> {
        let index = self.metrics.binary_search_by_key(&slot, |(slot, _)| *slot).unwrap_or_else(|index| {
            self.metrics.insert(index, (slot, self.fresh(false)));
            index
        });
        &mut self.metrics[index].1
    }
}

fn in_force(timeline: &mut [Baseline], key: RowKey) -> Option<&mut Baseline> {
    timeline.iter_mut().rfind(|baseline| baseline.start < key)
}

/// An asset's baselines. Most assets have none, and then this takes only a pointer.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Baselines(Option<Box<BaselineTimelines>>);

impl Baselines {
    pub const NONE: &Baselines = &Baselines(None);

    /// The mean or the spread of the baseline that is in force at a time and a place.
    pub fn figure(
        &self,
        program: &Program,
        (figure, slot): (BaselineFigure, MetricSlot),
        key: RowKey,
    ) -> Result<f64, Doubt> {
        let known = || {
            let (_, timeline) = self.0.as_ref()?.metrics.iter().find(|(known, _)| *known == slot)?;
            let baseline = timeline.iter().rfind(|it| (it.start.0, place_of_row(it.start.1)) <= key)?;
            let known_from = baseline.known_from(program.set.metrics[slot].baseline?)?;
            (baseline.unread.is_none() && known_from <= key).then_some(baseline.moments)
        };
        let moments = known().ok_or(Doubt::NoBaseline)?;
        match figure {
            BaselineFigure::Mean => Ok(moments.mean()),
            BaselineFigure::Spread => moments.sample_deviation(),
        }
    }

    /// The time of the last `asset.rebaseline`.
    pub fn last_restart(&self) -> Option<Time> {
        self.0.as_ref()?.restarts.last().map(|(at, _)| *at)
    }

    /// Whether any has yet to read the history.
    #[inline]
    pub fn are_behind(&self) -> bool {
        let mut all = self.0.iter().flat_map(|it| &it.metrics).flat_map(|(_, timeline)| timeline);
        all.any(|baseline| baseline.unread.is_some())
    }

    /// Adapts the baselines to a new program. A metric that is declared as before keeps what was learnt.
    pub fn refit(&mut self, (old, new): (&Program, &Program), values: &HeldValues) {
        let mut timelines = self.0.take().unwrap_or_default();
        let mut before = std::mem::take(&mut timelines.metrics);
        for &slot in new.with_baseline.keys() {
            let is_same = |(was, _): &mut (MetricSlot, _)| old.set.metrics[*was] == new.set.metrics[slot];
            let kept = before.extract_if(.., is_same).next().map(|(_, timeline)| timeline);
            let timeline = kept.or_else(|| values.get(slot).map(|_| timelines.fresh(true)));
            timelines.metrics.extend(timeline.map(|timeline| (slot, timeline)));
        }
        self.0 = Some(timelines).filter(|it| !it.restarts.is_empty() || !it.metrics.is_empty());
    }

    pub fn correct_clock(&mut self, correction: &ClockCorrection) {
        let Some(timelines) = &mut self.0 else { return };
        if correction.mend(timelines.restarts.iter_mut().map(|(at, _)| at)) {
            timelines.restarts.sort_unstable();
            let fresh = timelines.fresh(true);
            timelines.metrics.iter_mut().for_each(|(_, timeline)| timeline.clone_from(&fresh));
        }
    }
}

impl AssetRun<'_, '_> {
    /// Offers the current observation's value to the baseline. Call it before `asset.newest` is updated.
    pub fn learn_baseline(&mut self, slot: MetricSlot, key: RowKey) {
        let (value, is_late) = (self.fleet.numbers[slot], self.asset.newest > Some(key.0));
        let Some(length) = self.program.set.metrics[slot].baseline.filter(|_| !value.is_nan()) else {
            return;
        };
        let timeline = self.asset.baselines.0.get_or_insert_default().of(slot);
        if in_force(timeline, key).is_some_and(|baseline| baseline.offer(length, key, value)) {
            self.baseline_changed(slot, key.0, is_late);
        }
    }

    /// Has the rules that use the baseline judge again from `at`, if they have already judged anything later.
    fn baseline_changed(&mut self, slot: MetricSlot, at: Time, is_late: bool) {
        for &rule in &self.program.with_baseline[&slot] {
            if self.asset.rule(rule).is_some() && (is_late || self.has_judged_after(rule, at)) {
                self.judge_again(rule, at);
            }
        }
    }

    /// Every baseline is learnt again, from the values that follow this place.
    pub fn rebaseline(&mut self, start: RowKey) {
        let is_late = self.asset.newest > Some(start.0);
        let timelines = self.asset.baselines.0.get_or_insert_default();
        timelines.restarts.insert(timelines.restarts.partition_point(|other| *other < start), start);
        timelines.restarts.drain(..timelines.restarts.len().saturating_sub(limits::REBASELINES_RECALLED));
        for (_, timeline) in &mut timelines.metrics {
            timeline.insert(timeline.partition_point(|it| it.start < start), Baseline::new(start, is_late));
            timeline.drain(..timeline.len().saturating_sub(limits::REBASELINES_RECALLED));
        }
        for &slot in self.program.with_baseline.keys() {
            self.baseline_changed(slot, start.0, is_late);
        }
    }

    /// A retracted value leaves the baseline that it was a part of. Nothing is judged again.
    pub fn forget_in_baselines(&mut self, key: RowKey) {
        for (_, timeline) in self.asset.baselines.0.iter_mut().flat_map(|it| &mut it.metrics) {
            let holds_it = |it: &&mut Baseline| it.learnt_from.is_some_and(|(_, last)| key <= last);
            if let Some(baseline) = in_force(timeline, key).filter(holds_it) {
                *baseline = Baseline::new(baseline.start, true);
            }
        }
        self.read_baselines(&mut { READINGS_SEARCHED });
    }

    /// Reads the history for the baselines that are behind, as far as the budget goes.
    pub fn read_baselines(&mut self, budget: &mut usize) {
        let Some(mut timelines) = self.asset.baselines.0.take() else { return };
        for (slot, timeline) in &mut timelines.metrics {
            let mut end = *ALL_ROWS.end();
            for baseline in timeline.iter_mut().rev() {
                if let Some(unread) = baseline.unread {
                    self.read_baseline((*slot, baseline), unread..=end, budget);
                }
                end = baseline.start;
            }
        }
        self.asset.baselines.0 = Some(timelines);
    }

    fn read_baseline(
        &mut self,
        (slot, baseline): (MetricSlot, &mut Baseline),
        range: RangeInclusive<RowKey>,
        budget: &mut usize,
    ) {
        baseline.unread = None;
        let (program, history) = (self.program, self.cause.history());
        let Some(length) = program.set.metrics[slot].baseline.filter(|_| !range.is_empty()) else { return };
        let retracted = self.asset.retracted(history, range.clone());
        history.search_readings(
            &self.asset.id,
            (range, SortOrder::Ascending, usize::MAX),
            |reading, recording| {
                let key = (reading.at, recording.position);
                if baseline.is_complete_before(length, key) {
                    return ControlFlow::Break(());
                } else if *budget == 0 {
                    baseline.unread = Some(key);
                    return ControlFlow::Break(());
                }
                *budget -= 1;
                let value = self.fleet.conversions.number(program, slot, reading);
                if let Some(value) = value.filter(|_| !retracted.contains_key(&key)) {
                    baseline.add(key, value);
                }
                ControlFlow::Continue(())
            },
        );
    }
}
