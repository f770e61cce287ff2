//! Finds the columns that hold a row's time, and puts their cells together.

use std::fmt::Write;

use super::Notation;
use crate::cells;
use crate::layout::heading::{self, Heading, TIME};
use crate::layout::sample::{self, dates_only, is_date, mostly};
use crate::raw_row::{RawRow, RawRowBuf};
use crate::stamp;

/// Beside a date, these are its hour. `HR` may be a humidity, and `Hours` a meter.
const HOUR: &str = "hour hh stunde";
/// The usual names of a time that is spread over columns, in their order.
const PARTS: [&str; 6] = [
    "year yr yy yyyy jahr",
    "month mon mo mm monat",
    "day dy dd tag",
    "hour hr hh stunde",
    "minute min mn mm",
    "second sec ss sekunde",
];

pub fn find(headings: &[Heading], rows: &[RawRowBuf], given: &[String], notation: &Notation) -> Vec<usize> {
    let is_usual = matches!(notation, Notation::Usual);
    let mut columns: Vec<usize> = if given.is_empty() {
        let dated = dated(headings, rows, notation);
        let parts = || in_parts(headings, rows).filter(|_| is_usual);
        match dated {
            Some(date) => with_clock(headings, rows, date),
            None => parts()
                .or_else(|| Some(with_clock(headings, rows, named(headings, rows)?)))
                .unwrap_or_default(),
        }
    } else {
        let first = |name: &String| heading::matching(headings, name).into_iter().next();
        given.iter().filter_map(first).collect()
    };
    if let (&[first, second], true) = (&columns[..], is_usual)
        && mostly(rows, first, stamp::is_clock)
    {
        columns = vec![second, first];
    }
    let is_half = |cell: &str| ["am", "pm"].iter().any(|half| half.eq_ignore_ascii_case(cell));
    let next = columns.last().map(|last| last + 1).filter(|next| is_usual && *next < headings.len());
    columns.extend(next.filter(|next| !columns.contains(next) && mostly(rows, *next, is_half)));
    columns
}

/// The columns that speak of time, those with the surest names first.
fn candidates(headings: &[Heading]) -> Vec<usize> {
    let mut columns: Vec<usize> = (0..headings.len()).filter(|at| headings[*at].mentions_time()).collect();
    columns.sort_by_key(|column| headings[*column].rank(TIME).unwrap_or(usize::MAX));
    columns
}

/// Finds the column whose cells are times. One without a usual name is taken only if it is the only such
/// column.
fn dated(headings: &[Heading], rows: &[RawRowBuf], notation: &Notation) -> Option<usize> {
    let fits = |column: &usize| mostly(rows, *column, |cell| notation.fits(cell));
    let only = |columns: Vec<usize>| columns.first().copied().filter(|_| columns.len() == 1);
    let mut usual: Vec<usize> = candidates(headings);
    usual.retain(|column| headings[*column].rank(TIME).is_some() && fits(column));
    // `10.11.12` under `Time` is a time of day when there is a `Date` as well.
    usual.sort_by_key(|column| headings[*column].names_clock() && mostly(rows, *column, is_dotted_clock));
    usual.first().copied().or_else(|| {
        let spelled = |column: &usize| fits(column) && mostly(rows, *column, is_date);
        let mut found: Vec<usize> = (0..headings.len()).filter(spelled).collect();
        // Any large number could be an epoch count, so a spelled date goes before one.
        if found.is_empty() {
            found = candidates(headings).into_iter().filter(fits).collect();
        }
        only(found)
    })
}

/// A column with a usual name whose cells are no times, so that the error can show them.
fn named(headings: &[Heading], rows: &[RawRowBuf]) -> Option<usize> {
    let usual = candidates(headings).into_iter().filter(|column| headings[*column].rank(TIME).is_some());
    usual.min_by_key(|column| mostly(rows, *column, stamp::is_clock))
}

