//! Reads the tables that loggers, historians and spreadsheets write, as observations.
//!
//! `source` turns any kind of file into rows of cells. `layout` finds the header among them, and `plan`
//! gives each column its part. `check` reads every row into the `spill`, calling on `survey` for what only
//! the whole file can settle, and `rows` gives them back in time order, singly or in a `batch`.

mod batch;
mod cells;
mod check;
mod clock;
mod describe;
mod error;
mod footer;
mod heading;
mod layout;
mod limits;
mod number;
mod options;
mod packed;
mod parallel;
mod plan;
mod record;
mod rejects;
mod rows;
mod source;
mod spill;
mod stamp;
mod subheading;
mod survey;
mod table;
pub mod text;
mod time_columns;
mod wording;

pub use batch::Batch;
pub use error::{ContentError, Error, ErrorKind, OptionError};
pub use options::{Decimal, Options, Pass};
pub use source::is_table;
pub use table::{Row, Table};
