//! How a time column is written: in a usual spelling, by a pattern, or as a count of days or steps.

use chrono::format::{Item, Parsed, StrftimeItems};
use chrono_tz::Tz;
use techlog_domain::text::excerpt;
use techlog_domain::{Span, When};

use crate::error::{Ambiguity, BadCell, CellError, OptionError};
use crate::stamp::{self, DAY, DateOrder, SECOND, Spelled, WallTime};
use crate::{Options, number};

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

    /// `is_exact` says that the cell is a workbook's own number, whose decimal mark is not in doubt.
    #[inline]
    pub fn read(
        &self,
        text: &str,
        order: Option<DateOrder>,
        is_exact: impl FnOnce() -> bool,
    ) -> Result<WallTime, CellError> {
        match self {
            Notation::Usual => usual(text, order),
            notation => unusual(text, notation, is_exact()),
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

fn by_pattern(text: &str, items: &[Item]) -> Option<WallTime> {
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
    parsed.year().is_none_or(|year| year >= 1000).then_some(WallTime { wall, offset })
}

#[inline]
fn usual(text: &str, order: Option<DateOrder>) -> Result<WallTime, CellError> {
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

fn unusual(text: &str, notation: &Notation, exact: bool) -> Result<WallTime, CellError> {
    let counted = || match number::NumberSpelling::of(text) {
        Some(spelling) if spelling.is_open() && text.contains(',') && !exact => Err(BadCell::AmbiguousCount),
        _ => count(text).ok_or(BadCell::NotACount),
    };
    match notation {
        Notation::Pattern(pattern, items) => by_pattern(text, items)
            // A workbook's real dates arrive as ISO 8601, among those typed as text.
            .or_else(|| {
                usual(text, None).ok().filter(|_| stamp::is_year_first(text) && !pattern.starts_with("%Y"))
            })
            .ok_or_else(|| BadCell::WrongTimeFormat(excerpt(pattern).into()).into()),
        Notation::Count { step, start } => {
            let start =
                start.resolve(Tz::UTC).map_err(|cause| BadCell::InvalidTimeStart(cause.into()))?.micros();
            let whole = text.parse::<i64>().map(|count| count.saturating_mul(step.micros()));
            let since =
                whole.or_else(|_| counted().map(|count| (count * step.micros() as f64).round() as i64))?;
            Ok(WallTime { wall: start.saturating_add(since), offset: Some(0) })
        }
        _ => {
            // Day numbers are mostly cut to a few decimals, so only the whole second can be trusted.
            let seconds = ((counted()? - 25_569.0) * (DAY / SECOND) as f64).round() as i64;
            Ok(WallTime { wall: seconds.saturating_mul(SECOND), offset: None })
        }
    }
}
