//! Which part of the worker each input event wakes.

use super::recurrence::Member;
use super::watch::UNNAMED;
use super::{OUTAGES_RECALLED, Turn, Worker, metric_seen, work};
use crate::records::annotation::{Annotated, Note};
use crate::records::ascription::Certainty;
use crate::records::asset::Asset;
use crate::records::episode::{Episode, Held, with_status};
use crate::records::request::Request;
use crate::records::rule::Applied;
use crate::records::state::State;
use crate::rules::Trigger;
use crate::store::{Facet, Graph, Order};
use crate::{Event, Id, Kind, Time};

impl Worker {
    /// Applies an input event and derives what follows. No rule runs on what is not to be `judged`.
    pub fn take(&mut self, turn: &mut Turn, input: &Event, judged: bool) {
        match input {
            Event::ObservationRecorded(observation) => {
                self.on(turn, observation.asset_or_none(), observation.at).observe(observation, judged);
            }
            Event::ObservationRetracted(change) => {
                let composites: Vec<Id> =
                    turn.view().neighbours(Graph::Composition, false, change.id.clone()).collect();
                input.evolve(&mut turn.ledger);
                if let Some(row) = turn.view().observation(&change.id) {
                    let mut run = self.on(turn, row.observation.asset_or_none(), row.observation.at);
                    run.retract(&row, &change.id, &composites);
                    run.finish();
                }
            }
            Event::StateAscribed(ascription) => {
                let is_of_type = |turn: &Turn| {
                    let state = turn.view().record::<State>(&ascription.state);
                    state.is_some_and(|s| {
                        s.types.iter().any(|t| {
                            t.state_type == ascription.state_type && t.status == Certainty::Confirmed
                        })
                    })
                };
                let before = is_of_type(turn);
                input.evolve(&mut turn.ledger);
                if is_of_type(turn) != before {
                    self.state_changed(
                        turn,
                        &[&ascription.state],
                        Some(&ascription.state_type),
                        ascription.at,
                        judged,
                    );
                }
            }
            _ => {
                input.evolve(&mut turn.ledger);
                self.react(turn, input, judged);
            }
        }
    }

    fn react(&mut self, turn: &mut Turn, input: &Event, judged: bool) {
        let now = turn.ledger.stamp.recorded_at;
        match input {
            Event::TimerFired(timer) => self.fire_timer(turn, timer),
            Event::RulesApplied(applied) => self.change_rules(turn, applied),
            Event::ServiceResumed(outage) => {
                self.fleet.outages.drain(..self.fleet.outages.len().saturating_sub(OUTAGES_RECALLED - 1));
                self.fleet.outages.push(*outage);
            }
            Event::ClockCorrected(correction) => self.correct_clock(turn, correction),
            Event::AssetRegistered(asset) => self.asset_changed(turn, &asset.id, now),
            Event::AssetRetired(change) => self.asset_changed(turn, &change.id, change.at),
            Event::RequestRaised(request) => {
                request.asset.iter().for_each(|asset| self.asset_changed(turn, asset, now));
                if judged {
                    work::announce(turn, request, None, &[]);
                }
            }
            Event::RequestCompleted(change) => {
                if let Some(request) = turn.view().record::<Request>(&change.id) {
                    let mut run = self.on(turn, request.asset.as_deref().unwrap_or_default(), change.at);
                    run.complete(&request, change.at);
                    run.finish();
                }
            }
            Event::RuleUnshelved(unshelved) => {
                let on_them = |e: &Episode| {
                    e.held
                        .as_ref()
                        .and_then(|hold| hold.shelf.as_ref())
                        .is_some_and(|id| unshelved.shelves.contains(id))
                };
                for episode in turn
                    .view()
                    .find(with_status("held"), Order::Ascending)
                    .filter(on_them)
                    .collect::<Vec<_>>()
                {
                    self.on(turn, episode.asset.as_deref().unwrap_or_default(), unshelved.at)
                        .review(&episode, unshelved.at);
                }
            }
            Event::StateObserved(observed) => {
                let state = &observed.state;
                self.state_changed(
                    turn,
                    &[&state.id],
                    None,
                    state.until.unwrap_or(state.since),
                    judged && state.until.is_none(),
                );
            }
            Event::StateEnded(change) => self.state_changed(turn, &[&change.id], None, change.at, judged),
            Event::StateTransitioned(event) => self.state_changed(
                turn,
                &[&event.from, &event.to.state.id],
                None,
                event.to.state.since,
                judged,
            ),
            Event::StateTypesRelated(_) => {
                self.watches.iter_mut().for_each(|watch| watch.periods = Default::default())
            }
            Event::ClassAssigned(annotated) if judged => self.class_assigned(turn, annotated),
            Event::ObservationsRelated(relationship) if relationship.is_composition() => {
                relationship
                    .related
                    .iter()
                    .for_each(|composite| self.on(turn, "", now).dismiss_member(composite, false));
            }
            _ => {}
        }
    }

