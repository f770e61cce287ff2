//! The commands that read: `list`, `show`, `history`, `why` and `why-not`.

use std::time::Duration;

use anyhow::{Result, bail};
use clap::Args;
use serde::de::DeserializeOwned;
use serde_json::Value;
use techlog_domain::query::Filter;
use techlog_domain::{Id, Kind};

use crate::cli::Global;
use crate::failure::Usage;
use crate::filters::{AsOfArg, Filters};
use crate::print::{self, Spreadsheet, TerminalTable, say, story};

const FOLLOW_EVERY: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq)]
pub enum ListedKind {
    Records(Kind),
    Events,
    BlindSpots,
    Due,
    Metrics,
    Inputs,
    Destinations,
}

impl std::str::FromStr for ListedKind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = if text == "event" { "events".into() } else { text.replace('_', "-") };
        let other = ListedKind::OTHERS.into_iter().find(|other| other.name() == name);
        other.map_or_else(|| text.parse().map(ListedKind::Records), Ok)
    }
}

impl ListedKind {
    /// The kinds that are not records.
    const OTHERS: [ListedKind; 6] = {
        use ListedKind::*;
        [Events, Metrics, Inputs, Destinations, BlindSpots, Due]
    };

    fn name(self) -> String {
        match self {
            ListedKind::Records(kind) => kind.plural(),
            ListedKind::Events => "events".into(),
            ListedKind::BlindSpots => "blind-spots".into(),
            ListedKind::Due => "due".into(),
            ListedKind::Metrics => "metrics".into(),
            ListedKind::Inputs => "inputs".into(),
            ListedKind::Destinations => "destinations".into(),
        }
    }

    fn none_found(self) -> String {
        match self {
            ListedKind::BlindSpots => "No blind spots.".into(),
            ListedKind::Due => "No services to come. They are those of `every` rules.".into(),
            _ => format!("No {}.", self.name()),
        }
    }
}

fn every_kind() -> String {
    let all = Kind::ALL.iter().copied().map(ListedKind::Records).chain(ListedKind::OTHERS);
    let names = Vec::from_iter(all.map(ListedKind::name)).join(", ");
    format!("One of: {names}\n\n`due` lists the services to come.")
}

/// List records of one kind
///
/// Records come in the order of their ids, and overdue ones by their dates. A plain list of observations
/// comes asset by asset, in time order. All filters must match, and a kind refuses one that it lacks.
///
/// `list events --asset` has the asset's observations, and the events of its episodes, states, requests and
/// messages. Blind spots and the services to come are worked out from the present, so they have no --as-of.
#[derive(Args)]
#[command(
    after_help = "Examples:\n  techlog list requests --status unfinished\n  techlog list observations --asset P-7 --csv > P-7.csv\n  techlog list blind-spots\n  techlog list due --to 2026-03-31\n  techlog list events --follow"
)]
pub struct ListArgs {
    /// What to list, such as assets, requests or events; --help names every kind
    #[arg(long_help = every_kind())]
    kind: ListedKind,
    /// Write every field as CSV for a spreadsheet
    ///
    /// It is UTF-8 with a byte-order mark, commas and CRLF.
    #[arg(long, conflicts_with = "follow")]
    csv: bool,
    /// For events: keep printing new ones as they are stored
    #[arg(long, conflicts_with_all = ["as_of", "reverse", "limit"])]
    follow: bool,
    #[command(flatten)]
    filters: Filters,
}

impl ListArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        let (client, name) = (global.client()?, self.kind.name());
        let (path, mut filter) = (["v1", &name], Filter::from(self.filters));
        if self.follow && self.kind != ListedKind::Events || self.csv && global.json {
            bail!(Usage::Inconsistent {
                remedy: "--follow is for `list events`, and --csv does not go with --json"
            });
        }
        if self.csv {
            let mut sheet = Spreadsheet::new(print::csv_columns(self.kind))?;
            client.records(&path, filter).try_for_each(|record| sheet.push(record?))?;
            return sheet.finish();
        }
        let mut table = TerminalTable::new(global, print::columns(self.kind));
        loop {
            // Reading up to a stated position says where to go on from, even if the filter passed nothing.
            let reached = self.follow.then(|| client.status()).transpose()?.map(|status| status.position);
            let mut last = filter.cursor.as_ref().and_then(|cursor| cursor.parse().ok());
            for record in client.records::<Value>(&path, filter.clone()) {
                let record = record?;
                last = last.max(record["position"].as_u64());
                table.push(record)?;
            }
            table.finish()?;
            let Some(reached) = reached else { break };
            filter.cursor = last.max(Some(reached)).map(|position| position.to_string());
            std::thread::sleep(FOLLOW_EVERY);
        }
        if table.printed == 0 && !global.json {
            eprintln!("{}", self.kind.none_found());
        }
        Ok(())
    }
}

/// Prints an answer as JSON, or as `tell` words it.
fn told<T: DeserializeOwned>(global: &Global, answer: Value, tell: fn(&T) -> String) -> Result<()> {
    if global.json { say(answer) } else { say(tell(&serde_json::from_value(answer)?)) }
}

/// Show one record
#[derive(Args)]
#[command(
    after_help = "Examples:\n  techlog show request WR-1\n  techlog show observation EP-4-composite --tree"
)]
pub struct ShowArgs {
    /// Such as asset, request or message; `techlog list --help` names every kind
    kind: ListedKind,
    id: Id,
    /// Draw a composite observation and all that is in it
    #[arg(long)]
    tree: bool,
    #[command(flatten)]
    past: AsOfArg,
}

impl ShowArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        let (client, name) = (global.client()?, self.kind.name());
        match (self.tree, self.kind) {
            (false, _) => print::record(global, &client.get(&["v1", &name, &self.id], &self.past.query())?),
            (true, ListedKind::Records(Kind::Observation)) => {
                told(global, client.get(&["v1", &name, &self.id, "tree"], &self.past.query())?, story::tree)
            }
            (true, _) => bail!(Usage::Inconsistent { remedy: "--tree is for observations" }),
        }
    }
}

/// List the events of one record, with who and when
#[derive(Args)]
#[command(after_help = "Example:\n  techlog history request WR-1")]
pub struct HistoryArgs {
    kind: Kind,
    id: Id,
    #[command(flatten)]
    past: AsOfArg,
}

impl HistoryArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        let (mut table, filter) = (
            TerminalTable::new(global, print::columns(ListedKind::Events)),
            Filter { as_of: self.past.as_of, ..Filter::default() },
        );
        let path = ["v1", &self.kind.plural(), &self.id, "history"];
        global.client()?.records(&path, filter).try_for_each(|event| table.push(event?))?;
        table.finish()
    }
}

/// Explain a work request: the readings, the rule version and the evaluation behind it
#[derive(Args)]
#[command(after_help = "Example:\n  techlog why WR-1")]
pub struct WhyArgs {
    request: Id,
    #[command(flatten)]
    past: AsOfArg,
}

impl WhyArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        told(
            global,
            global.client()?.get(&["v1", "requests", &self.request, "why"], &self.past.query())?,
            story::why,
        )
    }
}

/// Show how a rule stands on an asset: each clause, and what is unknown, waiting or shelved
#[derive(Args)]
#[command(after_help = "Example:\n  techlog why-not low-oil P-7")]
pub struct WhyNotArgs {
    rule: Id,
    asset: Id,
}

impl WhyNotArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        told(
            global,
            global.client()?.get(&["v1", "rules", &self.rule, "why-not"], &[("asset", self.asset)])?,
            story::why_not,
        )
    }
}
