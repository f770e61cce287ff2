//! The worker at work on one asset: takes an observation in, and runs the rules that it touches.

use super::program::Program;
use super::recurrence::Member;
use super::watch::{Held, Progress, Track, UNNAMED, Watch, seek};
use super::{Fleet, Turn, metric_seen};
use crate::records::episode::Episode;
use crate::records::observation::{self, Known, Observation};
use crate::records::state_type::with_containers;
use crate::rules::{Expression, MetricSlot, Trigger};
use crate::{Id, Time};

pub struct Task {
    rule: usize,
    reason: Reason,
}

enum Reason {
    Observation,
    /// A state that the rule asks about began or ended at this time.
    StateChanged(Time),
    /// The rule that it counts has fired.
    Firing(Box<Member>),
}

/// Sub-states can close a circle that the rule file does not show. This ends it.
const STATE_CHANGES_PER_RULE: usize = 4;

pub struct Run<'r, 's> {
    pub program: &'r Program,
    pub fleet: &'r mut Fleet,
    pub asset: &'r mut Watch,
    pub turn: &'r mut Turn<'s>,
    /// The time of what is being handled.
    pub at: Time,
    /// The observation being handled, and its position.
    pub observation: Option<(&'r Observation, u64)>,
    /// The model in hand, when there is neither an asset nor an observation to give it.
    pub model_in_hand: Option<Id>,
    observation_id: Option<Id>,
    woken: Vec<usize>,
}

impl<'r, 's> Run<'r, 's> {
    pub fn new(
        program: &'r Program,
        fleet: &'r mut Fleet,
        asset: &'r mut Watch,
        turn: &'r mut Turn<'s>,
        at: Time,
    ) -> Self {
        asset.changed = true;
        Run {
            program,
            fleet,
            asset,
            turn,
            at,
            observation: None,
            model_in_hand: None,
            observation_id: None,
            woken: Vec::new(),
        }
    }

    pub fn observe(mut self, observation: &'r Observation, judged: bool) {
        self.observation = Some((observation, self.turn.ledger.stamp.position));
        self.asset.live.warm();
        let late = self.hold_fresh_values(observation, judged);
        let same_model = observation.model.is_none() || observation.model == self.asset.model;
        let known = Known {
            late: !late.is_empty(),
            asset_and_model_exist: self.asset.newest.is_some() && same_model,
            is_newest: self.asset.newest < Some(observation.at),
        };
        observation::recorded(&mut self.turn.ledger, observation, known);
        self.asset.newest = self.asset.newest.max(Some(observation.at));
        if self.asset.model.is_none() && observation.asset.is_some() {
            self.asset.model = observation.model.clone();
        }
        if judged {
            let details = self.program.on_details.iter().filter(|_| observation.details.is_some());
            let rules = self.program.on_any_observation.iter().chain(details);
            self.fleet.agenda.extend(rules.map(|rule| Task { rule: *rule, reason: Reason::Observation }));
            self.fleet.agenda.sort_unstable_by_key(|task| std::cmp::Reverse(task.rule));
            self.fleet.agenda.dedup_by_key(|task| task.rule);
            self.work_through_agenda(!late.is_empty());
            if !late.is_empty() {
                self.backfill(observation, &late);
            }
        }
        self.finish();
    }

    pub fn held(&mut self, metric: &Id, value: &crate::Value, (at, source): (Time, u64)) -> Held {
        let slot = self.program.slots.get(metric).copied().unwrap_or(UNNAMED);
        Held {
            metric: metric.clone(),
            at,
            source,
            value: value.clone(),
            slot,
            reading: self.fleet.read(self.program, slot, value),
        }
    }

