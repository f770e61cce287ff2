//! Parquet files, read a few rows of every column at a time.

mod column;

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use bytes::Bytes;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, FileReader, Length, SerializedFileReader};

use self::column::{Holds, ParquetColumn, ParquetValue};
use super::RowVisitor;
use super::part::FileRange;
use crate::error::{ContentError, ScanError};
use crate::limits::{COLUMNS, LINE_BYTES};
use crate::listing::listed;
use crate::raw_row::{CellSpan, RawRow, RawRowBuf, TypedCell, TypedColumns};

/// Of all the columns together, so that a wide file takes no more memory.
const VALUES_AT_ONCE: usize = 4_096;

pub struct Parquet {
    reader: SerializedFileReader<SharedFile>,
    /// The file's columns that are the table's.
    leaves: Vec<usize>,
    header: RawRowBuf,
    pub rows: u64,
}

fn unreadable(cause: impl ToString) -> ScanError {
    ContentError::ParquetUnreadable { cause: cause.to_string().replace("Parquet error: ", "") }.into()
}

/// The library indexes by what the file says, so a damaged one can make it panic.
fn guarded<T>(read: impl FnOnce() -> Result<T, ParquetError>) -> Result<T, ScanError> {
    catch_unwind(AssertUnwindSafe(read)).map_err(|_| unreadable("it is damaged"))?.map_err(unreadable)
}

impl Parquet {
    pub fn open(file: &File, notes: &mut Vec<String>) -> Result<Parquet, ScanError> {
        let shared = SharedFile { size: file.metadata()?.len(), file: Arc::new(file.try_clone()?) };
        let reader = guarded(|| SerializedFileReader::new(shared))?;
        let (mut leaves, mut header, mut lists) = (Vec::new(), RawRowBuf::default(), Vec::new());
        for (leaf, column) in reader.metadata().file_metadata().schema_descr().columns().iter().enumerate() {
            // pandas writes the numbers of the rows too, once some have been taken out.
            let is_row_number =
                column.name().starts_with("__index_level_") && column::is_plain_integer(column);
            if column.max_rep_level() > 0 {
                lists.push(column.path().parts()[0].as_str());
            } else if !is_row_number {
                leaves.push(leaf);
                header.push(&column.path().string());
            }
        }
        lists.dedup();
        if !lists.is_empty() {
            notes.push(format!("a cell cannot hold a list, so {} is left out", listed(lists.into_iter())));
        }
        let mut counts =
            reader.metadata().row_groups().iter().map(|group| u64::try_from(group.num_rows()).ok());
        let rows = counts.try_fold(0_u64, |sum, count| sum.checked_add(count?));
        match rows.filter(|_| (1..=COLUMNS).contains(&leaves.len())) {
            Some(rows) => Ok(Parquet { reader, leaves, header, rows }),
            None => Err(unreadable(format!("it has no plain column, or over {COLUMNS}"))),
        }
    }

    pub fn scan_as_text(&self, report: &dyn Fn(f64), visit: RowVisitor) -> Result<(), ScanError> {
        let done = std::cell::Cell::new(0);
        let report_rows = |rows: u64| report(done.replace(done.get() + rows) as f64 / self.rows as f64);
        match visit(self.header.view())? {
            true => self.scan(0..self.rows, None, &report_rows, visit),
            false => Ok(()),
        }
    }

    /// Numbers the rows from 1 at the start of the range. `report` is told of each further batch.
    pub fn scan(
        &self,
        range: Range<u64>,
        typed: Option<&TypedColumns>,
        report: &dyn Fn(u64),
        visit: RowVisitor,
    ) -> Result<(), ScanError> {
        let mut group_start = 0;
        for (index, group) in self.reader.metadata().row_groups().iter().enumerate() {
            let group_end = group_start + group.num_rows() as u64;
            let (first, end) = (range.start.max(group_start), range.end.min(group_end));
            let skipped = first - std::mem::replace(&mut group_start, group_end);
            if first >= end {
                continue;
            }
            let mut columns = guarded(|| {
                let group = self.reader.get_row_group(index)?;
                let open = |leaf: &usize| ParquetColumn::open(&*group, *leaf, skipped as usize);
                self.leaves.iter().map(open).collect::<Result<Vec<_>, _>>()
            })?;
            let mut row = RowBuilder::new(&columns, typed, first - range.start);
            let batch_rows = (VALUES_AT_ONCE / columns.len()).max(16);
            for start in (first..end).step_by(batch_rows) {
                let count = batch_rows.min((end - start) as usize);
                guarded(|| columns.iter_mut().try_for_each(|column| column.fill(count)))?;
                row.typed_columns.iter().for_each(|place| columns[*place].make_typed(count));
                for index in 0..count {
                    if !visit(row.next(&mut columns, index)?)? {
                        return Ok(());
                    }
                }
                report(count as u64);
            }
        }
        Ok(())
    }
}

struct RowBuilder {
    row: RawRowBuf,
    /// Empty if every value is to be text.
    typed: Vec<TypedCell>,
    /// The places of the columns that are given as typed values, and of those that are written out.
    typed_columns: Vec<usize>,
    text_columns: Vec<usize>,
}

impl RowBuilder {
    fn new(columns: &[ParquetColumn], wanted: Option<&TypedColumns>, line: u64) -> RowBuilder {
        let is_typed = |place: &usize| {
            let has = |it: &TypedColumns| match columns[*place].holds() {
                Holds::Numbers => it.numbers.contains(place),
                Holds::Times => it.time == Some(*place),
                Holds::Other => false,
            };
            wanted.is_some_and(has)
        };
        let (typed_columns, text_columns) = (0..columns.len()).partition(is_typed);
        RowBuilder {
            row: RawRowBuf { line, text: String::new(), cells: vec![CellSpan::new(0, 0); columns.len()] },
            typed: vec![TypedCell::Text; if wanted.is_some() { columns.len() } else { 0 }],
            typed_columns,
            text_columns,
        }
    }

    #[inline]
    fn next(&mut self, columns: &mut [ParquetColumn], index: usize) -> Result<RawRow<'_>, ScanError> {
        let RawRowBuf { line, text, cells } = &mut self.row;
        text.clear();
        *line += 1;
        for &place in &self.typed_columns {
            self.typed[place] = columns[place].typed[index];
        }
        for &place in &self.text_columns {
            let (start, value) = (text.len(), columns[place].next(index));
            value.write(text);
            let exact =
                matches!(value, ParquetValue::Number(_) | ParquetValue::Whole(_) | ParquetValue::Decimal(..));
            cells[place] = CellSpan { start, end: text.len(), exact };
            if text.len() > LINE_BYTES {
                return Err(unreadable(format!("row {line} is over the limit of 1 MiB")));
            }
        }
        Ok(RawRow { typed: &self.typed, ..self.row.view() })
    }
}

/// The library's own reader of files moves their one cursor, so two threads could not share it.
struct SharedFile {
    file: Arc<File>,
    size: u64,
}

impl Length for SharedFile {
    fn len(&self) -> u64 {
        self.size
    }
}

impl ChunkReader for SharedFile {
    type T = BufReader<FileRange>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(FileRange::new(self.file.clone(), start.min(self.size)..self.size, Arc::default())))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        if length as u64 > self.size.saturating_sub(start) {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        let mut bytes = vec![0; length];
        self.get_read(start)?.into_inner().read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}
