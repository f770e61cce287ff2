//! Envelopes: one message on its way to one destination.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Kind, Record, Ref, Time, words};

words!(#[derive(Default)] Delivery { #[default] Queued = "queued", Sent = "sent", Failed = "failed", Cancelled = "cancelled" });

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Envelope {
    pub id: Id,
    pub message: Id,
    pub destination: Id,
    pub status: Delivery,
    pub queued_at: Time,
    /// The position of the event that queued it. With the site, this names the delivery to receivers.
    pub queued_position: u64,
    pub attempts: u32,
    pub last_attempt_at: Option<Time>,
    pub last_error: Option<String>,
    pub next_attempt_at: Option<Time>,
    /// How many envelopes went out as one digest with it, itself included.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub digest_of: Option<u32>,
    /// The order that the destination's answer named.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub order: Option<Id>,
    /// What is wrong with the answer of a destination that took it: it named no order, or a second one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
}

impl Record for Envelope {
    const KIND: Kind = Kind::Envelope;

    fn id(&self) -> &Id {
        &self.id
    }

    fn sources(&self) -> Vec<Ref> {
        vec![Kind::Message.with(&self.message)]
    }

    fn time(&self) -> Option<Time> {
        Some(self.queued_at)
    }
}

/// Queues a message for one destination.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SendMessage {
    pub id: Id,
    /// A webhook's name in the configuration. The default is `nats`, the site's NATS output.
    #[serde(alias = "to")]
    pub destination: Option<Id>,
}

/// Records an envelope of another system. It is never delivered from here. Needs `rules=false`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecordEnvelope<T = Time> {
    pub id: Id,
    pub message: Id,
    pub destination: Id,
    pub status: Delivery,
    pub queued_at: T,
    #[serde(default)]
    pub attempts: u32,
    pub last_attempt_at: Option<T>,
    pub last_error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Queued {
    pub message: Id,
    pub envelope: Id,
    pub destination: Id,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Attempt {
    pub envelope: Id,
    /// Counted from 1, so that a result which is reported twice is known for a duplicate.
    pub number: u32,
    pub at: Time,
    /// None when the destination took it.
    pub error: Option<String>,
    /// None when there will be no further try.
    pub retry_at: Option<Time>,
    /// The destination is to be sent nothing at all before this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pause_until: Option<Time>,
    /// This and the next two fields are copied to the [`Envelope`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub digest_of: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub order: Option<Id>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
}
