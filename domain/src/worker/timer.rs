//! Timers. One that causes something is logged as an input, so a replay never waits.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::program::Program;
use super::run::Run;
use super::watch::{Progress, Track};
use super::{Fleet, Turn, Worker};
use crate::records::episode::Episode;
use crate::records::request::{Outcome, Request, Verified};
use crate::rules::Trigger;
use crate::store::{Key, Ledger, Order, Table, View, encode};
use crate::{Event, Id, Kind, Ref, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Timer {
    /// A `silent` or `every` rule falls due on an asset.
    Rule { rule: Id, asset: Id },
    /// `within` has passed without a member.
    Lapse { episode: Id },
    /// A shelf ends.
    Release { episode: Id },
    /// `verify_for` has passed without a firing.
    Verify { request: Id },
}

impl Timer {
    pub(crate) fn subject(&self) -> Option<Ref> {
        Some(match self {
            Timer::Rule { asset, .. } => Kind::Asset.with(asset),
            Timer::Lapse { episode } | Timer::Release { episode } => Kind::Episode.with(episode),
            Timer::Verify { request } => Kind::Request.with(request),
        })
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TimerFired {
    pub due: Time,
    pub timer: Timer,
}

impl TimerFired {
    fn key(&self) -> Key {
        Table::Timer.key().time(self.due).bytes(&encode(&self.timer))
    }

    pub(crate) fn evolve(ledger: &mut Ledger, event: &TimerFired) {
        ledger.jot(event.key(), None);
    }
}

/// Every reading moves a `silent` deadline, so these stay in memory and are put right only when they
/// ring: an alarm is never later than its track is due. The rarer timers are in the store.
#[derive(Default)]
pub struct Alarms {
    set: BTreeSet<(Time, Id, usize)>,
    /// No timer in the store is due before this.
    stored_from: Time,
}

impl Fleet {
    pub fn due(&self, program: &Program, track: &Track) -> Option<Time> {
        let due = match (&track.progress, &program.rule(track.rule).trigger) {
            (Progress::Silence(Some(silence)), Trigger::Silent { limit, .. }) if track.active.is_none() => {
                silence.due(*limit, &self.outages)
            }
            (Progress::Calendar(Some(from)), Trigger::EveryTime(period)) => *from + *period,
            _ => return None,
        };
        Some(due).filter(|due| *due < Time::MAX)
    }

    pub fn set_alarm(&mut self, program: &Program, asset: &Id, track: &mut Track) {
        if let Some(due) = self.due(program, track).filter(|due| track.alarm.is_none_or(|alarm| *due < alarm))
        {
            if let Some(old) = track.alarm.replace(due) {
                self.alarms.set.remove(&(old, asset.clone(), track.rule));
            }
            self.alarms.set.insert((due, asset.clone(), track.rule));
        }
    }
}

impl Run<'_, '_> {
    pub fn schedule(&mut self, due: Time, timer: Timer) {
        let timer = TimerFired { due, timer };
        self.turn.ledger.jot(timer.key(), Some(encode(&timer)));
        self.fleet.alarms.stored_from = self.fleet.alarms.stored_from.min(due);
    }

    fn ring(&mut self, rule: usize, due: Time) {
        let applies = self.applies(rule);
        let Some(track) = self
            .asset
            .live
            .track(rule)
            .filter(|track| applies && self.fleet.due(self.program, track) == Some(due))
        else {
            return;
        };
        match (&track.progress, &self.program.rule(rule).trigger) {
            (&Progress::Silence(Some(silence)), Trigger::Silent { limit, .. }) => {
                self.fall_silent(rule, silence, *limit)
            }
            (&Progress::Calendar(Some(from)), Trigger::EveryTime(period)) => {
                self.calendar_due(rule, from, *period)
            }
            _ => {}
        }
        if let Some(track) = self.asset.live.track(rule) {
            self.fleet.set_alarm(self.program, &self.asset.id, track);
        }
    }
}

impl Worker {
    pub fn next_timer(&self) -> Time {
        self.fleet.alarms.set.first().map_or(Time::MAX, |(due, ..)| *due).min(self.fleet.alarms.stored_from)
    }

    /// The earliest timer that is due by `horizon`. It must be fired before the next is asked for.
    pub fn next_due(&mut self, view: &dyn View, horizon: Time) -> Option<TimerFired> {
        let mut stored = None;
        if self.fleet.alarms.stored_from <= horizon {
            stored = view
                .scan(&Table::Timer.key().all(), Order::Ascending, 1)
                .pop()
                .and_then(|(_, bytes)| view.decode::<TimerFired>(&bytes));
            self.fleet.alarms.stored_from = stored.as_ref().map_or(Time::MAX, |timer| timer.due);
        }
        let horizon = horizon.min(self.fleet.alarms.stored_from);
        while self.fleet.alarms.set.first().is_some_and(|(due, ..)| *due <= horizon) {
            let (due, asset, rule) = self.fleet.alarms.set.pop_first()?;
            let Some(track) = self.places.get(&asset).and_then(|place| self.watches[*place].live.track(rule))
            else {
                continue;
            };
            track.alarm = None;
            if self.fleet.due(&self.program, track) == Some(due) {
                return Some(TimerFired {
                    due,
                    timer: Timer::Rule { rule: self.program.rule(rule).id.clone(), asset },
                });
            }
            self.fleet.set_alarm(&self.program, &asset, track);
        }
        stored.filter(|timer| timer.due <= horizon)
    }

    /// A timer that is no longer wanted, or was never due, does nothing.
    pub(super) fn fire_timer(&mut self, turn: &mut Turn, &TimerFired { due, ref timer }: &TimerFired) {
        match timer {
            Timer::Rule { rule, asset } => {
                let Some(&rule) = self.program.by_id.get(rule) else { return };
                let mut run = self.on(turn, asset, due);
                run.ring(rule, due);
                run.finish();
            }
            Timer::Lapse { episode } | Timer::Release { episode } => {
                let Some(episode) = turn.view().record::<Episode>(episode) else { return };
                let trigger =
                    self.program.by_id.get(&episode.rule).map(|rule| &self.program.rule(*rule).trigger);
                let lapses = matches!((trigger, episode.last_member_at), (Some(Trigger::Recurs(r)), Some(last)) if last + r.within == due);
                let wanted = match timer {
                    Timer::Lapse { .. } => lapses && episode.cleared_at.is_none(),
                    _ => episode.held.as_ref().is_some_and(|hold| hold.until == Some(due)),
                };
                if wanted {
                    let mut run = self.on(turn, episode.asset.as_deref().unwrap_or_default(), due);
                    if let Timer::Lapse { .. } = timer {
                        run.end_episode(&episode.id, due)
                    } else {
                        run.review(&episode, due)
                    }
                    run.finish();
                }
            }
            Timer::Verify { request } => {
                if turn
                    .view()
                    .record::<Request>(request)
                    .is_some_and(|request| request.outcome == Some(Outcome::Watching))
                {
                    turn.emit(Event::RequestVerified(Verified {
                        id: request.clone(),
                        outcome: Outcome::Effective,
                        at: due,
                    }));
                }
            }
        }
    }
}
