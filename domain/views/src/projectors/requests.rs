//! Projects work requests, the orders and activities that answer them, and the notices of their changes.

use techlog_model::records::activity::Activity;
use techlog_model::records::asset::Asset;
use techlog_model::records::clock::ClockCorrection;
use techlog_model::records::episode::{Attached, Episode};
use techlog_model::records::fault::{Fault, FaultRequests};
use techlog_model::records::order::{OrderExtended, WorkOrder};
use techlog_model::records::reminder::{Reminded, ReminderReason};
use techlog_model::records::request::{
    Completed, Escalated, Outcome, Prioritised, RepeatRevised, Request, RequestAssigned, RequestStatus,
    Verified,
};
use techlog_model::records::rule::RuleRecord;
use techlog_model::text::{folded, shortened, squeezed};
use techlog_model::{Change, Event, Id, Kind, Record, SortOrder, Time, limits};

use super::notices;
use crate::projectors::Projected;
use crate::store::{
    Facet, Key, StoredRecord, View, ViewName, ViewWriter, facet_keys, pack_as_json, pack_fields, words_of,
};

const FAULTS: u8 = 0;
pub(super) const NOTICES: u8 = 1;
pub(super) const COMMENTS: u8 = 2;

/// Only this many of a fault's latest completions are kept for placing late data.
const COMPLETIONS_RECALLED: usize = 16;

pack_fields!(Request {
    id,
    rule,
    group,
    asset,
    model,
    class,
    title,
    description,
    priority,
    status,
    raised_at,
    finished_at,
    note,
    episodes,
    repeat_of,
    outcome,
    evidence_retracted,
    asset_retired,
    assignee,
    due,
    failure_code,
    planned,
    observation,
    reminders,
    notify,
    waiting_since,
    overruled,
    attended,
    raised_by_rule,
});
pack_as_json!(WorkOrder, Activity);

impl StoredRecord for Request {
    fn index_keys(&self) -> Vec<Key> {
        let unfinished = self.status.is_unfinished();
        let assignee = self.assignee.as_deref().map(folded);
        let facets = [
            (Facet::Assignee, assignee.as_deref()),
            (Facet::Status, Some(self.status.as_str())),
            (Facet::Status, unfinished.then_some("unfinished")),
            (Facet::Status, self.is_flagged().then_some("flagged")),
            (Facet::Status, self.outcome.map(Outcome::as_str)),
            (Facet::Rule, self.rule.as_deref()),
            (Facet::Class, self.class.as_deref()),
            (Facet::Class, self.failure_code.as_deref().filter(|_| self.failure_code != self.class)),
            (Facet::Priority, Some(self.priority.as_str())),
            (Facet::UnfinishedAt, unfinished.then_some(self.priority.as_str())),
        ];
        facet_keys(self, facets)
    }

    fn fixed_keys(&self) -> Vec<Key> {
        let facets = [(Facet::Asset, self.asset.as_deref()), (Facet::Model, self.model.as_deref())];
        let words = words_of(&self.title);
        facet_keys(
            self,
            facets.into_iter().chain(words.iter().map(|word| (Facet::Word, Some(word.as_str())))),
        )
    }

    fn searched_text(&self) -> String {
        let subject = self.asset.as_deref().or(self.model.as_deref()).unwrap_or_default();
        let description = shortened(self.description.as_deref().unwrap_or_default(), limits::SEARCHED_CHARS);
        [
            &self.id,
            &*squeezed(&self.id),
            subject,
            &squeezed(subject),
            &shortened(&self.title, limits::SEARCHED_CHARS),
            &description,
        ]
        .join(" ")
    }
}

impl StoredRecord for WorkOrder {
    fn index_keys(&self) -> Vec<Key> {
        facet_keys(self, self.requests.iter().map(|id| (Facet::Request, Some(id.as_str()))))
    }

    fn searched_text(&self) -> String {
        let texts = [&self.name, self.description.as_deref().unwrap_or_default()];
        format!("{} {}", self.id, texts.map(|text| shortened(text, limits::SEARCHED_CHARS)).join(" "))
    }
}

impl StoredRecord for Activity {
    fn index_keys(&self) -> Vec<Key> {
        let mut keys =
            facet_keys(self, [(Facet::Status, Some(if self.planned { "planned" } else { "done" }))]);
        keys.extend(self.sources().iter().map(|item| Key::about(Kind::Activity, item, &self.id)));
        keys
    }
}

