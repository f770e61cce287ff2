//! Reads the tables that loggers, historians, spreadsheets and maintenance systems write.
//!
//! `source` turns any kind of file into rows of cells, and `header` finds the table's `layout` among them.
//! `stamp`, `time`, `units` and `cells` read what is in a heading or a cell. `readings` makes observations of
//! the rows, and `maintenance` makes assets or old work orders. A pass over the rows stops at a cell that
//! only the whole file can settle, a survey settles it, and the pass begins again.

mod cells;
mod error;
mod file;
mod footer;
mod header;
mod layout;
mod limits;
mod listing;
mod maintenance;
mod marks;
mod number;
mod options;
mod passes;
mod preview;
mod raw_row;
mod readings;
mod rejects;
mod roles;
mod site;
mod source;
mod stamp;
pub mod text;
mod time;
mod units;

pub use error::{ContentError, Error, ErrorKind, OptionError};
pub use file::TableFile;
pub use limits::BAD_ROWS_SHOWN;
pub use maintenance::{FailureList, OldOrder, Register, WorkOrders};
pub use options::{Decimal, HourPass, Options, TableKind, WorkbookDates};
pub use preview::{Preview, PreviewColumn};
pub use readings::{Batch, ObservationRow, Table};
pub use site::SiteContext;
pub use source::is_table;
pub use units::UnitFault;
