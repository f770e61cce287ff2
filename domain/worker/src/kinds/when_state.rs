//! What a `when` rule keeps on one asset, and its step. A revision takes the same steps as the present does.

use serde::{Deserialize, Serialize};
use techlog_model::records::evaluation::Truth;
use techlog_model::records::observation::RowKey;
use techlog_model::{Span, Time};
use techlog_rules::{Rule, RuleSet, Threshold, Wait};
use thin_vec::ThinVec;

use crate::evidence::Findings;
use crate::expression::{Environment, Repair, truth};
use crate::values::HeldValues;
use crate::window::Window;

/// A gap of more than this many times a wait restarts it, if a metric's `max_age` has passed too.
const WAITS_IN_A_GAP: i64 = 10;

/// A value for [`Waiting::samples`] that marks a wait as already over when the rule started on the asset.
pub const WAIT_IS_OVER: u32 = u32::MAX;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct WhenState {
    pub last: Option<Truth>,
    /// How many results in a row were unknown. It saturates.
    pub unknown_results: u8,
    pub last_at: Time,
    /// The wait to fire or, during an episode, to clear.
    pub waiting: Option<Box<Waiting>>,
    pub windows: ThinVec<Window>,
    /// The last evaluation at which a wait began, went on or ended. A revision of later times need not
    /// look for a wait or an episode.
    pub last_activity_at: Option<Time>,
    /// The last evaluation that was false.
    pub well_at: Option<Time>,
    pub rare: Option<Box<RareState>>,
}

/// The state that few rules on few assets have, boxed to keep [`WhenState`] small.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct RareState {
    /// The last observation or change that the rule missed because it had not yet started on the asset.
    pub unseen_through: Option<RowKey>,
    /// See [`Repair`].
    pub keeps_before: Option<Time>,
    /// How many waits in a row gaps have restarted.
    pub gaps: u32,
    /// Since it last fired or cleared: the waits that a gap restarted, and those that a false result ended
    /// long after they were due.
    pub waits_lost_to_gaps: u32,
    pub waits_lost_overdue: u32,
}

/// The observation, if there is one, that a rule is being evaluated for.
#[derive(Clone, Copy, Default)]
pub struct RuleInput {
    /// The observation's position, or zero if there is none.
    pub position: u64,
    /// Whether the observation has values that the rule has not had.
    pub brings_values: bool,
    pub arrived_at: Time,
}

