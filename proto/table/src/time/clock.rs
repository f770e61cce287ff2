//! Reads the time of each row, in the notation, order and zone that have been settled for its column.

use chrono::{DateTime, LocalResult, Offset, TimeZone};
use chrono_tz::Tz;
use techlog_domain::text::excerpt;
use techlog_domain::{Span, Time, When};

use super::Notation;
use super::{Zone, ZoneSource, columns};
use crate::error::{BadCell, CellError, FaultPlace, OptionError, RowError};
use crate::layout::TableLayout;
use crate::raw_row::{RawRow, TypedCell};
use crate::stamp::{self, DateOrder, SECOND, WallTime};
use crate::{Options, SiteContext, WorkbookDates};

/// A time, or the two that a repeated hour allows.
#[derive(Clone, Copy)]
pub enum RowInstant {
    One(i64),
    Either(i64, i64),
}

#[derive(Clone)]
pub struct RowClock {
    pub columns: Vec<usize>,
    pub notation: Notation,
    pub order: Option<DateOrder>,
    pub zone_source: ZoneSource,
    pub latest: Time,
    /// Whether a date with the year first has its day and month swapped back.
    pub swaps: bool,
    joined: String,
    /// The last cell of the column of zones, and what it meant.
    last_zone: (String, Zone),
    /// The last minute looked up in the zone, and its offset.
    minute: (i64, i64),
}

impl RowClock {
    pub fn new(
        layout: &TableLayout,
        columns: Vec<usize>,
        (options, site): (&Options, &SiteContext),
        notes: &mut Vec<String>,
    ) -> Result<RowClock, OptionError> {
        let (mut notation, mut joined) = (Notation::new(options)?, String::new());
        let first_row = layout.sample.iter().find(|row| !layout.is_not_a_row(row.view()));
        let first_time =
            first_row.map_or("", |row| columns::text(&columns, row.view(), &notation, &mut joined));
        let zone_source = ZoneSource::find(layout, (&columns, first_time), options, site, notes)?;
        let given =
            options.day_first.then_some(DateOrder::Day).or(options.month_first.then_some(DateOrder::Month));
        let order =
            given.or_else(|| columns.iter().find_map(|at| order_in_heading(&layout.headings[*at].written)));
        let remarks = layout.preamble.iter().map(|row| row.view().words());
        let order = order.or_else(|| {
            remarks.filter(|it| it.to_lowercase().contains("format")).find_map(|it| order_in_heading(&it))
        });
        let zone = if let ZoneSource::Whole(zone) = zone_source { zone } else { Zone::of(site.zone) };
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
        let (swaps, latest) = (options.workbook_dates == Some(WorkbookDates::Swap), site.latest);
        let (last_zone, minute) = ((String::new(), zone), (i64::MIN, 0));
        Ok(RowClock { columns, notation, order, zone_source, latest, swaps, joined, last_zone, minute })
    }

    /// The zone of the last row that was read.
    pub fn zone(&self) -> Zone {
        self.last_zone.1
    }

    pub fn zone_column(&self) -> Option<usize> {
        if let ZoneSource::Column(column, _) = self.zone_source { Some(column) } else { None }
    }

    /// The time as written, with a date and a time of day put together.
    #[inline]
    pub fn text<'a>(&'a mut self, record: RawRow<'a>) -> &'a str {
        columns::text(&self.columns, record, &self.notation, &mut self.joined)
    }

    /// Says which of the row's cells a fault is about.
    #[cold]
    pub fn locate(&self, record: RawRow, fault: CellError) -> RowError {
        let empty = self.columns.iter().copied().find(|column| record.get(*column).is_empty());
        let zone = self.zone_column().filter(|_| matches!(fault, CellError::Bad(BadCell::NotAZone)));
        (
            empty.or(zone).map_or_else(|| FaultPlace::Columns(self.columns[..].into()), FaultPlace::Column),
            fault,
        )
    }

    #[inline]
    pub fn read(&mut self, record: RawRow) -> Result<RowInstant, CellError> {
        let stamp = match record.typed(self.columns[0]) {
            TypedCell::Time { micros, is_utc } => WallTime { wall: micros, offset: is_utc.then_some(0) },
            _ => self.stamp(record)?,
        };
        self.place(stamp, record)
    }