    /// The states are all of one item. Without `only`, each of their confirmed types changed.
    fn state_changed(&mut self, turn: &mut Turn, ids: &[&Id], only: Option<&Id>, at: Time, judged: bool) {
        let states: Vec<State> = ids.iter().filter_map(|id| turn.view().record(id)).collect();
        let Some(state) = states.last().filter(|state| state.item.kind == Kind::Asset && !state.anticipated)
        else {
            return;
        };
        let mut run = self.on(turn, &state.item.id, at);
        run.asset.periods = Default::default();
        if judged {
            run.state_changed(
                only.into_iter().chain(states.iter().flat_map(State::confirmed).filter(|_| only.is_none())),
                at,
            );
        }
        run.finish();
    }

    /// An episode ends when its rule no longer runs on the asset.
    fn asset_changed(&mut self, turn: &mut Turn, id: &Id, at: Time) {
        let asset = turn.view().record::<Asset>(id);
        let active: Vec<Episode> =
            turn.view().find_with(vec![with_status("active"), (Facet::Asset, id.clone())]).collect();
        let mut run = self.on(turn, id, at);
        run.asset.follow(asset);
        for episode in active {
            if run.program.by_id.get(&episode.rule).is_some_and(|rule| !run.applies(*rule)) {
                run.end_episode(&episode.id, at);
            }
        }
        let (program, asset) = (run.program, &mut *run.asset);
        for lane in [&mut asset.live, &mut asset.backfill] {
            lane.tracks.retain(|track| {
                !asset.retired && program.covers(track.rule, &asset.id, asset.model.as_ref())
            });
        }
        run.finish();
    }

    /// A report that is classified after the fact counts toward a recurrence like any other.
    fn class_assigned(&mut self, turn: &mut Turn, Annotated { item, note }: &Annotated) {
        let view = turn.view();
        let single = item.kind == Kind::Observation
            && view.neighbours(Graph::Composition, true, item.id.clone()).next().is_none();
        let row = view.observation(&item.id).filter(|_| single && view.retraction(&item.id).is_none());
        let (Some(row), Note::Class(class)) = (row, note) else { return };
        let mut run = self.on(turn, row.observation.asset_or_none(), row.observation.at);
        run.model_in_hand = row.observation.model.clone();
        for &rule in &run.program.on_details {
            if let (Trigger::Recurs(recurrence), true) = (&run.program.rule(rule).trigger, run.applies(rule))
            {
                run.count_member(
                    rule,
                    recurrence,
                    Some(class),
                    Member::new(run.at, Some(item.id.clone()), &run.asset.id),
                );
            }
        }
        run.finish();
    }

