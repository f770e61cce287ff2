//! The unseen time, before the rule started on the asset. A pass judges it to warm the rule, and raises there
//! only what late data has changed.

use techlog_model::Time;
use techlog_model::records::observation::RowKey;
use techlog_rules::Wait;

use super::{Next, Setting, WhenPass};
use crate::asset_run::AssetRun;
use crate::kinds::when_state::{Turn, WAIT_IS_OVER, Waiting};
use crate::places::{OWN_TIMER, place_of_row};
use crate::program::Program;
use crate::revision::Mark;

impl Setting<'_> {
    /// The last place of that time.
    pub(super) fn unseen_end(&self) -> Option<RowKey> {
        self.unseen_through.map(|(at, position)| (at, place_of_row(position) + 1))
    }

    pub(super) fn is_late_data(&self, position: u64) -> bool {
        self.unseen_through.is_none_or(|(_, last)| position > last)
    }
}

impl WhenPass {
    pub(super) fn step_control(&mut self, program: &Program, setting: &Setting, place: RowKey, turn: Turn) {
        let Some(control) =
            self.control.as_mut().filter(|_| !turn.brings_values || !setting.is_late_data(turn.position))
        else {
            return;
        };
        control.advance(program, setting, place.0, turn);
        let scope = setting.scope(program, &control.values, place);
        if control.state.step(setting.threshold, scope, control.active, turn).since.is_some() {
            control.active = !control.active;
            self.control_cleared_at = (!control.active).then_some(place.0);
        }
    }

    /// Ends the control's own wait, if the clock does that by `until`.
    pub(super) fn pass_control_time(&mut self, program: &Program, setting: &Setting, until: Time) {
        let deadline = self.control.as_ref().and_then(|it| it.state.deadline(setting.threshold, it.active));
        if let Some(deadline) = deadline.filter(|deadline| *deadline <= until) {
            self.step_control(program, setting, (deadline, OWN_TIMER), Turn::default());
        }
    }

    /// Starts the rule for real, with its windows and its wait. An episode that would have been active
    /// becomes a wait that is over, unless the late data caused it.
    pub(super) fn leave_unseen_time(
        &mut self,
        run: &mut AssetRun,
        mark: &Mark,
        setting: &Setting,
        end: RowKey,
    ) -> Next {
        (self.control, self.control_cleared_at) = (None, None);
        let state = &mut self.new.state;
        if !self.is_in_step {
            (self.new.active, state.waiting) = (false, None);
            return Next::GoOn;
        }
        state.waiting.iter_mut().for_each(|waiting| waiting.arrived_at = Time::MIN);
        let would_be = self.open.take_if(|open| open.is_old_news);
        if self.open.is_none() {
            state.last = None;
        }
        let Some(would_be) = would_be else {
            if self.open.is_none() && state.waiting.is_none() && state.well_at.is_some() {
                run.forget_dismissal(setting.rule);
            }
            return Next::GoOn;
        };
        let over = Waiting { since: would_be.since, samples: WAIT_IS_OVER, source: 0, arrived_at: Time::MIN };
        (self.new.active, state.waiting) =
            (false, (setting.threshold.wait != Wait::Samples(1)).then(|| over.into()));
        state.stirred_at = Some(end.0);
        if setting.threshold.is_clocked {
            self.evaluate(run, mark, setting, end, Turn::default())
        } else {
            Next::GoOn
        }
    }
}
