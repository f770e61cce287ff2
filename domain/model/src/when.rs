//! Times as senders write them.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, LocalResult, NaiveDate, NaiveDateTime, TimeZone};
use chrono_tz::Tz;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::time::first_instant_from;
use crate::{Span, Time};

/// A time as a sender wrote it: RFC 3339, a date or a time in the site's zone, or an epoch count in seconds,
/// milliseconds, microseconds or nanoseconds. It is kept to the microsecond, and given back in UTC.
///
/// It is resolved later, since only the site knows the zone of one without an offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum When {
    Instant(Time),
    Local(NaiveDateTime),
    /// The start of that day, unless it is the end of something.
    Date(NaiveDate),
}

impl When {
    pub fn resolve(self, zone: Tz) -> Result<Time, String> {
        let local = match self {
            When::Instant(time) => return Ok(time),
            When::Local(local) => local,
            When::Date(date) => date.into(),
        };
        match zone.from_local_datetime(&local) {
            LocalResult::Single(time) => Time::from_utc(time.to_utc()).ok_or_else(|| out_of_range(local)),
            LocalResult::Ambiguous(..) => Err(format!("{local} happens twice in {zone}; add its UTC offset")),
            LocalResult::None => {
                Err(format!("{local} is skipped by the clocks in {zone}; add its UTC offset"))
            }
        }
    }

    /// Resolves the end of a period, for which a date with no time is the last instant of that day.
    pub fn resolve_end(self, zone: Tz) -> Result<Time, String> {
        let When::Date(date) = self else { return self.resolve(zone) };
        let next_day = date.succ_opt().and_then(|next| first_instant_from(next.into(), zone));
        Ok(next_day.map_or(Time::MAX, |start| start - Span::TICK))
    }

    pub fn date_as_midnight(self) -> When {
        if let When::Date(date) = self { When::Local(date.into()) } else { self }
    }

    fn from_epoch(count: f64) -> Result<When, String> {
        Time::from_epoch(count).map(When::Instant).ok_or_else(|| out_of_range(count))
    }

    fn from_whole_epoch(count: i64) -> Result<When, String> {
        Time::from_whole_epoch(count).map(When::Instant).ok_or_else(|| out_of_range(count))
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
            .map(When::Local)
            .or_else(|_| NaiveDate::parse_from_str(text, "%Y-%m-%d").map(When::Date));
        // chrono takes `26-01-05` for the year 26, and `20260105` must not pass for a day in 1970.
        let digits = text.bytes().take_while(u8::is_ascii_digit).count();
        match (local, text.parse::<f64>()) {
            (Ok(local), _) if digits == 4 => Ok(local),
            (_, Ok(count)) if digits >= 9 => {
                text.parse().map_or_else(|_| When::from_epoch(count), When::from_whole_epoch)
            }
            _ => Err(format!(
                "`{}` is not a time; write a date as in 2026-01-05, a time as in 2026-01-05T10:00:00Z, \
                 or epoch seconds",
                crate::text::excerpt(text)
            )),
        }
    }
}

impl Serialize for When {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            When::Instant(time) => time.serialize(serializer),
            When::Date(date) => serializer.collect_str(&date.format("%Y-%m-%d")),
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
        When::from_whole_epoch(count).map_err(E::custom)
    }

    fn visit_u64<E: de::Error>(self, count: u64) -> Result<When, E> {
        self.visit_i64(count.try_into().map_err(|_| E::custom(out_of_range(count)))?)
    }
}

impl JsonSchema for When {
    fn schema_name() -> Cow<'static, str> {
        "When".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "RFC 3339, a date or time in the site's zone, or an epoch in seconds, milliseconds, microseconds or nanoseconds. It is kept to the microsecond, and given back in UTC.",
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
            "1767607200000000",
            "1767607200000000999",
        ] {
            let time = text.parse::<When>().unwrap().resolve(Tz::Europe__Rome).unwrap();
            assert_eq!(time.to_string(), "2026-01-05T10:00:00Z", "{text}");
        }
    }

    #[test]
    fn a_date_ends_with_its_last_instant_in_the_zone() {
        let end =
            |text: &str| text.parse::<When>().unwrap().resolve_end(Tz::Europe__Rome).unwrap().to_string();
        assert_eq!(end("2026-03-29"), "2026-03-29T21:59:59.999999Z");
        assert_eq!(end("2026-03-29 00:00"), "2026-03-28T23:00:00Z");
    }

    #[test]
    fn impossible_and_open_times_are_refused() {
        for text in ["2026-02-30", "26-01-05", "20260105", "soon", "", "2026-10-25 02:30", "2026-03-29 02:30"]
        {
            assert!(text.parse::<When>().and_then(|when| when.resolve(Tz::Europe__Rome)).is_err(), "{text}");
        }
    }
}
