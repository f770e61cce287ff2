//! Properties: lasting named values of an asset or a model.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::records::observation::RowKey;
use crate::{Id, Kind, Record, Ref, Time, Value, Values, When};

/// A design (Product_version).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Model {
    pub id: Id,
    /// Its assets have these, unless they have their own.
    #[serde(default, skip_serializing_if = "Values::is_empty")]
    pub properties: Values,
}

impl Record for Model {
    const KIND: Kind = Kind::Model;

    fn id(&self) -> &Id {
        &self.id
    }
}

/// Registers a model, or sets the given properties of one.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RegisterModel {
    #[serde(alias = "model")]
    pub id: Id,
    /// Null removes one.
    #[serde(default)]
    pub properties: Values,
    /// From when they hold. A property's first value holds for all earlier time too.
    pub at: Option<When>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelRegistered {
    pub id: Id,
    /// Only the properties that change.
    pub properties: Values,
    pub at: Time,
}

/// One value that a property was given. It is null if the property was removed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PropertyValue {
    pub owner: Ref,
    pub name: Id,
    /// From when it holds, and the position of its event.
    pub from: RowKey,
    pub value: Value,
}

impl Value {
    /// Whether a filter's text names this value. It may leave the unit out.
    pub fn is_written_as(&self, text: &str) -> bool {
        self.datum.to_string() == text || self.to_string() == text
    }
}
