//! Readings as CSV.

use std::io::Write;

use anyhow::Result;
use techlog_domain::Datum;

use super::table::{ExportRow, ReadingsTable};
use techlog_domain::text::spreadsheet_safe;

pub fn write(table: ReadingsTable, output: &mut (dyn Write + Send)) -> Result<()> {
    // pandas reads a column of times only if all are written alike.
    let format = if table.has_fractions_of_seconds { "%Y-%m-%dT%H:%M:%S%.6fZ" } else { "%Y-%m-%dT%H:%M:%SZ" };
    let (columns, rows) = table.finish()?;
    let mut writer = csv::Writer::from_writer(output);
    let names = columns.iter().map(|column| spreadsheet_safe(&column.name));
    writer
        .write_record(["asset".into(), "at".into()].into_iter().chain(names))
        .map_err(std::io::Error::from)?;
    for row in rows {
        let ExportRow { asset, at, cells } = row?;
        let start =
            [spreadsheet_safe(asset.as_deref().unwrap_or_default()), at.utc().format(format).to_string()];
        let cells = cells.iter().map(|datum| match datum {
            Datum::Null => String::new(),
            Datum::Text(text) => spreadsheet_safe(text),
            other => serde_json::json!(other).to_string(),
        });
        writer.write_record(start.into_iter().chain(cells)).map_err(std::io::Error::from)?;
    }
    Ok(writer.flush()?)
}
