//! What the site knows that it has lost: messages that never arrived or left, and the end of its log.

use serde::{Deserialize, Serialize};

use crate::Time;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DropNoticed {
    /// It quotes no record, since anyone may ask for the site's health.
    pub reason: String,
}

/// The drops that no operator has confirmed yet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Drops {
    pub count: u64,
    pub last_at: Time,
    pub last_reason: String,
}

/// An operator chose to go on with a log that has lost its end. The fields give the last commit that was
/// known, and are null if no process knew it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HistoryLost {
    pub head: Option<String>,
    pub position: Option<u64>,
}

/// Lost history may have sent out ids such as `WR-3`, which must not name anything else.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct NumbersSkipped {
    /// How many numbers of each kind of record are left unused.
    pub count: u32,
}
