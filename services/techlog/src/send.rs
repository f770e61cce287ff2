//! `techlog send`, and the batching that `import` shares.

use std::io::{IsTerminal, Read};
use std::path::PathBuf;

use anyhow::{Result, bail};
use serde::Serialize;
use techlog_domain::text::counted;
use techlog_domain::{Receipt, Refusal, Status};
use techlog_wire::{Framed, Frames, command};

use crate::cli::Global;
use crate::client::Client;
use crate::input::Source;
use crate::print::Table;

const BATCH_BYTES: usize = 1 << 20;
const BATCH_COMMANDS: usize = 5_000;

/// Send commands, and print a receipt for each
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  echo '{\"asset\": \"P-7\", \"values\": {\"oil_pressure\": 1.9}}' | techlog send"
)]
pub struct Send {
    /// One JSON command, an array of them, or JSON Lines [default: standard input]
    file: Option<PathBuf>,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Counts {
    pub accepted: u64,
    pub duplicate: u64,
    pub refused: u64,
}

/// Sends commands in order, a batch at a time, and gives each receipt with its command's line.
pub struct Batches<'a, F> {
    client: &'a Client,
    handling: &'a [(&'a str, bool)],
    body: Vec<u8>,
    /// Each command's line, and its refusal if it was not fit to send.
    waiting: Vec<(u64, Option<Refusal>)>,
    visit: F,
    pub counts: Counts,
}

impl<'a, F: FnMut(u64, Receipt) -> Result<()>> Batches<'a, F> {
    pub fn new(client: &'a Client, handling: &'a [(&'a str, bool)], visit: F) -> Self {
        Batches { client, handling, body: Vec::new(), waiting: Vec::new(), visit, counts: Counts::default() }
    }

    pub fn push(&mut self, line: u64, parsed: techlog_domain::Parsed) -> Result<()> {
        match parsed {
            Ok(submission) => {
                command::write(&submission, &mut self.body).map(|()| self.waiting.push((line, None)))?
            }
            Err(refusal) => self.waiting.push((line, Some(refusal))),
        }
        self.send_if_full()
    }

    pub fn push_all(&mut self, mut commands: Frames<impl Read>) -> Result<()> {
        while let Some((line, framed)) = commands.next_command()? {
            match framed {
                Framed::Reading(_, bytes) => {
                    self.body.extend_from_slice(bytes);
                    self.body.push(b'\n');
                    self.waiting.push((line, None));
                    self.send_if_full()?;
                }
                other => self.push(line, other.parsed())?,
            }
        }
        Ok(())
    }

    fn send_if_full(&mut self) -> Result<()> {
        if self.body.len() >= BATCH_BYTES || self.waiting.len() >= BATCH_COMMANDS {
            self.send()
        } else {
            Ok(())
        }
    }

    pub fn send(&mut self) -> Result<()> {
        let body = std::mem::take(&mut self.body);
        let mut receipts =
            if body.is_empty() { Vec::new() } else { self.client.commands(body.into(), self.handling)? }
                .into_iter();
        for (line, refusal) in std::mem::take(&mut self.waiting) {
            let Some(receipt) = refusal.map(Receipt::from).or_else(|| receipts.next()) else {
                bail!("the service gave too few receipts")
            };
            self.counts.add(receipt.status);
            (self.visit)(line, receipt)?;
        }
        Ok(())
    }
}

impl Counts {
    pub fn add(&mut self, status: Status) {
        *match status {
            Status::Accepted => &mut self.accepted,
            Status::Duplicate => &mut self.duplicate,
            Status::Refused => &mut self.refused,
        } += 1;
    }

    pub fn check(self) -> Result<()> {
        if self.refused > 0 {
            bail!(
                "{} refused; mend and send what is named above, since the rest went in",
                counted(self.refused, "command")
            );
        }
        Ok(())
    }
}

impl Send {
    pub fn run(self, global: &Global) -> Result<()> {
        if self.file.is_none() && std::io::stdin().is_terminal() {
            eprintln!("Type commands as JSON, one a line, and end with Ctrl-D.");
        }
        let (client, source) = (global.client()?, Source::open(&self.file.unwrap_or("-".into()))?);
        let mut table = Table::new(global, &["line", "status", "id", "position", "error.message"]);
        let mut batches = Batches::new(&client, &[], |line, receipt| {
            let mut row = serde_json::to_value(receipt)?;
            if !global.json {
                row["line"] = line.into();
            }
            table.push(row)
        });
        let sent = batches.push_all(source.commands("sending")?).and_then(|()| batches.send());
        let counts = batches.counts;
        table.finish()?;
        sent.and(counts.check())
    }
}