/// A date goes with its time of day even if that cannot be read, so that the rows are refused and not put at midnight.
fn with_clock(headings: &[Heading], rows: &[RawRowBuf], date: usize) -> Vec<usize> {
    let pairs = |column: &usize| {
        let heading = &headings[*column];
        let is_named = heading.names_clock() || heading.is_clock_of(&headings[date]);
        let is_clock = mostly(rows, *column, |cell| stamp::is_clock(cell) || is_dotted_clock(cell));
        // `Time (s)` is a duration.
        let may_be_clock = heading.unit.is_none()
            && !mostly(rows, *column, |cell| is_date(cell) || cell.len() > 8 && sample::is_number(cell))
            && mostly(rows, *column, |cell| !is_placeholder(cell));
        *column != date
            && (is_clock && heading.rank(TIME).is_some() || is_named && (is_clock || may_be_clock))
    };
    let mut clocks = Vec::from_iter(candidates(headings).into_iter().filter(pairs));
    clocks.sort_by_key(|column| !mostly(rows, *column, stamp::is_clock));
    let hour = || (0..headings.len()).find(|column| headings[*column].rank(HOUR).is_some());
    let hour =
        || hour().filter(|column| mostly(rows, *column, |cell| is_small(cell) || stamp::is_clock(cell)));
    let Some(clock) = clocks.first().copied().or_else(hour).filter(|_| dates_only(rows, date)) else {
        return vec![date];
    };
    let is_part = |(column, names): &(usize, &&str)| {
        let is_named = headings.get(*column).is_some_and(|heading| heading.rank(names).is_some());
        is_named && mostly(rows, clock, is_small) && mostly(rows, *column, is_small)
    };
    let smaller = (clock + 1..).zip(&PARTS[4..]).take_while(is_part).map(|(column, _)| column);
    [date, clock].into_iter().chain(smaller).collect()
}

/// What stands in a column that a source has but does not fill.
fn is_placeholder(cell: &str) -> bool {
    cells::is_usual_null(cell) || cell.chars().all(|c| "-–:?".contains(c))
}

/// An hour, a minute or a second on its own.
fn is_small(cell: &str) -> bool {
    matches!(cell.as_bytes(), [b'0'..=b'9'] | [b'0'..=b'5', b'0'..=b'9'])
}

fn is_dotted_clock(cell: &str) -> bool {
    cell.matches('.').count() == 2 && stamp::is_clock(&cell.replace('.', ":"))
}

/// Year, month and day side by side, and as much of the time of day as follows them.
fn in_parts(headings: &[Heading], rows: &[RawRowBuf]) -> Option<Vec<usize>> {
    let year = (0..headings.len()).find(|column| headings[*column].rank(PARTS[0]).is_some())?;
    let is_part = |(column, names): &(usize, &str)| {
        headings.get(*column).is_some_and(|heading| heading.rank(names).is_some())
            && mostly(rows, *column, |cell| cell.parse::<u16>().is_ok())
    };
    let columns: Vec<usize> = (year..).zip(PARTS).take_while(is_part).map(|(column, _)| column).collect();
    (columns.len() >= 3 && mostly(rows, year, is_year)).then_some(columns)
}

fn is_year(cell: &str) -> bool {
    cell.len() == 4 && cell.bytes().all(|byte| byte.is_ascii_digit())
}

/// The time as written, with the cells of several columns put together in `joined`.
#[inline]
pub fn text<'a>(
    columns: &[usize],
    record: RawRow<'a>,
    notation: &Notation,
    joined: &'a mut String,
) -> &'a str {
    if let [column] = columns {
        return record.get(*column);
    }
    joined.clear();
    let cells = columns.iter().map(|column| record.get(*column));
    if matches!(notation, Notation::Usual) && columns.len() >= 3 && is_year(record.get(columns[0])) {
        for (mark, cell) in ["", "-", "-", " ", ":", ":"].into_iter().zip(cells.chain(["00"; 3])) {
            let _ = write!(joined, "{mark}{cell}");
        }
        return joined;
    }
    // A date, and then its hour, minute and second as numbers.
    if matches!(notation, Notation::Usual) && cells.clone().skip(1).all(is_small) {
        let marks = ["", " ", ":", ":"].into_iter();
        for (mark, cell) in marks.zip(cells.map(stamp::without_midnight).chain(["00"; 2])) {
            let _ = write!(joined, "{mark}{cell}");
        }
        return joined;
    }
    for (index, cell) in cells.enumerate() {
        *joined += if index == 0 { stamp::without_midnight(cell) } else { cell };
        joined.push(' ');
    }
    joined.trim()
}
