//! A command as it is handed to a site: with its common fields, its origin and the time.

use serde::{Deserialize, Serialize};

use crate::Command;
use crate::{Id, Time};

/// A command with the fields that any command may carry.
///
/// `by` is the sender's own claim of who gave it, and `key` makes it count once however often it is sent.
/// `item.register`, `message.track` and `envelope.record` are for `step import`, which brings in another
/// system's past.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Submission {
    pub command: Command,
    pub by: Option<Id>,
    pub key: Option<Id>,
    /// The classification of the record that the command creates.
    pub security: Option<Id>,
    /// For an observation with a key, a digest of only those parts that a repeat must share. It is needed
    /// because a CloudEvent that is sent again may have a new time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gist: Option<Id>,
}

impl From<Command> for Submission {
    fn from(command: Command) -> Self {
        Submission { command, by: None, key: None, security: None, gist: None }
    }
}

/// What the gateway knows about a command's sender and mode, beyond what the command itself says.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Origin {
    pub actor: Option<Id>,
    /// None means that the sender may see everything.
    pub clearance: Option<Id>,
    /// The command is old history, so requests are raised but nothing is sent out about them.
    pub quiet: bool,
    /// Another system has already judged the record, so no rule runs on it.
    pub unjudged: bool,
}

/// The times that a command is decided against. The caller supplies them, since the domain reads no clock.
#[derive(Clone, Copy, Debug)]
pub struct CommandTimes {
    pub now: Time,
    /// The default for `at`. It is earlier than `now` for a command that waited in the inbox.
    pub received_at: Time,
    /// A stated time far ahead of this is refused. In a backtest it is later than `now`.
    pub wall_clock: Time,
}

impl CommandTimes {
    pub fn at(now: Time) -> CommandTimes {
        CommandTimes { now, received_at: now, wall_clock: now }
    }
}