pub(super) fn project(writer: &mut ViewWriter, Projected { event, earlier, cause }: Projected) {
    match event {
        Event::RequestRaised(request) => raise(writer, request),
        Event::RequestAssigned(assigned) => assign(writer, assigned, cause.is_some_and(|cause| cause.quiet)),
        Event::RequestPrioritised(prioritised) => prioritise(writer, prioritised),
        Event::RequestCommented(commented) => {
            super::comments::keep_comment(writer, commented);
            change(writer, &commented.id, "commented", |request| request.attended = true)
        }
        Event::RequestReminded(reminded) => remind(writer, reminded),
        Event::RequestAccepted(change) => move_on(writer, change, RequestStatus::Accepted),
        Event::RequestRejected(change) => move_on(writer, change, RequestStatus::Rejected),
        Event::RequestCancelled(change) => move_on(writer, change, RequestStatus::Cancelled),
        Event::RequestCompleted(completed) => {
            if let Some(code) = &completed.failure_code {
                let note_code = |request: &mut Request| request.failure_code = Some(code.clone());
                writer.update(&completed.change.id, note_code);
            }
            move_on(writer, &completed.change, RequestStatus::Completed)
        }
        Event::RequestCredited(credited) => change(writer, &credited.id, "revised", |request| {
            (request.rule, request.group) = (Some(credited.rule.clone()), credited.group.clone());
            // A service is for the whole asset. With a class, it would not be filed under the rule's fault.
            request.class = None;
        }),
        Event::RequestReopened(change) => reopen(writer, change),
        Event::AssetRetired(Change { id, .. }) => follow_asset(writer, id, true),
        Event::AssetReinstated(Change { id, .. }) => follow_asset(writer, id, false),
        Event::RequestEscalated(Escalated { id, priority }) => change(writer, id, "escalated", |request| {
            (request.priority, request.overruled) = (*priority, None)
        }),
        Event::RequestVerified(Verified { id, outcome, .. }) => {
            change(writer, id, outcome.as_str(), |request| request.outcome = Some(*outcome))
        }
        Event::RequestFlagged(Change { id, .. }) => {
            change(writer, id, "flagged", |request| request.evidence_retracted = true)
        }
        Event::RequestRevised(RepeatRevised { id, repeat_of }) => {
            change(writer, id, "revised", |request| request.repeat_of = repeat_of.clone())
        }
        Event::EpisodeAttached(attached) => attach(writer, attached, earlier),
        Event::EpisodeRevised(revised) => {
            tell_of_revision(writer, &revised.id, |before| revised.told(before))
        }
        Event::EpisodeWithdrawn(Change { id, .. }) => {
            detach(writer, id);
            tell_of_revision(writer, id, |episode| Some(episode.withdrawal()));
        }
        Event::ConsequenceRecorded(consequence) if consequence.requests.kind == Kind::Request => {
            let id = &consequence.requests.id;
            if writer.view().record::<Request>(id).is_some_and(|request| request.evidence_retracted) {
                writer.update(id, |request: &mut Request| request.evidence_retracted = false);
            }
        }
        Event::OrderIssued(order) => {
            writer.insert(&**order);
            writer.index_text(&**order);
            put_in_order(writer, &order.id, &order.requests, order.issued_at);
        }
        Event::OrderExtended(extended) => {
            let OrderExtended { id, requests, at } = &**extended;
            writer.update(id, |order: &mut WorkOrder| order.requests.extend_from_slice(requests));
            put_in_order(writer, id, requests, *at);
        }
        Event::OrderCompleted(order) => complete_order(writer, &order.completed),
        Event::ActivityRecorded(activity) => writer.insert(&**activity),
        Event::ClockCorrected(correction) => correct_clock(writer, correction),
        _ => {}
    }
}

/// A request that its technician completed first still learns the failure code.
fn complete_order(writer: &mut ViewWriter, Completed { change, failure_code }: &Completed) {
    let order = writer.update(&change.id, |order: &mut WorkOrder| {
        (order.completed_at, order.note, order.failure_code) =
            (Some(change.at), change.note.clone(), failure_code.clone());
    });
    let lacks_code =
        |request: Request| request.status == RequestStatus::Completed && request.failure_code.is_none();
    for id in order.iter().flat_map(|order| &order.requests).filter(|_| failure_code.is_some()) {
        if writer.view().record(id).is_some_and(lacks_code) {
            writer.update(id, |request: &mut Request| request.failure_code = failure_code.clone());
        }
    }
}

