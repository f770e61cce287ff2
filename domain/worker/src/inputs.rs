//! Which part of the worker each input event wakes.

use std::collections::BTreeSet;

use techlog_model::readings::SingleReading;
use techlog_model::records::annotation::{Annotated, Note};
use techlog_model::records::ascription::Ascription;
use techlog_model::records::episode::Episode;
use techlog_model::records::request::{Request, RequestStatus};
use techlog_model::records::rule::Applied;
use techlog_model::records::shelf::Unshelved;
use techlog_model::records::state::State;
use techlog_model::{Change, Event, Id, Kind, Time};
use techlog_rules::{Rule, Trigger};

use crate::Worker;
use crate::asset_run::AssetRun;
use crate::history::{CauseContext, EpisodeSearch, History};
use crate::periods::Periods;
use crate::program::Program;
use crate::requests::announce;
use crate::values::UNNAMED;

/// What the worker must know of the records before an input changes them.
#[derive(Default)]
pub struct Before {
    /// Of an observation that is being retracted.
    composites: Vec<Id>,
    /// Whether a state that is being ascribed was of that type.
    was_of_type: bool,
}

impl Before {
    pub fn of(history: &dyn History, input: &Event) -> Before {
        match input {
            Event::ObservationRetracted(change) => {
                Before { composites: history.composition(&change.id, false).collect(), ..Before::default() }
            }
            Event::StateAscribed(ascription) => {
                Before { was_of_type: is_of_type(history, ascription), ..Before::default() }
            }
            _ => Before::default(),
        }
    }
}

fn is_of_type(history: &dyn History, ascription: &Ascription) -> bool {
    history
        .record::<State>(&ascription.state)
        .is_some_and(|state| state.confirmed().any(|id| *id == ascription.state_type))
}

impl Worker {
    /// Derives what follows from an input that has been projected. No rule runs on what is not to be `judged`.
    pub fn take(&mut self, cause: &mut CauseContext, input: &Event, before: Before, judged: bool) {
        let now = cause.recorded_at;
        match input {
            Event::ObservationRecorded(observation) => {
                self.observe(cause, SingleReading::new(observation).reading(), judged)
            }
            Event::ObservationRetracted(change) => self.retracted(cause, &change.id, &before.composites),
            Event::HistoryRevised(revised) => {
                self.on(cause, revised.asset.as_deref().unwrap_or_default(), Time::MIN).revise()
            }
            Event::TimerFired(timer) => self.fire_timer(cause, timer),
            Event::RulesApplied(applied) => self.change_rules(cause, applied),
            Event::ServiceResumed(outage) => {
                self.fleet
                    .outages
                    .drain(..self.fleet.outages.len().saturating_sub(crate::OUTAGES_RECALLED - 1));
                self.fleet.outages.push(*outage);
            }
            Event::ClockCorrected(correction) => self.correct_clock(cause, correction),
            Event::AssetRegistered(asset) => self.on(cause, &asset.id, now).follow_asset_record(),
            Event::AssetRetired(change) => self.on(cause, &change.id, change.at).follow_asset_record(),
            Event::RequestRaised(request) => {
                if let Some(asset) = &request.asset {
                    let mut run = self.on(cause, asset, now);
                    // Another system's request may come completed already.
                    run.asset.has_repairs |= request.status == RequestStatus::Completed;
                    run.follow_asset_record();
                }
                if judged {
                    announce(cause, request, None, &[]);
                }
            }
            Event::RequestCompleted(change) => self.completed(cause, change),
            Event::RuleShelved(_) => self.fleet.has_shelves = true,
            Event::RuleUnshelved(unshelved) => self.unshelved(cause, unshelved),
            Event::StateObserved(observed) => self.state_observed(cause, &observed.state, judged),
            Event::StateEnded(change) => self.states_changed(cause, &[&change.id], None, change.at, judged),
            Event::StateTransitioned(event) => self.states_changed(
                cause,
                &[&event.from, &event.to.state.id],
                None,
                event.to.state.since,
                judged,
            ),
            Event::StateAscribed(ascription)
                if is_of_type(cause.history(), ascription) != before.was_of_type =>
            {
                self.states_changed(
                    cause,
                    &[&ascription.state],
                    Some(&ascription.state_type),
                    ascription.at,
                    judged,
                );
            }
            Event::StateTypesRelated(_) => {
                self.assets.values_mut().iter_mut().for_each(|asset| asset.periods = Periods::default())
            }
            Event::ClassAssigned(annotated) if judged => self.class_assigned(cause, annotated),
            Event::ObservationsRelated(relationship) if relationship.is_composition() => {
                relationship
                    .related
                    .iter()
                    .for_each(|composite| self.on(cause, "", now).dismiss_member(composite, false));
            }
            _ => {}
        }
    }

