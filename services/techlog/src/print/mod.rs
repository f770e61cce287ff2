//! Output: tables for people, JSON Lines for programs, CSV for spreadsheets.

mod blind_spots;
mod columns;
mod outline;
mod spreadsheet;
pub mod story;

use std::fmt::Display;
use std::io::Write;

use anyhow::Result;
pub use blind_spots::note_blind_spots;
pub use columns::{columns, csv_columns};
use serde_json::{Map, Value};
pub use spreadsheet::Spreadsheet;
use techlog_domain::text::printable;
use techlog_domain::{Span, Time};
use techlog_wire::answers::Finding;
use techlog_wire::notes::Notes;

use crate::cli::Global;

/// Longer lists are printed in blocks, so that memory stays bounded.
const BLOCK_ROWS: usize = 5_000;
const CELL_CHARS: usize = 160;

/// Unlike `println!`, this does not panic on a closed pipe.
pub fn say(text: impl Display) -> Result<()> {
    Ok(writeln!(std::io::stdout().lock(), "{text}")?)
}

pub fn note_doubts(notes: &Notes) {
    notes.take().into_iter().for_each(|((advice, _), found)| eprintln!("note: {found}; {advice}"));
}

/// The value of a column such as `error.message`. One such as `items|item` has the first that is not blank.
fn field<'a>(record: &'a Value, column: &str) -> &'a Value {
    let at = |path: &str| path.split('.').fold(record, |value, step| &value[step]);
    column.split('|').map(at).find(|value| !is_blank(value)).unwrap_or(&Value::Null)
}

/// A reference or a quantity, which reads as two words: `asset P-7` or `2 bar`.
fn as_phrase(fields: &Map<String, Value>) -> Option<String> {
    let phrase = |(first, second): (&str, &str)| {
        Some(format!("{} {}", inline(fields.get(first)?), inline(fields.get(second)?)))
    };
    [("kind", "id"), ("value", "unit")].into_iter().filter(|_| fields.len() == 2).find_map(phrase)
}

/// A value on one line.
fn inline(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::String(text) => printable(text),
        Value::Array(items) => items.iter().map(inline).collect::<Vec<_>>().join(", "),
        Value::Object(fields) if let Some(phrase) = as_phrase(fields) => phrase,
        Value::Object(fields) => {
            let shown = fields
                .iter()
                .filter(|(_, value)| !is_blank(value) || value.is_null() && !fields.contains_key("id"));
            shown
                .map(|(name, value)| {
                    format!(
                        "{}={}",
                        printable(name),
                        if value.is_null() { "null".into() } else { inline(value) }
                    )
                })
                .collect::<Vec<_>>()
                .join(" ")
        }
        other => other.to_string(),
    }
}

fn is_blank(value: &Value) -> bool {
    value.is_null()
        || value.as_array().is_some_and(Vec::is_empty)
        || value.as_object().is_some_and(Map::is_empty)
}

/// The column's name says how its numbers and times read best.
fn cell(name: &str, value: &Value) -> String {
    let time = value
        .as_str()
        .filter(|_| name.ends_with("_at") || name == "due")
        .and_then(|text| text.parse::<Time>().ok());
    let text = match (value.as_f64(), time) {
        (Some(share), _) if name.ends_with("_share") || name.ends_with("_rate") => {
            format!("{:.0}%", share * 100.0)
        }
        (Some(seconds), _) if name.contains("seconds") => Span::seconds(seconds.round() as i64).roughly(),
        (_, Some(time)) => time.utc().format("%Y-%m-%dT%H:%M:%SZ").to_string(),
        _ if is_blank(value) => "-".into(),
        _ => inline(value),
    };
    match text.char_indices().nth(CELL_CHARS).filter(|_| name != "error.message") {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

fn grid(rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = comfy_table::Table::new();
    table.load_preset(comfy_table::presets::NOTHING).add_rows(rows);
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    table.trim_fmt()
}

pub struct TerminalTable<'a> {
    json: bool,
    columns: &'a [&'a str],
    rows: Vec<Value>,
    pub printed: usize,
}

impl<'a> TerminalTable<'a> {
    pub fn new(global: &Global, columns: &'a [&'a str]) -> Self {
        TerminalTable { json: global.json, columns, rows: Vec::new(), printed: 0 }
    }

    pub fn push(&mut self, row: Value) -> Result<()> {
        self.rows.push(row);
        if self.rows.len() >= BLOCK_ROWS { self.finish() } else { Ok(()) }
    }

    /// Prints what has been pushed.
    pub fn finish(&mut self) -> Result<()> {
        let rows = std::mem::take(&mut self.rows);
        let first = std::mem::replace(&mut self.printed, 0);
        self.printed = first + rows.len();
        if rows.is_empty() {
            return Ok(());
        }
        if self.json {
            return say(rows.iter().map(Value::to_string).collect::<Vec<_>>().join("\n"));
        }
        let heading = |name: &&str| {
            name.split(['.', '|'])
                .next()
                .unwrap_or(name)
                .replace("seconds", "time")
                .replace('_', " ")
                .to_uppercase()
        };
        let headings = (first == 0).then(|| self.columns.iter().map(heading).collect());
        say(grid(headings.into_iter().chain(
            rows.iter().map(|row| self.columns.iter().map(|name| cell(name, field(row, name))).collect()),
        )))
    }
}

/// The site's status, with a line in words for each trouble.
pub fn status(global: &Global, mut status: Value) -> Result<()> {
    if !global.json {
        let troubles: Vec<Finding> = serde_json::from_value(status["troubles"].take()).unwrap_or_default();
        let others = troubles.iter().map(Finding::to_string).filter(|trouble| status["fault"] != *trouble);
        status["troubles"] =
            Some(others.collect::<Vec<_>>().join("\n")).filter(|text| !text.is_empty()).into();
    }
    record(global, &status)
}

pub fn record(global: &Global, record: &Value) -> Result<()> {
    if global.json { say(record) } else { say(outline::of(record)) }
}
