//! Instants, to the microsecond.

use std::borrow::Cow;
use std::fmt;
use std::num::NonZeroU64;
use std::ops::{Add, Sub};
use std::str::FromStr;

use chrono::{DateTime, Months, SecondsFormat, TimeZone, Utc};
use chrono_tz::Tz;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{Span, When};

/// An instant in the years 1 to 9999, which is all that RFC 3339 can write.
///
/// It is stored as non-zero, so that an `Option<Time>` takes no more room. Each asset's state has dozens.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(NonZeroU64);

const FIRST_MICROS: i64 = -62_135_596_800_000_000;
const LAST_MICROS: i64 = 253_402_300_799_999_999;

impl Time {
    pub const MIN: Time = Time::saturating_from_micros(FIRST_MICROS);
    pub const MAX: Time = Time::saturating_from_micros(LAST_MICROS);
    /// The start of 2000. A device that gives an earlier time has a clock that was never set.
    pub const FIRST_OF_A_SET_CLOCK: Time = Time::saturating_from_micros(946_684_800_000_000);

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

    /// Reads epoch seconds, milliseconds, microseconds or nanoseconds, which their size tells apart.
    pub fn from_epoch(count: f64) -> Option<Time> {
        let micros = count * (epoch_unit_nanos(count) as f64 / 1e3);
        micros.is_finite().then(|| Self::from_micros(micros.round() as i64))?
    }

    /// The same for a whole number, since a float cannot hold a count of nanoseconds exactly.
    pub fn from_whole_epoch(count: i64) -> Option<Time> {
        Self::from_count(count, epoch_unit_nanos(count as f64))
    }

    /// The time that is `count` units of `unit_nanos` after 1970.
    #[inline]
    pub fn from_count(count: i64, unit_nanos: i64) -> Option<Time> {
        match unit_nanos {
            ..1_000 => Self::from_micros(count.checked_mul(unit_nanos)?.div_euclid(1_000)),
            _ => Self::from_micros(count.checked_mul(unit_nanos / 1_000)?),
        }
    }

    #[inline]
    pub fn micros(self) -> i64 {
        self.0.get() as i64 - 1 + FIRST_MICROS
    }

    pub fn utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp_micros(self.micros()).unwrap_or_default()
    }

    /// The same day and hour in `zone`, so many months on. A short month gives its last day, and an hour
    /// that the clocks skip gives the next.
    pub fn plus_months(self, months: u32, zone: Tz) -> Time {
        let local = self.utc().with_timezone(&zone).naive_local().checked_add_months(Months::new(months));
        let found = local.filter(|_| months > 0).and_then(|local| first_instant_from(local, zone));
        found.unwrap_or(if months == 0 { self } else { Time::MAX })
    }

    pub fn rfc3339(self) -> String {
        self.utc().to_rfc3339_opts(SecondsFormat::AutoSi, true)
    }
}

/// Guesses the unit of an epoch count from its size: the largest unit that gives a date before the year 5138.
fn epoch_unit_nanos(count: f64) -> i64 {
    match count.abs() {
        ..1e11 => 1_000_000_000,
        ..1e14 => 1_000_000,
        ..1e17 => 1_000,
        _ => 1,
    }
}

/// The first instant at which the clocks of `zone` show this time or, if they skip it, a later hour.
pub(crate) fn first_instant_from(local: chrono::NaiveDateTime, zone: Tz) -> Option<Time> {
    let later = (0..=24).filter_map(|hours| local.checked_add_signed(chrono::TimeDelta::hours(hours)));
    Time::from_utc(later.filter_map(|local| zone.from_local_datetime(&local).earliest()).next()?.to_utc())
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn months_keep_the_hour_through_clock_changes_and_the_day_through_short_months() {
        let start: Time = "2026-01-29T01:30:00Z".parse().unwrap();
        let later = |months| start.plus_months(months, Tz::Europe__Rome).to_string();
        assert_eq!(later(1), "2026-02-28T01:30:00Z");
        assert_eq!(later(2), "2026-03-29T01:30:00Z", "the clocks skip 02:30 on that day");
        assert_eq!(later(3), "2026-04-29T00:30:00Z");
        assert_eq!(start.plus_months(120_000, Tz::UTC), Time::MAX);
    }
}
