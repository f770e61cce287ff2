//! Which part of the worker each input event wakes.

use techlog_model::readings::SingleReading;
use techlog_model::records::annotation::{Annotated, Note};
use techlog_model::records::ascription::Ascription;
use techlog_model::records::asset::Asset;
use techlog_model::records::consequence::Consequence;
use techlog_model::records::episode::Episode;
use techlog_model::records::request::{Request, RequestStatus};
use techlog_model::records::shelf::Unshelved;
use techlog_model::records::state::State;
use techlog_model::{Event, Id, Kind, Time};
use techlog_rules::Trigger;

use crate::cause::CauseContext;
use crate::history::{EpisodeSearch, History};
use crate::periods::Periods;
use crate::states::Learnt;
use crate::{Worker, deliveries, notices};

/// What the worker must know of the records before an input changes them.
#[derive(Default)]
pub struct PriorRecords {
    /// The composites that an observation which is being retracted was a member of.
    composites: Vec<Id>,
    /// Whether a state that is being ascribed was of that type.
    was_of_type: bool,
    /// What an asset that is being registered was fitted to.
    parent: Option<Id>,
    /// When a request that is being reopened was completed.
    completed_at: Option<Time>,
}

impl PriorRecords {
    pub fn of(history: &dyn History, input: &Event) -> PriorRecords {
        match input {
            Event::ObservationRetracted(change) => PriorRecords {
                composites: history.composition(&change.id, false).collect(),
                ..PriorRecords::default()
            },
            Event::StateAscribed(ascription) => {
                PriorRecords { was_of_type: is_of_type(history, ascription), ..PriorRecords::default() }
            }
            Event::AssetRegistered(asset) => PriorRecords {
                parent: history.record::<Asset>(&asset.id).and_then(|old| old.fitted_to),
                ..PriorRecords::default()
            },
            Event::RequestReopened(change) => {
                let completed = history
                    .record::<Request>(&change.id)
                    .filter(|old| old.status == RequestStatus::Completed);
                PriorRecords {
                    completed_at: completed.and_then(|old| old.finished_at),
                    ..PriorRecords::default()
                }
            }
            _ => PriorRecords::default(),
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
    pub fn take(&mut self, cause: &mut CauseContext, input: &Event, before: PriorRecords, judged: bool) {
        let now = cause.recorded_at;
        match input {
            Event::ObservationRecorded(observation) => {
                self.observe(cause, SingleReading::new(observation).reading(), judged)
            }
            Event::ObservationRetracted(change) => self.retracted(cause, &change.id, &before.composites),
            Event::HistoryRevised(revised) => {
                self.run_on(cause, revised.asset.as_deref().unwrap_or_default(), Time::MIN).revise()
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
            Event::SiteConfigured(settings) => {
                self.fleet.zone = settings.timezone;
                self.reset_alarms();
                if !settings.subscriptions.is_empty() {
                    self.fleet.schedule_all_reminders(cause);
                }
            }
            Event::AssetRegistered(asset) => {
                self.asset_registered(cause, asset, before.parent);
                self.fleet.schedule_reminders_on(cause, &asset.id);
            }
            Event::ModelRegistered(model) => self.model_registered(cause, model),
            Event::AssetRetired(change) | Event::AssetReinstated(change) => {
                self.run_on(cause, &change.id, change.at).follow_asset_record()
            }
            Event::AssetRebaselined(change) => {
                let start = (change.at, cause.position);
                self.run_on(cause, &change.id, change.at).rebaseline(start);
            }
            Event::RequestRaised(request) => self.raised(cause, request, judged),
            Event::RequestAssigned(assigned) => self.fleet.schedule_reminders(cause, &assigned.id),
            Event::MessageCreated(letter) if !letter.addressed_to.is_empty() => {
                notices::send_as_addressed(cause, &letter.id)
            }
            Event::MessageApproved(approved) if judged => {
                notices::send_as_addressed(cause, &approved.change.id)
            }
            Event::DeliveryAttempted(attempt) => deliveries::record_order(cause, attempt),
            Event::DestinationRetried(destination) => deliveries::send_undelivered(cause, &destination.id),
            Event::RequestCompleted(completed) => self.completed(cause, &completed.change.id),
            Event::OrderCompleted(order) => {
                for completed in order.completions() {
                    let id = completed.change.id.clone();
                    cause.emit(Event::RequestCompleted(completed.into()));
                    self.completed(cause, &id);
                }
            }
            Event::RequestCredited(credited) => self.completed(cause, &credited.id),
            Event::RequestReopened(change) => {
                self.reopened(cause, &change.id, before.completed_at);
                self.fleet.schedule_reminders(cause, &change.id);
            }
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
            Event::RevisionRecorded(revision) if revision.item.kind == Kind::State => {
                self.states_changed(cause, &[&revision.item.id], None, now, false)
            }
            Event::StateTypesRelated(_) => {
                self.assets.values_mut().iter_mut().for_each(|asset| asset.periods = Periods::default())
            }
            Event::ClassAssigned(annotated) if judged => self.class_assigned(cause, annotated),
            Event::ObservationsRelated(relationship) | Event::ObservationsComposed(relationship)
                if relationship.is_composition() =>
            {
                relationship
                    .related
                    .iter()
                    .for_each(|composite| self.run_on(cause, "", now).remove_member(composite, false));
            }
            _ => {}
        }
        self.tell_fitted_assets(cause);
    }

    fn retracted(&mut self, cause: &mut CauseContext, id: &Id, composites: &[Id]) {
        let Some(row) = cause.history().observation(id) else { return };
        let mut run = self.run_on(cause, row.observation.asset_or_none(), row.observation.at);
        run.asset.restart_revision();
        run.retract(&row, id, composites);
        run.finish();
    }

    fn raised(&mut self, cause: &mut CauseContext, request: &Request, judged: bool) {
        if let Some(asset) = &request.asset {
            let mut run = self.run_on(cause, asset, cause.recorded_at);
            // Another system's request may come completed already.
            run.asset.has_repairs |= request.status == RequestStatus::Completed;
            run.follow_asset_record();
        }
        // Another system's request brings its own link to its report.
        if let Some(report) = request.observation.as_ref().filter(|_| judged) {
            let id = cause.history().next_id(Kind::Consequence);
            let link = Consequence::new(id, report, Kind::Request.with(&request.id));
            cause.emit(Event::ConsequenceRecorded(link.into()));
        }
        if judged {
            notices::announce(cause, request, request.observation.as_ref(), &[]);
            self.fleet.schedule_reminders(cause, &request.id);
        }
    }

    fn completed(&mut self, cause: &mut CauseContext, id: &Id) {
        let Some(request @ Request { finished_at: Some(at), .. }) = cause.history().record(id) else {
            return;
        };
        let mut run = self.run_on(cause, request.asset.as_deref().unwrap_or_default(), at);
        run.asset.restart_revision();
        run.complete(&request, at);
        run.finish();
    }

    /// Only a completion affects the rules, so reopening a rejected or cancelled request needs nothing.
    fn reopened(&mut self, cause: &mut CauseContext, id: &Id, completed_at: Option<Time>) {
        let Some((request, at)) = cause.history().record::<Request>(id).zip(completed_at) else { return };
        let mut run = self.run_on(cause, request.asset.as_deref().unwrap_or_default(), at);
        run.asset.restart_revision();
        run.take_back_completion(&request, at);
        run.finish();
    }

    fn unshelved(&mut self, cause: &mut CauseContext, Unshelved { shelves, at }: &Unshelved) {
        let on_them = |episode: &Episode| {
            episode.held.as_ref().and_then(|hold| hold.shelf.as_ref()).is_some_and(|id| shelves.contains(id))
        };
        let held =
            cause.history().find_episodes(EpisodeSearch { status: Some("held"), ..EpisodeSearch::default() });
        for episode in held.filter(on_them).collect::<Vec<_>>() {
            self.run_on(cause, episode.asset.as_deref().unwrap_or_default(), *at).review(&episode, *at);
        }
    }

    fn state_observed(&mut self, cause: &mut CauseContext, state: &State, judged: bool) {
        let at = state.until.unwrap_or(state.since);
        self.states_changed(cause, &[&state.id], None, at, judged && state.until.is_none());
        if state.until.is_some() && judged && !state.anticipated {
            for asset in state.assets() {
                self.run_on(cause, asset, at).state_changed(
                    state.confirmed(),
                    state.since..=at,
                    Learnt::WithItsEnd,
                );
            }
        }
    }

    /// The states are all of the same items. Without `only`, each of their confirmed types changed.
    fn states_changed(
        &mut self,
        cause: &mut CauseContext,
        ids: &[&Id],
        only: Option<&Id>,
        at: Time,
        judged: bool,
    ) {
        let states: Vec<State> = ids.iter().filter_map(|id| cause.history().record(id)).collect();
        let Some(state) = states.last().filter(|state| !state.anticipated) else { return };
        for asset in state.assets() {
            let mut run = self.run_on(cause, asset, at);
            let all = states.iter().flat_map(State::confirmed).filter(|_| only.is_none());
            let changed = only.into_iter().chain(all).filter(|_| judged);
            run.state_changed(changed, at..=Time::MAX, Learnt::AsItHappens);
            run.finish();
        }
    }

    /// A report that is classified after the fact counts toward a recurrence like any other.
    fn class_assigned(&mut self, cause: &mut CauseContext, Annotated { item, note }: &Annotated) {
        let history = cause.history();
        let single = item.kind == Kind::Observation && history.composition(&item.id, true).next().is_none();
        let row = history.observation(&item.id).filter(|_| single && !history.is_retracted(&item.id));
        let (Some(row), Note::Class(class)) = (row, note) else { return };
        let mut run = self.run_on(cause, row.observation.asset_or_none(), row.observation.at);
        run.fallback_model = row.observation.model.clone();
        for &rule in &run.program.on_details {
            if let (Trigger::Recurs(recurrence), true) = (&run.program.rule(rule).trigger, run.applies(rule))
            {
                run.count_member(rule, recurrence, Some(class), run.member_for(Some(item.id.clone())));
            }
        }
        run.finish();
    }
}
