//! What is wrong with the file itself.

use std::io;

use techlog_domain::text::excerpt;

use crate::limits::{
    COLUMNS, HEADERS, HTML_ROW_BYTES, LINE_BYTES, RECORDS, UNPACK_RATIO, WORKBOOK_BYTES, WORKBOOK_CELLS,
    XML_NESTING,
};

#[derive(Debug, thiserror::Error)]
pub enum ContentError {
    #[error("this is neither text nor a workbook nor Parquet; export the table as CSV")]
    NotATable,
    #[error("the table has no rows; export it again, for a period or a filter that has some")]
    NoRows,
    #[error("the column `{}` marks which rows are failures; keep only those rows", excerpt(heading))]
    FailuresAreMarked { heading: String },
    #[error("the table is over the limit of {RECORDS} rows; split it")]
    TooManyRecords,
    #[error("the file is over the limit of {HEADERS} headers or {COLUMNS} columns; split it")]
    TooManyHeaders,
    #[error("the header in {place} writes the time as `{heading}`, unlike the first; split the file there")]
    OtherTimeHeading { place: String, heading: String },
    #[error("{place} says `{remark}`, unlike {first}; split the file there")]
    OtherRemark { place: String, first: String, remark: String },
    #[error("the Parquet file cannot be read ({}); if it is cut off, export it again", excerpt(cause))]
    ParquetUnreadable { cause: String },
    #[error("row {row}: {cause}")]
    InvalidJson { row: u64, cause: String },
    #[error("the file is over the limit of {max_bytes} bytes")]
    TooLarge { max_bytes: usize },
    #[error("over the limit of {} GiB; save it as a plain file", WORKBOOK_BYTES >> 30)]
    TooLargeToCopy,
    #[error("line {line} is not UTF-8; save the file as UTF-8")]
    NotUtf8 { line: usize },
    #[error("the gzip data is damaged or cut short ({0})")]
    GzipDamaged(io::Error),
    #[error(
        "the gzip data unpacks to over the limit of {UNPACK_RATIO} times its size; if it is sound, unpack it first"
    )]
    GzipTooLarge,
    #[error("line {line}: over the limit of {COLUMNS} cells; are the line ends missing?")]
    TooManyCells { line: u64 },
    #[error("line {line}: over the limit of {} MiB; are the line ends missing?", LINE_BYTES >> 20)]
    LineTooLong { line: u64 },
    #[error("row {row}: the file ends inside this row; export it again")]
    HtmlCutShort { row: u64 },
    #[error("a row of the HTML table is over the limit of {} MiB or {COLUMNS} cells", HTML_ROW_BYTES >> 20)]
    HtmlRowTooLarge,
    #[error("the zip archive holds no table; unpack it, and import the file that you mean")]
    ZipWithoutTable,
    #[error("the zip archive or workbook is damaged, cut off or locked ({}); get it again", excerpt(cause))]
    ZipUnreadable { cause: String },
    #[error("the zip archive unpacks to a size over the limit; if it is sound, unpack it first")]
    ZipTooLarge,
    #[error("the workbook is damaged ({cause}); save it again")]
    WorkbookDamaged { cause: String },
    #[error("the workbook cannot be read ({}); save it again with no password, or as CSV", excerpt(cause))]
    WorkbookUnreadable { cause: String },
    #[error("{cause}")]
    WorkbookInvalidXml { cause: String },
    #[error("the workbook unpacks to a size over the limit; save the sheet as CSV")]
    WorkbookTooLarge,
    #[error("the workbook has a tag or text over the limit of 1 MiB; save the sheet as CSV")]
    WorkbookTextTooLong,
    #[error("the workbook is nested deeper than the limit of {XML_NESTING}; save the sheet as CSV")]
    WorkbookTooDeep,
    #[error("the workbook is over the limit of {WORKBOOK_CELLS} cells; save the sheet as CSV")]
    WorkbookTooManyCells,
    #[error(
        "{not_day} cannot have the day first, but {not_month} cannot have the month first; \
         correct one, or give --day-first or --month-first"
    )]
    MixedDateOrders { not_day: String, not_month: String },
    /// The values of several rows do not make one valid observation.
    #[error("{0}")]
    InvalidValues(String),
    /// `report` names the first few. In a dry run, `how_read` says how the file was read.
    #[error(
        "{report}\nNothing was imported. Correct the file, or give --skip-bad to take the good rows.{}",
        how_read.as_ref().map(|how| format!("\n\n{}", how.trim_end())).unwrap_or_default()
    )]
    BadRows { count: u64, report: String, how_read: Option<String> },
}
