//! `techlog export`.

mod csv;
mod parquet;
mod table;

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Subcommand;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value, json};
use techlog_domain::query::{Filter, ObservationFacts};
use techlog_domain::text::counted;
use techlog_domain::{Id, metric_name};

use self::table::ReadingsTable;
use crate::cli::Global;
use crate::client::Client;
use crate::failure::Usage;
use crate::filters::Filters;
use crate::print::say;

/// Write records to a file that pandas, DuckDB or a spreadsheet opens
#[derive(Subcommand)]
#[command(after_help = "Example:\n  techlog export readings P-7.parquet --asset P-7 --from 2026-01-01")]
pub enum ExportCommand {
    /// One row for each reading: its asset, its time and a column for each metric
    ///
    /// A column is named for its metric and unit, such as `oil [bar]`. Text among a metric's numbers has a
    /// column of its own, `oil.text`. A null is empty, like a value that was not sent. Retracted readings and
    /// reports without values are left out. The rows wait in TMPDIR until all the columns are known.
    #[command(
        after_help = "Example:\n  techlog export readings pumps.csv --model CP-40 --metric oil_pressure"
    )]
    Readings {
        /// Its ending says the format: .csv or .parquet. - writes CSV to standard output
        file: PathBuf,
        /// Only this metric; may be repeated
        #[arg(long = "metric", value_name = "NAME", value_parser = metric_name)]
        metrics: Vec<Id>,
        #[command(flatten)]
        filters: Filters,
    },
}

impl ExportCommand {
    pub fn run(self, global: &Global) -> Result<()> {
        let ExportCommand::Readings { file, metrics, filters } = self;
        let is_piped = file == Path::new("-");
        let write = match &*file.extension().unwrap_or_default().to_string_lossy().to_lowercase() {
            "parquet" | "pq" => parquet::write,
            ending if ending == "csv" || is_piped => csv::write,
            _ => bail!(Usage::Inconsistent { remedy: "the file's name must end in .csv or .parquet" }),
        };
        // The file is replaced only once it is whole. It is begun first, so that a wrong folder shows at once.
        let cannot_write = || format!("cannot write {}", file.display());
        let new_file = || {
            let usual = std::os::unix::fs::PermissionsExt::from_mode(0o666);
            tempfile::Builder::new().permissions(usual).tempfile_in(file.parent().unwrap_or(Path::new("")))
        };
        let temporary = (!is_piped).then(new_file).transpose().with_context(cannot_write)?;
        let table = fetch(&global.client()?, filters.into(), &metrics)?;
        for metric in metrics.iter().filter(|metric| !table.has(metric)) {
            eprintln!(
                "note: no reading that was chosen has `{metric}`; `techlog list metrics` gives the names"
            );
        }
        let rows = table.rows;
        let Some(mut temporary) = temporary else { return write(table, &mut std::io::stdout()) };
        let mut output = BufWriter::new(temporary.as_file_mut());
        write(table, &mut output).and_then(|()| Ok(output.flush()?)).with_context(cannot_write)?;
        drop(output);
        temporary.persist(&file).with_context(cannot_write)?;
        match global.json {
            true => say(json!({"readings": rows, "file": file})),
            false => say(format!("{} in {}", counted(rows, "reading"), file.display())),
        }
    }
}

fn fetch(client: &Client, mut filter: Filter, metrics: &[Id]) -> Result<ReadingsTable> {
    let (mut table, most) =
        (ReadingsTable::new()?, filter.limit.take().map_or(u64::MAX, |limit| limit as u64));
    let style = ProgressStyle::with_template("{spinner} {pos} readings")?;
    let bar = ProgressBar::new_spinner().with_style(style).with_finish(ProgressFinish::AndClear);
    for filter in by_asset(client, filter)? {
        let mut observations = client.records::<ObservationFacts>(&["v1", "observations"], filter);
        while table.rows < most
            && let Some(mut reading) = observations.next().transpose()?
        {
            reading.values.retain(|metric, _| metrics.is_empty() || metrics.contains(metric));
            if !reading.retracted && !reading.values.is_empty() {
                table.push(reading)?;
                bar.inc(1);
            }
        }
    }
    Ok(table)
}

/// Observations are not found by a property or a parent, so those are asked for one asset at a time.
fn by_asset(client: &Client, mut filter: Filter) -> Result<Vec<Filter>> {
    if filter.property.is_none() && filter.parent.is_none() {
        return Ok(vec![filter]);
    }
    let (property, parent) = (filter.property.take(), filter.parent.take());
    let Filter { asset, as_of, reverse, .. } = filter.clone();
    let chosen = Filter { property, parent, asset, as_of, reverse, ..Filter::default() };
    let of_asset = |asset: Value| Filter { asset: asset["id"].as_str().map(Id::from), ..filter.clone() };
    client.records(&["v1", "assets"], chosen).map(|asset| asset.map(of_asset)).collect()
}
