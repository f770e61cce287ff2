//! How the deliveries to each destination have been going.

use serde::{Deserialize, Serialize};

use crate::{Id, Time};

/// The error of a message that its destination may not see. That is no fault of the destination's.
pub const ABOVE_CLEARANCE: &str = "the message is classified above this destination's clearance";

/// The tries that have failed since the destination last took a message.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failures {
    pub since: Time,
    pub tries: u32,
    pub last_error: String,
    /// Whether the last of them was its envelope's last.
    pub gave_up: bool,
    pub message: Id,
}
