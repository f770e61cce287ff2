//! Projects work requests, the orders and activities that answer them, and the notices of their changes.

use techlog_model::records::activity::Activity;
use techlog_model::records::asset::Asset;
use techlog_model::records::clock::ClockCorrection;
use techlog_model::records::episode::{Attached, Episode};
use techlog_model::records::fault::{Fault, FaultRequests};
use techlog_model::records::notice::Notice;
use techlog_model::records::order::WorkOrder;
use techlog_model::records::request::{Escalated, Outcome, RepeatRevised, Request, RequestStatus, Verified};
use techlog_model::records::rule::RuleRecord;
use techlog_model::{Change, Event, Id, Kind, Order, Record};

use crate::projectors::Projected;
use crate::store::{
    Entry, Facet, Key, StoredRecord, View, ViewName, ViewWriter, facet_keys, pack_as_json, pack_fields,
    words_of,
};

const FAULTS: u8 = 0;
const NOTICES: u8 = 1;

/// Older completions than these no longer bound late data.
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
    due,
    failure_code,
    planned,
    notify,
    raised_by_rule,
});
pack_as_json!(WorkOrder, Activity);

impl StoredRecord for Request {
    fn index_keys(&self) -> Vec<Key> {
        let unfinished = self.status.is_unfinished();
        let facets = [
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
}

impl StoredRecord for WorkOrder {
    fn index_keys(&self) -> Vec<Key> {
        facet_keys(self, self.requests.iter().map(|id| (Facet::Request, Some(id.as_str()))))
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

pub(super) fn project(writer: &mut ViewWriter, Projected { event, earlier, .. }: Projected) {
    match event {
        Event::RequestRaised(request) => {
            let raised_by_rule = request.episodes > 0;
            let asset_retired =
                !raised_by_rule && request.status.is_unfinished() && is_on_retired_asset(writer, request);
            let request = Request { raised_by_rule, asset_retired, ..(**request).clone() };
            writer.insert(&request);
            place_in_faults(writer, &request);
            post_notice(writer, "raised", &request, None);
        }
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
            // A service is of the whole asset, and with a class it would be another fault than the rule's.
            request.class = None;
        }),
        Event::RequestReopened(change) => reopen(writer, change),
        Event::AssetRetired(Change { id, .. }) => follow_asset(writer, id, true),
        Event::AssetReinstated(Change { id, .. }) => follow_asset(writer, id, false),
        Event::RequestEscalated(Escalated { id, priority }) => {
            change(writer, id, "escalated", |request| request.priority = *priority)
        }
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
        Event::OrderIssued(order) => issue(writer, order),
        Event::OrderCompleted(order) => {
            let Change { id, at, .. } = &order.completed.change;
            writer.update(id, |order: &mut WorkOrder| order.completed_at = Some(*at));
        }
        Event::ActivityRecorded(activity) => writer.insert(&**activity),
        Event::ClockCorrected(correction) => correct_clock(writer, correction),
        _ => {}
    }
}

fn change(writer: &mut ViewWriter, id: &Id, word: &str, change: impl FnOnce(&mut Request)) {
    if let Some(request) = writer.update(id, change) {
        place_in_faults(writer, &request);
        post_notice(writer, word, &request, None);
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

/// It goes back to where it stood before it was finished.
fn reopen(writer: &mut ViewWriter, Change { id, note, .. }: &Change) {
    let (view, Some(request)) = (writer.view(), writer.view().record::<Request>(id)) else { return };
    let written = view.versions(&Key::record(Kind::Request, id), 0, usize::MAX);
    let mut statuses = written
        .iter()
        .rev()
        .filter_map(|position| view.record_at::<Request>(id, *position))
        .map(|it| it.status);
    let status = statuses.find(|status| status.is_unfinished()).unwrap_or(RequestStatus::Open);
    let asset_retired = is_on_retired_asset(writer, &request);
    change(writer, id, "reopened", |request| {
        (request.status, request.finished_at, request.outcome) = (status, None, None);
        (request.note, request.asset_retired) = (note.clone(), asset_retired);
    });
}

fn is_on_retired_asset(writer: &ViewWriter, request: &Request) -> bool {
    let asset = request.asset.as_ref().and_then(|id| writer.view().record::<Asset>(id));
    asset.is_some_and(|asset| asset.retired_at.is_some())
}

fn follow_asset(writer: &mut ViewWriter, asset: &Id, is_retired: bool) {
    let facets = vec![(Facet::Asset, asset.clone()), (Facet::Status, "unfinished".into())];
    for request in Vec::from_iter(writer.view().find_with::<Request>(facets, Order::Ascending)) {
        let word = if is_retired { "flagged" } else { "revised" };
        change(writer, &request.id, word, |request| request.asset_retired = is_retired);
    }
}

/// The episode is read as it was before this event.
fn tell_of_revision(writer: &mut ViewWriter, episode: &Id, tell: impl FnOnce(&Episode) -> Option<String>) {
    let Some(episode) = writer.view().record::<Episode>(episode) else { return };
    let request = episode.request.as_ref().and_then(|id| writer.view().record::<Request>(id));
    if let Some((request, revision)) = request.zip(tell(&episode)) {
        post_notice(writer, "revised", &request, Some((episode.id, revision)));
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

fn issue(writer: &mut ViewWriter, order: &WorkOrder) {
    writer.insert(order);
    for id in &order.requests {
        let Some(request) = writer.view().record::<Request>(id) else { continue };
        if request.status.is_unfinished() {
            move_on(writer, &Change::new(id, order.issued_at), RequestStatus::Ordered);
        }
        request.subject().iter().for_each(|subject| writer.mark(Key::about(Kind::Order, subject, &order.id)));
    }
}

/// A completion next year, say, would swallow every fault until then.
fn correct_clock(writer: &mut ViewWriter, correction: &ClockCorrection) {
    let mend = |request: &mut Request| {
        correction.mend(request.finished_at.iter_mut().chain([&mut request.raised_at]))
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

/// The request itself is read as of the notice's position.
fn post_notice(writer: &mut ViewWriter, change: &str, request: &Request, revision: Option<(Id, String)>) {
    if request.notify {
        let key = ViewName::Requests.table(NOTICES).number(writer.stamp.position).id(&request.id);
        writer.write(key, &((writer.stamp.recorded_at, Id::new(change)), revision));
    }
}

impl dyn View + '_ {
    pub fn fault_requests(&self, fault: &Fault) -> FaultRequests {
        self.read(&fault_key(fault)).unwrap_or_default()
    }

    fn notice_entries(&self, after: u64) -> impl Iterator<Item = Entry> {
        let table = ViewName::Requests.table(NOTICES);
        self.entries(table.clone().number(after.saturating_add(1)).through(&table), Order::Ascending)
    }

    pub fn count_notices_after(&self, position: u64, limit: usize) -> usize {
        self.notice_entries(position).take(limit).count()
    }

    /// About `limit` notices after `position`, never stopping within one event's.
    pub fn notices_after(&self, position: u64, limit: usize) -> Vec<Notice> {
        let (mut notices, id_start) =
            (Vec::<Notice>::new(), ViewName::Requests.table(NOTICES).number(0).len());
        for (key, value) in self.notice_entries(position) {
            let position = Key::read_number(&key[..id_start]);
            if notices.len() >= limit && notices.last().is_some_and(|last| last.position != position) {
                break;
            }
            let found = self.unpack(&value).zip(self.record_at(&Key::read_id(&key[id_start..]), position));
            notices.extend(found.map(|(((at, change), revision), request)| Notice {
                position,
                at,
                change,
                request,
                revision,
            }));
        }
        notices
    }
}
