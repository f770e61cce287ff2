//! `techlog backtest`.

mod feed;

use std::path::PathBuf;

use anyhow::{Result, bail};
use serde_json::json;
use techlog_domain::records::episode::Episode;
use techlog_domain::records::request::Request;
use techlog_domain::text::counted;

use crate::cli::Global;
use crate::print::Table;

/// Try rules on a file, or on the service's own history. Nothing is changed
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  techlog backtest --rules rules.toml history.csv --asset P-7\n  techlog backtest --rules new.toml --against old.toml"
)]
pub struct Backtest {
    #[arg(long, value_name = "FILE")]
    rules: PathBuf,
    /// A table or a file of commands; - for standard input [default: the service's history]
    input: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Tables")]
    table: techlog_table::Options,
}

impl Backtest {
    pub fn run(self, global: &Global) -> Result<()> {
        let rules = vec![crate::rules::read(&self.rules)?.0];
        let Some(feed::Fed { backtests, refused }) =
            feed::run(global, rules, self.input.as_deref(), &self.table)?
        else {
            return Ok(());
        };
        let (view, mut table) = (backtests[0].view(), Table::new(global, &["kind", "id", "rule", "asset"]));
        let episodes = view.all::<Episode>().map(|episode| ("episode", json!(episode)));
        for (kind, mut record) in
            episodes.chain(view.all::<Request>().map(|request| ("request", json!(request))))
        {
            record.as_object_mut().map(|fields| fields.shift_insert(0, "kind".into(), kind.into()));
            table.push(record)?;
        }
        table.finish()?;
        if refused > 0 {
            bail!("{} refused, as named above; the rest were run", counted(refused, "command"));
        }
        Ok(())
    }
}
