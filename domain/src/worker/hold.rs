//! Holding back: shelves and `unless` keep an episode from raising its request, for a time.

use super::run::Run;
use super::timer::Timer;
use crate::records::episode::{Episode, Held, Hold, with_status};
use crate::records::shelf;
use crate::store::Facet;
use crate::{Event, Time};

impl Run<'_, '_> {
    pub fn unless_holds(&mut self, rule: usize, late: bool, at: Time) -> bool {
        let Some(unless) = &self.program.rule(rule).unless else { return false };
        self.load_states(unless);
        // An unknown holds nothing back: better a needless request than a lost one.
        self.plain_scope(late, at).holds(&unless.root).unwrap_or(false)
    }

    fn hold(&mut self, rule: usize, episode: &Episode, at: Time, late: bool) -> Option<Hold> {
        let now = self.turn.ledger.stamp.recorded_at;
        let heard_at = if episode.late { at } else { now };
        if let Some(shelf) =
            shelf::holding(self.turn.view(), &episode.rule, episode.asset.as_ref(), at, heard_at)
        {
            return Some(Hold { shelf: Some(shelf.id), until: Some(shelf.until) });
        }
        if episode.asset.is_none() || !self.unless_holds(rule, late, at) {
            return None;
        }
        // No event will mark the end of a state that came with one. In old history, the readings
        // up to that end get as long to arrive as they took to happen.
        let states = self.program.rule(rule).unless.iter().flat_map(|unless| &unless.states);
        let end = states.filter_map(|state| self.asset.periods.next_end(state, at)).min();
        Some(Hold { shelf: None, until: end.map(|end| now.max(at) + (end - at)) })
    }

    pub fn hold_or_raise(&mut self, rule: usize, episode: &Episode, at: Time) {
        let Some(hold) = self.hold(rule, episode, at, episode.late && episode.held.is_none()) else {
            return self.raise(rule, episode, at);
        };
        if episode.held.as_ref() != Some(&hold) {
            self.turn.emit(Event::EpisodeHeld(Held { id: episode.id.clone(), hold: Some(hold.clone()) }));
        }
        self.await_release(episode, &hold);
    }

    pub fn await_release(&mut self, episode: &Episode, hold: &Hold) {
        if let Some(until) = hold.until {
            self.schedule(until, Timer::Release { episode: episode.id.clone() });
        }
        if hold.shelf.is_none() && !self.asset.held_by_unless.contains(&episode.rule) {
            self.asset.held_by_unless.push(episode.rule.clone());
        }
    }

    /// What held the episode is over at `at`. Something else may hold it still.
    pub fn review(&mut self, episode: &Episode, at: Time) {
        let rule = self.program.by_id.get(&episode.rule).copied();
        match rule.filter(|rule| {
            self.program.rule(*rule).request.is_some() && !self.asset.retired && episode.subject().is_some()
        }) {
            Some(rule) => self.hold_or_raise(rule, episode, at.max(episode.fired_at)),
            None => self.turn.emit(Event::EpisodeHeld(Held { id: episode.id.clone(), hold: None })),
        }
    }

    /// Releases what each `unless` that is no longer true held.
    pub fn review_unless(&mut self) {
        let at = self.at.max(self.asset.newest.unwrap_or_default());
        for id in std::mem::take(&mut self.asset.held_by_unless) {
            if self.program.by_id.get(&id).is_some_and(|rule| self.unless_holds(*rule, false, at)) {
                self.asset.held_by_unless.push(id);
                continue;
            }
            let facets = vec![with_status("held"), (Facet::Asset, self.asset.id.clone()), (Facet::Rule, id)];
            let held = self
                .turn
                .view()
                .find_with::<Episode>(facets)
                .filter(|e| e.held.as_ref().is_some_and(|hold| hold.shelf.is_none()));
            held.collect::<Vec<_>>().iter().for_each(|episode| self.review(episode, at));
        }
    }
}
