//! Work orders, each of which answers one or more requests.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::records::message::Message;
use crate::records::request::Completed;
use crate::{Change, Id, Kind, Record, Ref, Time, When};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct WorkOrder {
    pub id: Id,
    pub name: String,
    pub description: Option<String>,
    pub requests: Vec<Id>,
    pub issued_at: Time,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub completed_at: Option<Time>,
    /// What was done, as its last completion said.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure_code: Option<Id>,
    /// The maintenance system whose answer gave its number.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub destination: Option<Id>,
}

impl WorkOrder {
    pub fn has_requests_of(&self, message: &Message) -> bool {
        message.letter.requests().all(|id| self.requests.contains(id))
    }
}

/// A maintenance system has put further requests into an order that it had.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OrderExtended {
    pub id: Id,
    pub requests: Vec<Id>,
    pub at: Time,
}

impl Record for WorkOrder {
    const KIND: Kind = Kind::Order;

    fn id(&self) -> &Id {
        &self.id
    }

    fn sources(&self) -> Vec<Ref> {
        self.requests.iter().map(|id| Kind::Request.with(id)).collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.issued_at)
    }
}

/// Answers one or more requests with a work order.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct IssueOrder {
    pub id: Option<Id>,
    /// The default is the first request's title.
    pub name: Option<String>,
    pub description: Option<String>,
    pub requests: Vec<Id>,
    pub at: Option<When>,
    /// How it ended in another system. Its requests stay as they are. Needs `rules=false`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub completed: Option<OrderCompletion>,
    /// The maintenance system that numbered it there. Needs `rules=false`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub destination: Option<Id>,
}

/// How an order ended.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OrderCompletion {
    pub at: When,
    pub note: Option<String>,
    pub failure_code: Option<Id>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OrderCompleted {
    #[serde(flatten)]
    pub completed: Completed,
    /// The order's requests that were still unfinished.
    pub requests: Vec<Id>,
}

impl OrderCompleted {
    /// The completion of each of those requests.
    pub fn completions(&self) -> impl Iterator<Item = Completed> {
        self.requests.iter().map(|id| Completed {
            change: Change { id: id.clone(), ..self.completed.change.clone() },
            failure_code: self.completed.failure_code.clone(),
        })
    }
}
