//! Firing and ending episodes, with the states that go with them.

use std::ops::RangeInclusive;

use techlog_model::records::ascription::Certainty;
use techlog_model::records::episode::Episode;
use techlog_model::records::state::State;
use techlog_model::{Change, Event, Id, Kind, Time};

use crate::asset_run::AssetRun;
use crate::asset_state::KindState;
use crate::evidence::Findings;
use crate::states::Learnt;

/// Picks the episode that may still be going on, from episodes sorted with the latest `since` first. Several
/// can begin at one instant, in any order, and then all but one also end at that instant.
pub fn last_to_end(mut episodes: impl Iterator<Item = Episode>) -> Option<Episode> {
    let first = episodes.next()?;
    let since = first.since;
    let mut alike = std::iter::once(first).chain(episodes.take_while(|episode| episode.since == since));
    alike.find(|episode| episode.cleared_at != Some(since))
}

impl AssetRun<'_, '_> {
    /// A new episode of the rule on this asset, with `since` equal to `fired_at`.
    pub fn episode(&self, rule: usize, fired_at: Time) -> Episode {
        Episode {
            id: self.history().next_id(Kind::Episode),
            rule: self.program.rule(rule).id.clone(),
            version: self.program.versions[rule].number,
            asset: self.asset_id(),
            model: self.model().cloned(),
            since: fired_at,
            fired_at,
            ..Episode::default()
        }
    }

    pub fn set_active(&mut self, rule: usize, episode: Option<&Id>) {
        self.asset.rule_mut(rule).into_iter().for_each(|state| state.active = episode.cloned().map(Box::new));
    }

    /// Records the episode with its state, and raises or holds its request. A revision passes `unless`, since
    /// the values now held do not show whether that applied at the time.
    pub fn fire(&mut self, index: usize, mut episode: Episode, unless: Option<bool>) {
        let (rule, history) = (self.program.rule(index), self.history());
        let state = rule.state.as_ref().zip(episode.subject()).map(|(state_type, item)| {
            let state =
                State::new(history.next_id(Kind::State), item, state_type.as_str().into(), episode.since);
            let late = episode.late && self.cause.is_legacy();
            let state = State { until: episode.cleared_at, late, episode: Some(episode.id.clone()), ..state };
            state.of_type(
                history.next_id(Kind::Ascription),
                Some((state_type, Certainty::Confirmed)),
                episode.fired_at,
            )
        });
        episode.state = state.as_ref().map(|observed| observed.state.id.clone());
        self.cause.emit(Event::EpisodeFired(episode.clone().into()));
        if let Some(observed) = state {
            self.cause.emit(Event::StateObserved(observed.into()));
            self.episode_state_changed(
                &episode,
                episode.fired_at..=episode.cleared_at.unwrap_or(episode.fired_at),
            );
        }
        if rule.request.is_some() {
            let requests = self.requests_of(index, &episode);
            self.note_failed_repair(index, &episode, &requests);
            match self.hold(index, &episode, episode.fired_at, unless) {
                Some(hold) => self.hold_back(&episode, hold),
                None => self.raise(index, &episode, episode.fired_at, requests),
            }
        }
        self.report_firing(index, &episode);
    }

    /// Fires the episode of a service, which clears at once.
    pub fn fall_due(&mut self, rule: usize, findings: Findings, at: Time, late: bool) -> Id {
        let recorded = self.record_evaluation(rule, findings, at, late);
        let (observation, evaluation) = (recorded.newest_observation, Some(recorded.id));
        let episode =
            Episode { late, observation, evaluation, cleared_at: Some(at), ..self.episode(rule, at) };
        let id = episode.id.clone();
        self.fire(rule, episode, None);
        id
    }

    /// Tells the rules that ask about the episode's state that it has changed for these times.
    pub fn episode_state_changed(&mut self, episode: &Episode, times: RangeInclusive<Time>) {
        if episode.asset.as_ref() == Some(&self.asset.id) && !self.program.by_state.is_empty() {
            let state = episode.state.as_ref().and_then(|id| self.history().record::<State>(id));
            let types = state.iter().filter(|state| !state.late).flat_map(State::confirmed);
            // Outside a revision, the change reaches the present.
            let through = if self.revising.is_some() { *times.end() } else { Time::MAX };
            let learnt = match self.revising {
                None if self.cause.is_legacy() => Learnt::AsItHappens,
                // A gap or a lapse may be found only after its time.
                None if *times.start() >= self.at => self.learnt,
                _ => Learnt::Afterwards,
            };
            self.state_changed(types, *times.start()..=through, learnt);
        }
    }

    /// Call it when a revision has fired an episode and found no end, so that its state affects all that
    /// follows.
    pub fn note_reaches_present(&mut self, id: &Id) {
        if let Some(episode) = self.history().record::<Episode>(id) {
            self.episode_state_changed(&episode, episode.fired_at..=Time::MAX);
        }
    }

    /// Ends an episode, if it is active.
    pub fn end_episode(&mut self, id: &Id, at: Time) {
        for state in &mut self.asset.rules {
            if state.active.take_if(|active| **active == *id).is_some() {
                if let KindState::When(when) = &mut state.kind {
                    (when.waiting, when.last_activity_at) = (None, when.last_activity_at.max(Some(at)));
                }
                self.fleet.set_alarm(self.program, &self.asset.id, state);
            }
        }
        let Some(episode) = self.history().record::<Episode>(id).filter(Episode::is_active) else { return };
        let at = at.max(episode.fired_at);
        // The shelf may have ended before the episode did, without its timer having fired yet.
        if let Some(until) = episode.held.as_ref().and_then(|hold| hold.until).filter(|until| *until < at) {
            self.review(&episode, until);
        }
        self.cause.emit(Event::EpisodeCleared(Change::new(id, at)));
        if let Some(state) = &episode.state {
            self.cause.emit(Event::StateEnded(Change::new(state, at)));
            self.episode_state_changed(&episode, at..=at);
        }
    }
}
