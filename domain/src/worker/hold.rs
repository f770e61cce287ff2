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
        let shelved = |at| shelf::holding(self.turn.view(), &episode.rule, episode.asset.as_ref(), at);
        // Readings reach us with some delay, and whoever shelves a rule means those too.
        let now = self.turn.ledger.stamp.recorded_at;
        if let Some(shelf) = shelved(at).or_else(|| shelved(now).filter(|_| !episode.late && at < now)) {
            return Some(Hold { shelf: Some(shelf.id), until: Some(shelf.until) });
        }
        (episode.asset.is_some() && self.unless_holds(rule, late, at))
            .then_some(Hold { shelf: None, until: None })
    }

    pub fn hold_or_raise(&mut self, rule: usize, episode: &Episode, at: Time) {
        let hold = self.hold(rule, episode, at, episode.late && episode.held.is_none());
        let Some(until) = hold.as_ref().map(|hold| hold.until) else { return self.raise(rule, episode, at) };
        if hold != episode.held {
            self.turn.emit(Event::EpisodeHeld(Held { id: episode.id.clone(), hold }));
        }
        self.await_release(episode, until);
    }

    pub fn await_release(&mut self, episode: &Episode, until: Option<Time>) {
        match until {
            Some(until) => self.schedule(until, Timer::Release { episode: episode.id.clone() }),
            None if self.asset.held_by_unless.contains(&episode.rule) => {}
            None => self.asset.held_by_unless.push(episode.rule.clone()),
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
