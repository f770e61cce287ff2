//! Ends a pass, where its state rejoins what the rule had or else at the present.

use techlog_model::Time;
use techlog_model::records::evaluation::Truth;
use techlog_rules::Wait;

use super::{Evaluator, Setting, WhenPass};
use crate::asset_run::AssetRun;
use crate::asset_state::{KindState, RuleState};
use crate::kinds::when_state::{Judgement, WhenState, wait_of};
use crate::revision::matching::Recorded;
use crate::revision::{Found, Mark};
use crate::values::HeldValue;

impl WhenPass {
    /// Whether all that follows is as the rule has already judged it. If so, this settles what is open.
    pub(super) fn has_rejoined(
        &mut self,
        run: &mut AssetRun,
        mark: &Mark,
        setting: &Setting,
        judgement: Judgement,
    ) -> bool {
        let (Evaluator { values, state, active }, owed) = (&self.new, mark.from..=mark.through);
        let was_not_waiting = judgement.awaited == Truth::False
            || setting.is_calm
            || wait_of(setting.threshold, *active) == Wait::Samples(1);
        let may_be_late = |held: &HeldValue| held.source >= mark.position && owed.contains(&held.at);
        if !was_not_waiting
            || state.waiting.is_some()
            || state.last_at > setting.judged_through
            || values.iter().any(may_be_late)
            || self.control.as_ref().is_some_and(|control| control.active)
            || setting
                .threshold
                .windows
                .iter()
                .zip(&state.windows)
                .any(|(spec, window)| window.may_hold(spec, &owed, state.last_at))
        {
            return false;
        }
        self.asked.0 += 1;
        if self.asked.0 <= self.asked.1 {
            return false;
        }
        self.asked = (0, self.asked.1 * 2 + 1);
        let (at, had_none) = (state.last_at, setting.is_calm && !setting.was_active);
        match (
            if had_none { Recorded::Inactive } else { self.matcher.recorded_at(run, at) },
            self.open.take(),
        ) {
            (Recorded::Inactive, None) => {}
            (Recorded::ActiveUntil(cleared_at), Some(open))
                if cleared_at.is_none_or(|end| self.matcher.keeps_its_end(run, open.since, end)) =>
            {
                self.matcher.settle(run, Found { cleared_at, ..open })
            }
            (_, open) => {
                self.open = open;
                return false;
            }
        }
        if !had_none {
            self.matcher.settle_before(run, at);
        }
        true
    }

    pub(super) fn finish(&mut self, run: &mut AssetRun, setting: &Setting, rejoined: bool) {
        if !rejoined {
            let had_none = setting.is_calm && !setting.was_active;
            self.open.take().into_iter().for_each(|open| self.matcher.settle(run, open));
            if !had_none {
                self.matcher.settle_before(run, Time::MAX);
            }
        }
        let Some(RuleState { kind: KindState::When(live), verify_at, .. }) = run.asset.rule_mut(setting.rule)
        else {
            return;
        };
        let new = std::mem::take(&mut self.new.state);
        let (stirred_at, well_at) = (live.stirred_at.max(new.stirred_at), live.well_at.max(new.well_at));
        let verified_at = new.well_at.filter(|at| verify_at.is_some_and(|due| due <= *at));
        if let Some(found) = &new.seldom {
            let seldom = live.seldom_mut();
            seldom.gaps = if rejoined { seldom.gaps } else { found.gaps };
            seldom.waits_lost_to_gaps = seldom.waits_lost_to_gaps.max(found.waits_lost_to_gaps);
            seldom.waits_lost_overdue = seldom.waits_lost_overdue.max(found.waits_lost_overdue);
        }
        if !rejoined {
            *live = WhenState { last_at: live.last_at.max(new.last_at), seldom: live.seldom.take(), ..new };
        }
        (live.stirred_at, live.well_at) = (stirred_at, well_at);
        self.matcher.finish(run);
        verified_at.into_iter().for_each(|at| run.verify(setting.rule, at));
    }
}
