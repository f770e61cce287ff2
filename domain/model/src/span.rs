//! Durations, to the microsecond.

use std::borrow::Cow;
use std::fmt;
use std::ops::Add;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::Time;

/// A duration, written `250ms`, `30s`, `10m`, `2h`, `90d`, `2w` or `1h 30m`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(i64);

const SPAN_UNITS: [(i64, &[&str]); 7] = [
    (604_800_000_000, &["w", "week", "weeks"]),
    (86_400_000_000, &["d", "day", "days"]),
    (3_600_000_000, &["h", "hr", "hour", "hours"]),
    (60_000_000, &["m", "min", "minute", "minutes"]),
    (1_000_000, &["s", "sec", "second", "seconds"]),
    (1_000, &["ms"]),
    (1, &["us"]),
];

impl Span {
    pub const ZERO: Span = Span(0);
    pub const TICK: Span = Span(1);

    pub const fn from_micros(micros: i64) -> Span {
        Span(micros)
    }

    pub const fn seconds(count: i64) -> Span {
        Span(count.saturating_mul(1_000_000))
    }

    pub const fn minutes(count: i64) -> Span {
        Span::seconds(count.saturating_mul(60))
    }

    pub const fn days(count: i64) -> Span {
        Span::seconds(count.saturating_mul(86_400))
    }

    pub fn micros(self) -> i64 {
        self.0
    }

    pub fn as_seconds(self) -> f64 {
        self.0 as f64 / 1e6
    }

    pub fn as_days(self) -> f64 {
        self.0 as f64 / Span::days(1).0 as f64
    }

    pub fn abs(self) -> Span {
        Span(self.0.saturating_abs())
    }

    /// For people: the two largest units only, in whole seconds or, below a second, in whole milliseconds.
    pub fn roughly(self) -> String {
        let step = if self < Span::seconds(1) { 1_000 } else { 1_000_000 };
        let steps = (self.0.saturating_add(step / 2) / step).max((self > Span::ZERO).into());
        Span(steps * step).to_string().split(' ').take(2).collect::<Vec<_>>().join(" ")
    }
}

impl Add for Span {
    type Output = Span;

    fn add(self, other: Span) -> Span {
        Span(self.0.saturating_add(other.0))
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = || {
            format!("`{}` is not a duration; write it like 30s, 10m, 2h or 90d", crate::text::excerpt(text))
        };
        let (mut rest, mut micros) = (text.trim(), 0.0);
        loop {
            let digits = rest.find(|c: char| !c.is_ascii_digit() && c != '.').ok_or_else(wrong)?;
            let count: f64 = rest[..digits].parse().map_err(|_| wrong())?;
            rest = rest[digits..].trim_start();
            let letters = rest.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(rest.len());
            let unit = SPAN_UNITS.iter().find(|(_, names)| names.contains(&&rest[..letters]));
            micros += count * unit.ok_or_else(wrong)?.0 as f64;
            rest = rest[letters..].trim_start();
            if rest.is_empty() {
                let fits = micros <= (Time::MAX - Time::MIN).0 as f64;
                return fits.then_some(Span(micros.round() as i64)).ok_or_else(wrong);
            }
        }
    }
}

impl std::ops::Sub for Span {
    type Output = Span;

    fn sub(self, other: Span) -> Span {
        Span(self.0.saturating_sub(other.0))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = self.0.max(0);
        let mut parts = Vec::new();
        for (size, names) in &SPAN_UNITS[1..] {
            if rest >= *size {
                parts.push(format!("{}{}", rest / size, names[0]));
                rest %= size;
            }
        }
        f.pad(&if parts.is_empty() { "0s".into() } else { parts.join(" ") })
    }
}

impl Serialize for Span {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

impl JsonSchema for Span {
    fn schema_name() -> Cow<'static, str> {
        "Duration".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "string", "examples": ["30s", "90d"]})
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn people_are_given_round_durations() {
        let exact =
            ["0s", "3us", "58ms 247us", "209ms 562us", "999ms 700us", "1s 600ms", "1h 2ms", "2d 3h 4m"];
        let rough = exact.map(|text| text.parse::<Span>().unwrap().roughly());
        assert_eq!(rough, ["0s", "1ms", "58ms", "210ms", "1s", "2s", "1h", "2d 3h"]);
    }

    #[test]
    fn durations_read_back_as_written() {
        for text in ["30s", "10m", "1h 30m", "90d", "0s"] {
            assert_eq!(text.parse::<Span>().unwrap().to_string(), text);
        }
        for text in ["", "5", "m", "-1s", "1 fortnight", "99999999999d"] {
            assert!(text.parse::<Span>().is_err(), "{text}");
        }
    }
}