    /// Holds each value that is not late, puts the rules of all on the agenda, and returns the late ones.
    fn hold_fresh_values(&mut self, observation: &Observation, judged: bool) -> Vec<MetricSlot> {
        let mut late = Vec::new();
        for (metric, value) in observation.values.iter() {
            let held = self.held(metric, value, (observation.at, self.turn.ledger.stamp.position));
            let rules = self.program.by_metric.get(held.slot).filter(|_| judged).into_iter().flatten();
            self.fleet.agenda.extend(rules.map(|rule| Task { rule: *rule, reason: Reason::Observation }));
            match self.asset.live.place(held.slot, metric) {
                Ok(index) if observation.at < self.asset.live.held[index].at => late.push(held.slot),
                place => {
                    if place.is_err() && held.slot != UNNAMED {
                        self.turn.ledger.jot(metric_seen(metric), Some(Vec::new()));
                    }
                    self.asset.live.hold(place, held);
                }
            }
        }
        late
    }

    fn work_through_agenda(&mut self, has_late_value: bool) {
        while let Some(Task { rule, reason }) = self.fleet.agenda.pop() {
            if !self.applies(rule) {
                continue;
            }
            match &self.program.rule(rule).trigger {
                Trigger::Report(report) => {
                    self.judge_report(rule, report, has_late_value && self.names_late_value(rule))
                }
                Trigger::Recurs(recurrence) => match reason {
                    Reason::Firing(member) => self.count_member(rule, recurrence, None, *member),
                    _ => self.count_classes(rule, recurrence),
                },
                _ if self.asset.id.is_empty() => {}
                Trigger::When(threshold) => match reason {
                    Reason::StateChanged(at) => self.judge(rule, threshold, false, at.max(self.at)),
                    _ if !has_late_value || self.names_fresh_value(rule) => {
                        self.judge(rule, threshold, false, self.at)
                    }
                    _ => {}
                },
                Trigger::Silent { metric, limit } => self.hear(rule, *metric, *limit),
                Trigger::EveryUse { metric, amount } => self.meter(rule, *metric, *amount),
                Trigger::EveryTime(_) => self.start_calendar(rule, self.at),
            }
        }
    }

    /// The metric's value, if it came with the observation in hand and is not late.
    pub fn fresh(&self, slot: MetricSlot) -> Option<&Held> {
        self.asset
            .live
            .held(slot)
            .filter(|held| self.observation.is_some_and(|(_, position)| held.source == position))
    }

    fn names_fresh_value(&self, rule: usize) -> bool {
        self.program.rule(rule).metrics.iter().any(|slot| self.fresh(*slot).is_some())
    }

    fn names_late_value(&self, rule: usize) -> bool {
        let sent =
            |name| self.observation.is_some_and(|(observation, _)| observation.values.get(name).is_some());
        let metrics = &self.program.set.metrics;
        self.program
            .rule(rule)
            .metrics
            .iter()
            .any(|slot| sent(&metrics[*slot].name) && self.fresh(*slot).is_none())
    }

    /// Applies an observation with a late value, whole, to the backfill.
    fn backfill(&mut self, observation: &Observation, late: &[MetricSlot]) {
        let key = (observation.at, self.observation.map_or(0, |(_, position)| position));
        let values: Vec<Held> =
            observation.values.iter().map(|(metric, value)| self.held(metric, value, key)).collect();
        let lane = &self.asset.backfill;
        if values
            .iter()
            .any(|new| lane.place(new.slot, &new.metric).is_ok_and(|index| new.at < lane.held[index].at))
        {
            for track in std::mem::take(&mut self.asset.backfill).tracks {
                if let (Some(id), Progress::Threshold(judging)) = (&track.active, &track.progress) {
                    self.end_episode(id, judging.last_at);
                }
            }
        }
        let mut rules: Vec<usize> = values
            .iter()
            .filter_map(|held| self.program.by_metric.get(held.slot))
            .flatten()
            .copied()
            .collect();
        rules.sort_unstable();
        rules.dedup();
        for held in values {
            let place = self.asset.backfill.place(held.slot, &held.metric);
            self.asset.backfill.hold(place, held);
        }
        for index in rules {
            let rule = self.program.rule(index);
            match &rule.trigger {
                Trigger::When(_) if !self.applies(index) || self.asset.id.is_empty() => {}
                Trigger::When(threshold) if rule.metrics.iter().any(|slot| late.contains(slot)) => {
                    self.judge(index, threshold, true, self.at)
                }
                Trigger::When(threshold) => self.fill_windows(index, threshold, true),
                _ => {}
            }
        }
    }

