//! The first rows of a file, and what the cells of a column are like among them.

use crate::error::ScanError;
use crate::footer;
use crate::limits::{SAMPLE_BYTES, SAMPLE_LINES, SAMPLE_ROWS};
use crate::number::NumberSpelling;
use crate::raw_row::{RawRow, RawRowBuf};
use crate::source::{TableShape, TableSource};
use crate::stamp;

/// How many rows below a possible header are tried against it.
pub const TRIAL_ROWS: usize = 40;

pub fn read(source: &mut TableSource, shape: &TableShape) -> Result<Vec<RawRowBuf>, ScanError> {
    let (mut rows, mut bytes) = (Vec::new(), 0);
    source.scan(shape, &mut |record| {
        if !record.is_decoration() {
            bytes += record.text.len() + record.cells.len() * 8;
            rows.push(record.to_buf());
        }
        Ok(rows.len() < SAMPLE_ROWS + TRIAL_ROWS && bytes < SAMPLE_BYTES && record.line < SAMPLE_LINES)
    })?;
    // In a short file, a footer would outvote the rows.
    if rows.len() > 2 {
        rows.pop_if(|last| footer::is_footer(last.view(), &[]));
    }
    Ok(rows)
}

/// The cells of a column that are not empty.
pub fn cells(rows: &[RawRowBuf], column: usize) -> impl Iterator<Item = &str> + Clone {
    rows.iter().map(move |row| row.view().get(column)).filter(|cell| !cell.is_empty())
}

/// Whether more than half of the cells that a column fills pass the test.
pub fn mostly(rows: &[RawRowBuf], column: usize, test: impl Fn(&str) -> bool) -> bool {
    cells(rows, column).take(TRIAL_ROWS).map(|cell| if test(cell) { 1 } else { -1 }).sum::<i32>() > 0
}

/// Whether no cell of a column tells the time of day.
pub fn dates_only(rows: &[RawRowBuf], column: usize) -> bool {
    !cells(rows, column).any(|cell| stamp::tells_time_of_day(stamp::without_midnight(cell)))
}

pub fn is_number(cell: &str) -> bool {
    NumberSpelling::of(cell).is_some()
}

pub fn is_date(cell: &str) -> bool {
    stamp::parse(cell).is_some() && !is_number(cell)
}

/// Whether a row has no date and no number but the unit `1`, or the limits that some headers give.
pub fn is_wordy(row: RawRow) -> bool {
    let is_of_range =
        ["min", "max", "minimum", "maximum"].iter().any(|it| it.eq_ignore_ascii_case(row.get(0)));
    !row.iter().any(|cell| is_date(cell) || (is_number(cell) && cell != "1" && !is_of_range))
}
