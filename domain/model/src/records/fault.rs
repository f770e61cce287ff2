//! Faults. Each has at most one unfinished request at a time.

use serde::{Deserialize, Serialize};

use crate::{Id, Ref, Time};

/// One fault of one subject: the rule or group, the asset or model, and the class.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    /// The rule or, if `is_group`, the group.
    pub owner: Id,
    pub is_group: bool,
    pub subject: Ref,
    pub class: Option<Id>,
}

impl Fault {
    pub fn new(rule: &Id, group: Option<&Id>, subject: &Ref, class: Option<&Id>) -> Fault {
        let owner = group.unwrap_or(rule).clone();
        Fault { owner, is_group: group.is_some(), subject: subject.clone(), class: class.cloned() }
    }
}

/// The requests of one fault that decide what its next episode does.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FaultRequests {
    /// More than one only after an import, or a change of group.
    pub unfinished: Vec<Id>,
    /// The latest completed ones with their times, earliest first.
    pub completions: Vec<(Time, Id)>,
}

impl FaultRequests {
    pub fn last_repair_at(&self) -> Option<Time> {
        self.completions.last().map(|(at, _)| *at)
    }
}
