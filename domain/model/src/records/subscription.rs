//! What a destination has chosen to be told. It bears on decisions, so it is in the log's settings.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::records::request::Priority;
use crate::{Id, Span};

pub const RAISED: &str = "request.raised";
pub const ASSIGNED: &str = "request.assigned";
pub const ESCALATED: &str = "request.escalated";
pub const OVERDUE: &str = "request.overdue";
pub const UNACCEPTED: &str = "request.unaccepted";
/// The event of the message that tests a destination.
pub const TEST: &str = "destination.test";

/// All the events that a destination can subscribe to.
pub const EVENTS: [&str; 17] = [
    RAISED,
    "request.accepted",
    ASSIGNED,
    "request.commented",
    "request.ordered",
    "request.completed",
    "request.rejected",
    "request.cancelled",
    "request.reopened",
    ESCALATED,
    OVERDUE,
    UNACCEPTED,
    "request.effective",
    "request.ineffective",
    "request.watching",
    "request.flagged",
    "request.revised",
];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Subscription {
    pub destination: Id,
    pub events: Vec<Id>,
    pub min_priority: Option<Priority>,
    /// The request's asset must have one of the values, for each name.
    pub properties: BTreeMap<Id, Vec<String>>,
    /// If there are any, the request must be assigned to one of them.
    pub assignees: Vec<Id>,
    /// How long a request may stay open before this destination is reminded of it.
    pub remind_after: Option<Span>,
    pub escalation: Option<Escalation>,
    /// For a destination that people read: how long a flood is gathered for one digest.
    pub digest_every: Option<Span>,
}

/// Whom to tell when a reminder has brought no answer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Escalation {
    pub to: Id,
    pub after: Span,
}

impl Subscription {
    pub fn has_chosen(&self, event: &str) -> bool {
        self.events.iter().any(|chosen| chosen.as_str() == event)
    }

    pub fn takes_priority(&self, priority: Priority) -> bool {
        Some(priority) >= self.min_priority
    }
}
