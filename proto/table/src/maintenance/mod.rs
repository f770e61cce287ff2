//! The tables of a maintenance system: its register of assets, and its work orders.

mod failures;
mod hierarchy;
mod order_columns;
mod order_notes;
mod order_words;
mod register;
mod usual;
mod work_orders;

use techlog_domain::{Id, limits};

pub use self::failures::FailureList;
pub use self::order_columns::{names_date, raised_columns};
pub use self::register::Register;
pub use self::usual::names_asset;
pub use self::work_orders::{OldOrder, WorkOrders};
use crate::Options;
use crate::cells::Cells;
use crate::error::{BadCell, ContentError, FaultPlace, RowError, ScanError};
use crate::layout::TableLayout;
use crate::limits::RECORDS;
use crate::raw_row::RawRow;
use crate::rejects::Rejects;
use crate::source::TableSource;

/// Gives what `read` makes of each row, and the rows that it could not read.
fn read_rows<T>(
    source: &mut TableSource,
    (layout, options): (&TableLayout, &Options),
    mut read: impl FnMut(RawRow) -> Result<T, RowError>,
) -> Result<(Vec<T>, Rejects), ScanError> {
    let (mut rows, mut rejects) = (Vec::new(), Rejects::new(layout, options)?);
    layout.scan(source, &mut |record| {
        let shaped = layout.check_shape(record).map_err(|fault| (FaultPlace::Row, fault));
        match shaped.and_then(|()| read(record)) {
            Ok(_) if rows.len() == RECORDS => return Err(ContentError::TooManyRecords.into()),
            Ok(row) => rows.push(row),
            Err(fault) => rejects.take(layout, record, fault)?,
        }
        Ok(true)
    })?;
    Ok((rows, rejects))
}

/// Whether the cell says that there is none, as `N/A` and a dash do.
fn says_none(cell: &str, cells: &Cells) -> bool {
    cells.is_null(cell) || ["-", "--", "–", "—"].contains(&cell)
}

/// None if there is no such column, or its cell is empty or says none.
fn text_in<'r>(record: RawRow<'r>, column: Option<usize>, cells: &Cells) -> Option<&'r str> {
    column.map(|column| record.get(column)).filter(|cell| !cell.is_empty() && !says_none(cell, cells))
}

fn id_in(record: RawRow, column: Option<usize>, cells: &Cells) -> Result<Option<Id>, RowError> {
    match column.zip(text_in(record, column, cells)) {
        Some((column, long)) if long.len() > limits::ID_BYTES => Err(BadCell::IdTooLong.in_column(column)),
        found => Ok(found.map(|(_, id)| Id::new(id))),
    }
}
