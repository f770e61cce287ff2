//! What calamine does not tell of an `.ods` file: how many cells it would make, and which are merged.

use std::collections::BTreeMap;
use std::io::BufRead;
use std::sync::Arc;

use quick_xml::events::{BytesStart, Event};

use super::merged::MergedCell;
use crate::error::ContentError;
use crate::limits::{WORKBOOK_CELLS, WORKBOOK_PART_BYTES};

pub type MergedBySheet = BTreeMap<Arc<str>, Vec<MergedCell>>;

/// A sheet can say "this cell, a billion times", and calamine would make them all, so that is refused.
pub fn inspect(content: impl BufRead) -> Result<MergedBySheet, ContentError> {
    let (mut reader, mut buffer, mut walk) =
        (quick_xml::Reader::from_reader(content), Vec::new(), CellWalk::default());
    loop {
        match reader
            .read_event_into(&mut buffer)
            .map_err(|error| ContentError::WorkbookInvalidXml { cause: error.to_string() })?
        {
            Event::Start(tag) | Event::Empty(tag) => walk.open(&tag),
            Event::Text(text) if !text.trim_ascii().is_empty() => walk.fill(text.len() as u64),
            Event::CData(text) => walk.fill(text.len() as u64),
            Event::GeneralRef(_) => walk.fill(1),
            Event::Eof => return Ok(walk.merged),
            _ => {}
        }
        if walk.cells() > WORKBOOK_CELLS || walk.text_bytes > WORKBOOK_PART_BYTES {
            return Err(ContentError::WorkbookTooManyCells);
        }
        buffer.clear();
    }
}

#[derive(Default)]
struct CellWalk {
    sheet: Arc<str>,
    earlier_sheets: u64,
    /// The row and column reached, with the repeats of the one that is open.
    at: (u64, u64),
    repeats: (u64, u64),
    /// The last row and column that hold anything.
    extent: (u64, u64),
    text_bytes: u64,
    /// The open cell, if it is merged down. It is kept only once it holds something, so the limit on cells
    /// bounds these too.
    spanning: Option<MergedCell>,
    merged: MergedBySheet,
}

impl CellWalk {
    fn cells(&self) -> u64 {
        self.earlier_sheets.saturating_add(self.extent.0.saturating_mul(self.extent.1))
    }

    fn open(&mut self, tag: &BytesStart) {
        let attribute = |name: &str| tag.try_get_attribute(name).ok().flatten();
        let count = |name: &str| {
            attribute(name).map_or(1, |found| found.value.parse().unwrap_or(u64::MAX).clamp(1, 1 << 24))
        };
        match tag.name().0 {
            "table:table" => {
                let name = attribute("table:name").map(|found| found.value).unwrap_or_default();
                *self = CellWalk {
                    sheet: quick_xml::escape::unescape(&name).unwrap_or_default().into(),
                    earlier_sheets: self.cells(),
                    text_bytes: self.text_bytes,
                    merged: std::mem::take(&mut self.merged),
                    ..CellWalk::default()
                }
            }
            "table:table-row" => {
                self.repeats.0 = count("table:number-rows-repeated");
                self.at = (self.at.0 + self.repeats.0, 0);
            }
            "table:table-cell" | "table:covered-table-cell" => {
                let (rows, (line, column)) = (count("table:number-rows-spanned"), self.at);
                self.spanning = (rows > 1).then(|| MergedCell {
                    first_line: line,
                    last_line: line + rows - 1,
                    column: column as usize,
                });
                self.repeats.1 = count("table:number-columns-repeated");
                self.at.1 += self.repeats.1;
                let holds = |key: &str| key.starts_with("office:") || key == "table:formula";
                for found in tag.attributes().flatten().filter(|found| holds(found.key.0)) {
                    self.fill(found.value.len() as u64);
                }
            }
            "text:s" => self.fill(count("text:c")),
            _ => {}
        }
    }

    fn fill(&mut self, bytes: u64) {
        self.extent = (self.at.0, self.extent.1.max(self.at.1));
        self.text_bytes =
            self.text_bytes.saturating_add(bytes.saturating_mul(self.repeats.0 * self.repeats.1));
        if let Some(cell) = self.spanning.take() {
            self.merged.entry(self.sheet.clone()).or_default().push(cell);
        }
    }
}
