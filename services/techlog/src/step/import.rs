//! `techlog step import`.

use std::cell::RefCell;
use std::collections::{HashSet, VecDeque};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use techlog_domain::text::{counted, excerpt, printable};
use techlog_domain::{Code, Id, Receipt, Ref, Status, Tz};
use techlog_import::{Batches, Counts, Handling, REFUSALS_NAMED};
use techlog_step::{Import, Options, Remainder, Step};
use techlog_wire::command;

use super::{clashes, note, say_counts, with_file_name};
use crate::cli::Global;
use crate::client::Client;
use crate::input::{self, InputFile};
use crate::print::say;
use crate::send::fail_if_refused;

/// What the receipts so far mean for the steps to come.
#[derive(Default)]
struct Outcomes {
    /// For each command that awaits its receipt, in order: the record that it creates, and its updates.
    unanswered: VecDeque<(Option<Ref>, Vec<Step>)>,
    /// The same records, as a set. A command that needs one waits until their receipts have come.
    undecided: HashSet<Ref>,
    /// A later command that names one of these is refused too, since it would otherwise change the site's own
    /// record of the same id.
    refused: HashSet<Ref>,
    /// Those of the records that the site had already.
    updates: Vec<Step>,
    /// The records that the site took for others of its own: the line of the first, and how many.
    taken_for_others: Option<(u64, u64)>,
    refusals: u64,
    ids_taken: bool,
}

impl Outcomes {
    fn take_receipt(&mut self, source: &InputFile, line: u64, receipt: Receipt) {
        let (created, updates) = self.unanswered.pop_front().unwrap_or_default();
        let created = created.and_then(|item| self.undecided.take(&item));
        if let Some(item) = created.as_ref().filter(|_| receipt.status == Status::Duplicate) {
            match receipt.id.as_ref().is_none_or(|id| *id == item.id) {
                true => self.updates.extend(updates),
                false => self.taken_for_others.get_or_insert((line, 0)).1 += 1,
            }
        }
        let Some(refusal) = receipt.error else { return };
        self.refused.extend(created);
        self.ids_taken |= refusal.code == Code::IdTaken;
        self.refusals += 1;
        if self.refusals <= REFUSALS_NAMED {
            eprintln!("{}:{line}: {}", source.name, printable(&refusal.message));
        }
    }

    fn command(&mut self, step: Step) -> techlog_domain::ParsedCommand {
        self.undecided.extend(step.creates.clone());
        self.unanswered.push_back((step.creates, step.updates));
        let Some(Ref { kind, id }) = step.needs.iter().find(|item| self.refused.contains(item)) else {
            return command::from_value(step.command);
        };
        Err(Code::NotFound.because(format!("this needs the {kind} `{}`, which was refused", excerpt(id))))
    }

    fn note(&self) -> Option<String> {
        let (line, count) = self.taken_for_others?;
        Some(format!(
            "{} said the same as another under a different id, and became one with it; the first is on line {line}",
            counted(count, "link")
        ))
    }
}

pub fn run(global: &Global, source: &InputFile, prefix: Option<Id>, dry_run: bool) -> Result<()> {
    let client = global.client()?;
    let status = client.status()?;
    let options = Options {
        security_levels: status.security_levels,
        prefix: prefix.unwrap_or_default().to_string(),
        now: techlog_engine::now(),
    };
    let import = Import::read(source.text("checking")?, options)
        .map_err(|error| with_file_name(source, error.into()))?;
    import.notes.iter().for_each(note);
    clashes::check(&client, &import, status.timezone.parse().unwrap_or(Tz::UTC), &source.name)
        .map_err(|error| with_file_name(source, error))?;
    if dry_run {
        let remainder = import.run(&mut |_| Ok(())).map_err(|error| with_file_name(source, error))?;
        let summary = format!("{} checked, and nothing stored", counted(import.records(), "record"));
        return print_summary(global, (summary, json!({"records": import.records()})), &import, &remainder);
    }
    let outcomes = RefCell::new(Outcomes::default());
    let (counts, mut remainder) = send(&client, source, &import, &outcomes)
        .map_err(|error| with_file_name(source, error))
        .context("the import stopped; run it again to take in the rest")?;
    remainder.notes.extend(outcomes.borrow().note());
    let Counts { accepted, duplicate, refused } = counts;
    let summary = format!("{accepted} accepted, {duplicate} duplicate, {refused} refused");
    print_summary(global, (summary, json!(counts)), &import, &remainder)?;
    ensure!(
        !outcomes.borrow().ids_taken,
        "the site has other records under some of the file's ids; import with --prefix to keep both"
    );
    fail_if_refused(counts)
}

fn send(
    client: &Client,
    source: &InputFile,
    import: &Import,
    outcomes: &RefCell<Outcomes>,
) -> Result<(Counts, Remainder)> {
    let bar = input::progress("importing", import.records());
    let mut batches = Batches::new(client, Handling::ALREADY_JUDGED, |line, receipt| {
        outcomes.borrow_mut().take_receipt(source, line, receipt);
        Ok(())
    });
    let remainder = import.run::<anyhow::Error>(&mut |step| {
        if step.needs.iter().any(|item| outcomes.borrow().undecided.contains(item)) {
            batches.send()?;
        }
        bar.inc(step.creates.is_some().into());
        let (line, command) = (step.line, outcomes.borrow_mut().command(step));
        batches.push(line, command)
    })?;
    batches.send()?;
    let updates = std::mem::take(&mut outcomes.borrow_mut().updates);
    for step in updates {
        let (line, command) = (step.line, outcomes.borrow_mut().command(step));
        batches.push(line, command)?;
    }
    batches.send()?;
    Ok((batches.counts, remainder))
}

/// The summary comes in words and as JSON.
fn print_summary(
    global: &Global,
    (words, mut fields): (String, Value),
    import: &Import,
    remainder: &Remainder,
) -> Result<()> {
    let Remainder { not_kept, notes } = remainder;
    notes.iter().for_each(note);
    if global.json {
        (fields["not_kept"], fields["notes"]) = (json!(not_kept), json!([&import.notes[..], notes].concat()));
        return say(fields);
    }
    say(words)?;
    if !not_kept.is_empty() {
        say("Not kept:")?;
    }
    say_counts(not_kept)
}
