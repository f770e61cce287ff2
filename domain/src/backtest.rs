//! A site for a backtest. It is like any other, except that its clock is the newest `at` so far.

use std::ops::Range;
use std::sync::Arc;

use techlog_model::readings::Readings;
use techlog_model::records::fault::Fault;
use techlog_model::records::request::{Credited, Request};
use techlog_model::records::rule::{ApplyRules, RuleRecord};
use techlog_model::records::settings::Settings;
use techlog_model::records::state::Observed;
use techlog_model::{
    Cause, Change, Command, CommandTimes, Event, Id, Origin, Refusal, SortOrder, Submission, SystemCommand,
    Time, limits,
};
use techlog_rules::RuleSet;
use techlog_views::Projectors;
use techlog_views::store::{Facet, View, about};

use techlog_worker::{BlindSpot, Survey, Surveyed};

use crate::site::{Handled, ReadingsHandled, Site};

/// Revisions are run at least once in this many readings, so that what they read is still in memory.
const SETTLE_EVERY_READINGS: u64 = 65_536;
const RECORDED: &str = "recorded ";

pub struct BacktestSite {
    site: Site,
    origin: Origin,
    clock: Time,
    wall_clock: Time,
    settled_at: u64,
}

fn refusal(handled: Handled) -> Result<(), Refusal> {
    handled.err().and_then(|receipt| receipt.error).map_or(Ok(()), Err)
}

impl BacktestSite {
    /// The projectors must have had no event.
    pub fn start(
        projectors: &mut Projectors,
        mut settings: Settings,
        rules: ApplyRules,
        wall_clock: Time,
    ) -> Result<BacktestSite, Refusal> {
        // Nothing is sent, so any destination will do.
        let templates = RuleSet::parse(&rules.source)
            .into_iter()
            .flat_map(|set| set.rules)
            .filter_map(|rule| rule.request);
        settings.destinations.extend(templates.flat_map(|template| template.notify));
        let (mut site, origin) = (Site::for_backtest(), Origin { quiet: true, ..Origin::default() });
        for command in [SystemCommand::Configure(settings), SystemCommand::ApplyRules(rules)] {
            refusal(site.perform(projectors, command, &origin, Time::MIN))?;
        }
        Ok(BacktestSite { site, origin, clock: Time::MIN, wall_clock, settled_at: 0 })
    }

    pub fn clock(&self) -> Time {
        self.clock
    }

    pub fn position(&self) -> u64 {
        self.site.position().position
    }

    /// Whether the rule is meant for the asset.
    pub fn watches(&self, rule: &Id, asset: &Id) -> bool {
        self.site.worker.watches(rule, asset)
    }

    /// Moves the clock on to `at`, if that is later, and fires what falls due.
    pub fn advance(&mut self, projectors: &mut Projectors, at: Time) {
        if self.clock == Time::MIN && at > Time::MIN {
            self.site.worker.begin_clock(at);
        }
        self.clock = self.clock.max(at);
        while self.site.tick(projectors, self.clock, self.clock).is_some() {}
    }

    /// Finishes the revisions that are owed, and fires what they leave due.
    pub fn settle(&mut self, projectors: &mut Projectors) {
        while self.site.owes_revision() {
            while self.site.revise(projectors, self.clock).is_some() {}
            self.advance(projectors, self.clock);
        }
        self.site.take_owed();
        self.settled_at = self.position();
    }

    /// What the rules could not see. Call it after [`BacktestSite::finish`].
    pub fn blind_spots(&mut self, projectors: &mut Projectors) -> Vec<BlindSpot> {
        let (mut spots, mut next) = (Vec::new(), Some(0));
        while let Some(first) = next {
            let surveyed =
                self.site.survey(projectors, (&Survey::BlindSpots, first), &self.origin, self.clock);
            let Surveyed { blind_spots, next: rest, .. } = surveyed.unwrap_or_default();
            spots.extend(blind_spots);
            next = rest;
        }
        spots
    }

