//! Stretches of a plain text file that several threads can read at once.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::charset::Decoded;
use super::{ProgressCallback, RowVisitor, Separator, Shape, Source, delimited};
use crate::error::ScanError;
use crate::text;

const SMALLEST_PART_BYTES: u64 = 1 << 20;
/// A part begins after a line end that is found within this much.
const LOOK_BYTES: usize = 64 << 10;

pub struct Part<'a> {
    range: FileRange,
    separator: &'a Separator,
    charset: super::Charset,
    size: u64,
    progress: ProgressCallback<'a>,
}

impl Source<'_> {
    /// Up to `most` parts that end at line ends, or none if the file is small or cannot be entered midway.
    /// A cut may fall inside a quoted cell, and the part before it then ends with an unclosed quote.
    pub fn parts<'a>(&'a self, shape: &'a Shape, most: u64) -> io::Result<Vec<Part<'a>>> {
        let count = most.min(self.size / SMALLEST_PART_BYTES);
        let separator = match shape {
            Shape::Delimited(separator) if count > 1 && !self.packed && self.charset.keeps_ascii() => {
                separator
            }
            _ => return Ok(Vec::new()),
        };
        let (mut cuts, mut ahead) = (vec![0], vec![0; LOOK_BYTES]);
        for near in (1..count).map(|index| self.size / count * index) {
            self.file.read_exact_at(&mut ahead, near)?;
            cuts.extend(memchr::memchr(b'\n', &ahead).map(|end| near + end as u64 + 1));
        }
        cuts.push(self.size);
        let done = Arc::<AtomicU64>::default();
        let part = |cut: &[u64]| {
            let range = FileRange { file: self.file.try_clone()?, left: cut[0]..cut[1], done: done.clone() };
            Ok(Part { range, separator, charset: self.charset, size: self.size, progress: self.progress })
        };
        cuts.windows(2).map(part).collect()
    }
}

impl Part<'_> {
    pub fn is_first(&self) -> bool {
        self.range.left.start == 0
    }

    /// Numbers the lines from the part's own start, and gives their count.
    pub fn scan(self, visit: RowVisitor) -> Result<u64, ScanError> {
        let (done, is_first) = (self.range.done.clone(), self.is_first());
        let report = || (self.progress)(done.load(Relaxed), self.size);
        let bytes: text::Bytes = Box::new(self.range);
        let bytes = if is_first { text::unicode(bytes)?.0 } else { bytes };
        delimited::scan(Decoded::new(bytes, self.charset, &report), self.separator, visit)
    }
}

/// Reads by position, since clones of a file share one cursor.
struct FileRange {
    file: File,
    left: Range<u64>,
    done: Arc<AtomicU64>,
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
