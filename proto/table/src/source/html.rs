//! HTML tables and Excel 2003 XML, which web applications hand out under the name `.xls`.

use std::cell::Cell;
use std::io::{self, Read};

use html5gum::emitters::callback::{CallbackEmitter, CallbackEvent};
use html5gum::{IoReader, Span, Tokenizer};

use super::RowVisitor;
use super::charset::DecodedText;
use crate::error::{ContentError, ScanError};
use crate::limits::{COLUMNS, HTML_ROW_BYTES};
use crate::raw_row::RawRowBuf;

pub fn scan(decoded: DecodedText, visit: RowVisitor) -> Result<(), ScanError> {
    let since_row = Cell::new(0);
    let mut grid = Grid::default();
    let mut emitter = CallbackEmitter::new(|event: CallbackEvent<'_>, _: Span<()>| grid.take(event));
    emitter.naively_switch_states(true);
    let input = BoundedInput { decoded, text: String::new(), at: 0, more: true, since_row: &since_row };
    for row in Tokenizer::new_with_emitter(IoReader::new(input), emitter) {
        since_row.set(0);
        if !visit(row??.view())? {
            return Ok(());
        }
    }
    if !grid.row.cells.is_empty() || grid.in_cell {
        return Err(ContentError::HtmlCutShort { row: grid.rows + 1 }.into());
    }
    Ok(())
}

/// The tokenizer holds a token whole, so this stops feeding it when no row comes out.
struct BoundedInput<'a> {
    decoded: DecodedText<'a>,
    text: String,
    at: usize,
    more: bool,
    since_row: &'a Cell<usize>,
}

impl Read for BoundedInput<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.at == self.text.len() && self.more {
            self.text.clear();
            self.at = 0;
            self.more = self.decoded.append_to(&mut self.text).map_err(io::Error::other)?;
        }
        let count = (&self.text.as_bytes()[self.at..]).read(buffer)?;
        self.at += count;
        if self.since_row.replace(self.since_row.get() + count) > HTML_ROW_BYTES {
            return Err(io::Error::other(ContentError::HtmlRowTooLarge));
        }
        Ok(count)
    }
}

#[derive(Default)]
struct Grid {
    row: RawRowBuf,
    rows: u64,
    /// The place of the open row in its table, where a row with no cell of its own counts too.
    place: usize,
    in_cell: bool,
    in_cell_tag: bool,
    in_row_tag: bool,
    hidden: bool,
    too_large: bool,
    attribute: Vec<u8>,
    text: String,
    more_columns: usize,
    more_rows: usize,
    /// For each column, the first row that a merged cell above no longer covers, and that cell's text. HTML
    /// omits covered cells, so they must be placed while a row is parsed. `MergedValues` cannot do that, as
    /// it fills rows whose cells have their columns already.
    hanging: Vec<(usize, String)>,
}

impl Grid {
    fn take(&mut self, event: CallbackEvent<'_>) -> Option<Result<RawRowBuf, ScanError>> {
        match event {
            CallbackEvent::OpenStartTag { name } => return self.tag(name, true),
            CallbackEvent::EndTag { name } => return self.tag(name, false),
            CallbackEvent::AttributeName { name } => name.clone_into(&mut self.attribute),
            CallbackEvent::AttributeValue { value } if self.in_cell_tag || self.in_row_tag => {
                self.span(value)
            }
            CallbackEvent::String { value } if self.in_cell && !self.hidden => {
                self.text += &String::from_utf8_lossy(value);
            }
            _ => {}
        }
        None
    }

    fn tag(&mut self, name: &[u8], opens: bool) -> Option<Result<RawRowBuf, ScanError>> {
        (self.in_cell_tag, self.in_row_tag) = (false, false);
        match name.strip_prefix(b"ss:").unwrap_or(name) {
            b"td" | b"th" | b"cell" => {
                self.end_cell();
                (self.in_cell, self.in_cell_tag) = (opens, opens);
            }
            b"tr" | b"row" => {
                let row = self.end_row();
                (self.place, self.in_row_tag) = (self.place.saturating_add(opens.into()), opens);
                return row;
            }
            b"table" => {
                let row = self.end_row();
                self.hanging.clear();
                self.place = 0;
                return row;
            }
            b"script" | b"style" | b"comment" => self.hidden = opens,
            b"br" | b"p" | b"div" | b"li" if self.in_cell => self.text.push('\n'),
            _ => {}
        }
        None
    }

    fn span(&mut self, value: &[u8]) {
        let Some(count) = str::from_utf8(value).ok().and_then(|text| text.trim().parse::<usize>().ok())
        else {
            return;
        };
        match self.attribute.as_slice() {
            b"ss:index" if self.in_row_tag => self.place = count,
            _ if self.in_row_tag => {}
            b"colspan" => self.more_columns = count.clamp(1, COLUMNS) - 1,
            b"rowspan" => self.more_rows = count.saturating_sub(1),
            b"ss:mergeacross" => self.more_columns = count.min(COLUMNS),
            b"ss:mergedown" => self.more_rows = count,
            b"ss:index" => self.fill_from_above(count.clamp(1, COLUMNS) - 1),
            _ => {}
        }
    }

    /// Goes on to the first column, from `least` on, that no cell above covers.
    fn fill_from_above(&mut self, least: usize) {
        loop {
            match self.hanging.get(self.row.cells.len()) {
                Some((end, text)) if self.place < *end => self.row.push(text),
                _ if self.row.cells.len() < least => self.row.end_cell(false),
                _ => return,
            }
        }
    }

    fn end_cell(&mut self) {
        self.too_large |= self.row.cells.len() > COLUMNS || self.row.text.len() > HTML_ROW_BYTES;
        if !std::mem::take(&mut self.in_cell) || self.too_large {
            return;
        }
        self.fill_from_above(0);
        let column = self.row.cells.len();
        let end = column + 1 + std::mem::take(&mut self.more_columns);
        if self.more_rows > 0 {
            self.hanging.resize(self.hanging.len().max(end), (0, String::new()));
            let last = self.place.saturating_add(std::mem::take(&mut self.more_rows));
            self.hanging[column..end].fill((last.saturating_add(1), String::new()));
            self.hanging[column].1.clone_from(&self.text);
        }
        self.row.text += &self.text;
        self.text.clear();
        self.row.pad_to(end);
    }

    fn end_row(&mut self) -> Option<Result<RawRowBuf, ScanError>> {
        self.end_cell();
        if !self.row.cells.is_empty() {
            let last_covered = self.hanging.iter().rposition(|(end, _)| self.place < *end);
            self.fill_from_above(last_covered.unwrap_or(0));
        }
        if self.too_large || self.row.text.len() > HTML_ROW_BYTES {
            return Some(Err(ContentError::HtmlRowTooLarge.into()));
        }
        if self.row.cells.is_empty() {
            return None;
        }
        self.rows += 1;
        self.row.line = self.rows;
        Some(Ok(std::mem::take(&mut self.row)))
    }
}