    /// Brings the views up to date, for reading.
    pub fn finish(&mut self, projectors: &mut Projectors) {
        self.advance(projectors, self.clock);
        self.settle(projectors);
        self.site.publish(projectors);
    }

    fn settle_before(&mut self, projectors: &mut Projectors, is_observation: bool) {
        if !is_observation || self.position() >= self.settled_at + SETTLE_EVERY_READINGS {
            self.settle(projectors);
        }
    }

    fn moment(&self) -> CommandTimes {
        CommandTimes { wall_clock: self.wall_clock, ..CommandTimes::at(self.clock) }
    }

    pub fn submit(&mut self, projectors: &mut Projectors, submission: Submission) -> Result<(), Refusal> {
        let is_observation = matches!(submission.command, Command::RecordObservation(_));
        let stated = self.time_of(&submission.command);
        let starts_untimed = is_observation && stated.is_none() && self.clock == Time::MIN;
        let at = stated.filter(|at| *at <= self.wall_clock + limits::CLOCK_AHEAD);
        self.settle_before(projectors, is_observation);
        self.advance(projectors, at.unwrap_or(if starts_untimed { self.wall_clock } else { self.clock }));
        self.settle_before(projectors, is_observation);
        let moment = self.moment();
        let handled = self.site.handle(projectors, submission, &self.origin, moment);
        if !is_observation {
            self.settle(projectors);
        }
        refusal(handled)
    }

    fn time_of(&self, command: &Command) -> Option<Time> {
        let (when, zone) = (command.stated_time()?, self.site.settings().timezone);
        let start = when.resolve(zone).ok()?;
        let end = when.resolve_end(zone).ok().filter(|end| *end <= self.wall_clock);
        end.filter(|_| matches!(command, Command::CompleteRequest(_))).or(Some(start))
    }

    /// Takes these rows, and calls `refused` for each that is refused.
    pub fn submit_readings(
        &mut self,
        projectors: &mut Projectors,
        readings: &Arc<Readings>,
        mut rows: Range<usize>,
        mut refused: impl FnMut(usize, Refusal),
    ) {
        self.settle_before(projectors, true);
        while let Some(&at) = readings.times()[..rows.end].get(rows.start) {
            if at <= self.wall_clock + limits::CLOCK_AHEAD {
                self.advance(projectors, at);
            }
            // Readings that do not move the clock go together, unless one of them may make a timer due at once.
            let times = &readings.times()[rows.clone()];
            let together = if self.site.worker.has_timed_rules() {
                1
            } else {
                times.iter().take_while(|at| **at <= self.clock).count().max(1)
            };
            let (run, moment) = ((readings, rows.start..rows.start + together), self.moment());
            rows.start += match self.site.handle_readings(projectors, run, &self.origin, moment) {
                ReadingsHandled::Recorded(run) => run.rows.len(),
                ReadingsHandled::Duplicate => 1,
                ReadingsHandled::Refused => {
                    self.submit(projectors, readings.get(rows.start).into())
                        .unwrap_or_else(|refusal| refused(rows.start, refusal));
                    1
                }
            };
        }
    }

    /// Takes a cause from a site's own log. `original` has that site's requests.
    pub fn replay_cause(&mut self, projectors: &mut Projectors, cause: &Cause, original: &dyn View) {
        self.settle_before(
            projectors,
            matches!(cause.input, Event::ObservationRecorded(_) | Event::HistoryRevised(_)),
        );
        if let Some(at) = happened_at(&cause.input) {
            self.advance(projectors, at);
        }
        projectors.seek(self.position());
        let (inputs, unjudged) = match &cause.input {
            Event::RequestCredited(credited) => {
                (credited_service(projectors.view(), credited, original).unwrap_or_default(), true)
            }
            Event::OrderCompleted(order) => {
                let each = order.completions().map(|completed| Event::RequestCompleted(completed.into()));
                (each.filter_map(|input| translated(projectors.view(), input, original)).collect(), false)
            }
            input => (Vec::from_iter(translated(projectors.view(), input.clone(), original)), cause.unjudged),
        };
        for input in inputs {
            self.site.enter(projectors, Cause { quiet: true, unjudged, ..Cause::new(self.clock, input) });
        }
    }