    /// Runs what the changes so far have woken, and ends the holds that are over.
    pub fn finish(mut self) {
        self.work_through_agenda(false);
        self.review_unless();
    }

    /// The asset began or ceased to be in these types.
    pub fn state_changed<'t>(&mut self, types: impl IntoIterator<Item = &'t Id>, at: Time) {
        if self.program.by_state.is_empty() {
            return;
        }
        let affected: Vec<Id> =
            types.into_iter().flat_map(|id| with_containers(self.turn.view(), id)).collect();
        for state_type in affected {
            self.asset.periods.forget(&state_type);
            for &rule in self.program.by_state.get(&state_type).into_iter().flatten() {
                if self.woken.iter().filter(|woken| **woken == rule).count() < STATE_CHANGES_PER_RULE {
                    self.woken.push(rule);
                    match self.fleet.agenda.binary_search_by(|task| rule.cmp(&task.rule)) {
                        Ok(index) => self.fleet.agenda[index].reason = Reason::StateChanged(at),
                        Err(index) => {
                            self.fleet.agenda.insert(index, Task { rule, reason: Reason::StateChanged(at) })
                        }
                    }
                }
            }
        }
    }

    /// The rules that count this firing do so in their turn, since rules run in file order.
    pub fn report_firing(&mut self, fired: usize, episode: &Episode) {
        for &rule in self.program.counted_by[fired].iter().filter(|_| episode.subject().is_some()) {
            let asset = episode.asset.clone().unwrap_or_default();
            let member = Member::new(episode.fired_at, episode.observation.clone(), &asset);
            let place = self.fleet.agenda.partition_point(|task| task.rule > rule);
            self.fleet.agenda.insert(place, Task { rule, reason: Reason::Firing(member.into()) });
        }
    }

    pub fn load_states(&mut self, expression: &Expression) {
        for state in &expression.states {
            self.asset.periods.load(self.turn.view(), &self.asset.id, state);
        }
    }

    pub fn model(&self) -> Option<&Id> {
        self.asset
            .model
            .as_ref()
            .or_else(|| self.observation?.0.model.as_ref())
            .or(self.model_in_hand.as_ref())
    }

    pub fn applies(&self, rule: usize) -> bool {
        !self.asset.retired && self.program.covers(rule, &self.asset.id, self.model())
    }

    /// The id of the asset's observation at this time and position.
    pub fn observation_id(&mut self, key: (Time, u64)) -> Option<Id> {
        match self.observation {
            Some((observation, position)) if position == key.1 => {
                Some(self.observation_id.get_or_insert_with(|| observation.id()).clone())
            }
            _ => self.turn.view().row(&self.asset.id, key).map(|row| row.observation.id()),
        }
    }

    pub fn current_observation_id(&mut self) -> Option<Id> {
        self.observation_id((self.at, self.observation?.1))
    }

    /// The index of the rule's track in the lane. A new track learns of past repairs from the records.
    pub fn track(&mut self, rule: usize, late: bool, fresh: impl FnOnce() -> Progress) -> usize {
        seek(&self.asset.lane(late).tracks, rule, |track| track.rule).unwrap_or_else(|index| {
            let (floor, verify_at) = self.repairs(rule);
            let track = Track { rule, floor, verify_at, active: None, progress: fresh(), alarm: None };
            // Most assets keep their tracks for good, so spare room would only be waste.
            self.asset.lane(late).tracks.reserve_exact(1);
            self.asset.lane(late).tracks.insert(index, track);
            index
        })
    }

    pub fn count_evaluation(&mut self, rule: usize, unknown: bool, at: Time) {
        let health = &mut self.fleet.health[rule];
        health.evaluations += 1;
        health.unknown += u64::from(unknown);
        health.last_evaluation = health.last_evaluation.max(Some(at));
        if !std::mem::replace(&mut health.changed, true) {
            self.fleet.changed_health.push(rule);
        }
    }
}
