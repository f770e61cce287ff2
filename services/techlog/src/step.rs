//! `techlog step`.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet, VecDeque};
use std::io::{BufRead, BufReader, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use reqwest::Method;
use serde_json::json;
use techlog_domain::text::{counted, excerpt, printable};
use techlog_domain::{Code, Id, Receipt, Ref, When};
use techlog_import::{Batches, Counts, Handling, REFUSALS_NAMED};
use techlog_step::p21::{self, Header, Param};
use techlog_step::{Import, NOT_CARRIED, Options, Remainder};
use techlog_wire::command;

use crate::cli::Global;
use crate::input::{self, Source};
use crate::print::say;
use crate::send::fail_if_refused;

/// Exchange records as PLCS files (ISO 10303-239)
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  techlog step export site.stp")]
pub enum Step {
    /// Save the site, or a part of it with all that the part refers to
    #[command(
        after_help = "Examples:\n  techlog step export site.stp\n  techlog step export p7.stp --asset P-7 --from 2026-01-01"
    )]
    Export {
        /// - for standard output
        file: PathBuf,
        #[command(flatten)]
        extent: Extent,
    },
    /// Take in a file of the ARM, edition 1 or 2, or of a DEX. No rule runs and nothing is sent, and it is safe to run again
    #[command(after_help = "Example:\n  techlog step import depot.stp --prefix depot/")]
    Import {
        /// Gzipped or not; - for standard input
        file: PathBuf,
        /// Put this before the file's ids, for a site that has its own WR-1. Assets keep their ids
        #[arg(long, value_name = "TEXT")]
        prefix: Option<Id>,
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

#[derive(clap::Args, serde::Serialize)]
pub struct Extent {
    /// Only this asset
    #[arg(long, value_name = "ID")]
    asset: Option<Id>,
    /// From this time on
    #[arg(long, value_name = "TIME")]
    from: Option<When>,
    /// Up to and including this time
    #[arg(long, value_name = "TIME")]
    to: Option<When>,
    /// Only this message, with its contents
    #[arg(long, value_name = "ID", conflicts_with_all = ["asset", "from", "to"])]
    message: Option<Id>,
}

impl Step {
    pub fn run(self, global: &Global) -> Result<()> {
        match self {
            Step::Export { file, extent } => export(global, &file, &extent),
            Step::Import { file, prefix } => import(global, &Source::open(&file)?, prefix),
            Step::Inspect { file, texts } => {
                let source = Source::open(&file)?;
                let shown = if texts { print_texts(global, &source) } else { inspect(global, &source) };
                shown.map_err(|error| placed(&source, error))
            }
        }
    }
}

/// Puts the file's name before the line of an error in it.
fn placed(source: &Source, error: anyhow::Error) -> anyhow::Error {
    error
        .downcast::<techlog_step::Error>()
        .map_or_else(|other| other, |error| anyhow!("{}:{error}", source.name))
}

fn note(text: impl ToString) {
    eprintln!("note: {}", printable(&text.to_string()));
}

fn census(text: impl BufRead) -> Result<(Header, BTreeMap<String, u64>), techlog_step::Error> {
    let (mut reader, mut counts) = (p21::Reader::open(text)?, BTreeMap::new());
    for instance in &mut reader {
        *counts.entry(instance?.type_name()).or_default() += 1;
    }
    reader.guessed.iter().for_each(note);
    Ok((reader.header, counts))
}

fn say_counts(counts: &BTreeMap<String, u64>) -> Result<()> {
    counts.iter().try_for_each(|(name, count)| say(format!("{count:>9} {}", excerpt(name))))
}

fn export(global: &Global, path: &Path, extent: &Extent) -> Result<()> {
    let client = global.client()?;
    let mut answer = client.fetch(client.request(Method::GET, &["v1", "step"]).query(extent))?;
    if path == Path::new("-") {
        return Ok(std::io::copy(&mut answer, &mut std::io::stdout().lock()).map(drop)?);
    }
    let (name, stopped) = (path.display(), "the export stopped, and nothing was saved; run it again");
    let cannot = || format!("cannot write {name}");
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut file = tempfile::NamedTempFile::new_in(folder).with_context(cannot)?;
    std::io::copy(&mut answer, &mut file).context(stopped)?;
    file.as_file().sync_all().and_then(|()| file.rewind()).with_context(cannot)?;
    let instances: u64 = census(BufReader::new(file.as_file())).context(stopped)?.1.values().sum();
    file.persist(path).with_context(cannot)?;
    if global.json {
        return say(json!({"file": path, "instances": instances, "not_carried": NOT_CARRIED}));
    }
    say(format!(
        "Saved {name}: {}. Not carried:\n- {}",
        counted(instances, "instance"),
        NOT_CARRIED.join("\n- ")
    ))
}

fn inspect(global: &Global, source: &Source) -> Result<()> {
    let (header, counts) = census(source.text("reading")?)?;
    if global.json {
        return say(json!({"schemas": header.schemas, "instances": counts}));
    }
    say(format!("{}: {}", excerpt(&header.schemas.join(", ")), counted(counts.values().sum(), "instance")))?;
    say_counts(&counts)
}

fn gather_texts<'p>(param: &'p Param, texts: &mut Vec<&'p str>) {
    match param {
        Param::Text(text) => texts.push(text),
        Param::List(members) => members.iter().for_each(|member| gather_texts(member, texts)),
        Param::Typed(_, value) => gather_texts(value, texts),
        _ => {}
    }
}

