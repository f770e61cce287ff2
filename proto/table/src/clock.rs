//! From a row's time cells to its instant.

use std::fmt;

use chrono::format::{Item, Parsed, StrftimeItems};
use chrono::{DateTime, LocalResult, Offset, TimeZone};
use chrono_tz::{TZ_VARIANTS, Tz};
use techlog_domain::text::{excerpt, suggestion};
use techlog_domain::{Span, Time, When};

use crate::error::{Ambiguity, BadCell, CellError, OptionError};
use crate::heading::Heading;
use crate::record::Record;
use crate::stamp::{self, DAY, Order, SECOND, Spelled, Stamp};
use crate::{Options, number, time_columns};

#[derive(Clone, Copy, Debug)]
pub enum Zone {
    Named(Tz),
    Fixed(i32),
}

impl Zone {
    fn parse(text: &str) -> Result<Zone, OptionError> {
        let names = || TZ_VARIANTS.iter().map(|zone| zone.name());
        let named = TZ_VARIANTS.iter().find(|zone| zone.name().eq_ignore_ascii_case(text.trim()));
        named.copied().map(Zone::Named).or_else(|| stamp::zone_offset(text).map(Zone::Fixed)).ok_or_else(
            || {
                let nearest = suggestion(text, names());
                OptionError::UnknownZone { zone: text.into(), nearest }
            },
        )
    }

    /// The zone in a heading such as `Time (UTC)` or `Date Time, GMT-05:00`.
    fn in_heading(heading: &str) -> Option<Zone> {
        let words = || heading.split([' ', ',', '(', ')', '[', ']']);
        let named =
            words().filter(|word| word.contains('/')).find_map(|word| word.parse().ok()).map(Zone::Named);
        named.or_else(|| {
            let upper = heading.to_ascii_uppercase().replace(" +", "+").replace(" -", "-");
            let zone = &upper[upper.find("UTC").or(upper.find("GMT"))?..];
            let starts_word = !upper[..upper.len() - zone.len()].ends_with(|c: char| c.is_ascii_alphabetic());
            let offset = stamp::zone_offset(zone.split([' ', ',', ')', ']', '_']).next()?)?;
            (starts_word || zone.len() == 3).then_some(Zone::Fixed(offset))
        })
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Zone::Named(zone) => zone.fmt(f),
            Zone::Fixed(0) => f.write_str("UTC"),
            Zone::Fixed(seconds) => {
                let (sign, minutes) = (if *seconds < 0 { '-' } else { '+' }, seconds.abs() / 60);
                write!(f, "UTC{sign}{:02}:{:02}", minutes / 60, minutes % 60)
            }
        }
    }
}

/// How the time column is written.
#[derive(Clone, Debug)]
pub enum Notation {
    Usual,
    Pattern(String, Vec<Item<'static>>),
    /// Days from the end of 1899, as spreadsheets count.
    Serial,
    Count {
        step: Span,
        start: When,
    },
}

impl Notation {
    pub fn new(options: &Options) -> Result<Notation, OptionError> {
        if let Some(step) = options.time_step {
            return Ok(Notation::Count {
                step,
                start: options
                    .time_start
                    .map_or_else(|| "2000-01-01".parse(), Ok)
                    .map_err(OptionError::InvalidTimeStart)?,
            });
        }
        let Some(pattern) = &options.time_format else { return Ok(Notation::Usual) };
        match StrftimeItems::new(pattern).parse_to_owned() {
            _ if pattern.eq_ignore_ascii_case("excel") => Ok(Notation::Serial),
            Ok(items) if pattern.contains('%') => Ok(Notation::Pattern(pattern.clone(), items)),
            _ => Err(OptionError::InvalidTimeFormat(pattern.clone())),
        }
    }

