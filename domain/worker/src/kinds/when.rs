//! `when` rules: a condition on values, with a wait to fire and a wait to clear.

use std::ops::ControlFlow;

use techlog_model::records::episode::Episode;
use techlog_model::records::evaluation::Truth;
use techlog_model::records::observation::ALL_ROWS;
use techlog_model::{Id, SortOrder, Span, Time};
use techlog_rules::{MetricSlot, Threshold, Wait};

use crate::asset_run::AssetRun;
use crate::asset_state::{AssetState, KindState, RuleState};
use crate::evidence::Findings;
use crate::expression::Environment;
use crate::history::READINGS_SEARCHED;
use crate::kinds::when_state::{RuleInput, WhenState, wait_of};
use crate::periods::StatesAt;
use crate::places::OWN_TIMER;

impl AssetRun<'_, '_> {
    #[inline]
    pub fn when_index(&mut self, rule: usize, threshold: &Threshold) -> usize {
        self.state_index(rule, |run| {
            let mut state = WhenState::new(threshold);
            if let Some(at) = run.newest_value_before(rule) {
                let position = run.reading.map_or(run.cause.position, |(_, position)| position);
                state.rare_mut().unseen_through = Some((at, position - 1));
            }
            if run.reading.is_some() {
                // The rule had no value to evaluate at earlier changes of a property, but a value from before
                // one must still count as late.
                let changes = run.asset.properties.changes(run.program, rule);
                state.last_at = changes.map(|(at, _)| at).max().unwrap_or(state.last_at);
            }
            KindState::When(state)
        })
    }

    /// The time of the newest value of any of the rule's metrics, leaving out the current observation.
    pub fn newest_value_before(&self, rule: usize) -> Option<Time> {
        let in_hand = self.reading.map(|(_, position)| position);
        let held = self.program.rule(rule).metrics.iter().filter_map(|slot| self.asset.values.get(*slot));
        held.filter_map(|held| if Some(held.source) == in_hand { held.previous_at } else { Some(held.at) })
            .max()
    }

    pub fn when_state(&self, rule: usize) -> Option<(&RuleState, &WhenState)> {
        match self.asset.rule(rule)? {
            state @ RuleState { kind: KindState::When(when), .. } => Some((state, when)),
            _ => None,
        }
    }

    pub fn has_judged_after(&self, rule: usize, at: Time) -> bool {
        self.when_state(rule).is_some_and(|(_, when)| when.last_at > at)
    }

    /// Asks for a revision that fills the windows and the wait of a rule that has just started on the asset.
    pub fn warm_when(&mut self, rule: usize, threshold: &Threshold) {
        self.doubt_dismissal(rule);
        self.program.rule(rule).expressions().for_each(|expression| self.load_states(expression));
        let asked = self.program.rule(rule).expressions().flat_map(|expression| &expression.states);
        let changes = self
            .asset
            .periods
            .changes(asked)
            .into_iter()
            .chain(self.asset.properties.changes(self.program, rule));
        let last_change = changes.map(|(at, _)| at).max();
        let remembers = !threshold.windows.is_empty()
            || !threshold.baselines.is_empty()
            || threshold.wait != Wait::Samples(1)
            || threshold.is_clocked;
        let Some(at) =
            self.newest_value_before(rule).max(last_change).filter(|_| remembers || last_change.is_some())
        else {
            return;
        };
        let (index, before) = (self.when_index(rule, threshold), self.cause.position - 1);
        if let KindState::When(when) = &mut self.asset.rules[index].kind {
            when.rare_mut().unseen_through = Some((at, before));
        }
        if remembers {
            self.owe_warming(rule, at);
        }
    }

