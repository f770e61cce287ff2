//! The blind spots of a `when` rule that would fire, or clear, if only another value came.
//!
//! A wait is listed once no value has come for three times its length, or gaps have restarted it twice in a
//! row. A backtest also lists a wait that a gap restarted, or that was given up after ten times its length,
//! since the rule last fired.

use techlog_model::records::evaluation::Truth;
use techlog_model::text::counted;
use techlog_model::{Kind, Span};
use techlog_rules::{Threshold, Trigger, Wait};

use crate::asset_run::AssetRun;
use crate::history::EpisodeSearch;
use crate::kinds::when_state::{RareState, WAIT_IS_OVER, Waiting, WhenState, wait_of};

/// A wait is long overdue once no value has come for this many times its length.
const WAITS_OVERDUE: i64 = 3;
const DECLARE_ON_CHANGE: &str =
    "If the metric is sent only when it changes, declare it `on_change`. Otherwise check the sensor.";

/// A reason and a remedy.
type Stall = (String, &'static str);

impl AssetRun<'_, '_> {
    pub(super) fn stall(&mut self, rule: usize) -> Option<Stall> {
        let Trigger::When(threshold) = &self.program.rule(rule).trigger else { return None };
        let (state, when) = self.when_state(rule)?;
        let of_wait = match wait_of(threshold, state.active.is_some()) {
            Wait::Time(span) if threshold.is_clocked => self.restarted_wait(when, span),
            Wait::Time(span) => {
                self.restarted_wait(when, span).or_else(|| self.overdue_wait(rule, when, span))
            }
            Wait::Samples(_) => None,
        };
        of_wait.or_else(|| self.cut_off_wait(rule, threshold)).or_else(|| self.unread_window(rule, threshold))
    }

    /// A wait that gaps keep restarting. A backtest reports even one, since it has no later chance to.
    fn restarted_wait(&self, when: &WhenState, span: Span) -> Option<Stall> {
        let RareState { gaps, waits_lost_to_gaps, .. } = when.rare();
        let (restarts, least) = if self.fleet.is_backtest { (waits_lost_to_gaps, 1) } else { (gaps, 2) };
        (restarts >= least).then(|| {
            let times = counted(restarts.into(), "time");
            let reason = format!("Gaps between values have restarted its wait of {span} {times}.");
            (reason, "Lengthen the metric's `max_age`, or count the wait in samples.")
        })
    }

    fn overdue_wait(&self, rule: usize, when: &WhenState, span: Span) -> Option<Stall> {
        let is_overdue =
            (self.cause.recorded_at - when.last_at).micros() > span.micros().saturating_mul(WAITS_OVERDUE);
        let reason = match (when.waiting.as_deref().filter(|_| is_overdue), when.rare().waits_lost_overdue) {
            (Some(Waiting { samples: WAIT_IS_OVER, .. }), _) if self.has_unfinished_request(rule) => {
                return None;
            }
            (Some(Waiting { samples: WAIT_IS_OVER, since, .. }), _) => format!(
                "The values from before the rule came breach it since {since}. \
                 It fires with the next, which is long overdue."
            ),
            (Some(Waiting { since, .. }), _) => {
                format!("Its wait of {span} began at {since}, and is long overdue for want of a new value.")
            }
            (None, lost @ 1..) if self.fleet.is_backtest => {
                let lost = counted(lost.into(), "wait");
                format!("It gave up {lost} of {span}, long overdue for want of a new value.")
            }
            (None, _) => return None,
        };
        Some((reason, DECLARE_ON_CHANGE))
    }

    fn has_unfinished_request(&self, rule: usize) -> bool {
        let fault = self.program.fault(rule, &Kind::Asset.with(&self.asset.id), None);
        !self.history().fault_requests(&fault).unfinished.is_empty()
    }

    /// In a backtest in which the rule never fired, a wait that began with the asset's last value.
    fn cut_off_wait(&self, rule: usize, threshold: &Threshold) -> Option<Stall> {
        let (_, when) = self.when_state(rule).filter(|_| self.fleet.is_backtest)?;
        let waiting = when.waiting.as_ref().filter(|waiting| waiting.samples == 1)?;
        let search = EpisodeSearch { rule: Some(&self.program.rule(rule).id), ..EpisodeSearch::default() };
        self.history().find_episodes(search).next().is_none().then(|| {
            let (wait, since) = (threshold.wait, waiting.since);
            let reason =
                format!("Its wait of {wait} began at {since}, and the history ends before that is over.");
            (reason, "Give it the history that follows.")
        })
    }

    /// A condition on `on_change` windows that has become true by time alone, with no value to have it
    /// evaluated.
    fn unread_window(&mut self, rule: usize, threshold: &Threshold) -> Option<Stall> {
        let (state, when) = self.when_state(rule)?;
        let is_at_rest = state.active.is_none() && when.waiting.is_none() && !state.suspended;
        if !(threshold.is_clocked
            && !threshold.windows.is_empty()
            && is_at_rest
            && when.last != Some(Truth::True))
        {
            return None;
        }
        let holds_now = self.with_threshold((rule, threshold), self.cause.recorded_at, |_, env| {
            env.holds(&threshold.when.root).unwrap_or(false)
        });
        holds_now.then(|| {
            let reason = "It is true by now, but only a new value has its windows evaluated.";
            (reason.into(), "Compare the value itself, and give the time as `for`, which the clock ends.")
        })
    }
}
