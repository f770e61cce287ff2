//! Shelves: periods in which episodes are recorded but raise no request.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Kind, Record, Ref, Time, When};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Shelf {
    pub id: Id,
    pub rule: Option<Id>,
    pub asset: Option<Id>,
    pub from: Time,
    pub until: Time,
    pub reason: String,
    /// No start was stated, so it also holds the readings that were still on their way.
    #[serde(default)]
    pub at_once: bool,
}

impl Record for Shelf {
    const KIND: Kind = Kind::Shelf;

    fn id(&self) -> &Id {
        &self.id
    }

    fn sources(&self) -> Vec<Ref> {
        let asset = self.asset.iter().map(|id| Kind::Asset.with(id));
        asset.chain(self.rule.iter().map(|id| Kind::Rule.with(id))).collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.from)
    }
}

/// Shelves a rule, an asset, or a rule on an asset.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ShelveRule {
    pub id: Option<Id>,
    pub rule: Option<Id>,
    pub asset: Option<Id>,
    /// The default is now.
    #[serde(alias = "start", alias = "at")]
    pub from: Option<When>,
    #[serde(alias = "end")]
    /// A date with no time means the end of that day.
    pub until: When,
    pub reason: String,
}

/// Ends the shelf `id`, or every shelf on exactly this rule and asset.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct UnshelveRule {
    pub id: Option<Id>,
    pub rule: Option<Id>,
    pub asset: Option<Id>,
    pub at: Option<When>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Unshelved {
    pub shelves: Vec<Id>,
    pub at: Time,
}