    /// Whether it was taken from the site's log as a service, and no rule has had a part in it.
    pub fn is_only_recorded(request: &Request) -> bool {
        request.id.starts_with(RECORDED) && request.episodes == 0
    }
}

/// A backtest has only the requests that its rules raise, so one that counts as a service is first copied in.
fn credited_service(backtest: &dyn View, credited: &Credited, original: &dyn View) -> Option<Vec<Event>> {
    backtest.record::<RuleRecord>(&credited.rule).filter(RuleRecord::is_service)?;
    let mut request = original.record::<Request>(&credited.id)?;
    let is_open = |fault: &Fault| !backtest.fault_requests(fault).unfinished.is_empty();
    if request.status.is_unfinished() && request.faults().iter().any(is_open) {
        return None;
    }
    mark_as_recorded(&mut request.id);
    let credited = Credited { id: request.id.clone(), ..credited.clone() };
    Some(vec![Event::RequestRaised(request.into()), Event::RequestCredited(credited.into())])
}

/// Prefixes an id from the site's log, so that it cannot collide with one that the backtest generates.
fn mark_as_recorded(id: &mut Id) {
    *id = Id::new(format!("{RECORDED}{id}"));
}

fn happened_at(event: &Event) -> Option<Time> {
    match event {
        Event::ObservationRecorded(observation) => Some(observation.at),
        Event::RequestCompleted(completed) => Some(completed.change.at),
        Event::OrderCompleted(order) => Some(order.completed.change.at),
        Event::RequestRejected(change) | Event::RequestCancelled(change) => Some(change.at),
        _ => None,
    }
}

/// The input as it applies to the backtest, whose requests and states have other numbers.
fn translated(backtest: &dyn View, mut input: Event, original: &dyn View) -> Option<Event> {
    let observed = |Observed { state, ascription }: &mut Observed| {
        mark_as_recorded(&mut state.id);
        *ascription = None;
    };
    let unfinished = |id: &Id| {
        let faults = original.record::<Request>(id)?.faults();
        faults.iter().find_map(|fault| backtest.fault_requests(fault).unfinished.into_iter().next())
    };
    match &mut input {
        Event::RequestCompleted(completed) => completed.change.id = unfinished(&completed.change.id)?,
        Event::RequestRejected(Change { id, .. }) | Event::RequestCancelled(Change { id, .. }) => {
            *id = unfinished(id)?
        }
        Event::RequestReopened(Change { id, .. }) => {
            let request = original.record::<Request>(id)?;
            let facets = vec![about(&request.subject()?), (Facet::Rule, request.rule.clone()?)];
            let mut latest = backtest
                .find_with::<Request>(facets, SortOrder::Descending)
                .filter(|it| it.class == request.class);
            *id = latest.next().filter(|latest| !latest.status.is_unfinished())?.id;
        }
        Event::StateObserved(event) if event.state.assets().next().is_some() => observed(event),
        Event::StateTransitioned(event) => {
            mark_as_recorded(&mut event.from);
            observed(&mut event.to);
        }
        Event::StateAscribed(ascription) => {
            mark_as_recorded(&mut ascription.id);
            mark_as_recorded(&mut ascription.state);
        }
        Event::StateEnded(change) => mark_as_recorded(&mut change.id),
        Event::StateTypesRelated(relationship)
        | Event::ObservationsRelated(relationship)
        | Event::ObservationsComposed(relationship) => mark_as_recorded(&mut relationship.id),
        Event::ObservationRecorded(_)
        | Event::ObservationRetracted(_)
        | Event::ClassAssigned(_)
        | Event::AssetRegistered(_)
        | Event::AssetRetired(_)
        | Event::AssetReinstated(_)
        | Event::AssetRebaselined(_)
        | Event::ModelRegistered(_)
        | Event::RuleShelved(_)
        | Event::RuleUnshelved(_)
        | Event::ServiceResumed(_) => {}
        _ => return None,
    }
    Some(input)
}
