//! Work requests and their life cycle.

use std::borrow::Cow;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::rule::{self, Count};
use super::{asset, named, notice};
use crate::desk::{Decision, Desk};
use crate::event::Change;
use crate::reference::words;
use crate::rules::Priority;
use crate::store::{Facet, Ledger, Order, Record, View, time_value, words_of};
use crate::text::{excerpt, shortened};
use crate::{Code, Event, Id, Kind, Ref, Refusal, Time, When, limits};

words!(RequestStatus {
    Open = "open",
    Accepted = "accepted",
    Ordered = "ordered",
    Completed = "completed",
    Rejected = "rejected",
    Cancelled = "cancelled",
});

words!(Outcome { Watching = "watching", Effective = "effective", Ineffective = "ineffective" });

impl RequestStatus {
    pub fn is_unfinished(self) -> bool {
        self <= RequestStatus::Ordered
    }

    pub fn can_become(self, next: RequestStatus) -> bool {
        self.is_unfinished() && next > self
    }
}

impl Priority {
    pub fn as_str(self) -> &'static str {
        ["low", "normal", "high", "urgent"][self as usize]
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Request {
    pub id: Id,
    pub rule: Option<Id>,
    pub group: Option<Id>,
    /// Null for a request to change a design.
    pub asset: Option<Id>,
    pub model: Option<Id>,
    pub class: Option<Id>,
    pub title: String,
    pub description: Option<String>,
    pub priority: Priority,
    pub status: RequestStatus,
    pub raised_at: Time,
    /// When it was completed, rejected or cancelled.
    pub finished_at: Option<Time>,
    pub note: Option<String>,
    pub episodes: u64,
    pub repeat_of: Option<Id>,
    pub outcome: Option<Outcome>,
    /// All of its evidence is retracted, so a person should consider cancelling it.
    pub evidence_retracted: bool,
    /// False for old history, about which nothing is sent out.
    pub notify: bool,
}

pub(crate) fn subject(asset: &Option<Id>, model: &Option<Id>) -> Option<Ref> {
    asset.as_ref().map(|id| Kind::Asset.with(id)).or_else(|| model.as_ref().map(|id| Kind::Model.with(id)))
}

/// One fault of one subject: the rule or group, the asset or model, and the class. A line has at
/// most one unfinished request.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Line(Id);

/// Older completions than these no longer bound late data.
const COMPLETIONS_RECALLED: usize = 16;

impl Line {
    pub fn new(rule: &str, group: Option<&Id>, subject: &Ref, class: Option<&Id>) -> Line {
        let (mark, owner) = group.map_or(('r', rule), |group| ('g', group));
        let (kind, id, class) = (subject.kind as u8, &subject.id, class.map_or("", Id::as_str));
        Line(Id::new(format!("{mark}{}:{owner}{kind}:{}:{id}{class}", owner.len(), id.len())))
    }

    pub fn unfinished(&self, view: &dyn View) -> Option<Request> {
        view.find((Facet::UnfinishedOn, self.0.clone()), Order::Ascending).next()
    }

    /// The latest completions with their times, earliest first.
    pub fn completions(&self, view: &dyn View) -> Vec<(Time, Request)> {
        let latest = view.find::<Request>((Facet::CompletedOn, self.0.clone()), Order::Descending);
        let mut done: Vec<_> =
            latest.take(COMPLETIONS_RECALLED).filter_map(|r| Some((r.finished_at?, r))).collect();
        done.reverse();
        done.sort_by_key(|(at, _)| *at);
        done
    }
}

impl Request {
    pub fn subject(&self) -> Option<Ref> {
        subject(&self.asset, &self.model)
    }

    /// Its rule's own line too, so that it is still found after the rule's group changes.
    pub(crate) fn lines(&self) -> Vec<Line> {
        let (Some(rule), Some(subject)) = (&self.rule, self.subject()) else { return Vec::new() };
        let groups = self.group.iter().map(Some).chain([None]);
        groups.map(|group| Line::new(rule, group, &subject, self.class.as_ref())).collect()
    }

    fn check_move(&self, next: RequestStatus) -> Result<(), Refusal> {
        if self.status.can_become(next) {
            return Ok(());
        }
        let open: Vec<&str> =
            RequestStatus::ALL.iter().filter(|s| self.status.can_become(**s)).map(|s| s.as_str()).collect();
        let allowed = match open.is_empty() {
            true => "that is final, so raise a new request".into(),
            false => format!("it can only become {}", open.join(", ")),
        };
        Err(Code::ForbiddenMove.because(format!(
            "the request `{}` is {}; {allowed}",
            excerpt(&self.id),
            self.status
        )))
    }
}

impl Record for Request {
    const KIND: Kind = Kind::Request;

    fn id(&self) -> &Id {
        &self.id
    }

