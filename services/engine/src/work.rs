//! What the writer is asked to do, and what it answers.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};
use techlog_domain::{Code, Diagnosis, Duty, Id, Origin, Receipt, Refusal, Time};
use techlog_wire::command::Parsed;

#[derive(Serialize, Deserialize)]
pub enum Work {
    Commands(Vec<Parsed>, Origin),
    Duty(Box<Duty>, Origin),
    Diagnose { rule: Id, asset: Id, origin: Origin },
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Answer {
    Receipts(Vec<Receipt>),
    Diagnosis(Box<Diagnosis>),
}

pub type Outcome = Result<Answer, Refusal>;

/// A larger body is decided in slices of this many commands, with other senders served in between.
pub const SLICE_COMMANDS: usize = 1_000;

/// There is always one, even of no commands.
pub fn slices(commands: Vec<Parsed>) -> impl Iterator<Item = Vec<Parsed>> {
    // A command is large in memory, so a body that is one slice is not copied.
    let (whole, sliced) =
        if commands.len() <= SLICE_COMMANDS { (Some(commands), Vec::new()) } else { (None, commands) };
    let mut rest = sliced.into_iter();
    let next = move || {
        Some(rest.by_ref().take(SLICE_COMMANDS).collect::<Vec<_>>()).filter(|slice| !slice.is_empty())
    };
    whole.into_iter().chain(std::iter::from_fn(next))
}

pub struct InboxMessage {
    pub stream: String,
    pub sequence: u64,
    pub received_at: Time,
    /// What its times may not be far ahead of.
    pub wall_clock: Time,
    pub subject: String,
    pub body: bytes::Bytes,
    /// Of the body, once a rejection has needed it.
    pub sha256: OnceLock<String>,
    pub total_commands: usize,
}

pub struct InboxSlice {
    pub message: Arc<InboxMessage>,
    /// How many of the message's commands come before these.
    pub preceding: usize,
    pub commands: Vec<Parsed>,
}

pub fn unavailable(cause: impl std::fmt::Display) -> Refusal {
    Code::Unavailable.because(cause.to_string())
}

/// The commit may have been stored all the same.
pub fn unconfirmed(cause: impl std::fmt::Display) -> Refusal {
    unavailable(format!(
        "the log did not confirm the write ({cause}); send it again, with an `at`, `id` or `key` so that it counts once"
    ))
}
