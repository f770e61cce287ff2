//! Messages: immutable bundles for another party, and their life cycle.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{envelope, named, state};
use crate::desk::{Decision, Desk};
use crate::event::Change;
use crate::reference::words;
use crate::store::{Facet, Ledger, Record, about, encode, time_value, words_of};
use crate::text::excerpt;
use crate::{Code, Event, Id, Kind, Ref, Refusal, Time, When, limits, query};

words!(MessageStatus {
    Draft = "draft",
    Approved = "approved",
    Queued = "queued",
    Sent = "sent",
    Failed = "failed",
    Acknowledged = "acknowledged",
    Replaced = "replaced",
    Withdrawn = "withdrawn",
});

impl MessageStatus {
    pub fn can_become(self, next: MessageStatus) -> bool {
        use MessageStatus::*;
        match next {
            Draft => false,
            Approved => self == Draft,
            Queued => matches!(self, Draft | Approved | Failed),
            Sent | Failed => self == Queued,
            Acknowledged => matches!(self, Queued | Sent | Failed),
            Replaced => !matches!(self, Replaced | Withdrawn),
            Withdrawn => matches!(self, Draft | Approved | Queued | Failed),
        }
    }
}

pub(crate) const UNSENT: &str = "unsent";
pub(crate) const UNACKNOWLEDGED: &str = "unacknowledged";

/// The part of a message that never changes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Letter {
    pub id: Id,
    pub message_type: Id,
    pub purpose: Option<String>,
    pub defined_by: Vec<Ref>,
    pub contents: Vec<Content>,
    pub created_at: Time,
}

/// With a `kind`, one of the site's records. Without, a description of an outside item.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Content {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<Kind>,
    pub id: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub item_type: Option<String>,
    /// How to get an outside item.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub access: Option<String>,
    /// The record as it stood. The service fills this in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub record: Option<serde_json::Value>,
}

