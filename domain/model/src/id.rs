//! Identifiers: any text, trimmed, with its case and leading zeros kept.

use std::borrow::{Borrow, Cow};
use std::fmt;
use std::ops::Deref;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, de};
use sha2::{Digest, Sha256};
use smol_str::SmolStr;

use crate::limits;

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(transparent)]
pub struct Id(SmolStr);

impl Id {
    /// For text that is known to be an id. Users' text goes through `parse`.
    #[inline]
    pub fn new(text: impl AsRef<str>) -> Id {
        Id(SmolStr::new(text))
    }

    /// Joins a prefix and a number, as in `WR-7`.
    pub fn numbered(prefix: &str, number: u64) -> Id {
        Id([prefix, itoa::Buffer::new().format(number)].into_iter().collect())
    }

    #[inline]
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Id {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim() {
            "" => Err("an id cannot be empty".into()),
            long if long.len() > limits::ID_BYTES => {
                Err(format!("an id of {} bytes is over the limit of {}", long.len(), limits::ID_BYTES))
            }
            text => Ok(Id::new(text)),
        }
    }
}

impl From<&str> for Id {
    fn from(text: &str) -> Self {
        Id::new(text)
    }
}

impl Deref for Id {
    type Target = str;

    #[inline]
    fn deref(&self) -> &str {
        &self.0
    }
}

impl Borrow<str> for Id {
    #[inline]
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}

impl<'de> Deserialize<'de> for Id {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            deserializer.deserialize_any(IdVisitor)
        } else {
            SmolStr::deserialize(deserializer).map(Id)
        }
    }
}

struct IdVisitor;

impl de::Visitor<'_> for IdVisitor {
    type Value = Id;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an id as text")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Id, E> {
        text.parse().map_err(E::custom)
    }

    // Serial numbers and fault codes often arrive as JSON numbers.
    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Id, E> {
        Ok(Id::new(number.to_string()))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Id, E> {
        Ok(Id::new(number.to_string()))
    }
}

impl JsonSchema for Id {
    fn schema_name() -> Cow<'static, str> {
        "Id".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "Any text. It is trimmed, and keeps its case and leading zeros.",
            "type": "string",
            "minLength": 1,
            "maxLength": limits::ID_BYTES,
        })
    }
}

pub(crate) fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("records have only text keys, so they always make JSON")
}

/// An id that is equal exactly for values with equal JSON.
pub fn digest(value: &impl Serialize) -> Id {
    Id::new(hex::encode(&Sha256::digest(json(value))[..16]))
}