fn raise(writer: &mut ViewWriter, request: &Request) {
    let (raised_by_rule, waiting_since) = (request.episodes > 0, writer.stamp.recorded_at);
    let asset_retired =
        !raised_by_rule && request.status.is_unfinished() && is_on_retired_asset(writer, request);
    let request = Request { raised_by_rule, asset_retired, waiting_since, ..request.clone() };
    writer.insert(&request);
    writer.index_text(&request);
    place_in_faults(writer, &request);
    notices::post(writer, "raised", &request, None);
}

fn assign(writer: &mut ViewWriter, RequestAssigned { id, assignee, due }: &RequestAssigned, quiet: bool) {
    let now = writer.stamp.recorded_at;
    change(writer, id, "assigned", |request| {
        if request.due != *due {
            request.reminders.retain(|reminder| reminder.reason != ReminderReason::Overdue);
        }
        // Once a person assigns a request from old history, it is live work and is sent out like any other.
        if !request.notify && !quiet {
            (request.notify, request.waiting_since) = (true, now);
        }
        (request.assignee, request.due, request.attended) = (assignee.clone(), *due, true);
    });
}

fn prioritise(writer: &mut ViewWriter, Prioritised { id, priority }: &Prioritised) {
    let is_raised = writer.view().record::<Request>(id).is_some_and(|before| before.priority < *priority);
    change(writer, id, if is_raised { "escalated" } else { "revised" }, |request| {
        request.overruled.get_or_insert(request.priority);
        (request.priority, request.attended) = (*priority, true);
    });
}

/// Records a reminder. One for a single destination makes no notice, since the others are not to hear of it.
fn remind(writer: &mut ViewWriter, Reminded { id, reminder }: &Reminded) {
    let reminded =
        writer.update_unindexed(id, |request: &mut Request| request.reminders.push(reminder.clone()));
    if let Some(request) = reminded.filter(|_| reminder.to.is_none()) {
        notices::post(writer, reminder.reason.as_str(), &request, None);
    }
}

fn change(writer: &mut ViewWriter, id: &Id, word: &str, change: impl FnOnce(&mut Request)) {
    if let Some(request) = writer.update(id, change) {
        place_in_faults(writer, &request);
        notices::post(writer, word, &request, None);
    }
}

fn move_on(writer: &mut ViewWriter, Change { id, at, note }: &Change, next: RequestStatus) {
    let rule = writer.view().record::<Request>(id).and_then(|request| request.rule);
    let verifiable =
        rule.and_then(|id| writer.view().record::<RuleRecord>(&id)).is_some_and(|rule| rule.is_verifiable());
    change(writer, id, next.as_str(), |request| {
        request.status = next;
        request.finished_at = (!next.is_unfinished()).then_some(*at);
        request.asset_retired &= next.is_unfinished();
        request.note = note.clone().or(request.note.take());
        request.outcome = (next == RequestStatus::Completed && verifiable).then_some(Outcome::Watching);
    });
}

/// Returns the request to the status that it had before it was finished.
fn reopen(writer: &mut ViewWriter, Change { id, note, .. }: &Change) {
    let (view, Some(request)) = (writer.view(), writer.view().record::<Request>(id)) else { return };
    let written = view.versions(&Key::record(Kind::Request, id), 0, usize::MAX);
    let mut versions = written.iter().rev().filter_map(|position| view.record_at::<Request>(id, *position));
    let unfinished = versions.find(|version| version.status.is_unfinished());
    let status = unfinished.as_ref().map_or(RequestStatus::Open, |version| version.status);
    // The code that it was raised with stays, and that of the completion goes.
    let failure_code =
        written.first().and_then(|raised| view.record_at::<Request>(id, *raised)?.failure_code);
    let (asset_retired, now) = (is_on_retired_asset(writer, &request), writer.stamp.recorded_at);
    change(writer, id, "reopened", |request| {
        (request.status, request.finished_at, request.outcome) = (status, None, None);
        (request.note, request.asset_retired, request.failure_code) =
            (note.clone(), asset_retired, failure_code);
        (request.reminders, request.waiting_since) = (Vec::new(), now);
    });
}

