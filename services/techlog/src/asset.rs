//! `techlog asset`.

use anyhow::Result;
use clap::Subcommand;

use crate::cli::Global;
use crate::command::MoveArgs;

/// Take an asset out of service, put it back, or learn its baselines again
#[derive(Subcommand)]
#[command(after_help = "Example:\n  techlog asset retire P-7")]
pub enum AssetCommand {
    /// No rule runs on it any more, and its unfinished requests are flagged
    ///
    /// Its active episodes end.
    #[command(after_help = "Example:\n  techlog asset retire P-7 --note \"Sold\"")]
    Retire(MoveArgs),
    /// Put it back into service
    ///
    /// Its services have kept their counts. Its other rules are warmed from history, as new rules are.
    #[command(after_help = "Example:\n  techlog asset reinstate P-7")]
    Reinstate(MoveArgs),
    /// Learn its normal levels again, as after an overhaul
    #[command(
        after_help = "Example:\n  techlog asset rebaseline P-7 --at 2026-03-01 --note \"New impeller\""
    )]
    Rebaseline(MoveArgs),
}

impl AssetCommand {
    pub fn run(self, global: &Global) -> Result<()> {
        match self {
            AssetCommand::Retire(args) => args.give(global, "asset.retire", "retired"),
            AssetCommand::Reinstate(args) => args.give(global, "asset.reinstate", "in service"),
            AssetCommand::Rebaseline(args) => {
                args.give(global, "asset.rebaseline", "learns its baselines again")
            }
        }
    }
}
