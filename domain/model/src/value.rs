//! Measured values, and the plain form of their names.

use std::borrow::Cow;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use smol_str::SmolStr;

use crate::text::excerpt;
use crate::{Id, limits};

/// Lower-cases a name, and turns each run of anything but letters and digits into one `_`.
pub fn metric_name(written: &str) -> Result<Id, String> {
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit();
    let last = written
        .bytes()
        .try_fold(b'_', |before, byte| (is_plain(byte) || byte == b'_' && before != b'_').then_some(byte));
    if last.is_some_and(is_plain) {
        return written.parse();
    }
    let lower = written.to_lowercase();
    let words: Vec<&str> = lower.split(|c: char| !c.is_alphanumeric()).filter(|w| !w.is_empty()).collect();
    if words.is_empty() {
        return Err(format!("the metric name `{}` has no letter or digit", excerpt(written)));
    }
    words.join("_").parse()
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Datum {
    #[default]
    Null,
    Flag(bool),
    /// Always finite.
    Number(f64),
    /// A whole number too large for a float to hold exactly.
    Wide(i64),
    Text(SmolStr),
}

/// Every whole number up to this has a float of its own.
const EXACT: i64 = 1 << 53;

impl Datum {
    pub fn whole(number: i64) -> Datum {
        let float = number as f64;
        if float as i128 == i128::from(number) { Datum::Number(float) } else { Datum::Wide(number) }
    }

    pub fn unsigned(number: u64) -> Datum {
        i64::try_from(number).map_or(Datum::Number(number as f64), Datum::whole)
    }

    /// The value as a number, for comparing with another: `"100"` is 100, and `true` is 1.
    #[inline]
    pub fn number(&self) -> Option<f64> {
        match self {
            Datum::Null => None,
            Datum::Flag(flag) => Some(f64::from(u8::from(*flag))),
            Datum::Number(number) => Some(*number),
            Datum::Wide(number) => Some(*number as f64),
            Datum::Text(text) => text.trim().parse().ok().filter(|number: &f64| number.is_finite()),
        }
    }
}

impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Datum::Null => f.write_str("null"),
            Datum::Flag(flag) => flag.fmt(f),
            Datum::Number(number) => number.fmt(f),
            Datum::Wide(number) => number.fmt(f),
            Datum::Text(text) => text.fmt(f),
        }
    }
}

impl Serialize for Datum {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Datum::Null => serializer.serialize_none(),
            Datum::Flag(flag) => serializer.serialize_bool(*flag),
            Datum::Number(n) if *n as i64 as f64 == *n && n.abs() <= EXACT as f64 => {
                serializer.serialize_i64(*n as i64)
            }
            Datum::Number(number) => serializer.serialize_f64(*number),
            Datum::Wide(number) => serializer.serialize_i64(*number),
            Datum::Text(text) => serializer.serialize_str(text),
        }
    }
}

/// One value as it was sent: bare, or as `{"value": 190, "unit": "kPa"}`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Value {
    pub datum: Datum,
    pub unit: Option<SmolStr>,
}

impl From<Datum> for Value {
    fn from(datum: Datum) -> Self {
        Value { datum, unit: None }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.unit {
            Some(unit) => write!(f, "{} {unit}", self.datum),
            None => self.datum.fmt(f),
        }
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if !serializer.is_human_readable() {
            return (packed::PackedDatum::from(&self.datum), &self.unit).serialize(serializer);
        }
        let Some(unit) = &self.unit else { return self.datum.serialize(serializer) };
        let mut map = serializer.serialize_map(Some(2))?;
        map.serialize_entry("value", &self.datum)?;
        map.serialize_entry("unit", unit)?;
        map.end()
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            return deserializer.deserialize_any(ValueVisitor);
        }
        let (packed, unit) = <(packed::PackedDatum, _)>::deserialize(deserializer)?;
        Ok(Value { datum: packed.into(), unit })
    }
}

struct ValueVisitor;

impl<'de> de::Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number, text, true, false, null, or {\"value\": …, \"unit\": …}")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::default())
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value, E> {
        Ok(Datum::Flag(flag).into())
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(Datum::whole(number).into())
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(Datum::unsigned(number).into())
    }

    fn visit_f64<E>(self, number: f64) -> Result<Value, E> {
        Ok(if number.is_finite() { Datum::Number(number).into() } else { Value::default() })
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(Datum::Text(text.into()).into())
    }

    fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<Value, A::Error> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct ValueWithUnit {
            value: Value,
            unit: Option<SmolStr>,
        }
        let ValueWithUnit { value, unit } =
            ValueWithUnit::deserialize(de::value::MapAccessDeserializer::new(map))?;
        if value.unit.is_some() {
            return Err(de::Error::custom("a value has one unit, not two"));
        }
        let unit = unit.as_deref().map(str::trim).filter(|unit| !unit.is_empty()).map(SmolStr::new);
        Ok(Value { datum: value.datum, unit })
    }
}

impl JsonSchema for Value {
    fn schema_name() -> Cow<'static, str> {
        "Value".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let bare = json_schema!({"type": ["number", "string", "boolean", "null"]});
        json_schema!({"anyOf": [bare, {
            "type": "object",
            "properties": {"value": bare, "unit": {"type": "string"}},
            "required": ["value"],
            "additionalProperties": false,
        }]})
    }
}

