//! The unseen time, before the rule started on the asset. A pass judges it to warm the rule, and raises there
//! only what late data has changed.

use techlog_model::Time;
use techlog_model::records::observation::RowKey;
use techlog_rules::Wait;

use super::{PassContext, PassFlow, WhenPass};
use crate::asset_run::AssetRun;
use crate::kinds::when_state::{RuleInput, WAIT_IS_OVER, Waiting};
use crate::places::{OWN_TIMER, place_of_row};
use crate::program::Program;
use crate::revision::Mark;

impl PassContext<'_> {
    /// The last place of that time.
    pub(super) fn unseen_end(&self) -> Option<RowKey> {
        self.unseen_through.map(|(at, position)| (at, place_of_row(position) + 1))
    }

    pub(super) fn is_late_data(&self, position: u64) -> bool {
        self.unseen_through.is_none_or(|(_, last)| position > last)
    }
}

impl WhenPass {
    pub(super) fn step_control(
        &mut self,
        program: &Program,
        context: &PassContext,
        place: RowKey,
        input: RuleInput,
    ) {
        let Some(control) =
            self.control.as_mut().filter(|_| !input.brings_values || !context.is_late_data(input.position))
        else {
            return;
        };
        control.advance(program, context, place.0, input);
        let env = context.env(program, &control.values, place);
        if control.state.step(context.threshold, env, control.active, input).since.is_some() {
            control.active = !control.active;
            self.control_cleared_at = (!control.active).then_some(place.0);
        }
    }

    /// Ends the control's own wait, if the clock does that by `until`.
    pub(super) fn pass_control_time(&mut self, program: &Program, context: &PassContext, until: Time) {
        let deadline = self.control.as_ref().and_then(|it| it.state.deadline(context.threshold, it.active));
        if let Some(deadline) = deadline.filter(|deadline| *deadline <= until) {
            self.step_control(program, context, (deadline, OWN_TIMER), RuleInput::default());
        }
    }

    /// Starts the rule for real, with its windows and its wait. An episode that would have been active
    /// becomes a wait that is over, unless the late data caused it.
    pub(super) fn leave_unseen_time(
        &mut self,
        run: &mut AssetRun,
        mark: &Mark,
        context: &PassContext,
        end: RowKey,
    ) -> PassFlow {
        (self.control, self.control_cleared_at) = (None, None);
        let state = &mut self.new.state;
        if !self.is_in_step {
            (self.new.active, state.waiting) = (false, None);
            return PassFlow::GoOn;
        }
        state.waiting.iter_mut().for_each(|waiting| waiting.arrived_at = Time::MIN);
        let would_be = self.open.take_if(|open| open.is_old_news);
        if self.open.is_none() {
            state.last = None;
        }
        let Some(would_be) = would_be else {
            if self.open.is_none() && state.waiting.is_none() && state.well_at.is_some() {
                run.forget_dismissal(context.rule);
            }
            return PassFlow::GoOn;
        };
        let over = Waiting { since: would_be.since, samples: WAIT_IS_OVER, source: 0, arrived_at: Time::MIN };
        (self.new.active, state.waiting) =
            (false, (context.threshold.wait != Wait::Samples(1)).then(|| over.into()));
        state.last_activity_at = Some(end.0);
        if context.threshold.is_clocked {
            self.evaluate(run, mark, context, end, RuleInput::default())
        } else {
            PassFlow::GoOn
        }
    }
}