    #[inline]
    pub fn stamp(&mut self, record: RawRow) -> Result<WallTime, CellError> {
        if self.columns.iter().any(|column| record.get(*column).is_empty()) {
            return Err(BadCell::NoTime.into());
        }
        let text = columns::text(&self.columns, record, &self.notation, &mut self.joined);
        let stamp = self.notation.read(text, self.order, || record.is_exact(self.columns[0]))?;
        Ok(if self.swaps && stamp::is_year_first(text) { stamp.swapped().unwrap_or(stamp) } else { stamp })
    }

    /// Puts a reading of the clock in its zone.
    #[inline]
    pub fn place(&mut self, stamp: WallTime, record: RawRow) -> Result<RowInstant, CellError> {
        let zone = match (stamp.offset, &self.zone_source) {
            (Some(east), _) => Zone::Fixed(east),
            (None, ZoneSource::Whole(zone)) => *zone,
            (None, ZoneSource::Open(words)) => return Err(BadCell::OpenZone(words.clone()).into()),
            (None, &ZoneSource::Column(column, unit_seconds)) => {
                self.zone_in(record.get(column), unit_seconds)?
            }
        };
        match zone {
            Zone::Fixed(east) => Ok(RowInstant::One(stamp.wall.saturating_sub(i64::from(east) * SECOND))),
            Zone::Named(zone) => self.in_zone(stamp.wall, zone),
        }
    }

    fn zone_in(&mut self, cell: &str, unit_seconds: i32) -> Result<Zone, BadCell> {
        if cell != self.last_zone.0 || cell.is_empty() {
            self.last_zone = (cell.into(), Zone::in_cell(cell, unit_seconds).ok_or(BadCell::NotAZone)?);
            self.minute.0 = i64::MIN;
        }
        Ok(self.last_zone.1)
    }

    fn in_zone(&mut self, wall: i64, zone: Tz) -> Result<RowInstant, CellError> {
        let minute = wall.div_euclid(60 * SECOND);
        if minute != self.minute.0 {
            let local = DateTime::from_timestamp_micros(wall).ok_or_else(out_of_range)?.naive_utc();
            let east = |offset: chrono_tz::TzOffset| i64::from(offset.fix().local_minus_utc()) * SECOND;
            match zone.offset_from_local_datetime(&local) {
                LocalResult::Single(offset) => self.minute = (minute, east(offset)),
                LocalResult::Ambiguous(first, second) => {
                    return Ok(RowInstant::Either(wall - east(first), wall - east(second)));
                }
                LocalResult::None => {
                    return Err(BadCell::SkippedHour(zone).into());
                }
            }
        }
        Ok(RowInstant::One(wall - self.minute.1))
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
            (_, Some(DateOrder::Day)) => "day first".into(),
            (_, Some(DateOrder::Month)) => "month first".into(),
            (_, Some(DateOrder::Year)) => "year first".into(),
            (_, None) => "ISO 8601, month names or epoch counts".into(),
        };
        let zone = match &self.zone_source {
            ZoneSource::Whole(zone) => zone.to_string(),
            ZoneSource::Open(words) => format!("`{words}`"),
            ZoneSource::Column(column, _) => format!("the zone of column {}", column + 1),
        };
        format!("{notation}; in {zone} unless a time has its own offset")
    }
}

fn out_of_range() -> CellError {
    BadCell::TimeOutOfRange.into()
}

/// The order that a heading such as `Date (MM/DD/YYYY)` or `Datum (TT.MM.JJJJ)` spells out.
fn order_in_heading(heading: &str) -> Option<DateOrder> {
    let lower = heading.to_lowercase();
    let words: Vec<&str> =
        lower.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()).collect();
    let is_day = |word: &str| ["d", "dd", "tt", "jj", "gg"].contains(&word);
    let is_month = |word: &str| ["m", "mm"].contains(&word);
    let is_year = |word: &str| ["y", "yy", "yyyy", "jj", "jjjj", "aa", "aaaa"].contains(&word);
    words.windows(3).find_map(|words| match *words {
        [a, b, c] if is_day(a) && is_month(b) && is_year(c) => Some(DateOrder::Day),
        [a, b, c] if is_month(a) && is_day(b) && is_year(c) => Some(DateOrder::Month),
        [a, b, c] if is_year(a) && is_month(b) && is_day(c) => Some(DateOrder::Year),
        _ => None,
    })
}
