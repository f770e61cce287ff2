//! Text with one row a line.
//!
//! The `csv` crate is not used here: it lets one stray quote swallow the rest of a file without a word,
//! sets no bound on a row, and does not know a quote that follows a space.

use std::fmt;

use memchr::{memchr, memchr2, memchr3};

use super::charset::DecodedText;
use super::{RowVisitor, aligned};
use crate::error::{ContentError, OptionError, ScanError};
use crate::limits::{COLUMNS, LINE_BYTES};
use crate::raw_row::{CellSpan, Flaw, RawRow, RawRowBuf};

#[derive(Clone, Debug, PartialEq)]
pub enum Separator {
    Byte(u8),
    Aligned(aligned::Spacing),
}

impl Separator {
    pub fn candidates(given: Option<&str>, head: &str) -> Result<Vec<Separator>, OptionError> {
        let declared = head.split(['\r', '\n']).next().and_then(|line| {
            let line = line.trim_start_matches('"');
            line.get(..4).filter(|key| key.eq_ignore_ascii_case("sep=")).and(line.get(4..5))
        });
        let aligned = aligned::Spacing::ALL.map(Separator::Aligned);
        Ok(match given.or(declared) {
            None => b"\t;|,".map(Separator::Byte).into_iter().chain(aligned).collect(),
            Some("space" | " ") => aligned.into(),
            Some("tab" | "\\t") => vec![Separator::Byte(b'\t')],
            Some(other) => match other.as_bytes() {
                [byte] if !b"\"\r\n".contains(byte) => vec![Separator::Byte(*byte)],
                _ => {
                    return Err(OptionError::InvalidSeparator(other.into()));
                }
            },
        })
    }
}

impl fmt::Display for Separator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Separator::Byte(b'\t') => f.write_str("tab"),
            Separator::Byte(byte) => write!(f, "`{}`", byte.escape_ascii()),
            Separator::Aligned(_) => f.write_str("spaces"),
        }
    }
}

/// Gives the number of lines read.
pub fn scan(mut decoded: DecodedText, separator: &Separator, visit: RowVisitor) -> Result<u64, ScanError> {
    let (mut window, mut start, mut more) = (String::new(), 0, true);
    let mut splitter = Splitter { separator, row: RawRowBuf::default(), line: 1 };
    while more || start < window.len() {
        let (rest, line) = (&window[start..], splitter.line);
        match splitter.split(rest, more) {
            Some((record, _)) if record.cells.len() > COLUMNS => {
                return Err(ContentError::TooManyCells { line }.into());
            }
            Some((record, used)) if used <= LINE_BYTES => {
                if !visit(record)? {
                    break;
                }
                start += used;
            }
            None if rest.len() <= 2 * LINE_BYTES => {
                window.drain(..start);
                start = 0;
                more = decoded.append_to(&mut window)?;
            }
            _ => {
                return Err(ContentError::LineTooLong { line }.into());
            }
        }
    }
    Ok(splitter.line - 1)
}

struct Splitter<'s> {
    separator: &'s Separator,
    row: RawRowBuf,
    line: u64,
}

enum Quoted {
    EndsAt(usize),
    Unclosed,
    NeedsMore,
}

