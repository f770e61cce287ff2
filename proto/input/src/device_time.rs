//! Times as devices write them.

use std::str::FromStr;

use chrono::{DateTime, LocalResult, NaiveDateTime, TimeZone};
use serde::Deserialize;
use serde_json::Value;
use techlog_model::text::excerpt;
use techlog_model::{Span, Time, Tz, When};

use crate::settings::InputSettings;
use crate::{Context, SettingError};

/// A time older than this is more likely the device's uptime, or comes from a clock that began at its
/// firmware's date, so it gets a warning.
const DOUBTFUL_AGE: Span = Span::days(5 * 365);
/// The start of 2020. A count is taken to be in another unit only if that unit gives a time after this.
const PLAUSIBLE_FROM: Time = Time::saturating_from_micros(1_577_836_800_000_000);

/// The unit of an epoch time.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Precision {
    nanos: i64,
}

impl FromStr for Precision {
    type Err = &'static str;

    fn from_str(written: &str) -> Result<Self, Self::Err> {
        let nanos = match written {
            "ns" | "n" => 1,
            "us" | "u" | "µ" | "µs" => 1_000,
            "ms" => 1_000_000,
            "s" => 1_000_000_000,
            "m" => 60_000_000_000,
            "h" => 3_600_000_000_000,
            _ => return Err("a precision is s, ms, us or ns"),
        };
        Ok(Precision { nanos })
    }
}

impl TryFrom<String> for Precision {
    type Error = &'static str;

    fn try_from(written: String) -> Result<Self, Self::Error> {
        written.parse()
    }
}

const OUT_OF_RANGE: &str = "it is outside the years 1 to 9999; check its precision";

impl Precision {
    /// Without a precision the count is of nanoseconds, unless it makes sense only in another unit.
    #[inline]
    pub(crate) fn time(given: Option<Precision>, count: i64) -> Result<Time, &'static str> {
        let time = Time::from_count(count, given.map_or(1, |given| given.nanos)).ok_or(OUT_OF_RANGE)?;
        if time >= Time::FIRST_OF_A_SET_CLOCK {
            return Ok(time);
        }
        let likely = PLAUSIBLE_FROM..PLAUSIBLE_FROM + Span::days(50 * 365);
        match (Time::from_whole_epoch(count).filter(|it| likely.contains(it)), given) {
            (Some(_), Some(_)) => Err("it is in a longer unit than its precision says"),
            (likely, _) => Ok(likely.unwrap_or(time)),
        }
    }
}

pub struct TimeReader {
    format: Option<String>,
    zone: Option<Tz>,
    precision: Option<Precision>,
}

impl TimeReader {
    pub fn new(settings: &InputSettings) -> Result<TimeReader, SettingError> {
        if let Some(format) = &settings.time_format {
            let checked = chrono::format::StrftimeItems::new(format).parse();
            checked.map_err(|_| SettingError::invalid("time_format", "write it like %d.%m.%Y %H:%M:%S"))?;
        }
        Ok(TimeReader {
            format: settings.time_format.clone(),
            zone: settings.timezone,
            precision: settings.precision,
        })
    }

    pub fn read(&self, written: &Value, context: &Context) -> Result<Time, String> {
        let when = match (written, &self.format) {
            (Value::String(text), _) if text.len() > 100 => return Err(not_a_time(text)),
            (Value::String(text), Some(format)) => formatted(text.trim(), format)?,
            (Value::Number(number), Some(format)) => formatted(&number.to_string(), format)?,
            (Value::String(text), None) => match text.trim().parse() {
                Ok(number) => self.epoch(&number)?.into(),
                Err(_) => text.parse().map_err(|_| not_a_time(text))?,
            },
            (Value::Number(number), None) => self.epoch(number)?.into(),
            _ => return Err("it is neither a text nor a number".into()),
        };
        let zone = self.zone.unwrap_or(context.zone);
        // When the clocks go back, a local time has two meanings. A live device means the one near its
        // receipt.
        if let When::Local(local) = when
            && let LocalResult::Ambiguous(first, second) = zone.from_local_datetime(&local)
            && let Some(nearer) = [first, second]
                .into_iter()
                .filter_map(|time| Time::from_utc(time.to_utc()))
                .find(|time| (*time - context.received_at).abs() <= Span::minutes(30))
        {
            return Ok(nearer);
        }
        when.resolve(zone)
    }

    fn epoch(&self, count: &serde_json::Number) -> Result<Time, &'static str> {
        let float = count.as_f64().unwrap_or(f64::MAX);
        match (count.as_i64(), self.precision) {
            (Some(count), Some(_)) => Precision::time(self.precision, count),
            (Some(count), None) => Time::from_whole_epoch(count).ok_or(OUT_OF_RANGE),
            (None, Some(Precision { nanos })) => {
                Time::from_micros((float * (nanos as f64 / 1e3)).round() as i64).ok_or(OUT_OF_RANGE)
            }
            (None, None) => Time::from_epoch(float).ok_or(OUT_OF_RANGE),
        }
    }
}

fn not_a_time(text: &str) -> String {
    format!("`{}` is not a time like 2026-01-05T10:00:00Z; give the input a `time_format`", excerpt(text))
}

fn formatted(text: &str, format: &str) -> Result<When, String> {
    let instant = DateTime::parse_from_str(text, format).ok().and_then(|time| Time::from_utc(time.to_utc()));
    let local = || NaiveDateTime::parse_from_str(text, format).map(When::Local);
    let unfit = |error| format!("`{}` does not fit the `time_format`: {error}", excerpt(text));
    instant.map_or_else(|| local().map_err(unfit), |time| Ok(time.into()))
}

/// Returns None if the device's clock was never set, and warns of a time that is years old.
#[inline]
pub fn believed(time: Time, context: &Context) -> Option<Time> {
    if time < Time::FIRST_OF_A_SET_CLOCK {
        context.notes.add_unset_clock(time);
        return None;
    }
    if context.received_at - time > DOUBTFUL_AGE {
        context
            .notes
            .add("check that it is a time, and not an uptime", || format!("a reading is dated {time}"));
    }
    Some(time)
}
