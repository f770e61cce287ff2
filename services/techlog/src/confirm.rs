//! `techlog confirm`, which ends the faults that wait for an operator.

use anyhow::Result;
use techlog_wire::routes::{Confirmable, Confirmation};

use crate::cli::Global;
use crate::print;

/// End a fault that waits for an operator's word. `doctor` says when one does
///
/// After `confirm clock`, the time that the jump passed over counts as an outage.
///
/// `confirm log` records the loss as a `history.lost` event, and skips enough numbers that no id which went
/// out is given again. The old views are kept in the data folder, as `views.kept-…`.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  techlog confirm clock")]
pub struct ConfirmArgs {
    check: Check,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Check {
    /// The clock has jumped, and is right now
    Clock,
    /// The log has lost its end, and the site is to go on without it
    Log,
    /// Messages were dropped, and that has been dealt with
    Dropped,
}

impl ConfirmArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        let check = match self.check {
            Check::Clock => Confirmable::Clock,
            Check::Log => Confirmable::Log,
            Check::Dropped => Confirmable::Dropped,
        };
        let confirmation = serde_json::to_vec(&Confirmation { check })?;
        print::status(global, global.client()?.post(&["v1", "confirm"], confirmation)?)?;
        if let Check::Log = self.check {
            eprintln!(
                "note: rules and settings that were applied in the lost part are gone too. Check `techlog list rules`, then take a new backup"
            );
        }
        Ok(())
    }
}
