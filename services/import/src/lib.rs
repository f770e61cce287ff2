//! Takes a file into a site, for `techlog import` and the console alike.
//!
//! [`SiteFacts`] are asked first, since they bear on how a table is read. [`Contents`] are the file once it has
//! been checked, and are sent to an [`ImportTarget`] while an [`ImportReporter`] is told how that goes.

mod batches;
pub mod commands;
mod contents;
mod known_assets;
mod old_work_checks;
mod site;
mod spellings;
mod work_orders;

use std::fmt::Display;

pub use batches::{Batches, Counts};
pub use contents::Contents;
pub use known_assets::KnownAssets;
use serde_json::Value;
pub use site::SiteFacts;
use techlog_domain::query::{Filter, Page};
use techlog_domain::text::excerpt;
use techlog_domain::{Receipt, Refusal, limits};

/// Of the commands that a site refuses, this many are named and the rest are counted.
pub const REFUSALS_NAMED: u64 = 100;

/// What a site does beyond storing the commands.
#[derive(Clone, Copy)]
pub struct Handling {
    pub notify: bool,
    pub rules: bool,
}

impl Handling {
    pub const LIVE: Handling = Handling { notify: true, rules: true };
    /// For what another system has judged already: no rule runs on it, and nothing is sent about it.
    pub const ALREADY_JUDGED: Handling = Handling { notify: false, rules: false };
}

/// A site, reached over HTTP or from within its own service. Every call blocks.
pub trait ImportTarget: Sync {
    type Error: From<ImportError> + Display;

    /// Gives a receipt for each line of JSON, or fails if the site cannot take commands just now.
    fn send(&self, lines: Vec<u8>, handling: Handling) -> Result<Vec<Receipt>, Self::Error>;

    /// What `/v1/<kind>` gives.
    fn page(&self, kind: &str, filter: &Filter) -> Result<Page<Value>, Self::Error>;

    fn rule_file(&self) -> Result<String, Self::Error>;

    fn each_record(
        &self,
        kind: &str,
        filter: Filter,
        mut visit: impl FnMut(Value) -> Result<(), ImportError>,
    ) -> Result<(), Self::Error> {
        let filter = Filter { limit: Some(limits::PAGE_RECORDS), ..filter };
        for records in filter.pages(|filter| self.page(kind, filter)) {
            records?.into_iter().try_for_each(&mut visit)?;
        }
        Ok(())
    }
}

/// Whoever is importing.
pub trait ImportReporter: Sync {
    /// Each stage begins with `done` at zero.
    fn progress(&self, doing: &'static str, done: u64, total: u64);

    /// Something that was assumed, or is odd.
    fn note(&self, note: String);

    fn refused(&self, line: u64, refusal: &Refusal);
}

#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error(transparent)]
    Table(#[from] techlog_table::Error),
    #[error(transparent)]
    Unreadable(#[from] std::io::Error),
    #[error("the SenML pack is over the limit of {} bytes; split it", limits::BODY_BYTES)]
    PackTooLarge,
    #[error(transparent)]
    InvalidPack(Refusal),
    #[error(
        "--service names `{}`, which is not an `every` rule in force that raises requests; apply it first{nearest}",
        excerpt(rule)
    )]
    NoSuchService { rule: String, nearest: String },
    /// A bug, or a service of another release.
    #[error(transparent)]
    Json(#[from] serde_json::Error),
    #[error("the service gave too few receipts")]
    TooFewReceipts,
}

/// The items in turn, with the progress through them told now and then.
fn reported<'a, T>(
    reporter: &'a impl ImportReporter,
    (doing, total): (&'static str, u64),
    items: impl IntoIterator<Item = T> + 'a,
) -> impl Iterator<Item = T> {
    (0..).zip(items).map(move |(done, item)| {
        if done % 1_000 == 0 {
            reporter.progress(doing, done, total);
        }
        item
    })
}
