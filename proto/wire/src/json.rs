//! JSON as senders write it. serde_json keeps the last of two equal keys without a word, so this reads it anew.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::map::Entry;
use serde_json::{Map, Value};
use techlog_model::text::excerpt;
use techlog_model::{Code, Refusal};

const USUAL_MEMBERS: usize = 4;

/// Without the byte-order mark that Windows tools put first.
pub fn unmarked(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)
}

pub fn value(bytes: &[u8]) -> Result<Value, Refusal> {
    let read = serde_json::from_slice::<Unambiguous>(unmarked(bytes));
    read.map(|read| read.0).map_err(|error| refusal(bytes, &error))
}

/// Says what is wrong with `bytes`, and how they start.
pub fn refusal(bytes: &[u8], error: &serde_json::Error) -> Refusal {
    let start = excerpt(String::from_utf8_lossy(&bytes[..bytes.len().min(400)]).trim());
    let cause = match str::from_utf8(bytes) {
        Ok(_) => error.to_string(),
        Err(_) => "it is not UTF-8; save or send it as UTF-8".into(),
    };
    Code::InvalidJson.because(format!("this is not valid JSON ({cause}): {start}"))
}

/// A value in which no key is given twice with different values.
pub struct Unambiguous(pub Value);

impl<'de> Deserialize<'de> for Unambiguous {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(UnambiguousVisitor).map(Unambiguous)
    }
}

struct UnambiguousVisitor;

impl<'de> Visitor<'de> for UnambiguousVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value, E> {
        Ok(flag.into())
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_f64<E>(self, number: f64) -> Result<Value, E> {
        Ok(number.into())
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut written: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(Unambiguous(item)) = written.next_element()? {
            items.push(item);
        }
        Ok(Value::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut written: A) -> Result<Value, A::Error> {
        let mut members = Map::with_capacity(USUAL_MEMBERS);
        while let Some((key, Unambiguous(value))) = written.next_entry::<String, _>()? {
            match members.entry(key) {
                Entry::Vacant(place) => drop(place.insert(value)),
                Entry::Occupied(first) if *first.get() == value => {}
                Entry::Occupied(first) => {
                    return Err(A::Error::custom(format!(
                        "the key `{}` is given twice",
                        excerpt(first.key())
                    )));
                }
            }
        }
        Ok(Value::Object(members))
    }
}
