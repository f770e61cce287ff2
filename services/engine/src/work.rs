//! What the writer is asked to do, and what it answers.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};
use techlog_domain::{
    Commands, Diagnosis, Id, Origin, Receipts, Refusal, Survey, Surveyed, SystemCommand, Time,
};

use crate::inputs::LiveInput;

#[derive(Serialize, Deserialize)]
pub enum Work {
    Commands(Commands, Origin),
    System(Box<SystemCommand>, Origin),
    Diagnose {
        rule: Id,
        asset: Id,
        origin: Origin,
    },
    /// One part of a survey, which starts at the asset with the index `first`.
    Survey {
        survey: Survey,
        first: usize,
        origin: Origin,
    },
}

#[derive(Serialize, Deserialize)]
pub enum WorkAnswer {
    Receipts(Receipts),
    Diagnosis(Box<Diagnosis>),
    Surveyed(Box<Surveyed>),
}

pub type WorkOutcome = Result<WorkAnswer, Refusal>;

/// A larger body is decided in slices of this many commands, with other senders served in between.
pub const SLICE_COMMANDS: usize = 1_000;

/// There is always at least one slice, even if there are no commands.
pub fn slices(mut commands: Commands) -> impl Iterator<Item = Commands> {
    let first = commands.take(SLICE_COMMANDS);
    let next = move || Some(commands.take(SLICE_COMMANDS)).filter(|slice| !slice.is_empty());
    std::iter::once(first).chain(std::iter::from_fn(next))
}

pub struct InboxMessage {
    pub stream: String,
    pub sequence: u64,
    pub received_at: Time,
    /// The time against which its commands' times are checked for being in the future.
    pub wall_clock: Time,
    /// The NATS subject, or the topic if an input has read the message.
    pub subject: String,
    pub input: Option<Arc<LiveInput>>,
    pub body: bytes::Bytes,
    /// The body's hash, which is worked out when a rejection first needs it.
    pub sha256: OnceLock<String>,
    pub total_commands: usize,
}

pub struct InboxSlice {
    pub message: Arc<InboxMessage>,
    /// How many of the message's commands come before these.
    pub preceding: usize,
    pub commands: Commands,
}
