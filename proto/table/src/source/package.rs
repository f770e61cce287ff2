//! Looks through a zipped workbook before calamine does, because calamine trusts the sizes in it.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};

use quick_xml::events::{BytesStart, Event};
use zip::ZipArchive;

use crate::error::{ContentError, ErrorKind};
use crate::limits::{self, LINE_BYTES, WORKBOOK_BYTES, WORKBOOK_CELLS, WORKBOOK_PART_BYTES, XML_NESTING};

pub enum Package {
    Xlsx,
    Xlsb,
    Ods,
}

impl Package {
    fn of(zip: &ZipArchive<BufReader<&File>>) -> Option<Package> {
        let has = |part: &str| zip.index_for_name(part).is_some();
        match () {
            () if has("content.xml") => Some(Package::Ods),
            () if has("xl/workbook.bin") => Some(Package::Xlsb),
            () => (has("[Content_Types].xml") || has("xl/workbook.xml")).then_some(Package::Xlsx),
        }
    }
}

/// Otherwise it is a plain zip archive.
pub fn is_workbook(file: &File) -> Result<bool, ContentError> {
    let zip = ZipArchive::new(BufReader::new(file));
    Ok(Package::of(&zip.map_err(|cause| ContentError::ZipUnreadable { cause: cause.to_string() })?).is_some())
}

pub fn inspect(file: &File) -> Result<Package, ErrorKind> {
    let mut zip = ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
    let package = Package::of(&zip).ok_or(ContentError::ZipWithoutTable)?;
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
fn measure(part: impl Read, most_bytes: u64, is_xml: bool) -> Result<u64, ErrorKind> {
    let mut part = BufReader::with_capacity(64 << 10, part.take(most_bytes + 1));
    if is_xml {
        check_xml(&mut part)?;
    }
    io::copy(&mut part, &mut io::sink()).map_err(damaged)?;
    match part.get_ref().limit() {
        0 => Err(ContentError::WorkbookTooLarge.into()),
        left => Ok(most_bytes + 1 - left),
    }
}

/// A parser holds each tag or text whole, and the name of every element that is open.
fn check_xml(part: impl BufRead) -> Result<(), ErrorKind> {
    let (mut reader, mut buffer) = (quick_xml::Reader::from_reader(part.take(0)), Vec::new());
    reader.config_mut().check_end_names = false;
    reader.config_mut().allow_unmatched_ends = true;
    let mut depth = 0_usize;
    loop {
        reader.get_mut().set_limit(LINE_BYTES as u64);
        let event = reader.read_event_into(&mut buffer);
        match event {
            _ if reader.get_ref().limit() == 0 => {
                return Err(ContentError::WorkbookTextTooLong.into());
            }
            Ok(Event::Start(_)) if depth == XML_NESTING => {
                return Err(ContentError::WorkbookTooDeep.into());
            }
            Ok(Event::Start(_)) => depth += 1,
            Ok(Event::End(_)) => depth = depth.saturating_sub(1),
            // A broken part does no harm unless it is needed, and then calamine stops at the same place.
            Ok(Event::Eof) | Err(_) => return Ok(()),
            Ok(_) => {}
        }
        buffer.clear();
    }
}

fn damaged(cause: impl Display) -> ContentError {
    ContentError::WorkbookDamaged { cause: cause.to_string() }
}

/// An OpenDocument sheet can say "this cell, a billion times", and calamine would make them all.
fn count_ods_cells(content: impl BufRead) -> Result<(), ErrorKind> {
    let (mut reader, mut buffer, mut counter) =
        (quick_xml::Reader::from_reader(content), Vec::new(), OdsCellCounter::default());
    loop {
        match reader
            .read_event_into(&mut buffer)
            .map_err(|error| ContentError::WorkbookInvalidXml { cause: error.to_string() })?
        {
            Event::Start(tag) | Event::Empty(tag) => counter.open(&tag),
            Event::Text(text) if !text.trim_ascii().is_empty() => counter.fill(text.len() as u64),
            Event::CData(text) => counter.fill(text.len() as u64),
            Event::GeneralRef(_) => counter.fill(1),
            Event::Eof => return Ok(()),
            _ => {}
        }
        if counter.cells() > WORKBOOK_CELLS || counter.text_bytes > WORKBOOK_PART_BYTES {
            return Err(ContentError::WorkbookTooManyCells.into());
        }
        buffer.clear();
    }
}

#[derive(Default)]
struct OdsCellCounter {
    earlier_sheets: u64,
    /// The row and column reached, with the repeats of the one that is open.
    at: (u64, u64),
    repeats: (u64, u64),
    /// The last row and column that hold anything.
    extent: (u64, u64),
    text_bytes: u64,
}

impl OdsCellCounter {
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
                *self = OdsCellCounter {
                    earlier_sheets: self.cells(),
                    text_bytes: self.text_bytes,
                    ..OdsCellCounter::default()
                }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_part_is_measured_up_to_its_limit() {
        let part = "<a/>".repeat(25);
        for is_xml in [false, true] {
            assert_eq!(measure(part.as_bytes(), 100, is_xml).unwrap(), 100);
            assert!(measure(part.as_bytes(), 99, is_xml).unwrap_err().to_string().contains("over the limit"));
        }
    }
}
