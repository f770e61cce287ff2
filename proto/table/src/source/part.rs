//! Stretches of a file that several threads can read at once.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::charset::{Charset, DecodedText};
use super::parquet::Parquet;
use super::{FileFormat, ProgressCallback, RowVisitor, Separator, TableShape, TableSource, delimited};
use crate::error::ScanError;
use crate::raw_row::TypedColumns;
use crate::text;

const SMALLEST_PART_BYTES: u64 = 1 << 20;
const SMALLEST_PART_ROWS: u64 = 20_000;
/// A part begins after a line end that is found within this much.
const LOOK_BYTES: usize = 64 << 10;

pub struct FilePart<'a> {
    content: PartContent<'a>,
    /// Bytes of text, or rows of Parquet.
    range: Range<u64>,
    /// The progress of all parts together, in the same unit as `range`.
    done: Arc<AtomicU64>,
    total: u64,
    progress: ProgressCallback<'a>,
}

#[derive(Clone)]
enum PartContent<'a> {
    Text(Arc<File>, &'a Separator, Charset),
    Parquet(&'a Parquet),
}

impl TableSource<'_> {
    /// Up to `most` parts, or none if the file is small text or cannot be entered midway. Those of text end at
    /// line ends. A cut may fall inside a quoted cell, and the part before it then ends with an unclosed quote.
    pub fn parts<'a>(&'a self, shape: &'a TableShape, most: u64) -> io::Result<Vec<FilePart<'a>>> {
        let (mut cuts, count) = (vec![0], most.min(self.size / SMALLEST_PART_BYTES));
        let (content, total) = match (&self.format, shape) {
            (FileFormat::Parquet(parquet), _) => {
                let count = most.min(parquet.rows / SMALLEST_PART_ROWS);
                cuts.extend((1..count).map(|index| parquet.rows / count * index));
                (PartContent::Parquet(parquet), parquet.rows)
            }
            (_, TableShape::Delimited(separator))
                if count > 1 && !self.packed && self.charset.keeps_ascii() =>
            {
                let mut ahead = vec![0; LOOK_BYTES];
                for near in (1..count).map(|index| self.size / count * index) {
                    self.file.read_exact_at(&mut ahead, near)?;
                    cuts.extend(memchr::memchr(b'\n', &ahead).map(|end| near + end as u64 + 1));
                }
                (PartContent::Text(self.file.try_clone()?.into(), separator, self.charset), self.size)
            }
            _ => return Ok(Vec::new()),
        };
        cuts.push(total);
        let (done, progress) = (Arc::<AtomicU64>::default(), self.progress);
        let part = |cut: &[u64]| FilePart {
            content: content.clone(),
            range: cut[0]..cut[1],
            done: done.clone(),
            total,
            progress,
        };
        Ok(cuts.windows(2).map(part).collect())
    }
}

impl FilePart<'_> {
    pub fn is_first(&self) -> bool {
        self.range.start == 0
    }

    /// Numbers the lines from the part's own start, and gives their count.
    pub fn scan(self, typed: &TypedColumns, visit: RowVisitor) -> Result<u64, ScanError> {
        let report = || (self.progress)(self.done.load(Relaxed), self.total);
        match &self.content {
            PartContent::Text(file, separator, charset) => {
                let bytes: text::Bytes =
                    Box::new(FileRange::new(file.clone(), self.range.clone(), self.done.clone()));
                let bytes = if self.is_first() { text::unicode(bytes)?.0 } else { bytes };
                delimited::scan(DecodedText::new(bytes, *charset, &report), separator, visit)
            }
            PartContent::Parquet(parquet) => {
                let report_rows = |rows: u64| {
                    self.done.fetch_add(rows, Relaxed);
                    report();
                };
                parquet.scan(self.range.clone(), Some(typed), &report_rows, visit)?;
                Ok(self.range.end - self.range.start)
            }
        }
    }
}

/// Reads by position, since clones of a file share one cursor.
pub struct FileRange {
    file: Arc<File>,
    left: Range<u64>,
    done: Arc<AtomicU64>,
}

impl FileRange {
    pub fn new(file: Arc<File>, range: Range<u64>, done: Arc<AtomicU64>) -> FileRange {
        FileRange { file, left: range, done }
    }
}

impl Read for FileRange {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = (self.left.end - self.left.start).min(buffer.len() as u64) as usize;
        let count = self.file.read_at(&mut buffer[..wanted], self.left.start)?;
        self.left.start += count as u64;
        self.done.fetch_add(count as u64, Relaxed);
        Ok(count)
    }
}
