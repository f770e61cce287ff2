//! Looks through a zipped workbook before calamine does, as calamine believes what the file says.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};

use quick_xml::events::{BytesStart, Event};
use zip::ZipArchive;

use crate::limits::{self, LINE_BYTES, WORKBOOK_BYTES, WORKBOOK_CELLS, WORKBOOK_PART_BYTES};

pub enum Package {
    Xlsx,
    Xlsb,
    Ods,
}

pub fn inspect(file: &File) -> io::Result<Package> {
    let damaged = |error| io::Error::other(format!("the workbook is damaged ({error}); save it again"));
    let mut zip = ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
    let has = |part: &str| zip.index_for_name(part).is_some();
    let package = match () {
        () if has("content.xml") => Package::Ods,
        () if has("xl/workbook.bin") => Package::Xlsb,
        () if has("[Content_Types].xml") || has("xl/workbook.xml") => Package::Xlsx,
        () => return Err(io::Error::other("this zip archive is not a workbook; unpack it first")),
    };
    let mut room = limits::unpacked_bytes(file.metadata()?.len()).min(WORKBOOK_BYTES);
    for index in 0..zip.len() {
        let part = zip.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(part.name_raw()).to_ascii_lowercase();
        let streamed = name.starts_with("xl/worksheets/sheet") || name == "content.xml";
        let most = if streamed { room } else { room.min(WORKBOOK_PART_BYTES) };
        room -= measure(part, most, name.ends_with(".xml"))?;
    }
    if let Package::Ods = package {
        count_ods_cells(BufReader::new(zip.by_name("content.xml").map_err(damaged)?))?;
    }
    Ok(package)
}

/// Unpacks a part to find its size, since the size that it declares may be false.
fn measure(part: impl Read, most_bytes: u64, is_xml: bool) -> io::Result<u64> {
    let (mut part, mut bytes, mut since_tag) = (BufReader::with_capacity(64 << 10, part), 0, 0);
    loop {
        let chunk = part
            .fill_buf()
            .map_err(|error| io::Error::other(format!("the workbook is damaged ({error})")))?;
        let length = chunk.len();
        if length == 0 {
            return Ok(bytes);
        }
        bytes += length as u64;
        since_tag = if is_xml && !chunk.contains(&b'<') { since_tag + length } else { 0 };
        if bytes > most_bytes || since_tag > LINE_BYTES {
            return Err(io::Error::other(
                "the workbook unpacks to a size over the limit; save the sheet as CSV",
            ));
        }
        part.consume(length);
    }
}

/// An OpenDocument sheet can say "this cell, a billion times", and calamine would make them all.
fn count_ods_cells(content: impl BufRead) -> io::Result<()> {
    let (mut reader, mut buffer, mut tally) =
        (quick_xml::Reader::from_reader(content), Vec::new(), Tally::default());
    loop {
        match reader.read_event_into(&mut buffer).map_err(io::Error::other)? {
            Event::Start(tag) | Event::Empty(tag) => tally.open(&tag),
            Event::Text(text) if !text.trim_ascii().is_empty() => tally.fill(text.len() as u64),
            Event::CData(text) => tally.fill(text.len() as u64),
            Event::GeneralRef(_) => tally.fill(1),
            Event::Eof => return Ok(()),
            _ => {}
        }
        if tally.cells() > WORKBOOK_CELLS || tally.text_bytes > WORKBOOK_PART_BYTES {
            let message =
                format!("the workbook is over the limit of {WORKBOOK_CELLS} cells; save the sheet as CSV");
            return Err(io::Error::other(message));
        }
        buffer.clear();
    }
}

#[derive(Default)]
struct Tally {
    earlier_sheets: u64,
    /// The row and column reached, with the repeats of the one that is open.
    at: (u64, u64),
    repeats: (u64, u64),
    /// The last row and column that hold anything.
    extent: (u64, u64),
    text_bytes: u64,
}

impl Tally {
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
                *self =
                    Tally { earlier_sheets: self.cells(), text_bytes: self.text_bytes, ..Tally::default() }
            }
            "table:table-row" => {
                self.repeats.0 = count("table:number-rows-repeated");
                self.at = (self.at.0 + self.repeats.0, 0);
            }
            "table:table-cell" | "table:covered-table-cell" => {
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
    }
}
