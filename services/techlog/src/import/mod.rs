//! `techlog import`.

mod dry_run;

use std::path::PathBuf;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::{Context, Result};
use chrono_tz::Tz;
use indicatif::ProgressBar;
use techlog_domain::query::Page;
use techlog_domain::text::printable;
use techlog_domain::{BlindSpot, Refusal};
use techlog_import::{Contents, Counts, ImportReporter, REFUSALS_NAMED, SiteFacts};
use techlog_table::{Options, SiteContext};

pub use self::dry_run::dry_run;
use crate::cli::Global;
use crate::client::Client;
use crate::input::{self, InputFile};
use crate::print::{note_blind_spots, say};
use crate::send::fail_if_refused;

/// Import readings, a register, old work orders or commands. Nothing is added twice, so it is safe to run again
///
/// The format is known by the content: text, .xlsx, .xlsb, .xls, .ods, Parquet (any compression but LZO),
/// JSON rows, an HTML table, Excel 2003 XML, JSON commands or a SenML pack of up to 8 MiB. The keys of an
/// inner JSON object are columns such as `motor.rpm`. In Parquet, a column of lists is left out, and a time
/// that is not marked as UTC is a local one, except in the old INT96 type.
///
/// Times may be ISO 8601, numeric dates in any order, dates with month names, workbook dates, or epoch counts
/// from seconds to nanoseconds. A time in an hour that the clocks skip makes a bad row. Ids and text are kept
/// as written, with no Unicode normalisation.
///
/// A number with a leading zero is text. In a file with no comma in any number, `1.234` has a decimal point.
/// A workbook's numbers are read without their format, so an id that only shows as `007` is `7`. A unit may
/// stand in a heading, in its own row or column, in the cell, or above the table. The heading `Oil psi` gets a
/// unit only if the rules declare one for `oil_psi`.
///
/// In a register, `N/A`, `null` or `-` removes a property. A work order that is done but has no completion date
/// counts as completed when it was raised. Its priority is kept if it is in words, and not if it is a number.
/// Its asset is created if the site lacks it, with a note.
///
/// Empty rows, ruled lines and # comments are passed over, and so are totals and row counts, with a note. A
/// further header down the file may add, drop or move columns, and each row is read by its own. A last line
/// that is cut off is a bad row. In a register or in work orders, a cell that is merged down a column holds
/// for each of its rows.
///
/// Give a COLUMN by its number, or by its name in any case, with or without the unit in brackets.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  techlog import history.csv --asset P-7 --no-notify
  techlog import register.xlsx --as assets
  techlog import orders.csv --as requests --service \"oil-change=Oil change\"
  techlog import tags.parquet --metric-column Tag --tag \"{asset}.{metric}.PV\" --quality-column Status")]
pub struct ImportArgs {
    /// CSV, a workbook, Parquet, an HTML table, JSON rows or JSON commands, zipped or not; - for standard input
    file: PathBuf,
    /// For old history: requests are raised, but nothing is sent out about them
    #[arg(long)]
    no_notify: bool,
    #[command(flatten, next_help_heading = "Tables")]
    table: Options,
}

struct Terminal<'a> {
    source: &'a InputFile,
    bar: ProgressBar,
    refusals: AtomicU64,
}

impl ImportReporter for Terminal<'_> {
    fn progress(&self, doing: &'static str, done: u64, total: u64) {
        if done == 0 {
            self.bar.set_message(doing);
            self.bar.set_length(total);
            self.bar.reset();
        }
        self.bar.set_position(done);
    }

    fn note(&self, note: String) {
        self.bar.finish_and_clear();
        eprintln!("note: {note}");
    }

    fn refused(&self, line: u64, refusal: &Refusal) {
        if self.refusals.fetch_add(1, Relaxed) < REFUSALS_NAMED {
            eprintln!("{}:{line}: {}", self.source.name, printable(&refusal.message));
        }
    }
}

/// The site's zone, or None if no service answers and a dry run goes on without one.
fn site_zone(client: &Client, is_dry_run: bool) -> Result<Option<Tz>> {
    match client.status() {
        Ok(status) => Ok(Some(status.timezone.parse().unwrap_or(Tz::UTC))),
        Err(_) if is_dry_run => {
            eprintln!(
                "note: no service answers, so its zone, rules, assets and metrics are not taken into account"
            );
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

/// Reads the file as a table, or gives None if it is a file of commands.
fn read_table(source: &InputFile, options: &Options, site: &SiteContext) -> Result<Option<Contents>> {
    source.is_table(options)?.then(|| source.read(options, site, Contents::read_table)).transpose()
}

impl ImportArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        let (client, source) = (global.client()?, InputFile::open(&self.file)?);
        source.refuse_if_empty()?;
        let (options, now) = (self.table.with_map()?, techlog_engine::now());
        let terminal = Terminal { source: &source, bar: input::progress("importing", 1), refusals: 0.into() };
        let zone = site_zone(&client, options.dry_run)?;
        let site = SiteFacts::ask(zone.and(Some(&client)), zone.unwrap_or(Tz::UTC), &terminal);
        site.check_services(&options)?;
        let mut table = site.with_context(now, |context| read_table(&source, &options, context))?;
        let mut known = site.assets();
        table.iter_mut().try_for_each(|table| table.compare_with(&mut known))?;
        let preview = table.as_ref().and_then(Contents::preview);
        if options.dry_run {
            return site.with_context(now, |context| dry_run(global, &source, preview, context, known));
        }
        preview.into_iter().for_each(input::print_notes);
        let skipped = preview.and_then(|preview| preview.skipped()).map_or(0, |(count, _)| count);
        let contents = table.map_or_else(|| source.commands("importing").map(Contents::Commands), Ok)?;
        let (counts, sent) = contents.send(&client, !self.no_notify, known, &terminal);
        terminal.bar.finish_and_clear();
        let shown @ Counts { accepted, duplicate, refused } =
            Counts { refused: counts.refused + skipped, ..counts };
        match global.json {
            true => say(serde_json::json!(shown))?,
            false => say(format!("{accepted} accepted, {duplicate} duplicate, {refused} refused"))?,
        }
        match sent.is_ok().then(|| client.get::<Page<BlindSpot>>(&["v1", "blind-spots"], &())) {
            Some(Ok(page)) => note_blind_spots(&page.items, page.next.is_none()),
            Some(Err(error)) => {
                eprintln!("note: the blind spots could not be read ({error}); try `techlog list blind-spots`")
            }
            None => {}
        }
        sent.context("the import stopped; run it again to take in the rest").and(fail_if_refused(counts))
    }
}
