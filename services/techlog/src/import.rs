//! `techlog import`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use chrono_tz::Tz;
use techlog_domain::BlindSpot;
use techlog_domain::query::Page;
use techlog_domain::text::printable;

use crate::cli::Global;
use crate::input::{self, Source};
use crate::print::{note_blind_spots, say};
use crate::send::{Batches, Counts};

pub const REFUSALS_NAMED: u64 = 100;

/// Import a table or a file of commands. What is already there is not added twice, so it is safe to run again
#[derive(clap::Args)]
#[command(after_help = "Example:\n  techlog import history.csv --asset P-7 --no-notify")]
pub struct Import {
    /// CSV, a workbook, an HTML table or JSON commands, gzipped or not; - for standard input
    file: PathBuf,
    /// For old history: requests are raised, but nothing is sent out about them
    #[arg(long)]
    no_notify: bool,
    #[command(flatten, next_help_heading = "Tables")]
    table: techlog_table::Options,
}

/// Shows how a file is read, and sends nothing.
pub fn dry_run(source: &Source, table: Option<techlog_table::Table>) -> Result<()> {
    if let Some(table) = table {
        return say(table.describe().trim_end());
    }
    let (mut commands, mut counts) = (source.commands("checking")?, Counts::default());
    while let Some((line, framed)) = commands.next_command()? {
        match framed.parsed() {
            Ok(_) => counts.accepted += 1,
            Err(refusal) => {
                counts.refused += 1;
                eprintln!("{}:{line}: {refusal}", source.name);
            }
        }
    }
    say(format!("JSON commands: {} well formed, {} not", counts.accepted, counts.refused))?;
    anyhow::ensure!(counts.refused == 0, "mend the lines that are named above");
    Ok(())
}

impl Import {
    pub fn run(self, global: &Global) -> Result<()> {
        let (client, source) = (global.client()?, Source::open(&self.file)?);
        source.refuse_if_empty()?;
        let zone = match client.status() {
            Ok(status) => status.timezone.parse().unwrap_or(Tz::UTC),
            Err(_) if self.table.dry_run => Tz::UTC,
            Err(error) => return Err(error),
        };
        let table = source.table(&self.table, zone)?;
        if table.is_none() {
            input::refuse_table_options(&source, &self.table)?;
        }
        if self.table.dry_run {
            return dry_run(&source, table);
        }
        let (handling, mut named) = ([("notify", !self.no_notify)], 0);
        let mut batches = Batches::new(&client, &handling, |line, receipt| {
            if let Some(refusal) = receipt.error.filter(|_| named < REFUSALS_NAMED) {
                named += 1;
                eprintln!("{}:{line}: {}", source.name, printable(&refusal.message));
            }
            Ok(())
        });
        let skipped = table.as_ref().and_then(|table| table.skipped()).map_or(0, |(count, _)| count);
        let sent = match table {
            Some(table) => {
                input::progress("importing", table.len()).wrap_iter(table.into_rows()).try_for_each(|row| {
                    let row = row?;
                    batches.push(row.line, Ok(row.into()))
                })
            }
            None => batches.push_all(source.commands("importing")?),
        };
        let (sent, counts) = (sent.and_then(|()| batches.send()), batches.counts);
        let Counts { accepted, duplicate, refused } = Counts { refused: counts.refused + skipped, ..counts };
        match global.json {
            true => say(serde_json::json!(Counts { accepted, duplicate, refused }))?,
            false => say(format!("{accepted} accepted, {duplicate} duplicate, {refused} refused"))?,
        }
        match sent.is_ok().then(|| client.get::<Page<BlindSpot>>(&["v1", "blind-spots"], &())) {
            Some(Ok(page)) => note_blind_spots(&page.items, page.next.is_none()),
            Some(Err(error)) => {
                eprintln!("note: the blind spots could not be read ({error}); try `techlog list blind-spots`")
            }
            None => {}
        }
        sent.context("the import stopped; run it again to take in the rest").and(counts.check())
    }
}
