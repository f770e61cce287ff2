//! `techlog step`.

mod clashes;
mod export;
mod import;
mod inspect;

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use techlog_domain::Id;
use techlog_domain::text::{excerpt, printable};

use self::export::ExtentArgs;
use crate::cli::Global;
use crate::input::InputFile;
use crate::print::say;

/// Exchange records as PLCS files (ISO 10303-239)
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  techlog step export site.stp")]
pub enum StepCommand {
    /// Save the site, or a part of it with all that the part refers to
    ///
    /// A part also has a composite's members, a state's ascriptions, a request's orders and a message's
    /// envelopes. A relationship or a consequence comes when all of its ends do. A security level that a
    /// record took from its sources is written as its own.
    #[command(
        after_help = "Examples:\n  techlog step export site.stp\n  techlog step export p7.stp --asset P-7 --from 2026-01-01"
    )]
    Export {
        /// - for standard output
        file: PathBuf,
        #[command(flatten)]
        extent: ExtentArgs,
    },
    /// Take in a file of the ARM, edition 1 or 2, or of a DEX. No rule runs and nothing is sent, and it is safe to run again
    ///
    /// An imported request never notifies, and an imported envelope is never delivered. A message whose
    /// captured records pass 128 KiB captures them anew. Complex instances are counted, and not kept. Lists
    /// may nest 64 deep, and one instance may have 8 MiB. The instances wait in TMPDIR.
    #[command(after_help = "Example:\n  techlog step import depot.stp --prefix depot/")]
    Import {
        /// Gzipped or not; - for standard input
        file: PathBuf,
        /// Put this before the file's ids, for a site that has its own WR-1. Assets and plain readings keep theirs
        #[arg(long, value_name = "TEXT")]
        prefix: Option<Id>,
        /// Check the file, and say what would be guessed or not kept. Nothing is stored
        #[arg(long)]
        dry_run: bool,
    },
    /// Read a STEP file of any schema, without a service, and count its instances by type
    #[command(after_help = "Example:\n  techlog step inspect depot.stp")]
    Inspect {
        file: PathBuf,
        /// Print each instance's texts instead, decoded
        #[arg(long)]
        texts: bool,
    },
}

impl StepCommand {
    pub fn run(self, global: &Global) -> Result<()> {
        match self {
            StepCommand::Export { file, extent } => export::run(global, &file, &extent),
            StepCommand::Import { file, prefix, dry_run } => {
                import::run(global, &InputFile::open(&file)?, prefix, dry_run)
            }
            StepCommand::Inspect { file, texts } => {
                let source = InputFile::open(&file)?;
                let shown = if texts {
                    inspect::print_texts(global, &source)
                } else {
                    inspect::print_counts(global, &source)
                };
                shown.map_err(|error| with_file_name(&source, error))
            }
        }
    }
}

/// An error in a STEP file starts with its line number. This puts the file's name before that.
fn with_file_name(source: &InputFile, error: anyhow::Error) -> anyhow::Error {
    error
        .downcast::<techlog_step::Error>()
        .map_or_else(|other| other, |error| anyhow!("{}:{error}", source.name))
}

fn note(text: impl ToString) {
    eprintln!("note: {}", printable(&text.to_string()));
}

fn say_counts(counts: &BTreeMap<String, u64>) -> Result<()> {
    counts.iter().try_for_each(|(name, count)| say(format!("{count:>9} {}", excerpt(name))))
}
