//! Messages: immutable bundles for another party, and their life cycle.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::records::annotation::Approval;
use crate::records::author::Author;
use crate::records::captured::Captured;
use crate::records::named::Party;
use crate::records::subscription::{RAISED, TEST};
use crate::text::excerpt;
use crate::{Change, Code, Id, Kind, Record, Ref, Refusal, Time, When, words};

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

words!(Awaited { Sending = "unsent", Acknowledgement = "unacknowledged" });

/// The part of a message that never changes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Letter {
    pub id: Id,
    pub message_type: Id,
    pub purpose: Option<String>,
    pub defined_by: Vec<Author>,
    pub contents: Vec<Content>,
    pub created_at: Time,
    /// For a message that the service wrote: what happened, such as `request.completed`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub event: Option<Id>,
    /// Further text about that event, such as a comment.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// The destinations that it is sent to once it is approved.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub addressed_to: Vec<Id>,
}

impl Letter {
    pub fn new(id: Id, message_type: Id, created_at: Time) -> Letter {
        Letter {
            id,
            message_type,
            purpose: None,
            defined_by: Vec::new(),
            contents: Vec::new(),
            created_at,
            event: None,
            detail: None,
            addressed_to: Vec::new(),
        }
    }

    pub fn tells_of(&self, event: &str) -> bool {
        self.event.as_deref() == Some(event)
    }

    /// Whether it only tells of a change, and so asks for no work and no acknowledgement.
    pub fn is_notice(&self) -> bool {
        self.event.is_some() && !self.tells_of(RAISED)
    }

    /// Its authors, and the records that it carries.
    pub fn items(&self) -> impl Iterator<Item = Ref> {
        self.defined_by.iter().flat_map(Author::items).chain(self.contents.iter().filter_map(Content::item))
    }

    pub fn requests(&self) -> impl Iterator<Item = &Id> {
        self.contents.iter().filter(|content| content.kind == Some(Kind::Request)).map(|content| &content.id)
    }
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
    pub record: Option<Captured>,
}

impl Content {
    /// Refers to a record. The views fill in its captured copy.
    pub fn of(Ref { kind, id }: Ref) -> Content {
        Content { kind: Some(kind), id, item_type: None, access: None, record: None }
    }

    pub fn item(&self) -> Option<Ref> {
        self.kind.map(|kind| kind.with(&self.id))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Message {
    #[serde(flatten)]
    pub letter: Letter,
    pub status: MessageStatus,
    pub history: Vec<StatusChange>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Step")]
pub struct StatusChange {
    pub status: MessageStatus,
    pub at: Time,
    pub by: Option<Id>,
    pub actor: Option<Id>,
    pub note: Option<String>,
    /// The position of the event that made the change. The views fill this in, since the id of the matching
    /// state is built from it.
    #[serde(skip)]
    pub position: u64,
}

impl Record for Message {
    const KIND: Kind = Kind::Message;

    fn id(&self) -> &Id {
        &self.letter.id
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
    pub fn waiting(&self) -> Option<(Awaited, Time)> {
        use MessageStatus::*;
        match self.status {
            _ if self.letter.tells_of(TEST) => None,
            Sent if self.letter.is_notice() => None,
            Draft | Approved | Queued | Failed => Some((Awaited::Sending, self.letter.created_at)),
            Sent => self.history.last().map(|step| (Awaited::Acknowledgement, step.at)),
            Acknowledged | Replaced | Withdrawn => None,
        }
    }

    pub fn check_move(&self, next: MessageStatus) -> Result<(), Refusal> {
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

/// Writes a draft, and captures the records in it as they stand.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CreateMessage {
    pub id: Option<Id>,
    /// Such as `field input` or `action required`.
    pub message_type: Id,
    pub purpose: Option<String>,
    /// Who or what wrote it.
    #[serde(default)]
    pub defined_by: Vec<Author>,
    #[serde(default)]
    pub contents: Vec<Content>,
    pub at: Option<When>,
    /// The event that another system's notice was about. Needs `rules=false`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event: Option<Id>,
    /// Further text about that event. Needs `rules=false`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MoveMessage {
    pub id: Id,
    pub at: Option<When>,
    #[serde(alias = "reason")]
    pub note: Option<String>,
}

/// Approves a draft. It is short for `approval.assign` with the status `approved`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ApproveMessage {
    pub id: Id,
    pub at: Option<When>,
    #[serde(alias = "reason")]
    pub note: Option<String>,
    /// The default is `by`, or else the name of the sender's token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub approver: Option<Party>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Approved {
    #[serde(flatten)]
    pub change: Change,
    /// Release 0.1.0 recorded none, so its approver is known only as the sender.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub approval: Option<Approval>,
}

impl Approved {
    /// Makes the sender the approver, unless the command named one.
    pub fn default_approver(&mut self, sender: Option<&Id>) {
        if let Some(approval) =
            self.approval.as_mut().filter(|approval| approval.approver == Party::default())
        {
            approval.approver.person = sender.cloned();
        }
    }
}

/// Records a move that a message made in another system. Nothing is sent. Needs `rules=false`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TrackMessage<T = Time> {
    pub id: Id,
    pub status: MessageStatus,
    pub at: T,
    pub note: Option<String>,
}
