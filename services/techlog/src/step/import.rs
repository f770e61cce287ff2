//! `techlog step import`.

use std::cell::RefCell;
use std::collections::{HashSet, VecDeque};

use anyhow::{Context, Result, ensure};
use serde_json::json;
use techlog_domain::text::{counted, excerpt, printable};
use techlog_domain::{Code, Id, Receipt, Ref};
use techlog_import::{Batches, Counts, Handling, REFUSALS_NAMED};
use techlog_step::{Import, Options, Remainder};
use techlog_wire::command;

use super::{note, say_counts, with_file_name};
use crate::cli::Global;
use crate::input::{self, InputFile};
use crate::print::say;
use crate::send::fail_if_refused;

/// The file's records that the site has refused. Later commands that name one are refused too, since they
/// would otherwise change the site's own record of the same id.
#[derive(Default)]
struct RefusedRecords {
    /// For each command that awaits its receipt, in order: the record that it creates, if any.
    unanswered: VecDeque<Option<Ref>>,
    /// The same records, as a set. A command that needs one waits until their receipts have come.
    undecided: HashSet<Ref>,
    refused: HashSet<Ref>,
    refusals: u64,
    ids_taken: bool,
}

impl RefusedRecords {
    fn take_receipt(&mut self, source: &InputFile, line: u64, receipt: Receipt) {
        let created = self.unanswered.pop_front().flatten().and_then(|item| self.undecided.take(&item));
        let Some(refusal) = receipt.error else { return };
        self.refused.extend(created);
        self.ids_taken |= refusal.code == Code::IdTaken;
        self.refusals += 1;
        if self.refusals <= REFUSALS_NAMED {
            eprintln!("{}:{line}: {}", source.name, printable(&refusal.message));
        }
    }

    fn command(&mut self, step: techlog_step::Step) -> techlog_domain::ParsedCommand {
        self.undecided.extend(step.creates.clone());
        self.unanswered.push_back(step.creates);
        let Some(Ref { kind, id }) = step.needs.iter().find(|item| self.refused.contains(item)) else {
            return command::from_value(step.command);
        };
        Err(Code::NotFound.because(format!("this needs the {kind} `{}`, which was refused", excerpt(id))))
    }
}

pub fn run(global: &Global, source: &InputFile, prefix: Option<Id>) -> Result<()> {
    let client = global.client()?;
    let options = Options {
        security_levels: client.status()?.security_levels,
        prefix: prefix.unwrap_or_default().to_string(),
        now: techlog_engine::now(),
    };
    let import = Import::read(source.text("checking")?, options)
        .map_err(|error| with_file_name(source, error.into()))?;
    import.notes.iter().for_each(note);
    let (refused_records, bar) =
        (RefCell::new(RefusedRecords::default()), input::progress("importing", import.records()));
    let mut batches = Batches::new(&client, Handling::ALREADY_JUDGED, |line, receipt| {
        refused_records.borrow_mut().take_receipt(source, line, receipt);
        Ok(())
    });
    let sent = import.run::<anyhow::Error>(&mut |step| {
        if step.needs.iter().any(|item| refused_records.borrow().undecided.contains(item)) {
            batches.send()?;
        }
        bar.inc(step.creates.is_some().into());
        let (line, command) = (step.line, refused_records.borrow_mut().command(step));
        batches.push(line, command)
    });
    let sent = sent
        .and_then(|remainder| batches.send().map(|()| remainder))
        .map_err(|error| with_file_name(source, error));
    drop(bar);
    let counts = batches.counts;
    print_summary(
        global,
        counts,
        &import.notes,
        &sent.context("the import stopped; run it again to take in the rest")?,
    )?;
    ensure!(
        !refused_records.borrow().ids_taken,
        "the site has other records under some of the file's ids; import with --prefix to keep both"
    );
    fail_if_refused(counts)
}

fn print_summary(global: &Global, counts: Counts, notes: &[String], remainder: &Remainder) -> Result<()> {
    let (Counts { accepted, duplicate, refused }, Remainder { not_kept, undated, undated_as }) =
        (counts, remainder);
    if *undated > 0 {
        note(format!("the file lacks {}; {undated_as} stands in", counted(*undated, "time")));
    }
    if global.json {
        return say(
            json!({"accepted": accepted, "duplicate": duplicate, "refused": refused, "not_kept": not_kept, "notes": notes}),
        );
    }
    say(format!("{accepted} accepted, {duplicate} duplicate, {refused} refused"))?;
    if !not_kept.is_empty() {
        say("Not kept:")?;
    }
    say_counts(not_kept)
}
