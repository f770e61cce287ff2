//! Rejections: what the inbox refused. Nobody waits for a receipt there, so the log keeps the reason.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Code, Id, Kind, Record, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Rejection {
    pub id: Id,
    pub received_at: Time,
    pub subject: String,
    /// The message's sequence in the inbox, and the command's number in the message, from 1.
    pub sequence: u64,
    pub command: u32,
    pub code: Code,
    pub reason: String,
    /// The hash of the whole message.
    pub sha256: String,
}

impl Record for Rejection {
    const KIND: Kind = Kind::Rejection;

    fn id(&self) -> &Id {
        &self.id
    }

    fn time(&self) -> Option<Time> {
        Some(self.received_at)
    }
}