impl RuleInput {
    fn source(self) -> Option<u64> {
        self.brings_values.then_some(self.position)
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Waiting {
    pub since: Time,
    pub samples: u32,
    /// The position of the observation that began it.
    pub source: u64,
    pub arrived_at: Time,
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
        // The capacity is exact, because an empty list would otherwise grow to four.
        let mut windows = ThinVec::with_capacity(threshold.windows.len());
        windows.extend(threshold.windows.iter().map(Window::new));
        WhenState { windows, ..WhenState::default() }
    }

    /// Whether this time is in order: no earlier than all that the rule has judged, or missed before it
    /// started.
    #[inline]
    pub fn is_next(&self, at: Time) -> bool {
        self.last_at <= at && self.rare().unseen_through.is_none_or(|(unseen, _)| unseen <= at)
    }

    #[inline]
    pub fn rare(&self) -> RareState {
        self.rare.as_deref().copied().unwrap_or_default()
    }

    pub fn rare_mut(&mut self) -> &mut RareState {
        self.rare.get_or_insert_default()
    }

    /// The last completion as an expression sees it. Older semantics forgot every value at one.
    #[inline]
    pub fn repair<'a>(
        &self,
        threshold: &'a Threshold,
        floor: Option<Time>,
        is_legacy: bool,
    ) -> Option<Repair<'a>> {
        let keeps_before = || self.rare().keeps_before.filter(|_| !is_legacy);
        floor.map(|at| Repair { at, keeps_before: keeps_before(), measurements: &threshold.measurements })
    }

    /// When the clock ends the wait, unless a value does first.
    #[inline]
    pub fn deadline(&self, threshold: &Threshold, active: bool) -> Option<Time> {
        let (waiting, Wait::Time(span)) = (self.waiting.as_ref()?, wait_of(threshold, active)) else {
            return None;
        };
        Some(waiting.since + span).filter(|deadline| threshold.is_clocked && *deadline > self.last_at)
    }

    /// When to fire the timer for the deadline. It is put off by as long as the value took to arrive, so that
    /// a backlog raises nothing false.
    pub fn alarm(&self, threshold: &Threshold, active: bool) -> Option<Time> {
        let (deadline, waiting) = (self.deadline(threshold, active)?, self.waiting.as_ref()?);
        Some(deadline + (waiting.arrived_at - waiting.since).max(Span::ZERO))
    }

    /// Restarts a wait of time if the observation ends a long gap in one of the rule's metrics. Call it
    /// before [`WhenState::advance`].
    #[inline]
    pub fn mind_gaps(
        &mut self,
        (set, rule): (&RuleSet, &Rule),
        wait: Wait,
        values: &HeldValues,
        input: RuleInput,
    ) {
        let (Some(_), Wait::Time(span)) = (&self.waiting, wait) else { return };
        let mut sent = rule
            .metrics
            .iter()
            .filter_map(|slot| values.get(*slot))
            .filter(|held| Some(held.source) == input.source());
        let after_gap = sent.find(|held| {
            let gap = held.previous_at.map_or(Span::ZERO, |previous| held.at - previous);
            is_many_times(gap, span) && set.metrics[held.slot].max_age.is_some_and(|max_age| gap > max_age)
        });
        if let Some(held) = after_gap {
            (self.waiting, self.last_activity_at) = (None, Some(held.at));
            let rare = self.rare_mut();
            (rare.gaps, rare.waits_lost_to_gaps) =
                (rare.gaps.saturating_add(1), rare.waits_lost_to_gaps.saturating_add(1));
        }
    }

    /// Puts the observation's values into the windows, and moves them on to `now`.
    #[inline]
    pub fn advance(&mut self, threshold: &Threshold, values: &HeldValues, input: RuleInput, now: Time) {
        for (spec, window) in threshold.windows.iter().zip(&mut self.windows) {
            if let Some(held) = values.get(spec.metric).filter(|held| Some(held.source) == input.source()) {
                window.take(spec, held.at, held.measure.number());
            }
            window.advance(spec, now);
        }
    }

    #[inline]
    pub fn env<'a>(&'a self, threshold: &'a Threshold, values: Environment<'a>) -> Environment<'a> {
        Environment { windows: &self.windows, specs: &threshold.windows, ..values }
    }

    /// The results of `when`, and of what is waited for.
    #[inline]
    pub fn evaluate(&self, threshold: &Threshold, values: Environment, active: bool) -> (Truth, Truth) {
        let env = self.env(threshold, values);
        let when = truth(env.holds(&threshold.when.root));
        let awaited = match (&threshold.clear, when) {
            _ if !active => when,
            (_, Truth::True) => Truth::False,
            (Some(clear), _) => truth(env.holds(&clear.root)),
            (None, Truth::False) => Truth::True,
            (None, Truth::Unknown) => Truth::Unknown,
        };
        (when, awaited)
    }

    /// Evaluates the rule, once [`WhenState::advance`] has brought it to the environment's time.
    #[inline]
    pub fn step(
        &mut self,
        threshold: &Threshold,
        values: Environment,
        active: bool,
        input: RuleInput,
    ) -> Judgement {
        let ((when, awaited), now) = (self.evaluate(threshold, values, active), values.now);
        if awaited == Truth::True || self.waiting.is_some() {
            self.last_activity_at = Some(now);
        }
        if when == Truth::False {
            self.well_at = Some(now);
        }
        let since = match awaited {
            Truth::True => self.wait(wait_of(threshold, active), now, input),
            Truth::False => {
                self.give_up_wait(threshold.wait, now, active);
                None
            }
            Truth::Unknown => None,
        };
        self.last_at = now;
        self.unknown_results =
            if when == Truth::Unknown { self.unknown_results.saturating_add(1) } else { 0 };
        Judgement { when, changed: self.last.replace(when) != Some(when), awaited, since }
    }

    #[inline]
    fn give_up_wait(&mut self, wait: Wait, now: Time, active: bool) {
        if self.waiting.take().is_none() {
            return;
        }
        self.rare.iter_mut().for_each(|rare| rare.gaps = 0);
        if matches!(wait, Wait::Time(span) if !active && is_many_times(now - self.last_at, span)) {
            let lost = &mut self.rare_mut().waits_lost_overdue;
            *lost = lost.saturating_add(1);
        }
    }

    fn wait(
        &mut self,
        wait: Wait,
        now: Time,
        RuleInput { position: source, arrived_at, .. }: RuleInput,
    ) -> Option<Time> {
        let waiting =
            self.waiting.get_or_insert_with(|| Waiting { since: now, samples: 0, source, arrived_at }.into());
        waiting.samples = waiting.samples.saturating_add(1);
        let over = match wait {
            Wait::Time(span) => now - waiting.since >= span,
            Wait::Samples(count) => waiting.samples as usize >= count,
        };
        for rare in self.rare.iter_mut().filter(|_| over) {
            (rare.gaps, rare.waits_lost_to_gaps, rare.waits_lost_overdue) = (0, 0, 0);
        }
        self.waiting.take_if(|_| over).map(|waiting| waiting.since)
    }

    #[cold]
    pub fn findings(&self, threshold: &Threshold, values: Environment, active: bool) -> Findings {
        self.env(threshold, values).findings(&threshold.when, threshold.clear.as_ref().filter(|_| active))
    }

    /// Forgets the samples and the wait from the times that `keep` does not want.
    pub fn retain(&mut self, keep: impl Fn(Time) -> bool) {
        self.windows.iter_mut().for_each(|window| window.retain(&keep));
        self.waiting.take_if(|waiting| !keep(waiting.since));
    }

    /// Whether it is certain that no wait ran, and no episode began or ended, from this time on.
    pub fn is_calm_since(&self, time: Time) -> bool {
        self.waiting.is_none() && self.last_activity_at < Some(time)
    }
}

fn is_many_times(gap: Span, wait: Span) -> bool {
    gap.micros() > wait.micros().saturating_mul(WAITS_IN_A_GAP)
}

pub fn wait_of(threshold: &Threshold, active: bool) -> Wait {
    if active { threshold.clear_wait } else { threshold.wait }
}