    fn change_rules(&mut self, turn: &mut Turn, applied: &Applied) {
        let now = turn.ledger.stamp.recorded_at;
        self.write_health(|key, value| turn.ledger.jot(key, Some(value)));
        let old = self.install(turn.view(), applied);
        let program = &self.program;
        let same = |(rule, version): (&crate::rules::Rule, _)| {
            program.by_id.get(&rule.id).copied().filter(|new| &program.versions[*new] == version)
        };
        let kept: Vec<Option<usize>> = old.set.rules.iter().zip(&old.versions).map(same).collect();
        for watch in &mut self.watches {
            for lane in [&mut watch.live, &mut watch.backfill] {
                lane.tracks.retain_mut(|track| kept[track.rule].map(|new| track.rule = new).is_some());
                lane.tracks.sort_by_key(|track| track.rule);
            }
            watch.refit(program, &mut self.fleet);
            watch.changed = true;
            for held in watch
                .live
                .held
                .iter()
                .filter(|held| held.slot != UNNAMED && !old.slots.contains_key(&held.metric))
            {
                turn.ledger.jot(metric_seen(&held.metric), Some(Vec::new()));
            }
        }
        let is_new = |rule: &usize| {
            old.by_id.get(&program.rule(*rule).id).is_none_or(|before| kept[*before].is_none())
        };
        let timed = |rule: &usize| {
            matches!(program.rule(*rule).trigger, Trigger::Silent { .. } | Trigger::EveryTime(_))
        };
        let started: Vec<usize> = (0..program.set.rules.len()).filter(timed).filter(is_new).collect();
        let gone = old.set.rules.iter().zip(&kept).filter(|(_, kept)| kept.is_none());
        let ending = gone.flat_map(|(rule, _)| {
            turn.view().find_with::<Episode>(vec![with_status("active"), (Facet::Rule, rule.id.clone())])
        });
        for episode in ending.collect::<Vec<_>>() {
            let mut run = self.on(turn, episode.asset.as_deref().unwrap_or_default(), now);
            run.end_episode(&episode.id, now);
            run.finish();
        }
        self.start_rules(turn, &started);
    }

    /// Sets the clocks of new `silent` and `every` rules going on the assets that are already known.
    fn start_rules(&mut self, turn: &mut Turn, rules: &[usize]) {
        let now = turn.ledger.stamp.recorded_at;
        // The order of the watches depends on when the service last started.
        let mut assets: Vec<Id> = self
            .watches
            .iter()
            .filter(|watch| watch.newest.is_some())
            .map(|watch| watch.id.clone())
            .collect();
        assets.sort();
        for asset in assets {
            let mut run = self.on(turn, &asset, Time::MIN);
            for &rule in rules.iter().filter(|_| !asset.is_empty()) {
                match run.program.rule(rule).trigger {
                    _ if !run.applies(rule) => {}
                    Trigger::Silent { metric, .. } => run.start_listening(rule, metric),
                    _ => run.start_calendar(rule, now),
                }
            }
            run.finish();
        }
    }

    /// Brings the worker's memory into line with the records, after the log overruled it.
    pub fn reconcile<'e>(&mut self, turn: &mut Turn, events: impl Iterator<Item = &'e Event>) {
        for event in events {
            let episode = match event {
                Event::EpisodeFired(episode) => Some((**episode).clone()),
                Event::EpisodeCleared(crate::event::Change { id, .. })
                | Event::EpisodeHeld(Held { id, .. }) => turn.view().record(id),
                _ => None,
            };
            let Some((episode, &rule)) =
                episode.as_ref().and_then(|e| Some((e, self.program.by_id.get(&e.rule)?)))
            else {
                continue;
            };
            let asset = episode.asset.clone().unwrap_or_default();
            let facets = vec![
                with_status("active"),
                (Facet::Asset, asset.clone()),
                (Facet::Rule, episode.rule.clone()),
            ];
            let active = turn.view().find_with::<Episode>(facets).find(|active| active.late == episode.late);
            let mut run = self.on(turn, &asset, episode.fired_at);
            run.asset.periods = Default::default();
            if let Some(track) = run.asset.lane(episode.late).track(rule) {
                track.active = active.map(|active| active.id);
            }
            if let Some(hold) = &episode.held {
                run.await_release(episode, hold);
            }
        }
    }
}