    /// Whether a cell could be a time, for finding the header and the column.
    pub fn fits(&self, text: &str) -> bool {
        match self {
            Notation::Usual => stamp::parse(text).is_some(),
            Notation::Pattern(_, items) => by_pattern(text, items).is_some() || stamp::parse(text).is_some(),
            Notation::Serial | Notation::Count { .. } => count(text).is_some(),
        }
    }
}

fn count(text: &str) -> Option<f64> {
    text.parse()
        .ok()
        .or_else(|| text.replacen(',', ".", 1).parse().ok())
        .filter(|count: &f64| count.is_finite())
}

fn by_pattern(text: &str, items: &[Item]) -> Option<Stamp> {
    let mut parsed = Parsed::new();
    chrono::format::parse(&mut parsed, text, items.iter()).ok()?;
    if parsed.timestamp().is_none() {
        // Each of these fails, as it should, when the pattern has set the field already.
        if parsed.hour_mod_12().is_none() {
            parsed.set_hour(0).ok();
        }
        parsed.set_minute(0).ok();
    }
    let offset = parsed.offset().or(parsed.timestamp().map(|_| 0));
    let wall = parsed.to_naive_datetime_with_offset(offset.unwrap_or(0)).ok()?.and_utc().timestamp_micros();
    // `%Y` takes 26 for the year 26.
    parsed.year().is_none_or(|year| year >= 1000).then_some(Stamp { wall, offset })
}

/// A time, or the two that a repeated hour allows.
#[derive(Clone, Copy)]
pub enum Instant {
    One(i64),
    Either(i64, i64),
}

#[derive(Clone)]
pub struct Clock {
    pub columns: Vec<usize>,
    pub notation: Notation,
    pub order: Option<Order>,
    pub zone: Zone,
    pub latest: Time,
    joined: String,
    /// The last minute looked up in the zone, and its offset.
    minute: (i64, i64),
}

impl Clock {
    pub fn new(
        columns: Vec<usize>,
        headings: &[Heading],
        options: &Options,
        site: Tz,
        latest: Time,
    ) -> Result<Clock, OptionError> {
        let written = || columns.iter().map(|column| headings[*column].written.as_str());
        let zone = match &options.timezone {
            Some(zone) => Zone::parse(zone)?,
            None => written().find_map(Zone::in_heading).unwrap_or(Zone::Named(site)),
        };
        let zone = if matches!(zone, Zone::Named(Tz::UTC)) { Zone::Fixed(0) } else { zone };
        let given = options.day_first.then_some(Order::Day).or(options.month_first.then_some(Order::Month));
        let order = given.or_else(|| written().find_map(order_in_heading));
        let mut notation = Notation::new(options)?;
        if let Notation::Count { start, .. } = &mut notation
            && let When::Local(local) = start.date_as_midnight()
        {
            *start = When::Instant(match zone {
                Zone::Named(zone) => start.resolve(zone).map_err(OptionError::InvalidTimeStart)?,
                Zone::Fixed(east) => {
                    When::Local(local).resolve(Tz::UTC).map_err(OptionError::InvalidTimeStart)?
                        - Span::seconds(east.into())
                }
            });
        }
        Ok(Clock { columns, notation, order, zone, latest, joined: String::new(), minute: (i64::MIN, 0) })
    }

    /// The time as written, with a date and a time of day put together.
    #[inline]
    pub fn text<'a>(&'a mut self, record: Record<'a>) -> &'a str {
        time_columns::text(&self.columns, record, &self.notation, &mut self.joined)
    }

    #[inline]
    pub fn read(&mut self, record: Record) -> Result<Instant, CellError> {
        if self.columns.iter().any(|column| record.get(*column).is_empty()) {
            return Err(BadCell::NoTime.into());
        }
        let text = time_columns::text(&self.columns, record, &self.notation, &mut self.joined);
        let stamp = match &self.notation {
            Notation::Usual => usual(text, self.order)?,
            notation => unusual(text, notation, record.is_exact(self.columns[0]))?,
        };
        match (stamp.offset, self.zone) {
            (Some(east), _) | (None, Zone::Fixed(east)) => {
                Ok(Instant::One(stamp.wall.saturating_sub(i64::from(east) * SECOND)))
            }
            (None, Zone::Named(zone)) => self.in_zone(stamp.wall, zone),
        }
    }

    fn in_zone(&mut self, wall: i64, zone: Tz) -> Result<Instant, CellError> {
        let minute = wall.div_euclid(60 * SECOND);
        if minute != self.minute.0 {
            let local = DateTime::from_timestamp_micros(wall).ok_or_else(out_of_range)?.naive_utc();
            let east = |offset: chrono_tz::TzOffset| i64::from(offset.fix().local_minus_utc()) * SECOND;
            match zone.offset_from_local_datetime(&local) {
                LocalResult::Single(offset) => self.minute = (minute, east(offset)),
                LocalResult::Ambiguous(first, second) => {
                    return Ok(Instant::Either(wall - east(first), wall - east(second)));
                }
                LocalResult::None => {
                    return Err(BadCell::SkippedHour(zone).into());
                }
            }
        }
        Ok(Instant::One(wall - self.minute.1))
    }

