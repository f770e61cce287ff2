//! A trial of rules on history. It is a site like any other, whose clock is the newest `at` so far.

use crate::event::Change;
use crate::records::request::Request;
use crate::records::rule::ApplyRules;
use crate::records::settings::Settings;
use crate::records::state::Observed;
use crate::rules::RuleSet;
use crate::store::{Ledger, Store, View};
use crate::{
    Cause, Command, Duty, Event, Id, Kind, Moment, Origin, Receipt, Refusal, Site, Submission, Time, When,
    limits,
};

pub struct Trial {
    site: Site,
    origin: Origin,
    clock: Time,
    wall_clock: Time,
}

fn refusal(handled: Result<Cause, Receipt>) -> Result<(), Refusal> {
    handled.err().and_then(|receipt| receipt.error).map_or(Ok(()), Err)
}

impl Trial {
    /// The store must be empty.
    pub fn start(
        store: &mut dyn Store,
        mut settings: Settings,
        rules: ApplyRules,
        wall_clock: Time,
    ) -> Result<Trial, Refusal> {
        // Nothing is sent, so any destination will do.
        let templates = RuleSet::parse(&rules.source)
            .into_iter()
            .flat_map(|set| set.rules)
            .filter_map(|rule| rule.request);
        settings.destinations.extend(templates.flat_map(|template| template.notify));
        let (mut site, origin) = (Site::open(store), Origin { quiet: true, ..Origin::default() });
        for duty in [Duty::Configure(settings), Duty::ApplyRules(rules)] {
            refusal(site.perform(store, duty, &origin, Time::MIN))?;
        }
        Ok(Trial { site, origin, clock: Time::MIN, wall_clock })
    }

    pub fn clock(&self) -> Time {
        self.clock
    }

    pub fn site(&mut self) -> &mut Site {
        &mut self.site
    }

    /// Moves the clock on to `at`, if that is later, and fires what falls due.
    pub fn advance(&mut self, store: &mut dyn Store, at: Time) {
        self.clock = self.clock.max(at);
        while self.site.tick(store, self.clock, self.clock).is_some() {}
    }

    pub fn submit(&mut self, store: &mut dyn Store, submission: Submission) -> Result<(), Refusal> {
        let stated = stated_time(&submission.command)
            .and_then(|when| when.resolve(self.site.settings().timezone).ok());
        let untimed_reading = stated.is_none() && matches!(submission.command, Command::RecordObservation(_));
        let at = stated.filter(|at| *at <= self.wall_clock + limits::CLOCK_AHEAD);
        self.advance(
            store,
            at.unwrap_or(if untimed_reading && self.clock == Time::MIN {
                self.wall_clock
            } else {
                self.clock
            }),
        );
        let moment = Moment { wall_clock: self.wall_clock, ..Moment::at(self.clock) };
        refusal(self.site.handle(store, submission, &self.origin, moment))
    }

    /// Keeps a record that an event of a site's own log made, for [`Trial::retry`] to look up.
    pub fn remember(original: &mut dyn Store, event: &Event) {
        event.evolve(&mut Ledger::new(original, Default::default()));
    }

    /// Takes a cause from a site's own log. `original` has that site's requests.
    pub fn retry(&mut self, store: &mut dyn Store, cause: &Cause, original: &dyn View) {
        if let Some(at) = happened_at(&cause.input) {
            self.advance(store, at);
        }
        if let Some(input) = translated(store, cause.input.clone(), original) {
            self.site.enter(
                store,
                Cause { quiet: true, unjudged: cause.unjudged, ..Cause::new(self.clock, input) },
            );
        }
    }
}

/// When the command says that something happened. Plans do not move the clock.
fn stated_time(command: &Command) -> Option<When> {
    match command {
        Command::RecordObservation(record) => record.at,
        Command::ObserveState(state) if state.anticipated => None,
        Command::RecordActivity(activity) if activity.planned => None,
        other => {
            serde_json::from_value(serde_json::to_value(other).ok()?[other.type_name()]["at"].take()).ok()
        }
    }
}

fn happened_at(event: &Event) -> Option<Time> {
    match event {
        Event::ObservationRecorded(observation) => Some(observation.at),
        Event::RequestCompleted(change)
        | Event::RequestRejected(change)
        | Event::RequestCancelled(change) => Some(change.at),
        _ => None,
    }
}

/// The input as it applies to the trial, whose requests and states have other numbers.
fn translated(trial: &dyn View, mut input: Event, original: &dyn View) -> Option<Event> {
    let apart = |id: &mut Id| *id = Id::new(format!("recorded {id}"));
    let observed = |Observed { state, ascription }: &mut Observed| {
        apart(&mut state.id);
        *ascription = None;
    };
    match &mut input {
        Event::RequestCompleted(Change { id, .. })
        | Event::RequestRejected(Change { id, .. })
        | Event::RequestCancelled(Change { id, .. }) => {
            *id = original.record::<Request>(id)?.lines().iter().find_map(|line| line.unfinished(trial))?.id;
        }
        Event::StateObserved(event) if event.state.item.kind == Kind::Asset => observed(event),
        Event::StateTransitioned(event) => {
            apart(&mut event.from);
            observed(&mut event.to);
        }
        Event::StateAscribed(ascription) => {
            apart(&mut ascription.id);
            apart(&mut ascription.state);
        }
        Event::StateEnded(change) => apart(&mut change.id),
        Event::StateTypesRelated(relationship) | Event::ObservationsRelated(relationship) => {
            apart(&mut relationship.id)
        }
        Event::ObservationRecorded(_)
        | Event::ObservationRetracted(_)
        | Event::ClassAssigned(_)
        | Event::AssetRegistered(_)
        | Event::AssetRetired(_)
        | Event::RuleShelved(_)
        | Event::RuleUnshelved(_)
        | Event::ServiceResumed(_) => {}
        _ => return None,
    }
    Some(input)
}
