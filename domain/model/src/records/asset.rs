//! Assets: built items, their models, and what is fitted to what.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Kind, Record, Time, Values, When};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Asset {
    pub id: Id,
    pub name: Option<String>,
    pub model: Option<Id>,
    pub fitted_to: Option<Id>,
    pub retired_at: Option<Time>,
    /// Its baselines are learnt from the values after this time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rebaselined_at: Option<Time>,
    /// Its own properties. It also inherits those of its model, and of what it is fitted to.
    #[serde(default, skip_serializing_if = "Values::is_empty")]
    pub properties: Values,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AssetRegistered {
    pub id: Id,
    pub name: Option<String>,
    pub model: Option<Id>,
    pub fitted_to: Option<Id>,
    pub retired_at: Option<Time>,
    /// Only the properties that change.
    #[serde(default, skip_serializing_if = "Values::is_empty")]
    pub properties: Values,
    /// If it is absent, the time at which the event was recorded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at: Option<Time>,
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
    /// The model that it is built to.
    pub model: Option<Id>,
    /// The asset that it is a part of.
    pub fitted_to: Option<Id>,
    /// Takes the asset off whatever it is fitted to.
    #[serde(default)]
    pub removed: bool,
    /// Sets these and keeps the rest. Null removes one.
    #[serde(default, skip_serializing_if = "Values::is_empty")]
    pub properties: Values,
    /// From when the change holds. A property's first value holds for all earlier time too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at: Option<When>,
}

/// Takes an asset out of service, or puts it back.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RetireAsset {
    #[serde(alias = "asset")]
    pub id: Id,
    pub at: Option<When>,
    #[serde(alias = "reason")]
    pub note: Option<String>,
}

/// Starts learning every baseline of an asset again.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RebaselineAsset {
    #[serde(alias = "asset")]
    pub id: Id,
    /// The values from this time on are the new normal. The default is now.
    pub at: Option<When>,
    #[serde(alias = "reason")]
    pub note: Option<String>,
}
