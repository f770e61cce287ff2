//! Options that are wrong, or missing, for the file at hand.

use techlog_domain::text::excerpt;

use crate::limits::{SAMPLE_ROWS, SHEETS};

/// A `known`, `columns` or `sheets` field lists names for the user, and `nearest` suggests one or is empty.
#[derive(Debug, thiserror::Error)]
pub enum OptionError {
    #[error("{remedy}")]
    Inconsistent { remedy: &'static str },
    #[error("line {line}: unknown option `{}`{nearest}", excerpt(key))]
    UnknownMapKey { line: usize, key: String, nearest: String },
    #[error("line {line}: {cause}")]
    InvalidMap { line: usize, cause: String },
    #[error("`{}` is not a time zone such as Europe/Rome or +01:00{nearest}", excerpt(zone))]
    UnknownZone { zone: String, nearest: String },
    #[error("`{}` is not a time format; write it like \"%d.%m.%Y %H:%M:%S\"", excerpt(.0))]
    InvalidTimeFormat(String),
    #[error("{0}")]
    InvalidTimeStart(String),
    #[error("`{}` is not a known encoding; write it like windows-1250 or shift_jis", excerpt(.0))]
    UnknownEncoding(String),
    #[error("`{}` cannot separate cells; give one ASCII character, tab or space", excerpt(.0))]
    InvalidSeparator(String),
    #[error("this is not a workbook, so it has no sheet `{}`", excerpt(sheet))]
    NotAWorkbook { sheet: String },
    #[error("there is no sheet `{}`, only {known}{nearest}", excerpt(sheet))]
    NoSuchSheet { sheet: String, known: String, nearest: String },
    #[error("the workbook has over {SHEETS} sheets; name one with --sheet")]
    TooManySheets,
    #[error("the sheets {sheets} each hold a table; choose one with --sheet")]
    AmbiguousSheet { sheets: String },
    #[error("--header-line {0} is empty, or not among the first {SAMPLE_ROWS} rows")]
    NoSuchHeaderLine(u64),
    #[error(
        "no table with a header was found; if there is no header, name the columns with --columns, \
         or else give --header-line or --separator"
    )]
    NoHeader,
    #[error("there is no column `{}` for {option}, only {known}{nearest}", excerpt(name))]
    NoSuchColumn { name: String, option: String, known: String, nearest: String },
    #[error("columns {first} and {second} are both `{}`; give {option} the number of one", excerpt(name))]
    AmbiguousColumn { name: String, option: String, first: usize, second: usize },
    #[error(
        "it is not clear which of {columns} is the time; give --time-column, or --columns if there is no header"
    )]
    NoTimeColumn { columns: String },
    #[error("--metric-column needs --value-column")]
    NoValueColumn,
    #[error(
        "nothing says which asset the rows are about; give --asset ID, or --asset-column with one of {columns}"
    )]
    NoAsset { columns: String },
    #[error(
        "{place} can be read as more than one date, and no other row settles it; \
         give --day-first or --month-first{}",
        if *year_first_fits { ", or a --time-format such as \"%y-%m-%d %H:%M\"" } else { "" }
    )]
    AmbiguousDate { place: String, year_first_fits: bool },
}