fn print_texts(global: &Global, source: &Source) -> Result<()> {
    let mut reader = p21::Reader::open(source.text("reading")?)?;
    for instance in &mut reader {
        let (instance, mut texts) = (instance?, Vec::new());
        instance
            .entities
            .iter()
            .flat_map(|part| &part.params)
            .for_each(|param| gather_texts(param, &mut texts));
        match (instance.number, instance.type_name()) {
            _ if texts.is_empty() => {}
            (number, name) if global.json => say(json!({"number": number, "type": name, "texts": texts}))?,
            (number, name) => say(printable(&format!("#{number} {name} {}", json!(texts))))?,
        }
    }
    reader.guessed.iter().for_each(note);
    Ok(())
}

/// Keeps a command from landing on the site's own record, when the file's record of that id was refused.
#[derive(Default)]
struct RefusedRecords {
    /// What each command that has no receipt yet creates.
    unanswered: VecDeque<Option<Ref>>,
    undecided: HashSet<Ref>,
    refused: HashSet<Ref>,
    refusals: u64,
    ids_taken: bool,
}

impl RefusedRecords {
    fn answer(&mut self, source: &Source, line: u64, receipt: Receipt) {
        let created = self.unanswered.pop_front().flatten().and_then(|item| self.undecided.take(&item));
        let Some(refusal) = receipt.error else { return };
        self.refused.extend(created);
        self.ids_taken |= refusal.code == Code::IdTaken;
        self.refusals += 1;
        if self.refusals <= REFUSALS_NAMED {
            eprintln!("{}:{line}: {}", source.name, printable(&refusal.message));
        }
    }

    fn command(&mut self, step: techlog_step::Step) -> techlog_domain::Parsed {
        self.undecided.extend(step.creates.clone());
        self.unanswered.push_back(step.creates);
        let Some(Ref { kind, id }) = step.needs.iter().find(|item| self.refused.contains(item)) else {
            return command::from_value(step.command);
        };
        Err(Code::NotFound.because(format!("this needs the {kind} `{}`, which was refused", excerpt(id))))
    }
}

fn import(global: &Global, source: &Source, prefix: Option<Id>) -> Result<()> {
    let client = global.client()?;
    let options = Options {
        security_levels: client.status()?.security_levels,
        prefix: prefix.unwrap_or_default().to_string(),
        now: techlog_engine::now(),
    };
    let import =
        Import::read(source.text("checking")?, options).map_err(|error| placed(source, error.into()))?;
    import.notes.iter().for_each(note);
    let (refused_records, bar) =
        (RefCell::new(RefusedRecords::default()), input::progress("importing", import.records()));
    let mut batches = Batches::new(&client, Handling::ALREADY_JUDGED, |line, receipt| {
        refused_records.borrow_mut().answer(source, line, receipt);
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
    let sent =
        sent.and_then(|remainder| batches.send().map(|()| remainder)).map_err(|error| placed(source, error));
    drop(bar);
    let counts = batches.counts;
    report(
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

fn report(global: &Global, counts: Counts, notes: &[String], remainder: &Remainder) -> Result<()> {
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