    #[inline]
    pub fn admit(&self, micros: i64) -> Result<Time, CellError> {
        let time = Time::from_micros(micros).ok_or_else(out_of_range)?;
        if time > self.latest {
            return Err(BadCell::FutureTime(time).into());
        }
        Ok(time)
    }

    pub fn describe(&self) -> String {
        let notation = match (&self.notation, self.order) {
            (Notation::Count { step, start }, _) => {
                return format!("steps of {step} from {}", start.resolve(Tz::UTC).unwrap_or_default());
            }
            (Notation::Pattern(pattern, _), _) => format!("`{}`", excerpt(pattern)),
            (Notation::Serial, _) => "spreadsheet day numbers".into(),
            (_, Some(Order::Day)) => "day first".into(),
            (_, Some(Order::Month)) => "month first".into(),
            (_, Some(Order::Year)) => "year first".into(),
            (_, None) => "ISO 8601, month names or epoch counts".into(),
        };
        format!("{notation}; in {} unless a time has its own offset", self.zone)
    }
}

#[inline]
fn usual(text: &str, order: Option<Order>) -> Result<Stamp, CellError> {
    match (stamp::parse(text), order) {
        (Some(Spelled::Plain(stamp)), _) => Ok(stamp),
        (Some(Spelled::ByOrder(_)), None) => Err(CellError::Ambiguous(Ambiguity::DateOrder)),
        (Some(Spelled::ByOrder(readings)), Some(order)) => {
            readings[order as usize].ok_or_else(|| BadCell::WrongDateOrder(order).into())
        }
        (None, _) if count(text).is_some() => Err(BadCell::NumberForTime.into()),
        (None, _) if stamp::is_clock(text) => Err(BadCell::NoDate.into()),
        (None, _) => Err(BadCell::NotATime.into()),
    }
}

fn unusual(text: &str, notation: &Notation, exact: bool) -> Result<Stamp, CellError> {
    let counted = || match number::Spelling::of(text) {
        Some(spelling) if spelling.is_open() && text.contains(',') && !exact => Err(BadCell::AmbiguousCount),
        _ => count(text).ok_or(BadCell::NotACount),
    };
    match notation {
        Notation::Pattern(pattern, items) => by_pattern(text, items)
            // A workbook's real dates arrive as ISO 8601, among those typed as text.
            .or_else(|| {
                usual(text, None).ok().filter(|_| text.get(4..5) == Some("-") && !pattern.starts_with("%Y"))
            })
            .ok_or_else(|| BadCell::WrongTimeFormat(excerpt(pattern).into()).into()),
        Notation::Count { step, start } => {
            let start =
                start.resolve(Tz::UTC).map_err(|cause| BadCell::InvalidTimeStart(cause.into()))?.micros();
            let whole = text.parse::<i64>().map(|count| count.saturating_mul(step.micros()));
            let since =
                whole.or_else(|_| counted().map(|count| (count * step.micros() as f64).round() as i64))?;
            Ok(Stamp { wall: start.saturating_add(since), offset: Some(0) })
        }
        _ => {
            // Day numbers are mostly cut to a few decimals, so only the whole second can be trusted.
            let seconds = ((counted()? - 25_569.0) * (DAY / SECOND) as f64).round() as i64;
            Ok(Stamp { wall: seconds.saturating_mul(SECOND), offset: None })
        }
    }
}

fn out_of_range() -> CellError {
    BadCell::TimeOutOfRange.into()
}

/// The order that a heading such as `Date (MM/DD/YYYY)` or `Datum (TT.MM.JJJJ)` spells out.
fn order_in_heading(heading: &str) -> Option<Order> {
    let lower = heading.to_lowercase();
    let words: Vec<&str> =
        lower.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()).collect();
    let is_day = |word: &str| ["d", "dd", "tt", "jj", "gg"].contains(&word);
    let is_month = |word: &str| ["m", "mm"].contains(&word);
    let is_year = |word: &str| ["y", "yy", "yyyy", "jj", "jjjj", "aa", "aaaa"].contains(&word);
    words.windows(3).find_map(|words| match *words {
        [a, b, c] if is_day(a) && is_month(b) && is_year(c) => Some(Order::Day),
        [a, b, c] if is_month(a) && is_day(b) && is_year(c) => Some(Order::Month),
        [a, b, c] if is_year(a) && is_month(b) && is_day(c) => Some(Order::Year),
        _ => None,
    })
}
