//! `techlog send`.

use std::io::IsTerminal;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use techlog_domain::text::counted;
use techlog_import::{Batches, Counts, Handling};

use crate::cli::Global;
use crate::input::InputFile;
use crate::print::TerminalTable;

/// Send commands, and print a receipt for each
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  echo '{\"asset\": \"P-7\", \"values\": {\"oil_pressure\": 1.9}}' | techlog send"
)]
pub struct SendArgs {
    /// One JSON command, an array of them, or JSON Lines [default: standard input]
    file: Option<PathBuf>,
}

impl SendArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        if self.file.is_none() && std::io::stdin().is_terminal() {
            eprintln!("Type commands as JSON, one a line, and end with Ctrl-D.");
        }
        let (client, source) = (global.client()?, InputFile::open(&self.file.unwrap_or("-".into()))?);
        let mut table = TerminalTable::new(global, &["line", "status", "id", "position", "error.message"]);
        let mut batches = Batches::new(&client, Handling::LIVE, |line, receipt| {
            let mut row = serde_json::to_value(receipt)?;
            if !global.json {
                row["line"] = line.into();
            }
            table.push(row)
        });
        let sent = batches.push_all(source.commands("sending")?, None).and_then(|()| batches.send());
        let counts = batches.counts;
        table.finish()?;
        sent.and(fail_if_refused(counts))
    }
}

pub fn fail_if_refused(Counts { accepted, duplicate, refused }: Counts) -> Result<()> {
    let rest = if accepted + duplicate > 0 { ", since the rest went in" } else { "" };
    ensure!(refused == 0, "{} refused; mend and send what is named above{rest}", counted(refused, "command"));
    Ok(())
}
