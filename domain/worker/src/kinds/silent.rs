//! `silent` rules, which fire when a sensor has sent nothing for too long.
//!
//! An episode's `since` is the last value, and it fires at `since` plus the limit. A gap between two readings
//! counts when the second arrives. The clock fires the rule only once no value has arrived for that long and
//! the inbox has been read, so that a backlog is not taken for a silence.

use serde::{Deserialize, Serialize};
use techlog_model::readings::Reading;
use techlog_model::records::episode::Episode;
use techlog_model::records::evaluation::EvaluationParameter;
use techlog_model::records::observation::RowKey;
use techlog_model::records::settings::Outage;
use techlog_model::{Datum, Span, Time};
use techlog_rules::MetricSlot;

use crate::asset_run::AssetRun;
use crate::asset_state::KindState;
use crate::conversions::Conversions;
use crate::evidence::{Findings, parameter};
use crate::program::Program;
use crate::values::HeldValue;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Silence {
    /// The newest known value, or else what began the count.
    pub last: RowKey,
    pub began_with: Beginning,
    /// A gap counts from here: the last value, or when the rule came into force if that is later.
    pub counted_from: Time,
    /// When a known value last arrived, however old it was.
    pub arrived_at: Time,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Beginning {
    KnownValue,
    /// The metric's very first value, which was null or otherwise unknown.
    UnknownValue,
    Repair,
}

/// The last instant before more than `limit` has passed since `start` with the service up.
fn deadline(start: Time, limit: Span, outages: &[Outage]) -> Time {
    let later = &outages[outages.partition_point(|outage| outage.until <= start)..];
    later.iter().fold(start + limit, |end, outage| {
        if outage.from <= end { end + (outage.until - outage.from.max(start)) } else { end }
    })
}

impl Silence {
    pub fn heard(key: RowKey, arrived_at: Time) -> Silence {
        Silence { last: key, began_with: Beginning::KnownValue, counted_from: key.0, arrived_at }
    }

    pub fn unknown(self) -> Silence {
        Silence { began_with: Beginning::UnknownValue, ..self }
    }

    /// A completion restarts the count, unless a value has come since.
    pub fn after_repair(self, at: Time) -> Silence {
        let restarted = Silence {
            last: (at, 0),
            began_with: Beginning::Repair,
            counted_from: self.counted_from.max(at),
            ..self
        };
        if self.last.0 > at { self } else { restarted }
    }

    pub fn heard_at(&self) -> Option<Time> {
        (self.began_with == Beginning::KnownValue).then_some(self.last.0)
    }

    /// When the clock fires the rule.
    pub fn due(&self, limit: Span, outages: &[Outage]) -> Time {
        deadline(self.counted_from.max(self.arrived_at), limit, outages) + Span::TICK
    }

    pub fn is_overdue_at(&self, at: Time, limit: Span, outages: &[Outage]) -> bool {
        at > deadline(self.counted_from, limit, outages)
    }

    /// Whether the time until the next value is too long. The gap between imported history and the first live
    /// reading counts only from the import.
    pub fn is_gap_to(&self, next: &Silence, limit: Span, outages: &[Outage]) -> bool {
        let is_history = |silence: &Silence| silence.arrived_at - silence.last.0 > limit;
        let from = if is_history(self) && !is_history(next) {
            self.counted_from.max(self.arrived_at)
        } else {
            self.counted_from
        };
        next.last.0 > deadline(from, limit, outages)
    }

    pub fn findings(&self, limit: Span) -> Findings {
        let since = self.last.0;
        let (name, source) = match self.began_with {
            Beginning::KnownValue => ("last heard", Some(self.last)),
            Beginning::UnknownValue => ("first sent, and unknown", Some(self.last)),
            Beginning::Repair => ("repaired", None),
        };
        let last = EvaluationParameter {
            at: Some(since),
            ..parameter(name, Datum::Text(since.to_string().into()).into())
        };
        Findings::stating(format!("no known value for more than {limit}"), vec![(last, source)])
    }
}

/// Whether the reading has a known value of the metric, or of any if none is named.
pub fn is_heard(
    program: &Program,
    conversions: &mut Conversions,
    reading: &Reading,
    metric: Option<MetricSlot>,
) -> bool {
    let mut is_known = |slot, field| conversions.measure_field(program, slot, reading, field).is_known();
    match metric {
        Some(slot) => program.field(reading, slot).is_some_and(|field| is_known(slot, field)),
        None => reading
            .shape
            .fields
            .iter()
            .enumerate()
            .any(|(index, field)| is_known(program.slot(&field.metric), index)),
    }
}

impl AssetRun<'_, '_> {
    pub fn arrival(&self, at: Time, recorded_at: Time) -> Time {
        if self.fleet.is_backtest { at } else { recorded_at }
    }

    pub fn take_silent(&mut self, rule: usize, metric: Option<MetricSlot>, limit: Span) {
        let Some((reading, position)) = self.reading.filter(|(reading, _)| !reading.cells.is_empty()) else {
            return;
        };
        let (at, heard) = (reading.at, is_heard(self.program, &mut self.fleet.conversions, &reading, metric));
        self.fleet.count_evaluation(rule, !heard, at);
        let now = Silence::heard((at, position), self.arrival(at, self.cause.recorded_at));
        let index = self.state_index(rule, |_| KindState::Silent(None));
        if self.asset.rules[index].is_before_repair(at) {
            return;
        } else if !heard {
            return self.take_unknown((rule, index), metric, now.unknown());
        }
        let (state, outages, revises) =
            (&mut self.asset.rules[index], &self.fleet.outages, !self.cause.is_legacy());
        let KindState::Silent(silence) = &mut state.kind else { return };
        // Older semantics counted only from a known value.
        silence.take_if(|silence| !revises && silence.heard_at().is_none());
        // A value from before the timer that fired the rule shows that the sensor was not silent then.
        let refutes =
            |before: &Silence| revises && state.active.is_some() && !before.is_overdue_at(at, limit, outages);
        if let Some(before) =
            silence.as_mut().filter(|before| at < before.last.0 || state.suspended || refutes(before))
        {
            before.arrived_at = before.arrived_at.max(now.arrived_at);
            return self.owe(rule, at..=at);
        }
        let is_gap = |before: &Silence| match revises {
            true => before.is_gap_to(&now, limit, outages),
            false => before.is_overdue_at(at, limit, outages),
        };
        if let Some(before) = silence.replace(now).filter(|before| state.active.is_none() && is_gap(before)) {
            self.fall_silent(rule, before, limit);
        }
        if let Some(episode) = self.asset.rules[index].active_episode().cloned() {
            self.end_episode(&episode, at);
        }
        if self.asset.rules[index].verify_at.is_some_and(|due| at >= due) {
            self.verify(rule, at);
        }
        self.set_alarm(rule);
    }

    /// An unknown value matters only if it is the first of all.
    fn take_unknown(&mut self, (rule, index): (usize, usize), metric: Option<MetricSlot>, now: Silence) {
        let is_first = self.first_sent_at(metric) == Some(now.last.0);
        match &mut self.asset.rules[index].kind {
            KindState::Silent(silence @ None) => *silence = Some(now),
            KindState::Silent(Some(silence)) if is_first && now.last.0 < silence.last.0 => {
                self.owe(rule, now.last.0..=now.last.0)
            }
            _ => return,
        }
        self.set_alarm(rule);
    }

    fn held_for(&self, metric: Option<MetricSlot>) -> impl Iterator<Item = &HeldValue> {
        self.asset.values.iter().filter(move |held| metric.is_none_or(|slot| held.slot == slot))
    }

    pub fn first_sent_at(&self, metric: Option<MetricSlot>) -> Option<Time> {
        self.held_for(metric).map(|held| held.first_at).min()
    }

    /// Starts a new rule from the values already held, so that it also finds a sensor that has already gone
    /// quiet.
    pub fn start_listening(&mut self, rule: usize, metric: Option<MetricSlot>) {
        let now = self.cause.recorded_at;
        let from = |last: RowKey| Silence { counted_from: now.max(last.0), ..Silence::heard(last, now) };
        let known =
            self.held_for(metric).filter(|held| held.measure.is_known()).map(HeldValue::key).max().map(from);
        let unknown = || self.held_for(metric).map(HeldValue::key).max().map(|last| from(last).unknown());
        let Some(silence) = known.or_else(unknown) else { return };
        let index = self.state_index(rule, |_| KindState::Silent(None));
        let state = &mut self.asset.rules[index];
        state.kind =
            KindState::Silent(Some(state.floor.map_or(silence, |floor| silence.after_repair(floor))));
        self.set_alarm(rule);
    }

    pub fn fall_silent(&mut self, rule: usize, silence: Silence, limit: Span) {
        let (since, fired_at) = (silence.last.0, silence.last.0 + limit);
        let recorded = self.record_evaluation(rule, silence.findings(limit), fired_at, false);
        let (observation, evaluation) = (recorded.newest_observation, Some(recorded.id));
        let episode = Episode { since, observation, evaluation, ..self.episode(rule, fired_at) };
        self.set_active(rule, Some(&episode.id));
        self.fire(rule, episode, None);
    }
}
