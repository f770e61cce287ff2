//! Holds checked rows in a temporary file, and gives them back in time order: an external merge sort.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use tempfile::SpooledTempFile;

/// Rows are sorted this much at a time.
const RUN_BYTES: usize = 16 << 20;
/// Rows that come in order need no sorting, and are written out while they are still in the cache.
const ORDERED_BYTES: usize = 256 << 10;
const MERGE_BYTES: usize = 16 << 20;
/// Each row's time and length.
const PREFIX: usize = 12;

pub struct Spill {
    file: SpooledTempFile,
    /// Stretches of the file that are each in order.
    runs: Vec<Range<u64>>,
    last_written: i64,
    buffer: Vec<u8>,
    /// The time and place of each row in the buffer.
    index: Vec<(i64, u32)>,
    in_order: bool,
}

fn no_room(error: io::Error) -> io::Error {
    io::Error::other(crate::ErrorKind::TempFileUnwritable(error))
}

impl Spill {
    pub fn new() -> Spill {
        let file = SpooledTempFile::new(1 << 20);
        Spill {
            file,
            runs: Vec::new(),
            last_written: i64::MIN,
            buffer: Vec::new(),
            index: Vec::new(),
            in_order: true,
        }
    }

    #[inline]
    pub fn push(&mut self, at: i64, row: &[u8]) -> io::Result<()> {
        self.in_order &= at >= self.index.last().map_or(self.last_written, |last| last.0);
        self.index.push((at, self.buffer.len() as u32));
        self.buffer.extend_from_slice(&at.to_le_bytes());
        self.buffer.extend_from_slice(&(row.len() as u32).to_le_bytes());
        self.buffer.extend_from_slice(row);
        if self.buffer.len() >= if self.in_order { ORDERED_BYTES } else { RUN_BYTES } {
            self.flush().map_err(no_room)?;
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.in_order {
            self.file.write_all(&self.buffer)?;
        } else {
            self.index.sort_by_key(|(at, _)| *at);
            let mut out = io::BufWriter::with_capacity(ORDERED_BYTES, &mut self.file);
            for (_, start) in &self.index {
                let row = &self.buffer[*start as usize..];
                out.write_all(&row[..prefix(row).map_or(0, |(_, length)| length)])?;
            }
            out.flush()?;
        }
        let (Some(first), Some(last)) = (self.index.first(), self.index.last()) else { return Ok(()) };
        let start = self.runs.last().map_or(0, |run| run.end);
        let end = start + self.buffer.len() as u64;
        match self.runs.last_mut() {
            Some(run) if first.0 >= self.last_written => run.end = end,
            _ => self.runs.push(start..end),
        }
        (self.last_written, self.in_order) = (last.0, true);
        self.buffer.clear();
        self.index.clear();
        Ok(())
    }
}

/// A row's time and whole length.
#[inline]
fn prefix(bytes: &[u8]) -> Option<(i64, usize)> {
    let (at, rest) = bytes.split_first_chunk()?;
    Some((i64::from_le_bytes(*at), PREFIX + u32::from_le_bytes(*rest.first_chunk()?) as usize))
}

pub struct Merge {
    files: Vec<SpooledTempFile>,
    runs: Vec<Run>,
    /// Earlier runs hold earlier lines, so their numbers keep ties in file order.
    heads: BinaryHeap<Reverse<(i64, usize)>>,
    started: bool,
}

/// Each part of a file numbers its own lines and metrics. These are how many came before its first.
#[derive(Clone, Copy, Default)]
pub struct Offsets {
    pub lines: u64,
    pub metrics: usize,
}

/// A row as it was pushed.
#[derive(Clone, Copy)]
pub struct Spilled<'a> {
    pub at: i64,
    pub offsets: Offsets,
    pub bytes: &'a [u8],
}

impl Merge {
    /// The spills are in file order.
    pub fn new(mut spills: Vec<(Spill, Offsets)>) -> io::Result<Merge> {
        spills.iter_mut().try_for_each(|(spill, _)| spill.flush()).map_err(no_room)?;
        let count: usize = spills.iter().map(|(spill, _)| spill.runs.len()).sum();
        let chunk_bytes = (MERGE_BYTES / count.max(1)).clamp(4 << 10, 128 << 10);
        let (mut files, mut runs) = (Vec::new(), Vec::new());
        for (file, (spill, offsets)) in spills.into_iter().enumerate() {
            files.push(spill.file);
            runs.extend(spill.runs.into_iter().map(|whole| Run {
                file,
                offsets,
                next: whole.start,
                whole,
                buffer: Vec::new(),
                row: 0..0,
                chunk_bytes,
            }));
        }
        Ok(Merge { files, runs, heads: BinaryHeap::new(), started: false })
    }

    pub fn rewind(&mut self) {
        self.started = false;
    }

    #[inline]
    pub fn next_row(&mut self) -> io::Result<Option<Spilled<'_>>> {
        if !self.started {
            self.start()?;
        } else if let Some(mut head) = self.heads.peek_mut() {
            match self.runs[head.0.1].advance(&mut self.files)? {
                Some(at) => head.0.0 = at,
                None => drop(PeekMut::pop(head)),
            }
        }
        Ok(self.heads.peek().map(|Reverse((at, run))| {
            let Run { buffer, row, offsets, .. } = &self.runs[*run];
            Spilled { at: *at, offsets: *offsets, bytes: &buffer[row.start + PREFIX..row.end] }
        }))
    }

    fn start(&mut self) -> io::Result<()> {
        self.started = true;
        self.heads.clear();
        for (number, run) in self.runs.iter_mut().enumerate() {
            (run.next, run.row) = (run.whole.start, 0..0);
            run.buffer.clear();
            self.heads.extend(run.advance(&mut self.files)?.map(|at| Reverse((at, number))));
        }
        Ok(())
    }
}

struct Run {
    file: usize,
    offsets: Offsets,
    whole: Range<u64>,
    next: u64,
    buffer: Vec<u8>,
    row: Range<usize>,
    chunk_bytes: usize,
}

impl Run {
    /// Moves to the next row, and gives its time.
    #[inline]
    fn advance(&mut self, files: &mut [SpooledTempFile]) -> io::Result<Option<i64>> {
        loop {
            let rest = &self.buffer[self.row.end..];
            if let Some((at, length)) = prefix(rest).filter(|(_, length)| *length <= rest.len()) {
                self.row = self.row.end..self.row.end + length;
                return Ok(Some(at));
            }
            let wanted = (self.whole.end - self.next).min(self.chunk_bytes as u64) as usize;
            if wanted == 0 {
                return Ok(None);
            }
            self.buffer.drain(..self.row.end);
            let kept = self.buffer.len();
            self.buffer.resize(kept + wanted, 0);
            self.row = 0..0;
            files[self.file].seek(SeekFrom::Start(self.next))?;
            files[self.file].read_exact(&mut self.buffer[kept..])?;
            self.next += wanted as u64;
        }
    }
}
