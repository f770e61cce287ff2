//! `techlog order`.

use anyhow::Result;
use clap::Subcommand;

use crate::cli::Global;
use crate::command::CompletionArgs;

/// Complete a work order. `techlog request order` issues one
#[derive(Subcommand)]
#[command(after_help = "Example:\n  techlog order complete WO-1")]
pub enum OrderCommand {
    /// Say that the work is done, which completes each of its requests that is unfinished
    ///
    /// An order stays open until this is said, even if all its requests are finished. Give --at if the work
    /// was done a while ago. A date with no time means the end of that day, or now if it is today.
    #[command(after_help = "Example:\n  techlog order complete WO-1 --failure-code bearing")]
    Complete(CompletionArgs),
}

impl OrderCommand {
    pub fn run(self, global: &Global) -> Result<()> {
        let OrderCommand::Complete(args) = self;
        args.give(global, "order.complete")
    }
}
