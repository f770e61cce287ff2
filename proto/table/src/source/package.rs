//! Looks through a zipped workbook before calamine does, because calamine trusts the sizes in it.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};

use quick_xml::events::Event;
use zip::ZipArchive;

use super::opendocument::{self, MergedBySheet};
use crate::error::{ContentError, ErrorKind};
use crate::limits::{self, LINE_BYTES, WORKBOOK_BYTES, WORKBOOK_PART_BYTES, XML_NESTING};

pub enum Package {
    Xlsx,
    Xlsb,
    Ods(MergedBySheet),
}

impl Package {
    fn of(zip: &ZipArchive<BufReader<&File>>) -> Option<Package> {
        let has = |part: &str| zip.index_for_name(part).is_some();
        match () {
            () if has("content.xml") => Some(Package::Ods(MergedBySheet::new())),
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
    let mut package = Package::of(&zip).ok_or(ContentError::ZipWithoutTable)?;
    let mut room = limits::unpacked_bytes(file.metadata()?.len()).min(WORKBOOK_BYTES);
    for index in 0..zip.len() {
        let part = zip.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(part.name_raw()).to_ascii_lowercase();
        let streamed = name.starts_with("xl/worksheets/sheet") || name == "content.xml";
        let most = if streamed { room } else { room.min(WORKBOOK_PART_BYTES) };
        room -= measure(part, most, name.ends_with(".xml"))?;
    }
    if let Package::Ods(merged) = &mut package {
        *merged = opendocument::inspect(BufReader::new(zip.by_name("content.xml").map_err(damaged)?))?;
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
