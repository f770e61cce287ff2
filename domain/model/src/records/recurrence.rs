//! What a `recurs` rule counts.

use serde::{Deserialize, Serialize};

use crate::records::observation::RowKey;
use crate::{Id, Time};

/// One occurrence of a fault that may recur.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Member {
    pub at: Time,
    /// The log's position when it was counted, which orders the members of one instant.
    pub position: u64,
    pub observation: Option<Id>,
    /// Absent for an observation of a model.
    pub asset: Option<Id>,
    /// The episode that it stands for, where the rule counts another's firings.
    pub firing: Option<Id>,
    /// It no longer counts, but is kept so that a revision does not undo the episode that it was in.
    pub retracted: bool,
}

impl Member {
    pub fn key(&self) -> RowKey {
        (self.at, self.position)
    }
}
