//! Projects which reports no rule and no person has answered. It is part of the view of observations.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::records::consequence::Consequence;
use techlog_model::records::episode::{Episode, Held};
use techlog_model::records::observation::Observation;
use techlog_model::records::relationship::Graph;
use techlog_model::records::request::{Request, RequestStatus};
use techlog_model::text::shortened;
use techlog_model::{Change, Event, Id, Kind, SortOrder, Time, limits};

use super::observations::{DISMISSALS, Pointer, REPORTS, facet_key, index};
use crate::projectors::Projected;
use crate::store::{Facet, Key, View, ViewName, ViewWriter, pack_as_json};

/// A person's word that a report calls for no work.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Dismissal {
    pub reason: String,
    pub at: Time,
    pub by: Option<Id>,
    pub actor: Option<Id>,
}

pack_as_json!(Dismissal);

fn key(table: u8, observation: &str) -> Key {
    ViewName::Observations.table(table).id(observation)
}

fn status(word: &str) -> (Facet, Id) {
    (Facet::Status, word.into())
}

pub(super) fn project(writer: &mut ViewWriter, Projected { event, cause, .. }: Projected) {
    match event {
        Event::ObservationRecorded(report) if report.is_report() => receive(writer, report),
        // A rule has linked a backdated report to finished work, where nobody will read it, so it still needs
        // triage.
        Event::ConsequenceRecorded(link) if cause.is_none() && !will_be_seen(writer.view(), link) => {
            wait_unless(writer, &link.observation, will_be_seen)
        }
        Event::ConsequenceRecorded(consequence) => {
            let reports = with_members(writer.view(), &consequence.observation);
            reports.iter().for_each(|report| answer(writer, report));
        }
        Event::ObservationRetracted(change) => answer(writer, &change.id),
        Event::ObservationDismissed(change) => dismiss(writer, change),
        // Any reporter can relate observations, so only a rule or an import takes a new member off the list.
        Event::ObservationsRelated(link) | Event::ObservationsComposed(link)
            if link.is_composition()
                && cause.is_none_or(|input| input.unjudged)
                && link.related.iter().any(|whole| has_link(writer.view(), whole, will_be_seen)) =>
        {
            link.relating.iter().for_each(|member| answer(writer, member))
        }
        // A `report` rule's episode ends as it fires. That answers the report even if the rule raises no work.
        // But no rule can raise work on a report that is about nothing.
        Event::EpisodeFired(episode) if episode.cleared_at.is_some() && episode.subject().is_some() => {
            episode.observation.iter().for_each(|id| answer(writer, id))
        }
        Event::EpisodeHeld(Held { id, hold: Some(_) }) => {
            let report = writer.view().record::<Episode>(id).and_then(|episode| episode.observation);
            report.iter().for_each(|id| wait_again(writer, id));
        }
        Event::EpisodeRevised(revised) => revised.left.iter().for_each(|member| wait_again(writer, member)),
        Event::RequestCancelled(Change { id, .. }) if is_groundless(writer.view(), id) => {
            let links = Vec::from_iter(writer.view().about::<Consequence>(&Kind::Request.with(id)));
            links.iter().for_each(|link| wait_again(writer, &link.observation));
        }
        // A rejection says that there is no fault, which answers a report. A cancellation says nothing of it.
        Event::RequestCancelled(Change { id, .. }) => take_back_answers(writer, id),
        Event::RequestReopened(Change { id, .. }) if !is_groundless(writer.view(), id) => {
            linked_by_people(writer.view(), id).iter().for_each(|report| answer(writer, report))
        }
        _ => {}
    }
}

fn searched_text(report: &Observation) -> String {
    let said =
        report.details.iter().flat_map(|it| it.name.as_deref().into_iter().chain(it.description.as_deref()));
    let texts = said.chain(report.classes().iter().map(Id::as_str)).chain([report.asset_or_none()]);
    Vec::from_iter(texts.map(|text| shortened(text, limits::SEARCHED_CHARS))).join(" ")
}

fn receive(writer: &mut ViewWriter, report: &Observation) {
    let (asset, row) = (report.asset_or_none(), (report.at, writer.stamp.position));
    writer.index_line(Kind::Observation, &report.id(), &searched_text(report));
    writer.write(key(REPORTS, &report.id()), &(Id::new(asset), row));
    index(writer, status("untriaged"), asset, row);
}

fn answer(writer: &mut ViewWriter, report: &Id) {
    if let Some(waiting) = writer.view().place_in_triage(report) {
        writer.remove(&waiting);
    }
}