    fn retracted(&mut self, cause: &mut CauseContext, id: &Id, composites: &[Id]) {
        let Some(row) = cause.history().observation(id) else { return };
        let mut run = self.on(cause, row.observation.asset_or_none(), row.observation.at);
        run.asset.restart_revision();
        run.retract(&row, id, composites);
        run.finish();
    }

    fn completed(&mut self, cause: &mut CauseContext, change: &Change) {
        let Some(request) = cause.history().record::<Request>(&change.id) else { return };
        let mut run = self.on(cause, request.asset.as_deref().unwrap_or_default(), change.at);
        run.asset.restart_revision();
        run.complete(&request, change.at);
        run.finish();
    }

    fn unshelved(&mut self, cause: &mut CauseContext, Unshelved { shelves, at }: &Unshelved) {
        let on_them = |episode: &Episode| {
            episode.held.as_ref().and_then(|hold| hold.shelf.as_ref()).is_some_and(|id| shelves.contains(id))
        };
        let held =
            cause.history().find_episodes(EpisodeSearch { status: Some("held"), ..EpisodeSearch::default() });
        for episode in held.filter(on_them).collect::<Vec<_>>() {
            self.on(cause, episode.asset.as_deref().unwrap_or_default(), *at).review(&episode, *at);
        }
    }

    fn state_observed(&mut self, cause: &mut CauseContext, state: &State, judged: bool) {
        self.states_changed(
            cause,
            &[&state.id],
            None,
            state.until.unwrap_or(state.since),
            judged && state.until.is_none(),
        );
        if let Some(until) =
            state.until.filter(|_| judged && state.item.kind == Kind::Asset && !state.anticipated)
        {
            self.on(cause, &state.item.id, until).past_state_recorded(state.confirmed(), state.since..=until);
        }
    }

    /// The states are all of one item. Without `only`, each of their confirmed types changed.
    fn states_changed(
        &mut self,
        cause: &mut CauseContext,
        ids: &[&Id],
        only: Option<&Id>,
        at: Time,
        judged: bool,
    ) {
        let states: Vec<State> = ids.iter().filter_map(|id| cause.history().record(id)).collect();
        let Some(state) = states.last().filter(|state| state.item.kind == Kind::Asset && !state.anticipated)
        else {
            return;
        };
        let mut run = self.on(cause, &state.item.id, at);
        run.asset.periods = Periods::default();
        if judged {
            let all = states.iter().flat_map(State::confirmed).filter(|_| only.is_none());
            run.state_changed(only.into_iter().chain(all), at, Time::MAX);
        }
        run.finish();
    }

    /// A report that is classified after the fact counts toward a recurrence like any other.
    fn class_assigned(&mut self, cause: &mut CauseContext, Annotated { item, note }: &Annotated) {
        let history = cause.history();
        let single = item.kind == Kind::Observation && history.composition(&item.id, true).next().is_none();
        let row = history.observation(&item.id).filter(|_| single && !history.is_retracted(&item.id));
        let (Some(row), Note::Class(class)) = (row, note) else { return };
        let mut run = self.on(cause, row.observation.asset_or_none(), row.observation.at);
        run.model_in_hand = row.observation.model.clone();
        for &rule in &run.program.on_details {
            if let (Trigger::Recurs(recurrence), true) = (&run.program.rule(rule).trigger, run.applies(rule))
            {
                run.count_member(rule, recurrence, Some(class), run.member_for(Some(item.id.clone())));
            }
        }
        run.finish();
    }

