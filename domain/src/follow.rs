//! Follows the commits of a log. The rules run too, to keep their state, but the views get the log's events.

use techlog_decide::{self as decide, Facts};
use techlog_model::{Cause, CommandTimes, Event, LogEntry, ReadingRun, Refusal, Stamp, Time};
use techlog_views::Projectors;
use techlog_worker::REVISES_SINCE;

use crate::site::Site;
use crate::take_input::{DerivationMode, Derived};

/// The first place in a cause where the log and the rules disagree.
#[derive(Debug)]
pub struct Divergence {
    pub position: u64,
    pub logged: Option<Event>,
    pub expected: Option<Event>,
    /// Why the service could not have written the logged input, if that is the difference.
    pub impossible: Option<Refusal>,
    /// The release that wrote it judged otherwise: the cause is about late data, or a rule has a unit that it misread.
    pub is_of_older_semantics: bool,
}

/// How far to trust a log.
#[derive(Clone, Copy, PartialEq)]
pub enum Scrutiny {
    /// The derived events are compared with what the rules give.
    Derived,
    /// Each input must also be one that the service could have written.
    InputsToo,
}

impl Site {
    /// Takes the entries of a commit whose first event is at `first_position`. If the site's state is past
    /// them already, only the projectors do.
    pub fn follow(
        &mut self,
        projectors: &mut Projectors,
        (first_position, entries): (u64, &[LogEntry]),
        (semantics, scrutiny): (u32, Scrutiny),
        mut diverged: impl FnMut(Divergence),
    ) {
        if first_position <= self.position.position {
            let mut position = first_position;
            for entry in entries {
                projectors.apply_entry(entry, position);
                position += entry.events();
            }
            return;
        }
        for entry in entries {
            match entry {
                LogEntry::Cause(cause) => {
                    self.follow_cause(projectors, cause, (semantics, scrutiny), &mut diverged)
                }
                LogEntry::Run(run) => self.follow_run(projectors, run, (semantics, scrutiny), &mut diverged),
            }
        }
        self.publish(projectors);
    }

    fn follow_cause(
        &mut self,
        projectors: &mut Projectors,
        cause: &Cause,
        (semantics, scrutiny): (u32, Scrutiny),
        diverged: &mut impl FnMut(Divergence),
    ) {
        let position = self.position.position + 1;
        if scrutiny == Scrutiny::InputsToo {
            self.impossible(projectors, cause, semantics).into_iter().for_each(&mut *diverged);
        }
        let derived = self.take_cause(
            projectors,
            cause,
            DerivationMode { quiet: cause.quiet, semantics, logged: Some(&cause.derived) },
        );
        self.position.pass_cause(cause);
        let forged = || {
            let logged = cause.input.is_derived_only(cause.unjudged).then(|| cause.input.clone())?;
            Some(Divergence {
                position,
                logged: Some(logged),
                expected: None,
                impossible: None,
                is_of_older_semantics: false,
            })
        };
        self.divergence(position, &cause.derived, derived, semantics)
            .or_else(forged)
            .into_iter()
            .for_each(diverged);
    }

    fn follow_run(
        &mut self,
        projectors: &mut Projectors,
        run: &ReadingRun,
        (semantics, scrutiny): (u32, Scrutiny),
        diverged: &mut impl FnMut(Divergence),
    ) {
        let mut stamp =
            Stamp { position: 0, recorded_at: run.recorded_at, by: None, actor: run.actor.clone() };
        for (row, logged) in run.each() {
            self.look_ahead(&run.readings, row);
            let (position, reading) = (self.position.position + 1, run.readings.get(row));
            if scrutiny == Scrutiny::InputsToo
                && (run.recorded_at < self.position.recorded_at
                    || self.facts(projectors, None).is_recorded(&reading))
            {
                self.impossible(projectors, &run.cause(row, &[]), semantics)
                    .into_iter()
                    .for_each(&mut *diverged);
            }
            let mode = DerivationMode { quiet: run.quiet, semantics, logged: Some(logged) };
            let derived = self.take_reading(projectors, &mut stamp, (reading, run.unjudged), mode);
            self.position.pass_reading(run.recorded_at, logged);
            if let Some(divergence) = self.divergence(position, logged, derived, semantics) {
                diverged(divergence);
            }
        }
    }

    /// Says why the service could not have written this cause's input next.
    fn impossible(&self, projectors: &mut Projectors, cause: &Cause, semantics: u32) -> Option<Divergence> {
        // The log does not record the wall clock, so no time is refused for being in the future.
        let (facts, moment) = (
            self.facts(projectors, None),
            CommandTimes { wall_clock: Time::MAX, ..CommandTimes::at(cause.recorded_at) },
        );
        let in_time = decide::check_time(self.position.recorded_at, cause, semantics);
        let refusal = in_time
            .and_then(|()| {
                decide::check_input(&facts.context(moment, cause.unjudged), &cause.input, semantics)
            })
            .err()?;
        let (position, logged) = (self.position.position + 1, Some(cause.input.clone()));
        Some(Divergence {
            position,
            logged,
            expected: None,
            impossible: Some(refusal),
            is_of_older_semantics: false,
        })
    }

    /// `position` is that of the cause's input.
    #[inline]
    fn divergence(
        &self,
        position: u64,
        logged: &[Event],
        derived: Derived,
        semantics: u32,
    ) -> Option<Divergence> {
        let Derived { events, agreed, owed, differs_on_late_data } = derived;
        (agreed < logged.len() || !events.is_empty()).then(|| Divergence {
            position: position + 1 + agreed as u64,
            logged: logged.get(agreed).cloned(),
            expected: events.into_iter().next(),
            impossible: None,
            is_of_older_semantics: semantics < REVISES_SINCE
                && (!owed.is_empty() || differs_on_late_data || self.worker.has_unit_once_misread()),
        })
    }
}
