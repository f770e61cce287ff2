//! Every bound on a table, by name.

pub const LINE_BYTES: usize = 1 << 20;
pub const COLUMNS: usize = 16_384;
/// The header must be among this many rows that are not empty.
pub const SAMPLE_ROWS: usize = 400;
pub const SAMPLE_BYTES: usize = 4 << 20;
pub const SAMPLE_LINES: u64 = 100_000;
/// A packed file may unpack to this much, or to `UNPACK_RATIO` times its size if that is more.
pub const UNPACK_FREE_BYTES: u64 = 64 << 20;
pub const UNPACK_RATIO: u64 = 250;
pub const WORKBOOK_BYTES: u64 = 2 << 30;
/// For each part of a workbook that has to be held in memory.
pub const WORKBOOK_PART_BYTES: u64 = 128 << 20;
/// For `.xls` and `.ods`, which cannot be streamed.
pub const WORKBOOK_CELLS: u64 = 5_000_000;
pub const XML_NESTING: usize = 256;
pub const SHEETS: usize = 1_000;
pub const HTML_ROW_BYTES: usize = 8 << 20;
pub const METRIC_NAMES: usize = 100_000;
/// With `--metric-column`, the values of one instant that are gathered at a time.
pub const GATHERED_VALUES: usize = 200_000;
/// The assets whose row order is followed through a repeated hour.
pub const ORDERED_SERIES: usize = 200_000;
/// The rows of a register or of work orders, which are sorted in memory.
pub const RECORDS: usize = 500_000;
/// Further headers in one file.
pub const HEADERS: usize = 1_000_000;
/// The different units in the cells of one column.
pub const CELL_UNITS: usize = 256;
pub const BAD_ROWS_SHOWN: usize = 20;

pub fn unpacked_bytes(packed_bytes: u64) -> u64 {
    packed_bytes.saturating_mul(UNPACK_RATIO).max(UNPACK_FREE_BYTES)
}
