//! The inbox, where messages wait for a writer, and how far a commit has covered it.

mod clearing;
mod reading;

use std::time::Duration;

use techlog_domain::SystemCommand;
use techlog_wire::commit::InboxPosition;

pub use self::clearing::clear;
pub use self::reading::{Arrival, read};
use crate::EngineError;
use crate::broker::StreamState;
use crate::shared::Shared;

const QUIET: Duration = Duration::from_millis(200);

/// The last sequence of the inbox that a commit covers, or None if `position` is of another stream, as after
/// a restore.
fn covered(inbox: &StreamState, position: Option<&InboxPosition>) -> Option<u64> {
    position.filter(|position| position.stream == inbox.created_at.to_string()).map(InboxPosition::covered)
}

/// How many messages are beyond `position`.
pub fn waiting(inbox: &StreamState, position: Option<&InboxPosition>) -> u64 {
    inbox.last_sequence.saturating_sub(covered(inbox, position).unwrap_or(0)).min(inbox.messages)
}

/// Where to read from, if the broker has cut the inbox back to before `position`. New messages then
/// get sequences that would pass for covered.
pub fn rewound(inbox: &StreamState, position: Option<&InboxPosition>) -> Option<InboxPosition> {
    covered(inbox, position).filter(|covered| *covered > inbox.last_sequence)?;
    let sequence = inbox.first_sequence.saturating_sub(1);
    Some(InboxPosition { stream: inbox.created_at.to_string(), sequence, commands: None })
}

async fn notice_drop(shared: &Shared, reason: String) -> Result<(), EngineError> {
    shared.record(SystemCommand::NoticeDrop { reason }).await
}