    /// For a rule that turns out to have covered the asset all along: judges all that came since it was in
    /// force.
    pub fn judge_since_in_force(&mut self, rule: usize, threshold: &Threshold) {
        let (in_force_at, position) = self.program.in_force_since(rule);
        let earlier = *ALL_ROWS.start()..=(in_force_at, u64::MAX);
        let (mut unseen_through, search) = (None, (earlier, SortOrder::Descending, READINGS_SEARCHED));
        self.history().search_readings(&self.asset.id, search, |reading, recording| {
            unseen_through = (recording.position < position).then_some((reading.at, position - 1));
            if unseen_through.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        let index = self.when_index(rule, threshold);
        if let KindState::When(when) = &mut self.asset.rules[index].kind {
            // The asset may have episodes from an earlier time under the rule.
            (when.rare_mut().unseen_through, when.last_activity_at) = (unseen_through, Some(Time::MIN));
        }
        self.judge_again(rule, Time::MIN);
    }

    /// Evaluates the rule at `at`. `observed` is false if only a state or a property has changed.
    #[inline]
    pub fn take_when(&mut self, rule: usize, threshold: &Threshold, at: Time, observed: bool) {
        let (index, late) = (self.when_index(rule, threshold), observed && self.names_late_value(rule));
        let (source, is_legacy) =
            (self.reading.as_ref().map(|(_, position)| *position), self.cause.is_legacy());
        let state @ RuleState { kind: KindState::When(when), .. } = &self.asset.rules[index] else { return };
        let is_new = |slot: &MetricSlot| self.asset.values.get(*slot).map(|held| held.source) == source;
        let lacks_baselines = !threshold.baselines.is_empty() && self.asset.baselines.are_behind();
        if state.is_before_repair(at) {
            return self.take_from_before_repair(rule, threshold, at);
        } else if is_legacy && late && !self.program.rule(rule).metrics.iter().any(is_new) {
            return;
        } else if !is_legacy && (late || state.suspended || !when.is_next(at) || lacks_baselines) {
            return self.take_out_of_order(rule, threshold, at);
        }
        if let Some(deadline) =
            when.deadline(threshold, state.active.is_some()).filter(|due| *due <= at && !is_legacy)
        {
            // The wait ended first, with the values that were held then.
            self.judge_again(rule, deadline);
            return self.take_out_of_order(rule, threshold, at);
        }
        let (now, arrived_at) = (when.last_at.max(at), self.arrival(at, self.cause.recorded_at));
        let input = RuleInput { position: source.unwrap_or(0), brings_values: observed, arrived_at };
        let states_at = if is_legacy { StatesAt::Present } else { StatesAt::OWN_TIME };
        self.evaluate_when((rule, index), threshold, (now, states_at), input);
    }

    pub fn end_wait_by_clock(&mut self, rule: usize, threshold: &Threshold) {
        let Ok(index) = self.asset.index_of(rule) else { return };
        let RuleState { kind: KindState::When(when), active, .. } = &mut self.asset.rules[index] else {
            return;
        };
        let Some(deadline) = when.deadline(threshold, active.is_some()) else { return };
        // A timer that derives nothing is not logged, so a follower would miss this step. Forgetting the last
        // result forces an evaluation to be recorded.
        when.last = None;
        self.at = deadline;
        self.evaluate_when(
            (rule, index),
            threshold,
            (deadline, StatesAt::Place(OWN_TIMER)),
            RuleInput::default(),
        );
    }

    #[inline]
    fn evaluate_when(
        &mut self,
        (rule, index): (usize, usize),
        threshold: &Threshold,
        (now, states_at): (Time, StatesAt),
        input: RuleInput,
    ) {
        self.load_states(&threshold.when);
        threshold.clear.iter().for_each(|clear| self.load_states(clear));
        let (program, is_legacy) = (self.program, self.cause.is_legacy());
        let AssetState { values, rules, periods, properties, baselines, .. } = &mut *self.asset;
        let RuleState { kind: KindState::When(state), floor, verify_at, active, .. } = &mut rules[index]
        else {
            return;
        };
        let env = Environment::new(program, values, (periods, properties), now, states_at);
        let repair = state.repair(threshold, *floor, is_legacy);
        let env = Environment { repair, baselines, is_exact: is_legacy, ..env };
        if !is_legacy {
            state.mind_gaps(
                (&program.set, program.rule(rule)),
                wait_of(threshold, active.is_some()),
                values,
                input,
            );
        }
        state.advance(threshold, values, input, now);
        let judgement = state.step(threshold, env, active.is_some(), input);
        let verifies = judgement.when == Truth::False && verify_at.is_some_and(|due| now >= due);
        self.fleet.count_evaluation(rule, judgement.when == Truth::Unknown, now);
        if judgement.changed || judgement.since.is_some() {
            let (findings, active) =
                (state.findings(threshold, env, active.is_some()), active.as_deref().cloned());
            self.conclude(rule, findings, (judgement.since, now), active);
        }
        if verifies {
            self.verify(rule, now);
        }
        if threshold.is_clocked {
            self.set_alarm(rule);
        }
    }

    /// Takes something dated before the last completion. That time is not judged again, but a state, or a
    /// value that outlasts the repair, can change what follows it.
    #[cold]
    fn take_from_before_repair(&mut self, rule: usize, threshold: &Threshold, at: Time) {
        let Some((&RuleState { floor: Some(floor), .. }, when)) = self.when_state(rule) else { return };
        let has_judged = when.last_at > floor || threshold.outlasts_repairs;
        let may_outlast = |slot: &MetricSlot| {
            let may_be_setting = self
                .asset
                .values
                .get(*slot)
                .is_some_and(|held| Some(held.first_at) < when.rare().keeps_before);
            let is_sent =
                self.reading.is_some_and(|(reading, _)| self.program.field(&reading, *slot).is_some());
            is_sent
                && (self.program.set.metrics[*slot].on_change
                    || may_be_setting && !threshold.measurements.contains(slot))
        };
        if has_judged && (self.is_woken(rule) || self.program.rule(rule).metrics.iter().any(may_outlast)) {
            self.owe(rule, at..=if self.is_woken(rule) { Time::MAX } else { floor + Span::TICK });
        }
    }

    #[cold]
    fn take_out_of_order(&mut self, rule: usize, threshold: &Threshold, at: Time) {
        let unknown = |slot: &MetricSlot| self.fresh(*slot).is_some_and(|held| !held.measure.is_known());
        let unknown = self.program.rule(rule).metrics.iter().any(unknown);
        self.fleet.count_evaluation(rule, unknown, at);
        if self.is_woken(rule) {
            // A change of state affects all that follows it, even if the late observation itself caused the
            // change.
            self.owe(rule, at..=Time::MAX);
        } else if !self.take_if_harmless(rule, threshold) {
            self.owe(rule, at..=at);
        }
    }

    /// Stores the evaluation and, if a wait that began at `since` is over, fires or clears.
    #[cold]
    fn conclude(
        &mut self,
        rule: usize,
        findings: Findings,
        (since, now): (Option<Time>, Time),
        active: Option<Id>,
    ) {
        if findings.result == Truth::False {
            self.forget_dismissal(rule);
        }
        let evaluation = self.record_evaluation(rule, findings, now, false);
        match (since, active) {
            (Some(_), Some(episode)) => self.end_episode(&episode, now),
            (Some(since), None) => {
                let observation = self.current_observation_id().or(evaluation.newest_observation);
                let episode = Episode {
                    since,
                    observation,
                    evaluation: Some(evaluation.id),
                    ..self.episode(rule, now)
                };
                self.set_active(rule, Some(&episode.id));
                self.fire(rule, episode, None);
            }
            (None, _) => {}
        }
    }
}
