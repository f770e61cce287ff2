//! Each case is a file, its options as typed, and the rows or the message that it must give.

mod bad_input;
mod exports;
mod failures;
mod formats;
mod headers;
mod historians;
mod layouts;
mod maintenance;
mod order;
mod text;
mod times;
mod units;
mod values;
mod workbooks;

use std::io::Write;
use std::path::PathBuf;

use chrono_tz::Tz;
use clap::Parser;
use techlog_table::{ObservationRow, Options, SiteContext, Table};
use tempfile::TempDir;

#[derive(Parser)]
struct Line {
    #[command(flatten)]
    options: Options,
}

fn saved(content: impl AsRef<[u8]>) -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("log.csv");
    std::fs::write(&path, content).unwrap();
    (folder, path)
}

/// In `flags`, `~` stands for a space inside a word.
fn open(path: &std::path::Path, flags: &str) -> Result<Table, String> {
    open_for(&empty_site(), path, flags)
}

fn empty_site() -> SiteContext<'static> {
    SiteContext::empty(Tz::UTC, "2027-01-01".parse().unwrap())
}

fn open_for(site: &SiteContext, path: &std::path::Path, flags: &str) -> Result<Table, String> {
    Table::read(path, &options(flags)?, site, &|_, _| {}).map_err(|error| error.to_string())
}

fn options(flags: &str) -> Result<Options, String> {
    let words = ["import"].into_iter().chain(flags.split_whitespace()).map(|word| word.replace('~', " "));
    Ok(Line::try_parse_from(words).map_err(|error| error.to_string())?.options)
}

fn table(content: impl AsRef<[u8]>, flags: &str) -> Table {
    open(&saved(content).1, flags).unwrap_or_else(|error| panic!("{error}"))
}

fn rows(content: impl AsRef<[u8]>, flags: &str) -> Vec<ObservationRow> {
    let table = table(content, flags);
    let len = table.len();
    let rows: Vec<ObservationRow> = table.into_rows().map(Result::unwrap).collect();
    assert_eq!(rows.len() as u64, len);
    rows
}

fn shown(row: &ObservationRow) -> String {
    let values = row.values.iter().map(|(name, value)| {
        let unit = value.unit.as_ref().map(|unit| format!("[{unit}]")).unwrap_or_default();
        format!(" {name}={}{unit}", serde_json::to_string(&value.datum).unwrap())
    });
    format!("{} {}{}", row.at, row.asset, values.collect::<String>())
}

#[track_caller]
fn check(content: impl AsRef<[u8]>, flags: &str, expected: &[&str]) {
    let found: Vec<String> = rows(&content, flags).iter().map(shown).collect();
    assert_eq!(found, expected, "{}", String::from_utf8_lossy(content.as_ref()));
}

#[track_caller]
fn refused(content: impl AsRef<[u8]>, flags: &str, phrases: &[&str]) {
    let error = open(&saved(content).1, flags).err().expect("the file should be refused");
    for phrase in phrases {
        assert!(error.contains(phrase), "`{phrase}` is not in: {error}");
    }
}

#[track_caller]
fn noted(content: impl AsRef<[u8]>, flags: &str, phrase: &str) {
    let notes = table(content, flags).preview().notes().join("\n");
    assert!(notes.contains(phrase), "`{phrase}` is not in: {notes}");
}

fn ods(rows: &str) -> Vec<u8> {
    let content = format!(
        "<office:document-content><table:table table:name='Log &amp; list'>{rows}</table:table></office:document-content>"
    );
    let kind = "application/vnd.oasis.opendocument.spreadsheet";
    zipped(&[
        ("mimetype", kind),
        ("META-INF/manifest.xml", "<manifest:manifest/>"),
        ("content.xml", &content),
    ])
}

fn zipped(parts: &[(&str, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in parts {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(content.as_ref()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    packer.write_all(bytes.as_ref()).unwrap();
    packer.finish().unwrap()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

const CLEAN: &str =
    "asset,time,Oil Temp [°C],rpm\nP-1,2026-01-05 10:00:00,71.5,2100\n007,2026-01-13 10:30:00,-4.25,900\n";
const CLEAN_ROWS: &[&str] = &[
    "2026-01-05T10:00:00Z P-1 oil_temp=71.5[°C] rpm=2100",
    "2026-01-13T10:30:00Z 007 oil_temp=-4.25[°C] rpm=900",
];
