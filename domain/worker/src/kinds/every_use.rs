//! `every` rules on a meter: service that falls due by use.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use techlog_model::readings::{Reading, Recording};
use techlog_model::records::clock::ClockCorrection;
use techlog_model::records::evaluation::EvaluationParameter;
use techlog_model::records::observation::{ALL_ROWS, Row, RowKey};
use techlog_model::{Datum, Id, SortOrder, Span, Time, Value};
use techlog_rules::{MetricSlot, Trigger};

pub use super::counter::{MeterSpec, RiseVerdict, UseCounter};
use crate::asset_run::AssetRun;
use crate::asset_state::{KindState, RuleState};
use crate::evidence::{Findings, parameter};
use crate::history::READINGS_SEARCHED;

/// How many anchors are kept, so that a false firing can fall back to the one before it.
const ANCHORS_KEPT: usize = 4;
/// How far the values on either side of a late one are looked for.
const NEIGHBOURS_SEARCHED: usize = 16;

/// A reading at which the count began again, other than for a completion.
#[derive(Clone, Serialize, Deserialize)]
pub struct Anchor {
    pub key: RowKey,
    /// If false, the anchor is the reading that was newest when the rule started on the asset.
    pub is_firing: bool,
    /// Whether the reading's own rise made the service due, so that a glitch takes it back.
    pub is_by_rise: bool,
    pub episode: Option<Id>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Meter {
    pub counter: UseCounter,
    /// The reading that use is counted from, and the last that was counted.
    pub from: RowKey,
    pub through: Option<RowKey>,
    /// False while it is counted from the first reading there is, so that a late and earlier one moves its start.
    pub is_anchored: bool,
    pub anchors: Vec<Anchor>,
    /// No service falls due in the readings from before the rule came to the asset.
    pub unseen_through: Option<RowKey>,
}

/// A service that a reading has made due.
#[derive(Serialize, Deserialize)]
pub struct DueService {
    key: RowKey,
    value: Value,
    used: f64,
    pub is_by_rise: bool,
}

impl Meter {
    pub fn read(&mut self, key: RowKey, value: f64, spec: MeterSpec) -> RiseVerdict {
        if self.through.replace(key).is_none() && !self.is_anchored && !spec.is_legacy {
            self.from = key;
        }
        self.counter.read(key.0, value, spec)
    }

    /// Restarts the count at the last reading, after a completion or a firing.
    pub fn restart(&mut self, fired_by_rise: bool) {
        self.counter.restart(fired_by_rise);
        (self.from, self.is_anchored) = self.through.map_or((self.from, false), |through| (through, true));
    }

    /// If the reading just read has made a service due, starts the count again.
    pub fn take_service(&mut self, value: impl FnOnce() -> Value, spec: MeterSpec) -> Option<DueService> {
        let (key, used) = (self.through.filter(|key| Some(*key) > self.unseen_through)?, self.counter.used());
        spec.is_reached_by(used).then(|| DueService {
            key,
            value: value(),
            used,
            is_by_rise: self.counter.fall_due(spec),
        })
    }

    pub fn correct_clock(&mut self, correction: &ClockCorrection) {
        let keys = self
            .anchors
            .iter_mut()
            .map(|anchor| &mut anchor.key)
            .chain(&mut self.through)
            .chain(&mut self.unseen_through);
        correction.mend(keys.chain([&mut self.from]).map(|key| &mut key.0));
    }
}

impl AssetRun<'_, '_> {
    pub fn meter(&mut self, rule: usize) -> Option<&mut Meter> {
        if let KindState::Meter(meter) = &mut self.asset.rule_mut(rule)?.kind { Some(meter) } else { None }
    }

    pub fn meter_spec(&self, rule: usize, slot: MetricSlot) -> MeterSpec {
        let amount = if let Trigger::EveryUse { amount, .. } = self.program.rule(rule).trigger {
            amount
        } else {
            f64::MAX
        };
        MeterSpec {
            amount,
            rolls_over_at: self.program.set.metrics[slot].rolls_over_at,
            is_legacy: self.cause.is_legacy(),
        }
    }

