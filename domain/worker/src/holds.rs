//! Holding back: shelves and `unless` keep an episode from raising its request, for a time.

use techlog_model::records::consequence::Consequence;
use techlog_model::records::episode::{Episode, Held, Hold};
use techlog_model::records::request::Request;
use techlog_model::records::shelf::Shelf;
use techlog_model::records::timer::Timer;
use techlog_model::{Event, Id, Kind, Time};

use crate::asset_run::AssetRun;
use crate::history::EpisodeSearch;
use crate::periods::StatesAt;

impl AssetRun<'_, '_> {
    pub fn unless_holds(&mut self, rule: usize, states_at: StatesAt, at: Time) -> bool {
        let Some(unless) = &self.program.rule(rule).unless else { return false };
        self.load_states(unless);
        // An unknown result holds nothing back, because a needless request is better than a lost one.
        self.env(at, states_at).holds(&unless.root).unwrap_or(false)
    }

    /// Of the shelves that hold this rule on this asset, the one that lasts longest. `at` is the time of
    /// the fault, and `heard_at` when we learnt of it.
    pub fn shelf(&self, rule: &Id, asset: Option<&Id>, at: Time, heard_at: Time) -> Option<Shelf> {
        let scopes = [(Some(rule), None), (Some(rule), asset), (None, asset)]
            .into_iter()
            .filter(|_| self.fleet.has_shelves);
        let shelves = scopes.flat_map(|(rule, asset)| self.history().shelves_ending_after(rule, asset, at));
        let holds = |shelf: &Shelf| {
            shelf.from <= at || shelf.at_once && (shelf.from..shelf.until).contains(&heard_at)
        };
        shelves.filter(holds).max_by_key(|shelf| shelf.until)
    }

    /// What holds the episode at `at`. `unless` is given if its result is already known.
    pub fn hold(&mut self, rule: usize, episode: &Episode, at: Time, unless: Option<bool>) -> Option<Hold> {
        let now = self.cause.recorded_at;
        if let Some(shelf) =
            self.shelf(&episode.rule, episode.asset.as_ref(), at, if episode.late { at } else { now })
        {
            return Some(Hold { shelf: Some(shelf.id), until: Some(shelf.until) });
        }
        let is_past = (episode.late || self.revising.is_some()) && episode.held.is_none();
        let as_it_stands =
            self.unless_holds(rule, if is_past { StatesAt::OWN_TIME } else { StatesAt::Present }, at);
        if episode.asset.is_none() || !unless.unwrap_or(as_it_stands) {
            return None;
        }
        // A state that was recorded with its end has no event to mark that end, so a timer releases the hold.
        // In old history the timer is counted from now, to give the readings up to that end time to arrive.
        let states = self.program.rule(rule).unless.iter().flat_map(|unless| &unless.states);
        let end = states.filter_map(|state| self.asset.periods.next_end(state, at)).min();
        Some(Hold { shelf: None, until: end.map(|end| now.max(at) + (end - at)) })
    }

    pub fn hold_back(&mut self, episode: &Episode, hold: Hold) {
        if episode.held.as_ref() != Some(&hold) {
            self.cause.emit(Event::EpisodeHeld(Held { id: episode.id.clone(), hold: Some(hold.clone()) }));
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

    /// Raises the request of an episode whose hold is over at `at`, unless something else holds it now.
    pub fn review(&mut self, episode: &Episode, at: Time) {
        let raises = |rule: &usize| {
            self.program.rule(*rule).request.is_some()
                && !self.asset.retired
                && episode.subject().is_some()
                && !self.is_triaged(episode)
        };
        let Some(rule) = self.program.by_id.get(&episode.rule).copied().filter(raises) else {
            return self.cause.emit(Event::EpisodeHeld(Held { id: episode.id.clone(), hold: None }));
        };
        let at = at.max(episode.fired_at);
        match self.hold(rule, episode, at, None) {
            Some(hold) => self.hold_back(episode, hold),
            None => self.raise(rule, episode, at, self.requests_of(rule, episode)),
        }
    }

    /// Whether, while the episode was held, a planner dismissed its report or linked it to work raised by
    /// hand.
    fn is_triaged(&self, episode: &Episode) -> bool {
        let history = self.history();
        let is_by_hand = |link: Consequence| {
            history.record(&link.requests.id).is_some_and(|it: Request| !it.raised_by_rule)
        };
        episode
            .observation
            .as_ref()
            .filter(|_| episode.cleared_at == Some(episode.fired_at) && !self.cause.is_legacy())
            .is_some_and(|report| {
                history.is_dismissed(report)
                    || history.consequences(&Kind::Observation.with(report)).any(is_by_hand)
            })
    }

    /// Releases the episodes that were held by an `unless` that is no longer true.
    pub fn review_unless(&mut self) {
        let at = self.at.max(self.asset.newest.unwrap_or_default());
        for id in std::mem::take(&mut self.asset.held_by_unless) {
            if self.program.by_id.get(&id).is_some_and(|rule| self.unless_holds(*rule, StatesAt::Present, at))
            {
                self.asset.held_by_unless.push(id);
                continue;
            }
            let search = EpisodeSearch {
                status: Some("held"),
                about: Some(Kind::Asset.with(&self.asset.id)),
                rule: Some(&id),
                newest_first: false,
            };
            let by_unless =
                |episode: &Episode| episode.held.as_ref().is_some_and(|hold| hold.shelf.is_none());
            let held: Vec<Episode> = self.history().find_episodes(search).filter(by_unless).collect();
            held.iter().for_each(|episode| self.review(episode, at));
        }
    }
}