/// An observation's values, in the order of their names.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Values(Vec<(Id, Value)>);

impl Values {
    /// The names must already be in their plain form.
    pub fn new(mut values: Vec<(Id, Value)>) -> Result<Values, String> {
        if values.len() > limits::VALUES_PER_OBSERVATION {
            let most = limits::VALUES_PER_OBSERVATION;
            return Err(format!("{} values are over the limit of {most} in one observation", values.len()));
        }
        if !values.is_sorted_by(|a, b| a.0 < b.0) {
            values.sort_unstable_by(|a, b| a.0.cmp(&b.0));
            if let Some(pair) = values.windows(2).find(|pair| pair[0].0 == pair[1].0) {
                return Err(format!("two values are both the metric `{}`", pair[0].0));
            }
        }
        Ok(Values(values))
    }

    pub(crate) fn sorted(values: Vec<(Id, Value)>) -> Values {
        Values(values)
    }

    pub fn get(&self, metric: &str) -> Option<&Value> {
        self.0.binary_search_by(|(name, _)| name.as_str().cmp(metric)).ok().map(|index| &self.0[index].1)
    }

    /// Sets a value. A null removes the name.
    pub fn set(&mut self, name: &Id, value: Value) {
        match (self.0.binary_search_by(|(known, _)| known.cmp(name)), value.datum == Datum::Null) {
            (Ok(index), true) => drop(self.0.remove(index)),
            (Ok(index), false) => self.0[index].1 = value,
            (Err(index), false) => self.0.insert(index, (name.clone(), value)),
            (Err(_), true) => {}
        }
    }

    pub fn retain(&mut self, keep: impl Fn(&Id, &Value) -> bool) {
        self.0.retain(|(name, value)| keep(name, value));
    }

    #[inline]
    pub fn iter(&self) -> std::slice::Iter<'_, (Id, Value)> {
        self.0.iter()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Serialize for Values {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

impl<'de> Deserialize<'de> for Values {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            deserializer.deserialize_map(ValuesVisitor)
        } else {
            Vec::deserialize(deserializer).map(Values)
        }
    }
}

struct ValuesVisitor;

impl<'de> de::Visitor<'de> for ValuesVisitor {
    type Value = Values;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object of values, such as {\"temperature\": 71.3}")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Values, A::Error> {
        let mut values = Vec::new();
        while let Some((name, value)) = map.next_entry::<SmolStr, Value>()? {
            values.push((metric_name(&name).map_err(de::Error::custom)?, value));
        }
        Values::new(values).map_err(de::Error::custom)
    }
}

impl JsonSchema for Values {
    fn schema_name() -> Cow<'static, str> {
        "Values".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "object", "additionalProperties": generator.subschema_for::<Value>()})
    }
}

/// The form of a datum in views and snapshots.
mod packed {
    use super::{Datum, Deserialize, Serialize, SmolStr};

    #[derive(Serialize, Deserialize)]
    pub enum PackedDatum {
        Null,
        Flag(bool),
        Float(f64),
        Wide(i64),
        Text(SmolStr),
        /// Sensors send few decimals, and this takes a third of the room of their floats.
        Thousandths(i32),
    }

    impl From<&Datum> for PackedDatum {
        #[inline]
        fn from(datum: &Datum) -> Self {
            match datum {
                Datum::Null => PackedDatum::Null,
                Datum::Flag(flag) => PackedDatum::Flag(*flag),
                Datum::Number(number) => match (number * 1e3 + 0.5_f64.copysign(*number)) as i32 {
                    scaled if f64::from(scaled) / 1e3 == *number => PackedDatum::Thousandths(scaled),
                    _ => PackedDatum::Float(*number),
                },
                Datum::Wide(number) => PackedDatum::Wide(*number),
                Datum::Text(text) => PackedDatum::Text(text.clone()),
            }
        }
    }

    impl From<PackedDatum> for Datum {
        #[inline]
        fn from(packed: PackedDatum) -> Self {
            match packed {
                PackedDatum::Null => Datum::Null,
                PackedDatum::Flag(flag) => Datum::Flag(flag),
                PackedDatum::Float(number) => Datum::Number(number),
                PackedDatum::Wide(number) => Datum::Wide(number),
                PackedDatum::Text(text) => Datum::Text(text),
                PackedDatum::Thousandths(scaled) => Datum::Number(f64::from(scaled) / 1e3),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_a_name_are_one_metric() {
        for written in ["Oil Pressure", "oil.pressure", "oil_pressure", "_oil__pressure_"] {
            assert_eq!(metric_name(written).unwrap().as_str(), "oil_pressure");
        }
        assert!(metric_name("%").is_err());
    }

    #[test]
    fn values_come_back_as_they_were_sent() {
        let sent = r#"{"a":-1.9,"b":{"value":190,"unit":"kPa"},"c":9007199254740993,"d":"007","e":null,"f":74.93588199999998}"#;
        let values: Values = serde_json::from_str(sent).unwrap();
        let stored: Values = postcard::from_bytes(&postcard::to_stdvec(&values).unwrap()).unwrap();
        assert_eq!(serde_json::to_string(&stored).unwrap(), sent);
    }
}
