//! Why one row is bad. Every cell passes through a `Result` of these, so they are kept small.

use chrono_tz::Tz;
use techlog_domain::Time;
use techlog_domain::limits::{
    COMMAND_BYTES, ID_BYTES, PROPERTIES_PER_ITEM, PROPERTY_BYTES, VALUES_PER_OBSERVATION,
};
use techlog_domain::text::counted;

use super::Ambiguity;
use crate::limits::METRIC_NAMES;
use crate::stamp::DateOrder;
use crate::time::Zone;

const _: () = assert!(size_of::<CellError>() <= size_of::<String>());

/// Why one cell gave no value.
#[derive(Debug)]
pub enum CellError {
    Ambiguous(Ambiguity),
    Bad(BadCell),
}

impl From<BadCell> for CellError {
    fn from(reason: BadCell) -> CellError {
        CellError::Bad(reason)
    }
}

/// Where in a row its fault is.
pub enum FaultPlace {
    Row,
    Column(usize),
    /// The columns that hold one time together, such as a date and a time of day.
    Columns(Box<[usize]>),
}

pub type RowError = (FaultPlace, CellError);

impl BadCell {
    pub fn in_column(self, column: usize) -> RowError {
        (FaultPlace::Column(column), self.into())
    }
}

/// Each message but that of `Shape` continues a sentence that begins with the cell.
#[derive(Debug, thiserror::Error)]
pub enum BadCell {
    #[error("{0}")]
    Shape(Box<BadShape>),
    #[error("names no asset; fill it in, or give --asset")]
    NoAsset,
    #[error("is over the limit of {ID_BYTES} bytes for an id; shorten it")]
    IdTooLong,
    #[error("names no metric; fill it in")]
    NoMetric,
    #[error("is over the limit of {ID_BYTES} bytes with its unit")]
    MetricTooLong,
    #[error("is over the limit of {METRIC_NAMES} metrics; check --metric-column")]
    TooManyMetrics,
    #[error("does not fit --tag; correct the pattern, or give one more")]
    NotATag,
    #[error("is not a known quality; give --good-quality for each that is good")]
    UnknownQuality,
    #[error("gives no id; fill it in")]
    NoId,
    #[error("is also in row or line {0}, which says otherwise; correct one of the two")]
    OtherwiseAt(u64),
    #[error("would be inside itself; correct what it, or one above it, is fitted to")]
    InsideItself,
    #[error(
        "is over the limit of {PROPERTY_BYTES} bytes for a property; shorten it, or give --ignore-column"
    )]
    PropertyTooLong,
    #[error("is before the work was raised; correct it, or check the order of day and month")]
    CompletedEarlier,
    #[error("is a second value for this row's metric; rename the column")]
    SecondValue,
    #[error("may have a decimal or a thousands mark; give --decimal point or --decimal comma")]
    AmbiguousMark,
    #[error("has the other decimal mark; correct it, or check --decimal")]
    OtherMark,
    #[error("gives no time; fill it in")]
    NoTime,
    #[error("is not a time; write it like 2026-01-05 10:00:00, or give --time-format")]
    NotATime,
    #[error(
        "is not an offset such as -07:00, or a zone that has one meaning; correct it, or give --timezone"
    )]
    NotAZone,
    #[error(
        "has no zone, and the file's `{0}` does not say which; give --timezone, such as America/Chicago or -06:00"
    )]
    OpenZone(Box<str>),
    #[error("has no date; give --time-column for the date too")]
    NoDate,
    #[error(
        "is a number, not a time; give --time-step for a count, or --time-format excel for a spreadsheet's days"
    )]
    NumberForTime,
    #[error(
        "is not a date with the {} first; correct it, or check --day-first and --month-first",
        ["day", "month", "year"][*.0 as usize]
    )]
    WrongDateOrder(DateOrder),
    #[error("does not fit --time-format `{0}`")]
    WrongTimeFormat(Box<str>),
    #[error("is not a number, which --time-step and `excel` need")]
    NotACount,
    #[error("may have a decimal comma or a thousands mark; write it with neither")]
    AmbiguousCount,
    #[error("is outside the years 1 to 9999; correct it")]
    TimeOutOfRange,
    #[error("{0}")]
    InvalidTimeStart(Box<str>),
    #[error(
        "is {0}, too far ahead of the clock; \
         correct it, or check --timezone, --time-format and the order of day and month"
    )]
    FutureTime(Time),
    #[error(
        "is skipped by the clocks in {0}; if the logger keeps one time all year, \
         give its offset, as in --timezone +01:00"
    )]
    SkippedHour(Tz),
    #[error(
        "happens twice in {0}, and the row order does not say which is meant; \
         give --repeated-hour first or second, or a fixed --timezone such as +01:00"
    )]
    RepeatedHour(Zone),
}

/// What is wrong with a row as a whole. `row` is an excerpt of it.
#[derive(Debug, thiserror::Error)]
pub enum BadShape {
    #[error(
        "`{row}` is cut off, as the file ends in the middle of it; delete it or, if it is whole, end the line"
    )]
    CutOff { row: String },
    #[error("`{row}` opens a quote that is never closed; close it, or double it")]
    UnclosedQuote { row: String },
    #[error(
        "`{row}` has {} for {columns} columns; put quotes around a cell that holds the separator",
        counted(*cells as u64, "cell")
    )]
    TooManyCells { row: String, cells: usize, columns: usize },
    #[error(
        "`{row}` has {} for {columns} columns; add the missing ones, or give --short-rows if they are the last",
        counted(*cells as u64, "cell")
    )]
    TooFewCells { row: String, cells: usize, columns: usize },
    #[error("the row is over the limit of {} KiB; shorten it", COMMAND_BYTES >> 10)]
    TooLong,
    #[error("{0} values are over the limit of {VALUES_PER_OBSERVATION}; split the table")]
    TooManyValues(usize),
    #[error("{0} properties are over the limit of {PROPERTIES_PER_ITEM}; give --ignore-column")]
    TooManyProperties(usize),
}

impl From<BadShape> for CellError {
    #[cold]
    fn from(shape: BadShape) -> CellError {
        BadCell::Shape(Box::new(shape)).into()
    }
}