    pub fn take_meter(&mut self, rule: usize, slot: MetricSlot) {
        let Some(held) = self.fresh(slot).cloned() else { return self.take_late_use(rule, slot) };
        let (key, spec) = (held.key(), self.meter_spec(rule, slot));
        self.fleet.count_evaluation(rule, held.measure.number().is_none(), held.at);
        let index = self.state_index(rule, |run| {
            // Any earlier values were not to be judged, so the count is anchored after them.
            let start = Anchor { key, is_firing: false, is_by_rise: false, episode: None };
            let anchors =
                Vec::from_iter(held.previous_at.filter(|_| run.repairs(rule).0.is_none()).map(|_| start));
            KindState::Meter(
                Meter { from: key, is_anchored: held.previous_at.is_some(), anchors, ..Meter::default() }
                    .into(),
            )
        });
        let state = &mut self.asset.rules[index];
        let is_before_repair = state.is_before_repair(held.at);
        let value =
            held.measure.number().filter(|_| !(state.suspended || (is_before_repair && spec.is_legacy)));
        let (KindState::Meter(meter), Some(value)) = (&mut state.kind, value) else { return };
        if meter.read(key, value, spec) == RiseVerdict::FalseFiring {
            self.judge_again(rule, held.at);
        } else if is_before_repair {
            meter.restart(false);
        } else if let Some(service) = meter.take_service(|| held.value, spec) {
            self.raise_service(rule, slot, service, false);
        }
    }

    #[cold]
    fn take_late_use(&mut self, rule: usize, slot: MetricSlot) {
        let Some(state @ RuleState { kind: KindState::Meter(meter), .. }) = self.asset.rule(rule) else {
            return;
        };
        let (is_counted, is_plain) =
            (!meter.is_anchored || meter.from.0 <= self.at, !state.is_before_repair(self.at));
        if state.suspended || is_counted && !(is_plain && self.lies_between_its_neighbours(rule, slot)) {
            // Firings are not taken back, so the rule is suspended until the count has been corrected.
            self.asset.rule_mut(rule).into_iter().for_each(|state| state.suspended = !self.cause.is_legacy());
            self.owe(rule, self.at..=self.at);
        }
    }

    /// Whether the late value fits in among rising ones. It then adds no use, and no recount is needed.
    fn lies_between_its_neighbours(&mut self, rule: usize, slot: MetricSlot) -> bool {
        let Some((reading, position)) = self.reading.filter(|_| !self.asset.has_retractions) else {
            return false;
        };
        let (program, history, conversions) =
            (self.program, self.cause.history(), &mut self.fleet.conversions);
        let mut number = |reading: &Reading| conversions.number(program, slot, reading);
        let Some(value) = number(&reading) else { return true };
        let sides = [
            (*ALL_ROWS.start()..=(reading.at, position - 1), SortOrder::Descending),
            ((reading.at, position + 1)..=*ALL_ROWS.end(), SortOrder::Ascending),
        ];
        let [before, after] = sides.map(|(range, order)| {
            let page = history.readings(&self.asset.id, range, order, NEIGHBOURS_SEARCHED);
            let judged = page.iter().filter(|(_, recording)| !recording.layout.unjudged);
            Vec::from_iter(judged.filter_map(|(reading, _)| number(&reading)))
        });
        // Beside a fall, a value can decide whether that was a dropout, a glitch or a new meter.
        let only_rises = before.iter().rev().chain([&value]).chain(&after).is_sorted();
        let (step, spec) = (before.first().zip(after.first()), self.meter_spec(rule, slot));
        only_rises && step.is_some_and(|(before, after)| !spec.is_reached_by(after - before))
    }

