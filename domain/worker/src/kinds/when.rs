//! `when` rules: a condition on values, with a wait to fire and a wait to clear.

use serde::{Deserialize, Serialize};
use techlog_model::records::episode::Episode;
use techlog_model::records::evaluation::Truth;
use techlog_model::records::observation::RowKey;
use techlog_model::{Id, Time};
use techlog_rules::{MetricSlot, Threshold, Wait};
use thin_vec::ThinVec;

use crate::asset_run::AssetRun;
use crate::asset_state::{AssetState, KindState, RuleState};
use crate::evidence::Findings;
use crate::expression::{Scope, truth};
use crate::periods::StatesAt;
use crate::values::HeldValues;
use crate::window::{Sample, Window};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct WhenState {
    pub last: Option<Truth>,
    pub last_at: Time,
    /// To fire or, during an episode, to clear.
    pub waiting: Option<Box<Waiting>>,
    pub windows: ThinVec<Window>,
    /// The last evaluation at which a wait began, went on or ended. A revision of later times need not
    /// look for a wait or an episode.
    pub stirred_at: Option<Time>,
    /// The last evaluation that was false.
    pub well_at: Option<Time>,
    /// The newest of its metrics' values from before the rule came to the asset.
    pub unseen_through: Option<Box<RowKey>>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Waiting {
    pub since: Time,
    pub samples: u32,
    /// The position of the observation that began it.
    pub source: u64,
}

/// What one evaluation came to.
#[derive(Clone, Copy)]
pub struct Judgement {
    pub when: Truth,
    /// Whether that differs from the result before.
    pub changed: bool,
    /// The result of what was waited for: `when` or, during an episode, `clear`.
    pub awaited: Truth,
    /// If the wait is over, so that the rule fires or clears: when it began.
    pub since: Option<Time>,
}

impl WhenState {
    pub fn new(threshold: &Threshold) -> WhenState {
        // Left to grow by itself, it would take room for four.
        let mut windows = ThinVec::with_capacity(threshold.windows.len());
        windows.resize(threshold.windows.len(), Window::default());
        WhenState { windows, ..WhenState::default() }
    }

    /// Whether this time follows all that the rule has judged, or has missed by coming later.
    #[inline]
    pub fn is_next(&self, at: Time) -> bool {
        self.last_at <= at && self.unseen_through.as_deref().is_none_or(|(unseen, _)| *unseen <= at)
    }

    /// Puts the values of the observation at `source` into the windows, and moves them on to `now`.
    #[inline]
    pub fn advance(&mut self, threshold: &Threshold, values: &HeldValues, source: Option<u64>, now: Time) {
        self.last_at = now;
        for (spec, window) in threshold.windows.iter().zip(&mut self.windows) {
            let sent = values.get(spec.metric).filter(|held| Some(held.source) == source);
            if let Some((at, value)) = sent.and_then(|held| Some((held.at, held.measure.number()?))) {
                window.push(spec.length, Sample { at, value });
            }
            window.advance(spec.length, now);
        }
    }

    #[inline]
    pub fn scope<'a>(&'a self, threshold: &'a Threshold, values: Scope<'a>) -> Scope<'a> {
        Scope { windows: &self.windows, specs: &threshold.windows, ..values }
    }

    /// The results of `when`, and of what is waited for.
    #[inline]
    pub fn evaluate(&self, threshold: &Threshold, values: Scope, active: bool) -> (Truth, Truth) {
        let scope = self.scope(threshold, values);
        let when = truth(scope.holds(&threshold.when.root));
        let awaited = match (&threshold.clear, when) {
            _ if !active => when,
            (_, Truth::True) => Truth::False,
            (Some(clear), _) => truth(scope.holds(&clear.root)),
            (None, Truth::False) => Truth::True,
            (None, Truth::Unknown) => Truth::Unknown,
        };
        (when, awaited)
    }

    /// Evaluates the rule, once [`WhenState::advance`] has brought it to the scope's time.
    #[inline]
    pub fn step(&mut self, threshold: &Threshold, values: Scope, active: bool, source: u64) -> Judgement {
        let ((when, awaited), now) = (self.evaluate(threshold, values, active), values.now);
        if awaited == Truth::True || self.waiting.is_some() {
            self.stirred_at = Some(now);
        }
        if when == Truth::False {
            self.well_at = Some(now);
        }
        let since = match awaited {
            Truth::True => self.wait(wait_of(threshold, active), now, source),
            Truth::False => self.waiting.take().and(None),
            Truth::Unknown => None,
        };
        Judgement { when, changed: self.last.replace(when) != Some(when), awaited, since }
    }

    fn wait(&mut self, wait: Wait, now: Time, source: u64) -> Option<Time> {
        let waiting = self.waiting.get_or_insert_with(|| Waiting { since: now, samples: 0, source }.into());
        waiting.samples = waiting.samples.saturating_add(1);
        let over = match wait {
            Wait::Time(span) => now - waiting.since >= span,
            Wait::Samples(count) => waiting.samples as usize >= count,
        };
        self.waiting.take_if(|_| over).map(|waiting| waiting.since)
    }

    #[cold]
    pub fn findings(&self, threshold: &Threshold, values: Scope, active: bool) -> Findings {
        self.scope(threshold, values).findings(&threshold.when, threshold.clear.as_ref().filter(|_| active))
    }

    /// Forgets the samples and the wait from the times that `keep` does not want.
    pub fn retain(&mut self, keep: impl Fn(Time) -> bool) {
        self.windows.iter_mut().for_each(|window| window.retain(&keep));
        self.waiting.take_if(|waiting| !keep(waiting.since));
    }

    /// Whether it is certain that no wait ran, and no episode began or ended, from this time on.
    pub fn is_calm_since(&self, time: Time) -> bool {
        self.waiting.is_none() && self.stirred_at < Some(time)
    }
}

