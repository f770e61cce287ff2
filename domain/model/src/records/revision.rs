//! What late data changed of another system's states and evaluations.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::event::is_false;
use crate::records::ascription::Certainty;
use crate::records::state::State;
use crate::{Ref, Time};

/// Revises or withdraws a state, or withdraws an evaluation, as the system that made it did. Needs `rules=false`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Revision {
    /// A state or an evaluation.
    pub item: Ref,
    /// Late data showed that it did not happen. This cannot be taken back.
    #[serde(default, skip_serializing_if = "is_false")]
    pub withdrawn: bool,
    /// A state's times as they now stand.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub times: Option<StateTimes>,
}

/// When a state held.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StateTimes {
    pub since: Time,
    pub until: Option<Time>,
    /// When its first type was confirmed, which for a rule's state is the firing.
    pub confirmed_at: Option<Time>,
}

impl State {
    pub fn times(&self) -> StateTimes {
        let first = self.types.first().filter(|finding| finding.status == Certainty::Confirmed);
        StateTimes { since: self.since, until: self.until, confirmed_at: first.map(|finding| finding.at) }
    }

    pub fn revise(&mut self, StateTimes { since, until, confirmed_at }: StateTimes) {
        (self.since, self.until, self.late) = (since, until, false);
        let first = self.types.first_mut().filter(|finding| finding.status == Certainty::Confirmed);
        if let Some((finding, at)) = first.zip(confirmed_at) {
            finding.at = at;
        }
    }
}
