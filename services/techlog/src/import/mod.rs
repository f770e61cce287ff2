//! `techlog import`.

mod dry_run;
mod old_work_checks;
mod site;
mod work_orders;

use std::path::PathBuf;

use anyhow::{Context, Result};
use techlog_domain::query::Page;
use techlog_domain::text::printable;
use techlog_domain::{BlindSpot, Command, Receipt};
use techlog_table::{Options, Register, SiteContext, TableKind, WorkOrders};

pub use self::dry_run::dry_run;
use self::site::Site;
use crate::cli::Global;
use crate::client::Client;
use crate::input::{self, Source};
use crate::print::{note_blind_spots, say};
use crate::send::{Batches, Counts};

pub const REFUSALS_NAMED: u64 = 100;

/// Import readings, a register, old work orders or commands. Nothing is added twice, so it is safe to run again
#[derive(clap::Args)]
#[command(after_help = "Examples:
  techlog import history.csv --asset P-7 --no-notify
  techlog import register.xlsx --as assets
  techlog import orders.csv --as requests --service \"oil-change=Oil change\"
  techlog import tags.parquet --metric-column Tag --tag \"{asset}.{metric}.PV\" --quality-column Status")]
pub struct Import {
    /// CSV, a workbook, Parquet, an HTML table, JSON rows or JSON commands, zipped or not; - for standard input
    file: PathBuf,
    /// For old history: requests are raised, but nothing is sent out about them
    #[arg(long)]
    no_notify: bool,
    #[command(flatten, next_help_heading = "Tables")]
    table: Options,
}

enum Contents {
    Commands,
    Readings(techlog_table::Table),
    Assets(Register),
    Requests(WorkOrders),
}

impl Contents {
    fn read(source: &Source, options: &Options, site: &SiteContext) -> Result<Contents> {
        Ok(match options.kind() {
            _ if !source.is_table(options)? => Contents::Commands,
            TableKind::Readings => {
                Contents::Readings(source.read(options, site, techlog_table::Table::read)?)
            }
            TableKind::Assets => Contents::Assets(source.read(options, site, Register::read)?),
            TableKind::Requests => Contents::Requests(source.read(options, site, WorkOrders::read)?),
        })
    }

    fn preview(&self) -> Option<&techlog_table::Preview> {
        match self {
            Contents::Commands => None,
            Contents::Readings(table) => Some(table.preview()),
            Contents::Assets(Register { preview, .. }) | Contents::Requests(WorkOrders { preview, .. }) => {
                Some(preview)
            }
        }
    }
}

/// Names the first of the commands that the site refuses.
struct Refusals<'a> {
    source: &'a Source,
    named: u64,
}

impl Refusals<'_> {
    fn take(&mut self, line: u64, receipt: &Receipt) {
        if let Some(refusal) = receipt.error.as_ref().filter(|_| self.named < REFUSALS_NAMED) {
            self.named += 1;
            eprintln!("{}:{line}: {}", self.source.name, printable(&refusal.message));
        }
    }
}

impl Import {
    pub fn run(self, global: &Global) -> Result<()> {
        let (client, source) = (global.client()?, Source::open(&self.file)?);
        source.refuse_if_empty()?;
        let options = self.table.with_map()?;
        let site = Site::ask(&client, options.dry_run)?;
        site.check_services(&options)?;
        let has_metric = |name: &str| site.has_metric(name);
        let context = site.context(&has_metric);
        let contents = Contents::read(&source, &options, &context)?;
        if options.dry_run {
            return dry_run(global, &source, contents.preview(), &context);
        }
        contents.preview().into_iter().for_each(input::print_notes);
        let skipped = contents.preview().and_then(|preview| preview.skipped()).map_or(0, |(count, _)| count);
        let (counts, sent) = self.send(&client, &source, contents);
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
        sent.context("the import stopped; run it again to take in the rest").and(counts.check())
    }

    /// Gives what went in even if the rest did not.
    fn send(&self, client: &Client, source: &Source, contents: Contents) -> (Counts, Result<()>) {
        let (handling, mut refusals) = ([("notify", !self.no_notify)], Refusals { source, named: 0 });
        if let Contents::Requests(WorkOrders { orders, .. }) = contents {
            return work_orders::send(client, orders, refusals);
        }
        let mut batches = Batches::new(client, &handling, |line, receipt| {
            refusals.take(line, &receipt);
            Ok(())
        });
        let pushed = match contents {
            Contents::Readings(table) => {
                input::progress("importing", table.len()).wrap_iter(table.into_rows()).try_for_each(|row| {
                    let row = row?;
                    batches.push(row.line, Ok(row.into()))
                })
            }
            Contents::Assets(Register { assets, .. }) => {
                input::progress("importing", assets.len() as u64).wrap_iter(assets.into_iter()).try_for_each(
                    |(line, asset)| batches.push(line, Ok(Command::RegisterAsset(asset.into()).into())),
                )
            }
            _ => source.commands("importing").and_then(|commands| batches.push_all(commands)),
        };
        let sent = pushed.and_then(|()| batches.send());
        (batches.counts, sent)
    }
}
