//! `techlog completions` and `techlog manual`, both made from the command line's own description.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;

use crate::cli::Cli;

/// Print the script that completes commands in a shell
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  techlog completions bash > ~/.local/share/bash-completion/completions/techlog"
)]
pub struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub fn run(self) -> Result<()> {
        // The generator panics on a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "techlog", &mut script);
        Ok(std::io::stdout().write_all(&script)?)
    }
}

/// Write the manual pages, one for each command
#[derive(clap::Args)]
#[command(after_help = "Example:\n  techlog manual ~/.local/share/man/man1")]
pub struct Manual {
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

impl Manual {
    pub fn run(self) -> Result<()> {
        std::fs::create_dir_all(&self.folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &self.folder))
            .with_context(|| format!("cannot write in {}; name another folder", self.folder.display()))
    }
}
