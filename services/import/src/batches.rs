//! Sends commands in order, a batch at a time, and counts their receipts.

use std::io::Read;

use serde::Serialize;
use techlog_domain::{ParsedCommand, Receipt, Refusal, Status};
use techlog_wire::{Framed, Frames, command};

use crate::{Handling, ImportError, ImportTarget, KnownAssets};

const BATCH_BYTES: usize = 1 << 20;
const BATCH_COMMANDS: usize = 5_000;

#[derive(Clone, Copy, Default, Serialize)]
pub struct Counts {
    pub accepted: u64,
    pub duplicate: u64,
    pub refused: u64,
}

/// Sends commands in order, a batch at a time, and gives each receipt with its command's line.
pub struct Batches<'a, T, F> {
    target: &'a T,
    handling: Handling,
    body: Vec<u8>,
    /// Each command's line, and its refusal if it was not fit to send.
    waiting: Vec<(u64, Option<Refusal>)>,
    visit: F,
    pub counts: Counts,
}

impl<'a, T: ImportTarget, F: FnMut(u64, Receipt) -> Result<(), T::Error>> Batches<'a, T, F> {
    pub fn new(target: &'a T, handling: Handling, visit: F) -> Self {
        Batches { target, handling, body: Vec::new(), waiting: Vec::new(), visit, counts: Counts::default() }
    }

    pub fn push(&mut self, line: u64, parsed: ParsedCommand) -> Result<(), T::Error> {
        match parsed {
            Ok(submission) => {
                command::write(&submission, &mut self.body).map_err(ImportError::from)?;
                self.waiting.push((line, None));
            }
            Err(refusal) => self.waiting.push((line, Some(refusal))),
        }
        self.send_if_full()
    }

    /// If `known` is given, it meets each asset that the commands name.
    pub fn push_all(
        &mut self,
        mut commands: Frames<impl Read>,
        mut known: Option<&mut KnownAssets>,
    ) -> Result<(), T::Error> {
        while let Some((line, framed)) = commands.next_command().map_err(ImportError::from)? {
            match framed {
                Framed::Reading(reading, bytes) => {
                    if let (Some(known), Some(asset)) = (&mut known, reading.asset()) {
                        known.meet(asset);
                    }
                    self.body.extend_from_slice(bytes);
                    self.body.push(b'\n');
                    self.waiting.push((line, None));
                    self.send_if_full()?;
                }
                other => {
                    let parsed = other.parsed();
                    if let (Some(known), Ok(submission)) = (&mut known, &parsed) {
                        known.meet_command(&submission.command);
                    }
                    self.push(line, parsed)?
                }
            }
        }
        Ok(())
    }

    fn send_if_full(&mut self) -> Result<(), T::Error> {
        if self.body.len() >= BATCH_BYTES || self.waiting.len() >= BATCH_COMMANDS {
            self.send()
        } else {
            Ok(())
        }
    }

    pub fn send(&mut self) -> Result<(), T::Error> {
        let body = std::mem::take(&mut self.body);
        let mut receipts =
            if body.is_empty() { Vec::new() } else { self.target.send(body, self.handling)? }.into_iter();
        for (line, refusal) in std::mem::take(&mut self.waiting) {
            let Some(receipt) = refusal.map(Receipt::from).or_else(|| receipts.next()) else {
                return Err(ImportError::TooFewReceipts.into());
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
}
