//! Ends a pass, where its state rejoins what the rule had or else at the present.

use techlog_model::Time;
use techlog_model::records::evaluation::Truth;
use techlog_rules::Wait;

use super::{Evaluator, PassContext, WhenPass};
use crate::asset_run::AssetRun;
use crate::asset_state::{KindState, RuleState};
use crate::kinds::when_state::{Judgement, WhenState, wait_of};
use crate::revision::matching::Recorded;
use crate::revision::{FoundEpisode, Mark};
use crate::values::HeldValue;

impl WhenPass {
    /// Whether all that follows is as the rule has already judged it. If so, this settles what is open.
    pub(super) fn has_rejoined(
        &mut self,
        run: &mut AssetRun,
        mark: &Mark,
        context: &PassContext,
        judgement: Judgement,
    ) -> bool {
        let (Evaluator { values, state, active }, owed) = (&self.new, mark.from..=mark.through);
        let was_not_waiting = judgement.awaited == Truth::False
            || context.is_calm
            || wait_of(context.threshold, *active) == Wait::Samples(1);
        let may_be_late = |held: &HeldValue| held.source >= mark.position && owed.contains(&held.at);
        if !was_not_waiting
            || state.waiting.is_some()
            || state.last_at > context.judged_through
            || values.iter().any(may_be_late)
            || self.control.as_ref().is_some_and(|control| control.active)
            || context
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
        let (at, had_none) = (state.last_at, context.is_calm && !context.was_active);
        match (
            if had_none { Recorded::Inactive } else { self.matcher.recorded_at(run, at) },
            self.open.take(),
        ) {
            (Recorded::Inactive, None) => {}
            (Recorded::ActiveUntil(cleared_at), Some(open))
                if cleared_at.is_none_or(|end| self.matcher.keeps_its_end(run, open.since, end)) =>
            {
                self.matcher.settle(run, FoundEpisode { cleared_at, ..open })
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

    pub(super) fn finish(&mut self, run: &mut AssetRun, context: &PassContext, rejoined: bool) {
        if !rejoined {
            let had_none = context.is_calm && !context.was_active;
            self.open.take().into_iter().for_each(|open| self.matcher.settle(run, open));
            if !had_none {
                self.matcher.settle_before(run, Time::MAX);
            }
        }
        let Some(RuleState { kind: KindState::When(live), verify_at, .. }) = run.asset.rule_mut(context.rule)
        else {
            return;
        };
        let new = std::mem::take(&mut self.new.state);
        let (last_activity_at, well_at) =
            (live.last_activity_at.max(new.last_activity_at), live.well_at.max(new.well_at));
        let verified_at = new.well_at.filter(|at| verify_at.is_some_and(|due| due <= *at));
        if let Some(found) = &new.rare {
            let rare = live.rare_mut();
            rare.gaps = if rejoined { rare.gaps } else { found.gaps };
            rare.waits_lost_to_gaps = rare.waits_lost_to_gaps.max(found.waits_lost_to_gaps);
            rare.waits_lost_overdue = rare.waits_lost_overdue.max(found.waits_lost_overdue);
        }
        if !rejoined {
            *live = WhenState { last_at: live.last_at.max(new.last_at), rare: live.rare.take(), ..new };
        }
        (live.last_activity_at, live.well_at) = (last_activity_at, well_at);
        self.matcher.finish(run);
        verified_at.into_iter().for_each(|at| run.verify(context.rule, at));
    }
}