    pub fn raise_service(&mut self, rule: usize, slot: MetricSlot, service: DueService, late: bool) {
        let (DueService { key, value, used, is_by_rise }, name) =
            (service, &self.program.set.metrics[slot].name);
        let reading =
            EvaluationParameter { at: Some(key.0), related: Some(name.into()), ..parameter(name, value) };
        let parameters = vec![(reading, Some(key)), (parameter("use", Datum::Number(used).into()), None)];
        let statement = format!("{name} has risen by {} or more", self.meter_spec(rule, slot).amount);
        self.at = key.0;
        let episode = Some(self.fall_due(rule, Findings::stating(statement, parameters), key.0, late));
        let Some(meter) = self.meter(rule) else { return };
        meter.anchors.drain(..meter.anchors.len().saturating_sub(ANCHORS_KEPT - 1));
        meter.anchors.push(Anchor { key, is_firing: true, is_by_rise, episode });
        (meter.from, meter.is_anchored) = (key, true);
    }

    /// A changed rule keeps its count. A new one counts from the last completion, or else from the newest reading.
    pub fn warm_meter(&mut self, rule: usize, slot: MetricSlot, predecessor: Option<KindState>) {
        let Some(newest) = self.asset.values.get(slot).map(|held| held.key()) else { return };
        let start = Anchor { key: newest, is_firing: false, is_by_rise: false, episode: None };
        let anchors = match predecessor {
            Some(KindState::Meter(old)) => old.anchors,
            _ => Vec::from_iter(self.repairs(rule).0.is_none().then_some(start)),
        };
        // A meter that is sent on change may send nothing more, so its newest reading can make a service due.
        let unseen_through = Some((newest.0, newest.1 - u64::from(self.program.set.metrics[slot].on_change)));
        self.state_index(rule, |_| {
            KindState::Meter(Meter { anchors, unseen_through, ..Meter::default() }.into())
        });
        self.owe_warming(rule, newest.0);
    }

    /// Restarts the count for a request that was completed at `at`.
    pub fn restart_meter(&mut self, rule: usize, slot: MetricSlot, at: Time) {
        let (is_legacy, is_suspended) =
            (self.cause.is_legacy(), self.asset.rule(rule).is_some_and(|state| state.suspended));
        let Some(meter) = self.meter(rule) else { return };
        meter.anchors.retain(|anchor| anchor.is_firing || is_legacy);
        if is_legacy {
            if meter.from.0 <= at {
                self.recount_as_legacy(rule, slot, (at + Span::TICK, 0));
            }
        } else if meter.through.is_none_or(|(last, _)| last <= at) && !is_suspended {
            meter.restart(false);
        } else {
            self.judge_again(rule, at);
        }
    }

    /// Counts again without an observation that has been retracted.
    pub fn forget_in_meter(&mut self, rule: usize, slot: MetricSlot, row: &Row) {
        let is_read = row.observation.values.get(&self.program.set.metrics[slot].name).is_some();
        let Some(from) = self.meter(rule).map(|meter| meter.from).filter(|from| *from <= row.key()) else {
            return;
        };
        if self.cause.is_legacy() {
            self.recount_as_legacy(rule, slot, from);
        } else if is_read {
            self.judge_again(rule, row.observation.at);
        }
    }

    /// Older semantics counted again at once, and without the late values.
    fn recount_as_legacy(&mut self, rule: usize, slot: MetricSlot, from: RowKey) {
        let (program, history, range) = (self.program, self.cause.history(), from..=*ALL_ROWS.end());
        let (retracted, spec) = (self.asset.retracted(history, range.clone()), self.meter_spec(rule, slot));
        let mut meter = Meter { from, is_anchored: true, ..Meter::default() };
        let search = (range, SortOrder::Ascending, READINGS_SEARCHED);
        history.search_readings(&self.asset.id, search, |reading, Recording { position, layout, .. }| {
            let key = (reading.at, position);
            let counts = !retracted.contains_key(&key) && !layout.late;
            let value = self.fleet.conversions.number(program, slot, reading).filter(|_| counts);
            value.into_iter().for_each(|value| _ = meter.read(key, value, spec));
            ControlFlow::Continue(())
        });
        if let Some(old) = self.meter(rule) {
            *old = Meter { anchors: std::mem::take(&mut old.anchors), ..meter };
        }
    }
}
