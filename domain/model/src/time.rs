//! Instants, to the microsecond.

use std::borrow::Cow;
use std::fmt;
use std::num::NonZeroU64;
use std::ops::{Add, Sub};
use std::str::FromStr;

use chrono::{DateTime, LocalResult, NaiveDate, NaiveDateTime, SecondsFormat, TimeZone, Utc};
use chrono_tz::Tz;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::Span;

/// An instant in the years 1 to 9999, which is all that RFC 3339 can write.
///
/// It counts from one, so that an `Option<Time>` takes no more room: each asset has dozens.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(NonZeroU64);

const FIRST_MICROS: i64 = -62_135_596_800_000_000;
const LAST_MICROS: i64 = 253_402_300_799_999_999;

impl Time {
    pub const MIN: Time = Time::saturating_from_micros(FIRST_MICROS);
    pub const MAX: Time = Time::saturating_from_micros(LAST_MICROS);

    #[inline]
    pub fn from_micros(micros: i64) -> Option<Time> {
        (FIRST_MICROS..=LAST_MICROS).contains(&micros).then(|| Time::saturating_from_micros(micros))
    }

    #[inline]
    pub const fn saturating_from_micros(micros: i64) -> Time {
        let since_first = match micros {
            ..FIRST_MICROS => 0,
            FIRST_MICROS..=LAST_MICROS => micros - FIRST_MICROS,
            _ => LAST_MICROS - FIRST_MICROS,
        };
        Time(NonZeroU64::MIN.saturating_add(since_first as u64))
    }

    pub fn from_utc(utc: DateTime<Utc>) -> Option<Time> {
        Self::from_micros(utc.timestamp_micros())
    }

    /// Reads epoch seconds, or milliseconds from 1e11 up: as seconds that would be the year 5138.
    pub fn from_epoch(count: f64) -> Option<Time> {
        let micros = if count.abs() < 1e11 { count * 1e6 } else { count * 1e3 };
        micros.is_finite().then(|| Self::from_micros(micros.round() as i64))?
    }

    #[inline]
    pub fn micros(self) -> i64 {
        self.0.get() as i64 - 1 + FIRST_MICROS
    }

    pub fn utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp_micros(self.micros()).unwrap_or_default()
    }

    pub fn rfc3339(self) -> String {
        self.utc().to_rfc3339_opts(SecondsFormat::AutoSi, true)
    }
}

impl Default for Time {
    fn default() -> Self {
        Time::MIN
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.rfc3339())
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse::<When>()?.resolve(Tz::UTC)
    }
}

impl Add<Span> for Time {
    type Output = Time;

    fn add(self, span: Span) -> Time {
        Time::saturating_from_micros(self.micros().saturating_add(span.micros()))
    }
}

impl Sub<Span> for Time {
    type Output = Time;

    fn sub(self, span: Span) -> Time {
        Time::saturating_from_micros(self.micros().saturating_sub(span.micros()))
    }
}

impl Sub for Time {
    type Output = Span;

    #[inline]
    fn sub(self, earlier: Time) -> Span {
        Span::from_micros(self.micros() - earlier.micros())
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.serialize_str(&self.rfc3339())
        } else {
            serializer.serialize_i64(self.micros())
        }
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            When::deserialize(deserializer)?.resolve(Tz::UTC).map_err(de::Error::custom)
        } else {
            i64::deserialize(deserializer).map(Time::saturating_from_micros)
        }
    }
}

impl JsonSchema for Time {
    fn schema_name() -> Cow<'static, str> {
        "Time".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "string", "format": "date-time"})
    }
}

/// A time as a sender wrote it. Only the site knows the zone of one without an offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum When {
    Instant(Time),
    Local(NaiveDateTime),
}

impl When {
    pub fn resolve(self, zone: Tz) -> Result<Time, String> {
        let local = match self {
            When::Instant(time) => return Ok(time),
            When::Local(local) => local,
        };
        match zone.from_local_datetime(&local) {
            LocalResult::Single(time) => Time::from_utc(time.to_utc()).ok_or_else(|| out_of_range(local)),
            LocalResult::Ambiguous(..) => Err(format!("{local} happens twice in {zone}; add its UTC offset")),
            LocalResult::None => {
                Err(format!("{local} is skipped by the clocks in {zone}; add its UTC offset"))
            }
        }
    }