    fn facets(&self) -> Vec<(Facet, Id)> {
        let fields = [
            (Facet::Asset, &self.asset),
            (Facet::Model, &self.model),
            (Facet::Rule, &self.rule),
            (Facet::Class, &self.class),
        ];
        let mut facets: Vec<_> =
            fields.into_iter().filter_map(|(facet, value)| Some((facet, value.clone()?))).collect();
        let unfinished = self.status.is_unfinished();
        let statuses = [
            Some(self.status.as_str()),
            unfinished.then_some("unfinished"),
            (unfinished && self.evidence_retracted).then_some("flagged"),
            self.outcome.map(Outcome::as_str),
        ];
        facets.extend(statuses.into_iter().flatten().map(|status| (Facet::Status, status.into())));
        facets.push((Facet::Priority, self.priority.as_str().into()));
        facets.extend(unfinished.then(|| (Facet::UnfinishedAt, self.priority.as_str().into())));
        facets
            .extend(unfinished.then(|| (Facet::Waiting, time_value(self.priority.as_str(), self.raised_at))));
        facets.extend(words_of(&self.title).into_iter().map(|word| (Facet::Word, word)));
        if unfinished || self.status == RequestStatus::Completed {
            let facet = if unfinished { Facet::UnfinishedOn } else { Facet::CompletedOn };
            facets.extend(self.lines().into_iter().map(|line| (facet, line.0)));
        }
        facets
    }

