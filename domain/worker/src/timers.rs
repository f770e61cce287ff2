//! Timers: which is due next, and what firing it does.

use std::collections::BTreeSet;

use techlog_model::records::episode::Episode;
use techlog_model::records::request::{Outcome, Request, Verified};
use techlog_model::records::timer::{Timer, TimerFired};
use techlog_model::{Event, Id, Time};
use techlog_rules::Trigger;

use crate::asset_run::AssetRun;
use crate::asset_state::{AssetState, KindState, RuleState};
use crate::cause::CauseContext;
use crate::history::History;
use crate::program::Program;
use crate::states::Learnt;
use crate::{FleetState, Worker};

/// The timers of rules, kept in memory because every reading moves a `silent` deadline. An alarm may be early
/// but is never late, and is corrected when it rings. The rarer timers are stored in the worker's view.
#[derive(Default)]
pub struct Alarms {
    set: BTreeSet<(Time, Id, usize)>,
    /// No stored timer is due before this.
    stored_from: Time,
}

impl FleetState {
    pub fn schedule(&mut self, cause: &mut CauseContext, timer: &TimerFired) {
        cause.output.set_timer(timer, true);
        self.alarms.stored_from = self.alarms.stored_from.min(timer.due);
    }

    pub fn due(&self, program: &Program, state: &RuleState) -> Option<Time> {
        let due = match (&state.kind, &program.rule(state.rule()).trigger) {
            (KindState::Silent(Some(silence)), Trigger::Silent { limit, .. })
                if state.active.is_none() && !state.suspended =>
            {
                silence.due(*limit, &self.outages)
            }
            (KindState::Calendar(calendar), Trigger::EveryTime(schedule)) => {
                calendar.next_day(schedule.interval, state.floor, self.zone)? - schedule.lead
            }
            (KindState::When(when), Trigger::When(threshold)) if !state.suspended => {
                when.alarm(threshold, state.active.is_some())?
            }
            _ => return None,
        };
        Some(due).filter(|due| *due < Time::MAX)
    }

    pub fn set_alarm(&mut self, program: &Program, asset: &Id, state: &mut RuleState) {
        if let Some(due) = self.due(program, state).filter(|due| state.alarm.is_none_or(|alarm| *due < alarm))
        {
            if let Some(old) = state.alarm.replace(due) {
                self.alarms.set.remove(&(old, asset.clone(), state.rule()));
            }
            self.alarms.set.insert((due, asset.clone(), state.rule()));
        }
    }
}

impl AssetRun<'_, '_> {
    pub fn schedule(&mut self, due: Time, timer: Timer) {
        self.fleet.schedule(self.cause, &TimerFired { due, timer });
    }

    fn ring(&mut self, rule: usize, due: Time) {
        let is_due =
            |state: &&RuleState| self.applies(rule) && self.fleet.due(self.program, state) == Some(due);
        let Some(state) = self.asset.rule(rule).filter(is_due) else { return };
        match (&state.kind, &self.program.rule(rule).trigger) {
            (&KindState::Silent(Some(silence)), Trigger::Silent { limit, .. }) => {
                self.fall_silent(rule, silence, *limit)
            }
            (&KindState::Calendar(calendar), Trigger::EveryTime(schedule)) => {
                self.calendar_due(rule, calendar, *schedule)
            }
            (KindState::When(_), Trigger::When(threshold)) => self.end_wait_by_clock(rule, threshold),
            _ => {}
        }
        self.set_alarm(rule);
    }

    pub fn set_alarm(&mut self, rule: usize) {
        if let Ok(index) = self.asset.index_of(rule) {
            self.fleet.set_alarm(self.program, &self.asset.id, &mut self.asset.rules[index]);
        }
    }
}

impl Worker {
    pub(crate) fn reset_alarms(&mut self) {
        self.fleet.alarms = Alarms::default();
        for AssetState { id, rules, .. } in self.assets.values_mut() {
            for state in rules {
                state.alarm = None;
                self.fleet.set_alarm(&self.program, id, state);
            }
        }
    }

