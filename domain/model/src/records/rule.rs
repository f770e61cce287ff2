//! The rule set in force, and the versions and counts of its rules.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Kind, Record, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Rule")]
pub struct RuleRecord {
    pub id: Id,
    pub version: u32,
    /// The condition that this version is.
    pub condition: Id,
    /// `when`, `report`, `recurs`, `silent` or `every`.
    pub trigger: Id,
    pub description: Option<String>,
    pub source: String,
    pub metrics: Vec<Id>,
    /// The state type that it is the criterion of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub state: Option<Id>,
    pub applied_at: Time,
    pub removed_at: Option<Time>,
}

impl Record for RuleRecord {
    const KIND: Kind = Kind::Rule;

    fn id(&self) -> &Id {
        &self.id
    }
}

impl RuleRecord {
    /// Whether a completed request of this rule has an outcome.
    pub fn is_verifiable(&self) -> bool {
        self.removed_at.is_none() && !self.is_service()
    }

    pub fn is_service(&self) -> bool {
        self.trigger.as_str() == "every"
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ApplyRules {
    pub file_name: String,
    pub source: String,
    /// The file came from `--rules`, which applies it only if it differs from what that flag last applied.
    pub by_flag: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AppliedRules {
    pub source: String,
    pub by_flag: bool,
    pub versions: BTreeMap<Id, RuleVersion>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RuleVersion {
    pub number: u32,
    pub condition: Id,
}

/// What the records say of one rule of a rule file.
pub struct RuleOutline {
    pub id: Id,
    pub trigger: Id,
    pub description: Option<String>,
    pub source: String,
    pub metrics: Vec<Id>,
    /// The state type that an asset is in while it is active.
    pub state: Option<Id>,
    /// Every state type that it names.
    pub states: Vec<Id>,
}

/// The counts of evaluations for one version of a rule.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct RuleHealth {
    pub evaluations: u64,
    pub unknown: u64,
    pub last_evaluation: Option<Time>,
}