    fn sources(&self) -> Vec<Ref> {
        self.subject().into_iter().chain(self.rule.iter().map(|rule| Kind::Rule.with(rule))).collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.raised_at)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Escalated {
    pub id: Id,
    pub priority: Priority,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Verified {
    pub id: Id,
    pub outcome: Outcome,
    pub at: Time,
}

/// Raises a request by hand: a repair of an `asset`, or a change to the design of a `model`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RaiseRequest {
    /// For a request that another system numbered. The default is the next `WR-` number.
    pub id: Option<Id>,
    pub asset: Option<Id>,
    pub model: Option<Id>,
    pub title: String,
    pub description: Option<String>,
    #[serde(default)]
    pub priority: Priority,
    pub at: Option<When>,
    /// Makes it this rule's request, so that the rule raises no second one for the same fault.
    pub rule: Option<Id>,
    pub group: Option<Id>,
    pub class: Option<Id>,
    pub repeat_of: Option<Id>,
    /// How it ended in another system. Needs `rules=false`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finished: Option<Finished>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Finished {
    /// `completed`, `rejected` or `cancelled`.
    pub status: RequestStatus,
    pub at: Option<When>,
    pub note: Option<String>,
    pub outcome: Option<Outcome>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MoveRequest {
    pub id: Id,
    pub at: Option<When>,
    #[serde(alias = "reason")]
    pub note: Option<String>,
}

impl RaiseRequest {
    pub(crate) fn raised(self, id: Id, at: Time) -> Request {
        Request {
            id,
            rule: self.rule,
            group: self.group,
            asset: self.asset,
            model: self.model,
            class: self.class,
            title: self.title,
            description: self.description,
            priority: self.priority,
            status: RequestStatus::Open,
            raised_at: at,
            finished_at: None,
            note: None,
            episodes: 0,
            repeat_of: self.repeat_of,
            outcome: None,
            evidence_retracted: false,
            notify: true,
        }
    }
}

impl Finished {
    fn apply(self, desk: &Desk, request: Request) -> Result<Request, Refusal> {
        let Finished { status, at, note, outcome } = self;
        if status.is_unfinished() {
            return Err(Code::InvalidValue.because("`finished.status` is completed, rejected or cancelled"));
        }
        Ok(Request { status, finished_at: Some(desk.past(at)?), note, outcome, ..request })
    }
}

pub(crate) fn raise(desk: &Desk, mut command: RaiseRequest) -> Decision {
    desk.only_imported("`finished`", command.finished.is_some())?;
    match subject(&command.asset, &command.model) {
        Some(about) => desk.require(&about)?,
        // PLCS lets a request name nothing, and another system's is kept all the same.
        None if desk.imported => {}
        None => return Err(Code::MissingField.because("a request needs an `asset` or a `model`").into()),
    }
    desk.require_ids(Kind::Request, &command.repeat_of)?;
    if command.title.trim().is_empty() {
        return Err(Code::InvalidValue.because("`title` is empty; say what is to be done").into());
    }
    if let Cow::Owned(short) = shortened(&command.title, limits::TITLE_CHARS) {
        let whole = std::mem::replace(&mut command.title, short);
        command.description =
            Some([whole].into_iter().chain(command.description).collect::<Vec<_>>().join("\n\n"));
    }
    let known = command.asset.as_ref().and_then(|id| desk.view.record::<asset::Asset>(id));
    command.model = known.filter(|_| !desk.imported).and_then(|asset| asset.model).or(command.model);
    let (id, at) = (desk.fresh_id(Kind::Request, command.id.clone())?, desk.past(command.at)?);
    if let Some(finished) = command.finished.take() {
        return Ok(Event::RequestRaised(finished.apply(desk, command.raised(id, at))?.into()));
    }
    let request = command.raised(id, at);
    check_only_unfinished(desk, &request)?;
    Ok(Event::RequestRaised(request.into()))
}

/// One fault has one unfinished request.
pub(crate) fn check_only_unfinished(desk: &Desk, new: &Request) -> Result<(), Refusal> {
    let other = new.lines().iter().find_map(|line| line.unfinished(desk.view));
    match other.filter(|_| new.status.is_unfinished()) {
        Some(other) => Err(Code::ForbiddenMove.because(format!(
            "{} is unfinished for this rule and subject; finish it, or leave `rule` out",
            excerpt(&other.id)
        ))),
        None => Ok(()),
    }
}

fn moving(
    desk: &Desk,
    MoveRequest { id, at, note }: MoveRequest,
    next: RequestStatus,
) -> Result<Change, Refusal> {
    desk.fetch::<Request>(&id)?.check_move(next)?;
    Ok(Change { id, at: desk.past(at)?, note })
}

pub(crate) fn accept(desk: &Desk, command: MoveRequest) -> Decision {
    Ok(Event::RequestAccepted(moving(desk, command, RequestStatus::Accepted)?))
}

pub(crate) fn reject(desk: &Desk, command: MoveRequest) -> Decision {
    Ok(Event::RequestRejected(moving(desk, command, RequestStatus::Rejected)?))
}

pub(crate) fn cancel(desk: &Desk, command: MoveRequest) -> Decision {
    Ok(Event::RequestCancelled(moving(desk, command, RequestStatus::Cancelled)?))
}

pub(crate) fn complete(desk: &Desk, command: MoveRequest) -> Decision {
    Ok(Event::RequestCompleted(moving(desk, command, RequestStatus::Completed)?))
}

/// A request that is already ordered may be in a further order.
pub(crate) fn check_orderable(request: &Request) -> Result<(), Refusal> {
    if request.status == RequestStatus::Ordered { Ok(()) } else { request.check_move(RequestStatus::Ordered) }
}

pub(crate) fn raised(ledger: &mut Ledger, request: &Request) {
    match (&request.asset, &request.model) {
        (Some(id), model) => asset::mention(ledger, id, model.as_ref()),
        (None, Some(model)) => named::registered(ledger, &Kind::Model.with(model)),
        (None, None) => {}
    }
    ledger.insert(request);
    rule::count(ledger, &request.rule, Count::Requests);
    notice::post(ledger, "raised", request.clone());
}

fn change(ledger: &mut Ledger, id: &Id, word: &str, change: impl FnOnce(&mut Request)) -> Option<Id> {
    let request = ledger.update(id, change)?;
    let rule = request.rule.clone();
    notice::post(ledger, word, request);
    rule
}

pub(crate) fn moved(
    ledger: &mut Ledger,
    Change { id, at, note }: &Change,
    next: RequestStatus,
) -> Option<Id> {
    let rule = ledger.view().record::<Request>(id).and_then(|request| request.rule);
    let verifiable = rule
        .and_then(|id| ledger.view().record::<rule::RuleRecord>(&id))
        .is_some_and(|rule| rule.is_verifiable());
    change(ledger, id, next.as_str(), |request| {
        request.status = next;
        request.finished_at = (!next.is_unfinished()).then_some(*at);
        request.note = note.clone().or(request.note.take());
        request.outcome = (next == RequestStatus::Completed && verifiable).then_some(Outcome::Watching);
    })
}

pub(crate) fn accepted(ledger: &mut Ledger, change: &Change) {
    moved(ledger, change, RequestStatus::Accepted);
}

pub(crate) fn rejected(ledger: &mut Ledger, change: &Change) {
    let rule = moved(ledger, change, RequestStatus::Rejected);
    rule::count(ledger, &rule, Count::Rejected);
}

pub(crate) fn cancelled(ledger: &mut Ledger, change: &Change) {
    moved(ledger, change, RequestStatus::Cancelled);
}

pub(crate) fn completed(ledger: &mut Ledger, change: &Change) {
    moved(ledger, change, RequestStatus::Completed);
}

pub(crate) fn escalated(ledger: &mut Ledger, Escalated { id, priority }: &Escalated) {
    change(ledger, id, "escalated", |request| request.priority = *priority);
}

pub(crate) fn verified(ledger: &mut Ledger, Verified { id, outcome, .. }: &Verified) {
    let rule = change(ledger, id, outcome.as_str(), |request| request.outcome = Some(*outcome));
    if *outcome == Outcome::Ineffective {
        rule::count(ledger, &rule, Count::Ineffective);
    }
}

pub(crate) fn flagged(ledger: &mut Ledger, Change { id, .. }: &Change) {
    change(ledger, id, "flagged", |request| request.evidence_retracted = true);
}
