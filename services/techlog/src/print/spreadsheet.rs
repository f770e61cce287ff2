//! `list --csv`: what a spreadsheet opens properly, and in which no text becomes a formula or steers a terminal.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Seek, Write};

use anyhow::Result;
use serde_json::{Map, Value};
use techlog_domain::text::{printable_lines, spreadsheet_safe};

/// Observations bring their own columns, so the rows wait in a file until all are known.
pub struct Spreadsheet {
    columns: Map<String, Value>,
    rows: BufWriter<File>,
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => spreadsheet_safe(text),
        Value::Array(items) if items.iter().all(Value::is_string) => {
            spreadsheet_safe(&items.iter().filter_map(Value::as_str).collect::<Vec<_>>().join("; "))
        }
        other => printable_lines(&other.to_string()),
    }
}

impl Spreadsheet {
    pub fn new(first_columns: &[&str]) -> Result<Spreadsheet> {
        let columns = first_columns
            .iter()
            .filter(|name| **name != "values")
            .map(|name| (name.to_string(), Value::Null))
            .collect();
        Ok(Spreadsheet { columns, rows: BufWriter::new(tempfile::tempfile()?) })
    }

    pub fn push(&mut self, record: Value) -> Result<()> {
        let Value::Object(mut fields) = record else { return Ok(()) };
        if let Some(Value::Object(values)) = fields.shift_remove("values") {
            for (metric, mut value) in values {
                let unit = value
                    .get("unit")
                    .and_then(Value::as_str)
                    .map(|unit| format!(" [{unit}]"))
                    .unwrap_or_default();
                let name = if fields.contains_key(&metric) {
                    format!("values.{metric}{unit}")
                } else {
                    format!("{metric}{unit}")
                };
                fields.insert(name, value.get_mut("value").map(Value::take).unwrap_or(value));
            }
        }
        fields.keys().for_each(|name| _ = self.columns.entry(name).or_insert(Value::Null));
        Ok(writeln!(self.rows, "{}", Value::Object(fields))?)
    }

    pub fn finish(self) -> Result<()> {
        let (mut rows, mut output) = (self.rows.into_inner()?, std::io::stdout().lock());
        rows.rewind()?;
        // Without the mark, Excel takes the file for a legacy code page.
        output.write_all("\u{feff}".as_bytes())?;
        let mut writer = csv::WriterBuilder::new()
            .terminator(csv::Terminator::CRLF)
            .quote_style(csv::QuoteStyle::NonNumeric)
            .from_writer(output);
        writer
            .write_record(self.columns.keys().map(|name| spreadsheet_safe(name)))
            .map_err(std::io::Error::from)?;
        for line in BufReader::new(rows).lines() {
            let record: Value = serde_json::from_str(&line?)?;
            writer
                .write_record(self.columns.keys().map(|name| cell(&record[name])))
                .map_err(std::io::Error::from)?;
        }
        Ok(writer.flush()?)
    }
}
