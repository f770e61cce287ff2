//! Feeds one input, read once, to one or more backtests.

use std::path::Path;
use std::sync::mpsc;

use anyhow::{Result, bail};
use chrono_tz::Tz;
use techlog_domain::Id;
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::records::settings::Settings;
use techlog_domain::text::{printable, suggestion};
use techlog_engine::backtest::Backtest;
use techlog_wire::command::Parsed;

use crate::cli::Global;
use crate::input::{self, Source};

const BATCH_COMMANDS: usize = 512;

pub struct Fed {
    /// One for each rule file, in their order.
    pub backtests: Vec<Backtest>,
    pub refused: u64,
    pub zone: Tz,
}

/// None after a dry run. It is an error if the first rule file names a metric that never came.
pub fn run(
    global: &Global,
    rules: Vec<ApplyRules>,
    input: Option<&Path>,
    options: &techlog_table::Options,
) -> Result<Option<Fed>> {
    let settings = Settings {
        timezone: options.timezone.as_ref().and_then(|zone| zone.parse().ok()).unwrap_or(Tz::UTC),
        ..Settings::default()
    };
    let mut backtests = rules
        .into_iter()
        .map(|rules| Backtest::start(settings.clone(), rules))
        .collect::<Result<Vec<_>, _>>()?;
    let (mut refused, mut metrics) = (0, Vec::new());
    match input.map(Source::open).transpose()? {
        None if *options != Default::default() => {
            bail!(crate::failure::Usage::TableOptionsWithoutFile)
        }
        None => Backtest::on_history(&mut backtests, crate::audit::live_archive(global)?)?,
        Some(source) => {
            let table = source.table(options, Tz::UTC)?;
            if options.dry_run {
                return crate::import::dry_run(&source, table).map(|()| None);
            }
            match &table {
                Some(table) => metrics = table.metrics(),
                None => input::refuse_table_options(&source, options)?,
            }
            refused = from_file(&mut backtests, &source, table)?;
        }
    }
    backtests.iter_mut().try_for_each(Backtest::finish)?;
    check_metrics(&backtests[0], &metrics)?;
    Ok(Some(Fed { backtests, refused, zone: settings.timezone }))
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
fn from_file(
    backtests: &mut [Backtest],
    source: &Source,
    table: Option<techlog_table::Table>,
) -> Result<u64> {
    let ((batches, received), mut refused) = (mpsc::sync_channel::<Vec<(u64, Parsed)>>(4), 0);
    std::thread::scope(|scope| {
        let reading = scope.spawn(move || read(source, table, &batches));
        for (line, parsed) in received.into_iter().flatten() {
            let Some((first, others)) = backtests.split_first_mut() else { break };
            for other in others {
                let _ = parsed.clone().and_then(|submission| other.submit(submission));
            }
            if let Err(refusal) = parsed.and_then(|submission| first.submit(submission)) {
                refused += 1;
                eprintln!("{}:{line}: {}", source.name, printable(&refusal.message));
            }
        }
        reading.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;
    Ok(refused)
}

fn read(
    source: &Source,
    table: Option<techlog_table::Table>,
    batches: &mpsc::SyncSender<Vec<(u64, Parsed)>>,
) -> Result<()> {
    let mut batch = Vec::with_capacity(BATCH_COMMANDS);
    let mut push = |line, parsed| {
        batch.push((line, parsed));
        if batch.len() == BATCH_COMMANDS {
            let _ = batches.send(std::mem::replace(&mut batch, Vec::with_capacity(BATCH_COMMANDS)));
        }
    };
    match table {
        Some(table) => {
            let bar = input::progress("running", table.len());
            for (index, row) in (0..).zip(table.into_rows()) {
                let row = row?;
                push(row.line, Ok(input::observation(row)));
                if index % 4096 == 0 {
                    bar.set_position(index);
                }
            }
        }
        None => {
            let mut commands = source.commands("running")?;
            while let Some((line, framed)) = commands.next_command()? {
                push(line, framed.parsed());
            }
        }
    }
    let _ = batches.send(batch);
    Ok(())
}