impl Content {
    pub fn item(&self) -> Option<Ref> {
        self.kind.map(|kind| kind.with(&self.id))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Message {
    #[serde(flatten)]
    pub letter: Letter,
    pub status: MessageStatus,
    pub history: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Step {
    pub status: MessageStatus,
    pub at: Time,
    pub by: Option<Id>,
    pub actor: Option<Id>,
    pub note: Option<String>,
}

impl Record for Message {
    const KIND: Kind = Kind::Message;

    fn id(&self) -> &Id {
        &self.letter.id
    }

    fn facets(&self) -> Vec<(Facet, Id)> {
        let mut facets = vec![
            (Facet::Status, self.status.as_str().into()),
            (Facet::Type, self.letter.message_type.clone()),
        ];
        facets.extend(self.sources().iter().map(about));
        let assets =
            self.letter.contents.iter().filter_map(|content| content.record.as_ref()?.get("asset")?.as_str());
        facets.extend(assets.map(|asset| (Facet::Asset, asset.into())));
        facets.extend(
            self.letter.purpose.iter().flat_map(|text| words_of(text)).map(|word| (Facet::Word, word)),
        );
        facets.extend(self.waiting().map(|(queue, since)| (Facet::Waiting, time_value(queue, since))));
        facets
    }

    fn sources(&self) -> Vec<Ref> {
        self.letter.contents.iter().filter_map(Content::item).collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.letter.created_at)
    }
}

impl Message {
    /// What the message waits for, and since when.
    pub(crate) fn waiting(&self) -> Option<(&'static str, Time)> {
        use MessageStatus::*;
        match self.status {
            Draft | Approved | Queued | Failed => Some((UNSENT, self.letter.created_at)),
            Sent => self.history.last().map(|step| (UNACKNOWLEDGED, step.at)),
            Acknowledged | Replaced | Withdrawn => None,
        }
    }

    pub(crate) fn check_move(&self, next: MessageStatus) -> Result<(), Refusal> {
        if self.status.can_become(next) {
            return Ok(());
        }
        let from: Vec<&str> =
            MessageStatus::ALL.iter().filter(|from| from.can_become(next)).map(|s| s.as_str()).collect();
        let (id, status, from) = (excerpt(self.id()), self.status, from.join(", "));
        Err(Code::ForbiddenMove
            .because(format!("the message `{id}` is {status}; it can become {next} only from: {from}")))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CreateMessage {
    pub id: Option<Id>,
    pub message_type: Id,
    pub purpose: Option<String>,
    #[serde(default)]
    pub defined_by: Vec<Ref>,
    #[serde(default)]
    pub contents: Vec<Content>,
    pub at: Option<When>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MoveMessage {
    pub id: Id,
    pub at: Option<When>,
    #[serde(alias = "reason")]
    pub note: Option<String>,
}

/// Records a move that a message made in another system. Nothing is sent. Needs `rules=false`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TrackMessage {
    pub id: Id,
    pub status: MessageStatus,
    pub at: Time,
    pub note: Option<String>,
}

pub(crate) fn create(desk: &Desk, command: CreateMessage) -> Decision {
    let CreateMessage { id, message_type, purpose, defined_by, mut contents, at } = command;
    desk.require_all(&defined_by)?;
    let (mut seen, mut bytes) = (std::collections::BTreeSet::new(), 0);
    for content in &mut contents {
        let invalid = |fault: &str| {
            Code::InvalidValue.because(format!("the content `{}` {fault}", excerpt(&content.id)))
        };
        if !seen.insert((content.kind, content.id.clone())) {
            return Err(invalid("is listed twice; each must be unique in the message").into());
        }
        match content.item() {
            _ if content.record.is_some() && !desk.imported => {
                return Err(invalid("has `record`, which the service fills in").into());
            }
            None if content.item_type.is_none() => {
                return Err(invalid("needs a `kind`, or an `item_type`").into());
            }
            None => {}
            Some(item) => {
                desk.require(&item)?;
                content.record = content.record.take().or_else(|| query::capture(desk.view, &item));
            }
        }
        bytes += encode(content).len();
        if bytes > limits::MESSAGE_BYTES {
            let message =
                format!("the contents pass the limit of {} bytes; split the message", limits::MESSAGE_BYTES);
            return Err(Code::TooLarge.because(message).into());
        }
    }
    let (id, created_at) = (desk.fresh_id(Kind::Message, id)?, desk.past(at)?);
    Ok(Event::MessageCreated(Letter { id, message_type, purpose, defined_by, contents, created_at }.into()))
}

fn moving(
    desk: &Desk,
    MoveMessage { id, at, note }: MoveMessage,
    next: MessageStatus,
) -> Result<Change, Refusal> {
    desk.fetch::<Message>(&id)?.check_move(next)?;
    Ok(Change { id, at: desk.past(at)?, note })
}

pub(crate) fn approve(desk: &Desk, command: MoveMessage) -> Decision {
    Ok(Event::MessageApproved(moving(desk, command, MessageStatus::Approved)?))
}

pub(crate) fn acknowledge(desk: &Desk, command: MoveMessage) -> Decision {
    Ok(Event::MessageAcknowledged(moving(desk, command, MessageStatus::Acknowledged)?))
}

pub(crate) fn withdraw(desk: &Desk, command: MoveMessage) -> Decision {
    Ok(Event::MessageWithdrawn(moving(desk, command, MessageStatus::Withdrawn)?))
}

pub(crate) fn track(desk: &Desk, command: TrackMessage) -> Decision {
    desk.only_imported("`message.track`", true)?;
    desk.fetch::<Message>(&command.id)?.check_move(command.status)?;
    desk.past(Some(command.at.into()))?;
    Ok(Event::MessageTracked(command))
}

pub(crate) fn created(ledger: &mut Ledger, letter: &Letter) {
    let mut letter = letter.clone();
    let message = Kind::Message.with(&letter.id);
    letter.defined_by.iter().for_each(|item| named::mention(ledger, item, &message));
    for content in &mut letter.contents {
        if let Some(item) = content.item() {
            named::mention(ledger, &item, &message);
            // The message of a new request leaves the capture to the views, to keep the log small.
            content.record = content.record.take().or_else(|| query::capture(ledger.view(), &item));
        }
    }
    let history = vec![step(ledger, MessageStatus::Draft, letter.created_at, None)];
    state::follow_message(ledger, &letter.id, MessageStatus::Draft.as_str(), letter.created_at);
    ledger.insert(&Message { letter, status: MessageStatus::Draft, history });
}

fn step(ledger: &Ledger, status: MessageStatus, at: Time, note: Option<String>) -> Step {
    Step { status, at, by: ledger.stamp.by.clone(), actor: ledger.stamp.actor.clone(), note }
}

/// Makes the move if the table allows it. A delivery's result may come after a person's move.
pub(crate) fn moved(ledger: &mut Ledger, id: &Id, next: MessageStatus, at: Time, note: Option<String>) {
    let (step, mut allowed) = (step(ledger, next, at, note), false);
    ledger.update(id, |message: &mut Message| {
        allowed = message.status.can_become(next);
        if allowed {
            message.status = next;
            message.history.push(step);
        }
    });
    if allowed {
        state::follow_message(ledger, id, next.as_str(), at);
    }
    if allowed && matches!(next, MessageStatus::Replaced | MessageStatus::Withdrawn) {
        envelope::cancel_all(ledger, id);
    }
}

pub(crate) fn approved(ledger: &mut Ledger, change: &Change) {
    moved(ledger, &change.id, MessageStatus::Approved, change.at, change.note.clone());
}

pub(crate) fn acknowledged(ledger: &mut Ledger, change: &Change) {
    moved(ledger, &change.id, MessageStatus::Acknowledged, change.at, change.note.clone());
}

pub(crate) fn withdrawn(ledger: &mut Ledger, change: &Change) {
    moved(ledger, &change.id, MessageStatus::Withdrawn, change.at, change.note.clone());
}

pub(crate) fn tracked(ledger: &mut Ledger, TrackMessage { id, status, at, note }: &TrackMessage) {
    moved(ledger, id, *status, *at, note.clone());
}