fn dismiss(writer: &mut ViewWriter, Change { id, at, note }: &Change) {
    answer(writer, id);
    let (by, actor) = (writer.stamp.by.clone(), writer.stamp.actor.clone());
    writer.write(
        key(DISMISSALS, id),
        &Dismissal { reason: note.clone().unwrap_or_default(), at: *at, by, actor },
    );
    if let Some((asset, row)) = writer.view().read::<Pointer>(&key(REPORTS, id)) {
        index(writer, status("dismissed"), &asset, row);
    }
}

fn with_members(view: &dyn View, observation: &Id) -> Vec<Id> {
    view.neighbours(Graph::Composition, true, observation.clone()).chain([observation.clone()]).collect()
}

fn has_link(view: &dyn View, observation: &Id, test: impl Fn(&dyn View, &Consequence) -> bool) -> bool {
    view.about(&Kind::Observation.with(observation)).any(|link| test(view, &link))
}

fn request_of(view: &dyn View, link: &Consequence) -> Option<Request> {
    view.record(&link.requests.id).filter(|_| link.requests.kind == Kind::Request)
}

/// Whether somebody will still look at the linked work. Old history counts as seen.
fn will_be_seen(view: &dyn View, link: &Consequence) -> bool {
    request_of(view, link).is_none_or(|request| request.status.is_unfinished() || !request.notify)
}

fn is_groundless(view: &dyn View, request: &Id) -> bool {
    view.record::<Request>(request).is_some_and(|request| request.is_groundless())
}

/// The observations that fired the request's episodes.
fn linked_by_rules(view: &dyn View, request: &Id) -> BTreeSet<Id> {
    let episodes = view.find::<Episode>((Facet::Request, request.clone()), SortOrder::Ascending);
    episodes.filter_map(|episode| episode.observation).collect()
}

/// The observations that people raised the request on or added to it, with their members.
fn linked_by_people(view: &dyn View, request: &Id) -> Vec<Id> {
    let by_rules = linked_by_rules(view, request);
    let linked = view.about::<Consequence>(&Kind::Request.with(request)).map(|link| link.observation);
    let is_by_hand = |observation: &Id| !by_rules.contains(observation);
    linked.filter(is_by_hand).flat_map(|whole| with_members(view, &whole)).filter(is_by_hand).collect()
}

/// Whether the link still answers its report. A rule's does even if the work is cancelled, and so does one
/// to old history.
fn is_answer(view: &dyn View, link: &Consequence) -> bool {
    let Some(request) = request_of(view, link) else { return true };
    let is_dropped = request.status == RequestStatus::Cancelled && request.notify;
    !request.is_groundless()
        && (!is_dropped || linked_by_rules(view, &request.id).contains(&link.observation))
}

/// Puts back the reports that people answered with a request that is now cancelled.
fn take_back_answers(writer: &mut ViewWriter, cancelled: &Id) {
    if writer.view().record::<Request>(cancelled).is_none_or(|request| !request.notify) {
        return;
    }
    // The view of requests takes the event after this one, and so does not know of the cancellation yet.
    let item = Kind::Request.with(cancelled);
    let answers = |view: &dyn View, link: &Consequence| link.requests != item && is_answer(view, link);
    for report in linked_by_people(writer.view(), cancelled) {
        let wholes = Vec::from_iter(writer.view().neighbours(Graph::Composition, false, report.clone()));
        if !wholes.iter().any(|whole| has_link(writer.view(), whole, answers)) {
            wait_unless(writer, &report, answers);
        }
    }
}

/// Puts a report back on the list after a rule has withdrawn its answer, unless something else answers it.
fn wait_again(writer: &mut ViewWriter, report: &Id) {
    wait_unless(writer, report, is_answer);
}

fn wait_unless(writer: &mut ViewWriter, report: &Id, answers: impl Fn(&dyn View, &Consequence) -> bool) {
    let view = writer.view();
    let Some((asset, row)) = view.read::<Pointer>(&key(REPORTS, report)) else { return };
    if view.dismissal(report).is_none()
        && view.retraction(report).is_none()
        && !has_link(view, report, answers)
    {
        index(writer, status("untriaged"), &asset, row);
    }
}

impl dyn View + '_ {
    fn place_in_triage(&self, observation: &Id) -> Option<Key> {
        let (_, row): Pointer = self.read(&key(REPORTS, observation))?;
        Some(facet_key(&status("untriaged")).row(row)).filter(|place| self.get(place).is_some())
    }

    pub fn is_untriaged(&self, observation: &Id) -> bool {
        self.place_in_triage(observation).is_some()
    }

    pub fn dismissal(&self, observation: &Id) -> Option<Dismissal> {
        self.read(&key(DISMISSALS, observation))
    }
}
