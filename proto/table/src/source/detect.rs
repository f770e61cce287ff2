//! Tells the kinds of file apart by their first bytes, since their names often mislead.

use std::io::{self, Read};

use super::json;
use crate::{Error, Options, TableFile, text};

pub const HEAD_BYTES: u64 = 64 << 10;
pub const ZIP: &[u8] = b"PK\x03\x04";
const PARQUET: &[u8] = b"PAR1";
pub const COMPOUND: &[u8] = b"\xd0\xcf\x11\xe0";

/// Whether the file is a table rather than JSON commands. A pipe cannot be looked into, and counts as JSON.
pub fn is_table<'a>(file: impl Into<TableFile<'a>>, options: &Options) -> Result<bool, Error> {
    let file = file.into();
    let look = || -> io::Result<bool> {
        if file.is_pipe()? {
            return Ok(false);
        }
        let mut head = Vec::new();
        text::open(file.open()?)?.take(HEAD_BYTES).read_to_end(&mut head)?;
        let text = String::from_utf8_lossy(&head);
        Ok(is_binary_table(&head) || !is_json(&text) || json::holds_rows(&text, options.are_for_tables()))
    };
    look().map_err(|error| Error::new(file.path, error))
}

/// Whether the file is a zip archive, a workbook or Parquet.
pub fn is_binary_table(head: &[u8]) -> bool {
    head.starts_with(ZIP) || head.starts_with(COMPOUND) || is_parquet(head)
}

/// A first heading may be `PAR1`, but no control byte follows that.
pub fn is_parquet(head: &[u8]) -> bool {
    head.strip_prefix(PARQUET)
        .is_some_and(|rest| rest.first().is_some_and(|byte| (0x0e..0x20).contains(byte)))
}

pub fn is_json(head: &str) -> bool {
    // Commands below a comment or a code fence are still commands, though that line is refused.
    let is_comment = |line: &str| ["//", "#", "```"].iter().any(|mark| line.starts_with(mark));
    let mut head = head.trim_start();
    while let Some((_, rest)) =
        head.split_once('\n').filter(|(line, rest)| is_comment(line) && !rest.trim().is_empty())
    {
        head = rest.trim_start();
    }
    let lines: Vec<&str> =
        head.split(['\n', '\r']).map(str::trim).filter(|l| !l.is_empty()).take(20).collect();
    let Some((first, rest)) = lines.split_first() else { return true };
    let is_array = head.strip_prefix('[').map(str::trim_start).is_some_and(|inside| {
        let one_list = first.find(']') == Some(first.len() - 1) && rest.is_empty();
        inside.is_empty() || inside.starts_with(['{', '[', ']', '"']) || one_list
    });
    let objects = rest.iter().filter(|line| line.starts_with('{') && line.contains("\":")).count();
    first.starts_with('{') || is_array || (objects > 0 && objects * 2 >= rest.len())
}

pub fn is_markup(head: &str) -> bool {
    let head = head.trim_start().to_ascii_lowercase();
    head.starts_with('<')
        && ["<table", "<html", "<!doctype", "<?xml", "<tr"].iter().any(|tag| head.contains(tag))
}

pub fn is_binary(head: &str) -> bool {
    let start = head.trim_matches('\0').bytes().take(1024);
    let controls = start.clone().filter(|byte| *byte < 9 || (14..26).contains(byte)).count();
    controls > 4 && controls * 16 > start.count()
}
