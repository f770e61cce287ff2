//! Options that are wrong, or missing, for the file at hand.

use techlog_domain::text::excerpt;

use crate::TableKind;
use crate::limits::{SAMPLE_ROWS, SHEETS};

/// A `known`, `columns` or `sheets` field lists names for the user, and `nearest` suggests one or is empty.
#[derive(Debug, thiserror::Error)]
pub enum OptionError {
    #[error("{remedy}")]
    Inconsistent { remedy: &'static str },
    #[error("{option} does not apply to this kind of table; it is for --as {}", format!("{kind:?}").to_lowercase())]
    ForAnotherKind { option: &'static str, kind: TableKind },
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
    #[error("the zip archive holds {members}; choose one with --member")]
    AmbiguousMember { members: String },
    #[error("there is no file `{}` for --member{known}", excerpt(member))]
    NoSuchMember { member: String, known: String },
    #[error(
        "{place} looks like a row, but stands above the header in {header}; \
         split the file there, or give --header-line to leave out what is above it"
    )]
    RowsAboveHeader { place: String, header: String },
    #[error("`{}` is not a column with its unit; write it like \"Oil temp=degF\" or \"Voltage (A)=none\"", excerpt(.0))]
    InvalidUnit(String),
    #[error(
        "{place} gives the unit `{unit}`, but not for which of {columns}; \
         give --unit for each that has one, as in --unit \"COLUMN={unit}\""
    )]
    UnitOfNoColumn { place: String, unit: String, columns: String },
    #[error(
        "`{}` is not a tag's pattern; write it like \"{{asset}}.{{metric}}.PV\", with * for any text", excerpt(.0)
    )]
    InvalidTag(String),
    #[error(
        "the heading `{heading}` does not fit --tag; correct the pattern, give one more, or give --ignore-column"
    )]
    HeadingNotATag { heading: String },
    #[error(
        "no heading among {columns} fits --tag; if the tags are in a column, name it with --metric-column"
    )]
    NoTagInHeadings { columns: String },
    #[error(
        "the qualities in `{column}` are numbers such as {code}, which is good in some systems and bad in others; \
         give --good-quality"
    )]
    AmbiguousQuality { column: String, code: String },
    #[error(
        "rows of one day differ in `{clock}`, which may be their time of day; \
         give --time-column for both `{date}` and it, or for `{date}` alone to time them at midnight"
    )]
    ClockPassedOver { date: String, clock: String },
    #[error(
        "columns {first} and {second} are both `{name}`, with different times; \
         split the table, or give --time-column the number of the one that holds for all"
    )]
    SeveralTimes { name: String, first: usize, second: usize },
    #[error("it is not clear which of {columns} is the asset's id; give --id-column")]
    NoIdColumn { columns: String },
    #[error("it is not clear which of {columns} says when the work was raised; give --raised-column")]
    NoRaisedColumn { columns: String },
    #[error(
        "{place} makes the rows jump by years if the day comes first, but not if the year does; \
         give --day-first, or a --time-format such as \"%y.%m.%d %H:%M\""
    )]
    YearMayBeFirst { place: String },
    #[error(
        "in column `{column}`, dates such as `{text}` are text, and those with a day up to 12 are not, such as \
         {converted}. A spreadsheet does that when it takes the month for the day. Export the file again, \
         or give --workbook-dates swap to swap them back, or keep if they are right"
    )]
    HalfSwapped { column: String, text: String, converted: String },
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
        "it is not clear which of {columns} is the time; give --time-column, or --columns if there is no header. \
         For a register or work orders, give --as assets or --as requests"
    )]
    NoTimeColumn { columns: String },
    #[error("--metric-column needs --value-column")]
    NoValueColumn,
    #[error(
        "nothing says which asset the rows are about; give --asset ID, or --asset-column with one of {columns}{hints}"
    )]
    NoAsset { columns: String, hints: String },
    #[error(
        "{place} can be read as more than one date, and no other row settles it; \
         give --day-first or --month-first{}",
        if *year_first_fits { ", or a --time-format such as \"%y/%m/%d %H:%M\", with the file's own marks" } else { "" }
    )]
    AmbiguousDate { place: String, year_first_fits: bool },
}
