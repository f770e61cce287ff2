//! How the deliveries to each destination have been going, and what a person can do about it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Time};

/// The error of a message that its destination may not see. That is no fault of the destination's.
pub const ABOVE_CLEARANCE: &str = "the message is classified above this destination's clearance";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DestinationState {
    pub failures: Option<FailedTries>,
    /// The destination has asked to be sent nothing before this time.
    pub paused_until: Option<Time>,
    /// The position of the last test or retry, each of which ends any wait.
    pub prompted_at: u64,
    pub last_sent_at: Option<Time>,
    /// How many envelopes were above its clearance.
    pub withheld: u64,
}

/// The tries that have failed since the destination last took a message.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FailedTries {
    pub since: Time,
    pub tries: u32,
    pub last_at: Time,
    pub last_error: String,
    /// Whether the last try was the final one for its envelope.
    pub gave_up: bool,
    pub message: Id,
}

/// Names a webhook of the settings, or `nats`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DestinationName {
    pub id: Id,
}
