//! Feeds one input, read once, to one or more backtests.

use std::path::Path;
use std::sync::mpsc;

use anyhow::{Result, bail, ensure};
use chrono_tz::Tz;
use clap::Arg;
use techlog_domain::records::settings::Settings;
use techlog_domain::rules::Metric;
use techlog_domain::text::{printable, suggestion};
use techlog_domain::{CommandsBuilder, Id};
use techlog_engine::backtest::{Backtest, Failure};
use techlog_table::{Batch, Options, SiteContext, Table, TableKind};
use techlog_wire::Framed;

use crate::cli::Global;
use crate::failure::Usage;
use crate::input::{self, InputFile};

const BATCH_COMMANDS: usize = 512;

/// The table options that only a register or work orders take.
const NOT_FOR_READINGS: [&str; 9] = [
    "as",
    "name-column",
    "parent-column",
    "title-column",
    "completed-column",
    "failure-code-column",
    "status-column",
    "work-type-column",
    "service",
];

pub struct FinishedBacktests {
    /// The backtests, in the order in which they were given.
    pub backtests: Vec<Backtest>,
    pub refused: u64,
    /// The failures that the service has recorded, if its history was the input.
    pub failures: Vec<Failure>,
}

pub enum BacktestInput {
    ServiceHistory,
    Commands(InputFile),
    /// A table, all of whose rows have been checked.
    Table(InputFile, Box<Table>),
}

/// Leaves all that is about registers and work orders out of a table option's help. It is still accepted.
pub fn help_for_readings(arg: Arg) -> Arg {
    match arg.get_long().unwrap_or_default() {
        name if NOT_FOR_READINGS.contains(&name) => arg.hide(true),
        "time-column" => arg.visible_alias(None).alias("raised-column"),
        "planned" => arg.help(
            "A work type in --failures that is planned and so no failure, such as PM02; may be repeated",
        ),
        "timezone" => {
            arg.help("The zone of times without an offset, such as Europe/Rome or +01:00 [default: UTC]")
        }
        "id-column" => arg.help("The column with each observation's own id"),
        _ => arg,
    }
}

/// The settings of the temporary site on which a backtest runs.
pub fn settings(options: &Options) -> Result<Settings> {
    let timezone = options.with_map()?.timezone.and_then(|zone| zone.parse().ok()).unwrap_or(Tz::UTC);
    Ok(Settings { timezone, ..Settings::default() })
}

impl BacktestInput {
    /// Gives None after a dry run. The `rule_metrics` help to choose the metric's name for each of a table's
    /// columns.
    pub fn open(
        global: &Global,
        path: Option<&Path>,
        options: &Options,
        rule_metrics: &[Metric],
    ) -> Result<Option<BacktestInput>> {
        let options = &options.with_map()?;
        if options.kind() != TableKind::Readings {
            bail!(Usage::Inconsistent {
                remedy: "this takes readings; `techlog import` takes a register or work orders"
            });
        }
        let source = match path.map(InputFile::open).transpose()? {
            None if *options != Default::default() => bail!(Usage::TableOptionsWithoutFile),
            None => return Ok(Some(BacktestInput::ServiceHistory)),
            Some(source) => source,
        };
        let site = SiteContext {
            rule_metrics,
            is_zone_assumed: true,
            ..SiteContext::empty(Tz::UTC, input::latest_time())
        };
        let table =
            source.is_table(options)?.then(|| source.read(options, &site, Table::read)).transpose()?;
        if options.dry_run {
            let preview = table.as_ref().map(Table::preview);
            return crate::import::dry_run(global, &source, preview, &site, Default::default())
                .map(|()| None);
        }
        table.iter().for_each(|table| input::print_notes(table.preview()));
        Ok(Some(match table {
            Some(table) => BacktestInput::Table(source, table.into()),
            None => BacktestInput::Commands(source),
        }))
    }

    /// It is an error if the first backtest's rules name a metric that never came.
    pub fn feed(self, global: &Global, mut backtests: Vec<Backtest>) -> Result<FinishedBacktests> {
        let (mut refused, mut metrics, mut failures) = (0, Vec::new(), Vec::new());
        match self {
            BacktestInput::ServiceHistory => {
                failures = Backtest::on_history(&mut backtests, crate::audit::live_log(global)?)?
            }
            BacktestInput::Commands(source) => refused = from_file(&mut backtests, &source, None)?,
            BacktestInput::Table(source, table) => {
                metrics = table.metrics();
                backtests.iter_mut().for_each(Backtest::expect_only_a_table);
                refused = from_file(&mut backtests, &source, Some(*table))?;
            }
        }
        backtests.iter_mut().try_for_each(Backtest::finish)?;
        check_metrics(&backtests[0], &metrics)?;
        Ok(FinishedBacktests { backtests, refused, failures })
    }
}

fn check_metrics(backtest: &Backtest, carried: &[Id]) -> Result<()> {
    let fault = |(rule, metric): (Id, Id)| {
        let near =
            suggestion(&metric, carried.iter().map(Id::as_str).filter(|other| *other != metric.as_str()));
        let listed = carried.iter().take(30).map(Id::as_str).collect::<Vec<_>>().join(", ");
        let hint = if near.is_empty() && !listed.is_empty() { format!("; it has {listed}") } else { near };
        printable(&format!(
            "the rule `{rule}` names the metric `{metric}`, which the input never carries{hint}"
        ))
    };
    let faults: Vec<String> = backtest.metrics_never_seen().into_iter().map(fault).collect();
    if faults.is_empty() { Ok(()) } else { bail!(faults.join("\n")) }
}

/// Another thread reads ahead. Gives the number of commands that the first backtest refused.
fn from_file(backtests: &mut [Backtest], source: &InputFile, table: Option<Table>) -> Result<u64> {
    let ((batches, received), mut refused) = (mpsc::sync_channel::<Batch>(4), 0);
    std::thread::scope(|scope| {
        let reading = scope.spawn(move || {
            let send = |batch| drop(batches.send(batch));
            table.map_or_else(|| read_commands(source, send), |table| read_table(table, send))
        });
        for Batch { commands, lines } in received {
            let Some((first, others)) = backtests.split_first_mut() else { break };
            others.iter_mut().for_each(|other| other.submit_all(commands.clone(), |_, _| {}));
            first.submit_all(commands, |index, refusal| {
                refused += 1;
                eprintln!("{}:{}: {}", source.name, lines[index], printable(&refusal.message));
            });
        }
        reading.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;
    Ok(refused)
}

fn read_table(table: Table, send: impl Fn(Batch)) -> Result<()> {
    let bar = input::progress("running", table.len());
    for batch in table.into_batches() {
        let batch = batch?;
        bar.inc(batch.lines.len() as u64);
        send(batch);
    }
    Ok(())
}

fn read_commands(source: &InputFile, send: impl Fn(Batch)) -> Result<()> {
    let (mut frames, mut is_empty) = (source.commands("running")?, true);
    loop {
        let (mut commands, mut lines) = (CommandsBuilder::default(), Vec::new());
        while lines.len() < BATCH_COMMANDS
            && let Some((line, framed)) = frames.next_command()?
        {
            lines.push(line);
            match framed {
                Framed::Reading(reading, _) => reading.add_to(&mut commands),
                other => commands.push(other.parsed()),
            }
        }
        if lines.is_empty() {
            ensure!(!is_empty, "{} has no rows; export it again", source.name);
            return Ok(());
        }
        is_empty = false;
        send(Batch { commands: commands.finish(), lines });
    }
}