    /// No timer is due before this.
    #[inline]
    pub fn next_timer(&self) -> Time {
        self.fleet.alarms.set.first().map_or(Time::MAX, |(due, ..)| *due).min(self.fleet.alarms.stored_from)
    }

    /// The earliest timer that is due by `horizon`. It must be fired before the next is asked for.
    pub fn next_due(&mut self, history: &dyn History, horizon: Time) -> Option<TimerFired> {
        let mut stored = None;
        if self.fleet.alarms.stored_from <= horizon {
            stored = history.first_timer();
            self.fleet.alarms.stored_from = stored.as_ref().map_or(Time::MAX, |timer| timer.due);
        }
        let horizon = horizon.min(self.fleet.alarms.stored_from);
        while self.fleet.alarms.set.first().is_some_and(|(due, ..)| *due <= horizon) {
            let (due, asset, rule) = self.fleet.alarms.set.pop_first()?;
            let Some(state) = self.assets.get_mut(&asset).and_then(|state| state.rule_mut(rule)) else {
                continue;
            };
            state.alarm = None;
            if self.fleet.due(&self.program, state) == Some(due) {
                return Some(TimerFired {
                    due,
                    timer: Timer::Rule { rule: self.program.rule(rule).id.clone(), asset },
                });
            }
            self.fleet.set_alarm(&self.program, &asset, state);
        }
        stored.filter(|timer| timer.due <= horizon)
    }

    /// A timer that is no longer wanted, or was never due, does nothing.
    pub(crate) fn fire_timer(&mut self, cause: &mut CauseContext, fired: &TimerFired) {
        let (due, history) = (fired.due, cause.history());
        match &fired.timer {
            Timer::Rule { rule, asset } => {
                let Some(&rule) = self.program.by_id.get(rule) else { return };
                let mut run = self.run_on(cause, asset, due);
                run.learnt = Learnt::ByTimer;
                run.ring(rule, due);
                return run.finish();
            }
            Timer::Lapse { episode } => {
                if let Some(episode) =
                    history.record(episode).filter(|episode| self.lapses_at(episode) == Some(due))
                {
                    let mut run = self.run_on(cause, episode.asset.as_deref().unwrap_or_default(), due);
                    run.learnt = Learnt::ByTimer;
                    run.end_episode(&episode.id, due);
                    run.finish();
                }
            }
            Timer::Release { episode } => {
                let is_due =
                    |episode: &Episode| episode.held.as_ref().is_some_and(|hold| hold.until == Some(due));
                if let Some(episode) = history.record(episode).filter(is_due) {
                    let mut run = self.run_on(cause, episode.asset.as_deref().unwrap_or_default(), due);
                    run.review(&episode, due);
                    run.finish();
                }
            }
            Timer::Remind { request } => self.fleet.remind(cause, request, due),
            Timer::Verify { request } => {
                // It may have been reopened, and completed anew.
                let is_due = |it: Request| {
                    it.outcome == Some(Outcome::Watching) && (it.finished_at < Some(due) || cause.is_legacy())
                };
                if history.record(request).is_some_and(is_due) {
                    cause.emit(Event::RequestVerified(Verified {
                        id: request.clone(),
                        outcome: Outcome::Effective,
                        at: due,
                    }));
                }
            }
        }
        cause.output.set_timer(fired, false);
    }

    /// When an active `recurs` episode ends, if no member comes.
    pub(crate) fn lapses_at(&self, episode: &Episode) -> Option<Time> {
        match &self.program.rule(*self.program.by_id.get(&episode.rule)?).trigger {
            Trigger::Recurs(recurrence) if episode.is_active() => {
                Some(episode.last_member_at? + recurrence.within)
            }
            _ => None,
        }
    }
}
