//! Assets: built items, their models, and what is fitted to what.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Kind, Record, Time, When};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Asset {
    pub id: Id,
    pub name: Option<String>,
    pub model: Option<Id>,
    pub fitted_to: Option<Id>,
    pub retired_at: Option<Time>,
}

impl Record for Asset {
    const KIND: Kind = Kind::Asset;

    fn id(&self) -> &Id {
        &self.id
    }
}

/// Registers an asset, or changes the given fields of one.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RegisterAsset {
    #[serde(alias = "asset")]
    pub id: Id,
    pub name: Option<String>,
    pub model: Option<Id>,
    pub fitted_to: Option<Id>,
    /// Takes the asset off whatever it is fitted to.
    #[serde(default)]
    pub removed: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RetireAsset {
    #[serde(alias = "asset")]
    pub id: Id,
    pub at: Option<When>,
    #[serde(alias = "reason")]
    pub note: Option<String>,
}