pub fn wait_of(threshold: &Threshold, active: bool) -> Wait {
    if active { threshold.clear_wait } else { threshold.wait }
}

impl AssetRun<'_, '_> {
    #[inline]
    pub fn when_index(&mut self, rule: usize, threshold: &Threshold) -> usize {
        self.state_index(rule, |run| {
            let in_hand = run.reading.map(|(_, position)| position);
            let held = run.program.rule(rule).metrics.iter().filter_map(|slot| run.asset.values.get(*slot));
            let unseen =
                held.filter_map(
                    |held| if Some(held.source) == in_hand { held.previous_at } else { Some(held.at) },
                );
            let before = in_hand.unwrap_or(run.cause.position) - 1;
            KindState::When(WhenState {
                unseen_through: unseen.max().map(|at| (at, before).into()),
                ..WhenState::new(threshold)
            })
        })
    }

    /// Evaluates the rule at `at`. If it has not `observed` the observation in hand, a state has changed.
    #[inline]
    pub fn take_when(&mut self, rule: usize, threshold: &Threshold, at: Time, observed: bool) {
        self.load_states(&threshold.when);
        threshold.clear.iter().for_each(|clear| self.load_states(clear));
        let (index, late) = (self.when_index(rule, threshold), observed && self.names_late_value(rule));
        let source = self.reading.as_ref().map(|(_, position)| *position);
        let AssetState { values, rules, periods, .. } = &mut *self.asset;
        let RuleState { kind: KindState::When(state), floor, verify_at, active, suspended, .. } =
            &mut rules[index]
        else {
            return;
        };
        let in_order = !late && !*suspended && state.is_next(at);
        let all_late = || {
            !self
                .program
                .rule(rule)
                .metrics
                .iter()
                .any(|slot| values.get(*slot).map(|held| held.source) == source)
        };
        if floor.is_some_and(|floor| at <= floor) || late && !self.cause.revises() && all_late() {
            return;
        }
        if !in_order && self.cause.revises() {
            return self.leave_to_revision(rule, at, observed);
        }
        let now = state.last_at.max(at);
        let states_at = if self.cause.revises() { StatesAt::OWN_TIME } else { StatesAt::Present };
        let scope = Scope { floor: *floor, ..Scope::new(self.program, values, periods, now, states_at) };
        state.advance(threshold, values, source.filter(|_| observed), now);
        let judgement = state.step(threshold, scope, active.is_some(), source.unwrap_or(0));
        let verifies = judgement.when == Truth::False && verify_at.is_some_and(|due| now >= due);
        self.fleet.count_evaluation(rule, judgement.when == Truth::Unknown, now);
        if judgement.changed || judgement.since.is_some() {
            let (findings, active) =
                (state.findings(threshold, scope, active.is_some()), active.as_deref().cloned());
            self.conclude(rule, findings, (judgement.since, now), active);
        }
        if verifies {
            self.verify(rule, now);
        }
    }

    #[cold]
    fn leave_to_revision(&mut self, rule: usize, at: Time, observed: bool) {
        let unknown = |slot: &MetricSlot| self.fresh(*slot).is_some_and(|held| !held.measure.is_known());
        let unknown = self.program.rule(rule).metrics.iter().any(unknown);
        self.fleet.count_evaluation(rule, unknown, at);
        // A state bears on all that follows it.
        self.owe(rule, at..=if observed { at } else { Time::MAX });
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
