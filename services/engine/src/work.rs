//! What the writer is asked to do, and what it answers.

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

pub struct InboxMessage {
    pub stream: String,
    pub sequence: u64,
    pub received_at: Time,
    pub subject: String,
    pub body: bytes::Bytes,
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