    fn change_rules(&mut self, cause: &mut CauseContext, applied: &Applied) {
        let now = cause.recorded_at;
        self.publish(cause.output);
        // The projectors have failed on a file that cannot be read, so nothing more will be shown.
        let Ok(program) = self.program.next(applied, (now, cause.position)) else { return };
        let old = std::mem::replace(&mut self.program, program);
        let same = |(rule, version): (&Rule, _)| {
            self.program.by_id.get(&rule.id).copied().filter(|new| &self.program.versions[*new] == version)
        };
        let kept: Vec<Option<usize>> = old.set.rules.iter().zip(&old.versions).map(same).collect();
        self.carry_over(cause, &old, &kept);
        let gone = old.set.rules.iter().zip(&kept).filter(|(_, kept)| kept.is_none());
        let active = |rule| {
            cause.history().find_episodes(EpisodeSearch {
                status: Some("active"),
                about: None,
                rule: Some(rule),
            })
        };
        for episode in gone.flat_map(|(rule, _)| active(&rule.id)).collect::<Vec<_>>() {
            let mut run = self.on(cause, episode.asset.as_deref().unwrap_or_default(), now);
            run.end_episode(&episode.id, now);
            run.finish();
        }
        let is_timed = |rule: &usize| {
            matches!(self.program.rule(*rule).trigger, Trigger::Silent { .. } | Trigger::EveryTime(_))
        };
        let started: Vec<usize> = (0..self.program.set.rules.len())
            .filter(is_timed)
            .filter(|rule| !kept.contains(&Some(*rule)))
            .collect();
        self.start_rules(cause, &started);
    }

    /// `kept` gives each old rule's index in the new program, if its version is the same.
    fn carry_over(&mut self, cause: &mut CauseContext, old: &Program, kept: &[Option<usize>]) {
        let old_health =
            std::mem::replace(&mut self.fleet.health, vec![Default::default(); self.program.set.rules.len()]);
        for (health, new) in old_health.into_iter().zip(kept) {
            new.iter().for_each(|new| self.fleet.health[*new] = health);
        }
        (self.fleet.conversions, self.plans) = Default::default();
        let mut newly_named = BTreeSet::new();
        for asset in self.assets.values_mut() {
            asset.restart_revision();
            asset.rules.retain_mut(|state| kept[state.rule()].map(|new| state.number = new as u32).is_some());
            asset.rules.sort_by_key(|state| state.rule());
            asset.owed.iter_mut().for_each(|owed| owed.renumber(kept));
            asset.values.refit(&self.program, &mut self.fleet.conversions);
            asset.periods = Periods::default();
            let named =
                asset.values.iter().filter(|held| held.slot != UNNAMED && old.slot(&held.metric) == UNNAMED);
            newly_named.extend(named.map(|held| held.metric.clone()));
        }
        newly_named.iter().for_each(|metric| cause.output.note_metric_seen(metric));
        self.reset_alarms();
    }

    /// Sets the clocks of new `silent` and `every` rules going on the assets that are already known.
    fn start_rules(&mut self, cause: &mut CauseContext, rules: &[usize]) {
        let now = cause.recorded_at;
        let known: BTreeSet<Id> = self
            .assets
            .values()
            .iter()
            .filter(|asset| asset.newest.is_some())
            .map(|asset| asset.id.clone())
            .collect();
        for asset in known {
            let mut run = self.on(cause, &asset, Time::MIN);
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
}

impl AssetRun<'_, '_> {
    /// An episode ends when its rule no longer runs on the asset.
    fn follow_asset_record(&mut self) {
        let before = (self.asset.retired, self.asset.model.clone());
        self.asset.follow_record(self.cause.history());
        if before != (self.asset.retired, self.asset.model.clone()) {
            self.asset.restart_revision();
            let about = Some(Kind::Asset.with(&self.asset.id));
            let search = EpisodeSearch { status: Some("active"), about, rule: None };
            for episode in self.history().find_episodes(search).collect::<Vec<_>>() {
                if self.program.by_id.get(&episode.rule).is_some_and(|rule| !self.applies(*rule)) {
                    self.end_episode(&episode.id, self.at);
                }
            }
            let (program, asset) = (self.program, &mut *self.asset);
            asset.rules.retain(|state| {
                !asset.retired && program.covers(state.rule(), &asset.id, asset.model.as_ref())
            });
        }
        self.finish();
    }
}
