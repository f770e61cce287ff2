//! A record as a message carries it.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::Id;

/// Kept as JSON text, since a message is read at every change of status and its contents hardly ever.
#[derive(Clone, Debug, PartialEq)]
pub struct Captured {
    pub json: String,
}

impl Captured {
    pub fn of(record: impl Serialize) -> Captured {
        Captured { json: crate::id::json(&record) }
    }

    pub fn value(&self) -> Value {
        serde_json::from_str(&self.json).unwrap_or_default()
    }

    pub fn asset(&self) -> Option<Id> {
        #[derive(Deserialize)]
        struct OfAsset {
            asset: Option<String>,
        }
        serde_json::from_str::<OfAsset>(&self.json).ok()?.asset.map(Id::new)
    }
}

impl Serialize for Captured {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serde_json::from_str::<&RawValue>(&self.json).map_err(ser::Error::custom)?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Captured {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Value::deserialize(deserializer).map(Captured::of)
    }
}

impl JsonSchema for Captured {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        Value::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        Value::json_schema(generator)
    }
}