    fn from_epoch(count: f64) -> Result<When, String> {
        Time::from_epoch(count).map(When::Instant).ok_or_else(|| out_of_range(count))
    }
}

fn out_of_range(time: impl fmt::Display) -> String {
    format!("the time {time} is outside the years 1 to 9999")
}

impl From<Time> for When {
    fn from(time: Time) -> Self {
        When::Instant(time)
    }
}

impl FromStr for When {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let instant = |time: DateTime<chrono::FixedOffset>| {
            Time::from_utc(time.to_utc()).map(When::Instant).ok_or_else(|| out_of_range(text))
        };
        if let Ok(time) = DateTime::parse_from_rfc3339(text) {
            return instant(time);
        }
        let joined = text.replacen(' ', "T", 1);
        for format in ["%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%dT%H:%M%#z"] {
            if let Ok(time) = DateTime::parse_from_str(&joined, format) {
                return instant(time);
            }
        }
        let local = NaiveDateTime::parse_from_str(&joined, "%Y-%m-%dT%H:%M:%S%.f")
            .or_else(|_| NaiveDateTime::parse_from_str(&joined, "%Y-%m-%dT%H:%M"))
            .or_else(|_| NaiveDate::parse_from_str(text, "%Y-%m-%d").map(NaiveDateTime::from));
        // chrono takes `26-01-05` for the year 26, and `20260105` must not pass for a day in 1970.
        let digits = text.bytes().take_while(u8::is_ascii_digit).count();
        match (local, text.parse::<f64>()) {
            (Ok(local), _) if digits == 4 => Ok(When::Local(local)),
            (_, Ok(count)) if digits >= 9 => When::from_epoch(count),
            _ => Err(format!(
                "`{}` is not a time; write it like 2026-01-05T10:00:00Z, or as epoch seconds",
                crate::text::excerpt(text)
            )),
        }
    }
}

impl Serialize for When {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            When::Instant(time) => time.serialize(serializer),
            When::Local(local) => serializer.collect_str(&local.format("%Y-%m-%dT%H:%M:%S%.f")),
        }
    }
}

impl<'de> Deserialize<'de> for When {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(WhenVisitor)
    }
}

struct WhenVisitor;

impl de::Visitor<'_> for WhenVisitor {
    type Value = When;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a time such as \"2026-01-05T10:00:00Z\", or epoch seconds")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<When, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_f64<E: de::Error>(self, count: f64) -> Result<When, E> {
        When::from_epoch(count).map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, count: i64) -> Result<When, E> {
        self.visit_f64(count as f64)
    }

    fn visit_u64<E: de::Error>(self, count: u64) -> Result<When, E> {
        self.visit_f64(count as f64)
    }
}

impl JsonSchema for When {
    fn schema_name() -> Cow<'static, str> {
        "When".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "RFC 3339, a date or time in the site's zone, or epoch seconds or milliseconds",
            "type": ["string", "number"],
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_one_instant_is_that_instant() {
        for text in [
            "2026-01-05T10:00:00Z",
            "2026-01-05T11:00:00+01:00",
            "2026-01-05T11:00:00+0100",
            "2026-01-05 11:00",
            "1767607200",
            "1767607200000",
        ] {
            let time = text.parse::<When>().unwrap().resolve(Tz::Europe__Rome).unwrap();
            assert_eq!(time.to_string(), "2026-01-05T10:00:00Z", "{text}");
        }
    }

    #[test]
    fn impossible_and_open_times_are_refused() {
        for text in ["2026-02-30", "26-01-05", "20260105", "soon", "", "2026-10-25 02:30", "2026-03-29 02:30"]
        {
            assert!(text.parse::<When>().and_then(|when| when.resolve(Tz::Europe__Rome)).is_err(), "{text}");
        }
    }
}