fn is_on_retired_asset(writer: &ViewWriter, request: &Request) -> bool {
    let asset = request.asset.as_ref().and_then(|id| writer.view().record::<Asset>(id));
    asset.is_some_and(|asset| asset.retired_at.is_some())
}

fn follow_asset(writer: &mut ViewWriter, asset: &Id, is_retired: bool) {
    let facets = vec![(Facet::Asset, asset.clone()), (Facet::Status, "unfinished".into())];
    for request in Vec::from_iter(writer.view().find_with::<Request>(facets, SortOrder::Ascending)) {
        let word = if is_retired { "flagged" } else { "revised" };
        change(writer, &request.id, word, |request| request.asset_retired = is_retired);
    }
}

/// Posts a notice of a revised episode, which is read as it was before this event.
fn tell_of_revision(writer: &mut ViewWriter, episode: &Id, tell: impl FnOnce(&Episode) -> Option<String>) {
    let Some(episode) = writer.view().record::<Episode>(episode) else { return };
    let request = episode.request.as_ref().and_then(|id| writer.view().record::<Request>(id));
    if let Some((request, revision)) = request.zip(tell(&episode)) {
        notices::post(writer, "revised", &request, Some((episode.id, revision)));
    }
}

fn attach(writer: &mut ViewWriter, Attached { id, request }: &Attached, earlier: &[Event]) {
    detach(writer, id);
    // A new request is raised with its first episode already counted, so that its notice has it.
    let is_counted = matches!(earlier.last(), Some(Event::RequestRaised(raised)) if raised.id == *request);
    writer.update_unindexed(request, |request: &mut Request| request.episodes += u64::from(!is_counted));
}

fn detach(writer: &mut ViewWriter, episode: &Id) {
    if let Some(request) = writer.view().record::<Episode>(episode).and_then(|episode| episode.request) {
        writer.update_unindexed(&request, |request: &mut Request| {
            request.episodes = request.episodes.saturating_sub(1)
        });
    }
}

fn put_in_order(writer: &mut ViewWriter, order: &Id, requests: &[Id], at: Time) {
    for id in requests {
        let Some(request) = writer.view().record::<Request>(id) else { continue };
        if request.status.is_unfinished() {
            move_on(writer, &Change::new(id, at), RequestStatus::Ordered);
        }
        request.subject().iter().for_each(|subject| writer.mark(Key::about(Kind::Order, subject, order)));
    }
}

/// Moves future times back, since a completion dated next year would hide every fault until then.
fn correct_clock(writer: &mut ViewWriter, correction: &ClockCorrection) {
    let mend = |request: &mut Request| {
        let reminded = request.reminders.iter_mut().map(|reminder| &mut reminder.at);
        let since = [&mut request.raised_at, &mut request.waiting_since];
        correction.mend(request.finished_at.iter_mut().chain(since).chain(reminded))
    };
    for id in writer.ids_to_mend(mend) {
        writer
            .update(&id, |request: &mut Request| _ = mend(request))
            .iter()
            .for_each(|request| place_in_faults(writer, request));
    }
}

fn fault_key(Fault { owner, is_group, subject, class }: &Fault) -> Key {
    ViewName::Requests
        .table(FAULTS)
        .byte((*is_group).into())
        .text(owner)
        .item(subject)
        .text(class.as_deref().unwrap_or_default())
}

fn place_in_faults(writer: &mut ViewWriter, request: &Request) {
    for fault in request.faults() {
        let before = writer.view().fault_requests(&fault);
        let mut after = before.clone();
        after.unfinished.retain(|id| *id != request.id);
        after.completions.retain(|(_, id)| *id != request.id);
        after.unfinished.extend(request.status.is_unfinished().then(|| request.id.clone()));
        let completed_at = request.finished_at.filter(|_| request.status == RequestStatus::Completed);
        after.completions.extend(completed_at.map(|at| (at, request.id.clone())));
        after.unfinished.sort_by_cached_key(|id| Key::record(Kind::Request, id));
        after.completions.sort_by_cached_key(|(at, id)| (*at, Key::record(Kind::Request, id)));
        after.completions.drain(..after.completions.len().saturating_sub(COMPLETIONS_RECALLED));
        if after != before {
            writer.write(fault_key(&fault), &after);
        }
    }
}

impl dyn View + '_ {
    pub fn fault_requests(&self, fault: &Fault) -> FaultRequests {
        self.read(&fault_key(fault)).unwrap_or_default()
    }
}
