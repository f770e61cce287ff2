//! `techlog demo`.

use anyhow::Result;

use crate::cli::Global;

/// Run the service on a simulated fleet
#[derive(clap::Args)]
#[command(after_help = "Example:\n  techlog demo")]
pub struct Demo {}

impl Demo {
    pub fn run(self, _: &Global) -> Result<()> {
        crate::serve::run(&Default::default(), "warn", |_| {})
    }
}
