//! The rows between a header and its data: units, and what loggers say of each column.

use crate::heading::{self, Heading};
use crate::layout::{is_date, is_number, is_wordy, mostly};
use crate::record::RecordBuf;

/// Takes a row of units from the start of `rows`, and a logger's row of `Avg` and `Smp` below that.
/// Gives the last line taken.
pub fn take(headings: &mut [Heading], rows: &mut Vec<RecordBuf>) -> Option<u64> {
    let (units, below) = rows.split_first().filter(|(row, _)| is_wordy(row))?;
    if !names_units(units, below) && !gives_formats(units) {
        return None;
    }
    for (column, (heading, cell)) in headings.iter_mut().zip(units.view().iter()).enumerate() {
        let cell = heading::unbracketed(cell);
        if mostly(below, column, is_date) {
            // It may give the format or the zone.
            if !cell.is_empty() && !gives_formats(units) {
                heading.written = format!("{} ({cell})", heading.written);
            }
        } else if heading::is_unit(cell) {
            heading.unit.get_or_insert_with(|| cell.into());
        }
    }
    let second = below.first().is_some_and(|row| is_wordy(row) && row.view().get(0).is_empty());
    rows.drain(..=usize::from(second)).next_back().map(|row| row.line)
}

fn names_units(row: &RecordBuf, below: &[RecordBuf]) -> bool {
    row.view().iter().enumerate().any(|(column, cell)| {
        let inside = heading::unbracketed(cell);
        let is_money = ["$", "€", "£", "¥", "USD", "EUR", "GBP"].contains(&cell);
        (heading::is_unit(inside) || inside.len() < cell.len() || is_money)
            && mostly(below, column, is_number)
    })
}

/// RDB files give each column's width and type, as in `5s`, `20d` and `14n`.
fn gives_formats(row: &RecordBuf) -> bool {
    let is_format =
        |cell: &str| cell.strip_suffix(['s', 'd', 'n']).is_some_and(|width| width.parse::<u8>().is_ok());
    row.view().iter().all(is_format)
}