impl Splitter<'_> {
    /// The first row of `text` and the bytes it takes, or `None` if its end has not been read yet.
    #[inline]
    fn split<'a>(&'a mut self, text: &'a str, more: bool) -> Option<(RawRow<'a>, usize)> {
        let (bytes, line) = (text.as_bytes(), self.line);
        let mut end = memchr3(b'\n', b'\r', b'"', bytes).unwrap_or(bytes.len());
        let mut unclosed_quote = false;
        self.row.clear();
        if bytes.get(end) == Some(&b'"') {
            if let Separator::Byte(separator) = *self.separator {
                match self.split_quoted(text, separator, more) {
                    Quoted::EndsAt(end) => {
                        let used = past_line_end(bytes, end, more)?;
                        self.row.line = line;
                        self.line += 1 + line_ends(&bytes[..end]);
                        return Some((RawRow { is_unended: used == end, ..self.row.view() }, used));
                    }
                    Quoted::NeedsMore if text.len() <= LINE_BYTES => return None,
                    _ => unclosed_quote = true,
                }
                self.row.clear();
            }
            end = memchr2(b'\n', b'\r', bytes).unwrap_or(bytes.len());
        }
        let used = past_line_end(bytes, end, more)?;
        let (text, cells) = (&text[..end], &mut self.row.cells);
        match self.separator {
            Separator::Byte(separator) => {
                let mut start = 0;
                each_place(*separator, text.as_bytes(), |at| {
                    cells.push(CellSpan::new(start, at));
                    start = at + 1;
                });
                cells.push(CellSpan::new(start, end));
            }
            Separator::Aligned(spacing) => spacing.split(text, cells),
        }
        self.line += 1;
        let (flaw, is_unended) = (unclosed_quote.then_some(Flaw::UnclosedQuote), used == end);
        Some((RawRow { flaw, is_unended, ..RawRow::new(line, text, cells) }, used))
    }

    fn split_quoted(&mut self, text: &str, separator: u8, more: bool) -> Quoted {
        let (bytes, mut at) = (text.as_bytes(), 0);
        loop {
            let padding = bytes[at..].iter().take_while(|byte| **byte == b' ').count();
            // Exports write `="007"` so that a spreadsheet keeps the zeros.
            let opening = at + padding + usize::from(bytes[at + padding..].starts_with(b"=\""));
            let (kept, mut rest) = (self.row.text.len(), at);
            if bytes.get(opening) == Some(&b'"') {
                match self.unquote(text, opening + 1) {
                    Some(closed) => rest = closed,
                    None => return if more { Quoted::NeedsMore } else { Quoted::Unclosed },
                }
            }
            let end =
                memchr3(separator, b'\n', b'\r', &bytes[rest..]).map_or(bytes.len(), |found| rest + found);
            if !text[rest..end].trim().is_empty() {
                // Text after the closing quote: the quotes were part of the cell, as in `"A" side`.
                if line_ends(&bytes[at..rest]) > 0 {
                    return Quoted::Unclosed;
                }
                self.row.text.truncate(kept);
                self.row.text.push_str(&text[at..end]);
            }
            self.row.end_cell(false);
            if bytes.get(end) != Some(&separator) {
                return Quoted::EndsAt(end);
            }
            at = end + 1;
        }
    }

    /// Adds a quoted cell's text to the row, and gives the place after its closing quote.
    fn unquote(&mut self, text: &str, mut at: usize) -> Option<usize> {
        loop {
            let quote = at + memchr(b'"', &text.as_bytes()[at..])?;
            match &text[at..quote] {
                part if part.contains('\r') => {
                    self.row.text += &part.replace("\r\n", "\n").replace('\r', "\n")
                }
                part => self.row.text += part,
            }
            if text.as_bytes().get(quote + 1) != Some(&b'"') {
                return Some(quote + 1);
            }
            self.row.text.push('"');
            at = quote + 2;
        }
    }
}

/// Looks at eight bytes at a time. Cells are too short to pay for a call to `memchr` each.
#[inline(always)]
fn each_place(wanted: u8, bytes: &[u8], mut found: impl FnMut(usize)) {
    const LOW_BITS: u64 = u64::from_le_bytes([0x7f; 8]);
    let (words, tail) = bytes.as_chunks::<8>();
    for (index, word) in words.iter().enumerate() {
        let differs = u64::from_le_bytes(*word) ^ u64::from_le_bytes([wanted; 8]);
        let mut same = !(((differs & LOW_BITS) + LOW_BITS) | differs | LOW_BITS);
        while same != 0 {
            found(index * 8 + same.trailing_zeros() as usize / 8);
            same &= same - 1;
        }
    }
    (bytes.len() - tail.len()..bytes.len()).filter(|at| bytes[*at] == wanted).for_each(found);
}

#[inline]
fn past_line_end(bytes: &[u8], end: usize, more: bool) -> Option<usize> {
    match bytes[end..] {
        [] | [b'\r'] if more => None,
        [] => Some(end),
        [b'\r', b'\n', ..] => Some(end + 2),
        _ => Some(end + 1),
    }
}

fn line_ends(bytes: &[u8]) -> u64 {
    let is_end = |at: &usize| bytes[*at] == b'\n' || bytes.get(at + 1) != Some(&b'\n');
    memchr::memchr2_iter(b'\n', b'\r', bytes).filter(is_end).count() as u64
}
