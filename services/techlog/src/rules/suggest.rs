//! `techlog rules suggest`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use chrono_tz::Tz;
use serde_json::json;
use techlog_domain::query::Reader;
use techlog_domain::readings::SingleReading;
use techlog_domain::records::observation::{Observation, RecordObservation};
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::records::settings::Settings;
use techlog_domain::rules::{RuleSet, Wait, parse_baseline};
use techlog_domain::text::counted;
use techlog_domain::{Command, Guard, Id, Part, Time};
use techlog_engine::backtest::{Backtest, Failure, Failures};
use techlog_learning::{Samples, Suggestion, suggest_from_baseline, suggest_from_failures};
use techlog_table::Table;
use techlog_wire::answers::RuleFile;

use crate::backtest::feed::{self, BacktestInput, FinishedBacktests};
use crate::backtest::scoring::{self, ListedFailures, Scoring};
use crate::cli::Global;
use crate::failure::Usage;
use crate::input;
use crate::print::say;

/// A value takes a little over four bytes.
const MOST_VALUES: usize = 1_000_000_000;
const NO_METHOD: Usage = Usage::Inconsistent {
    remedy: "give --horizon to learn from failures, or --baseline to learn each asset's normal level",
};

/// Suggest a rule from past readings, and print it as a rule file. Nothing is changed
///
/// With failures, the chosen rule's warnings are kept while the failures are moved: to any moment of their
/// asset's data, and to the ages at which other assets failed. There is no suggestion if either would catch
/// as many of those set aside in over 2% of tries, or as many of all in over 0.04%.
///
/// With only --baseline, each metric gets a rule on a short average, whose limit is at least three spreads
/// from normal. A metric is left out if it is constant during the baseline, or drifts by over 1.5 spreads.
///
/// With --json, `source` is the rule file. A rule that was learnt from failures also has `judged`, its score
/// on the data that was set aside, and `searched`, its score on the rest.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  techlog rules suggest history.csv --failures failures.csv --horizon 30d --notice 2d\n  \
    techlog rules suggest history.csv --baseline \"400 samples\" > rules.toml",
    mut_args = feed::help_for_readings
)]
pub struct SuggestArgs {
    /// A table or a file of commands; - for standard input [default: the service's history, or that of a --model]
    input: Option<PathBuf>,
    /// How many of each asset's first values are its normal level, such as "400 samples" or 14d
    #[arg(long, value_name = "LENGTH", value_parser = parse_baseline)]
    baseline: Option<Wait>,
    #[command(flatten, next_help_heading = "Learning from failures")]
    scoring: Scoring,
    #[command(flatten, next_help_heading = "Tables")]
    table: techlog_table::Options,
}

/// All that a search is given.
struct SearchInput {
    samples: Samples,
    recorded_failures: Vec<Failure>,
}

impl SuggestArgs {
    pub fn run(mut self, global: &Global) -> Result<()> {
        let listed = self.scoring.read(self.input.is_some(), &mut self.table)?;
        if listed.is_none() && self.baseline.is_none() && !self.table.dry_run {
            bail!(NO_METHOD);
        }
        // On the service's history, `--model` chooses the assets.
        let model = self.table.model.take_if(|_| self.input.is_none());
        let Some(SearchInput { samples, recorded_failures }) = self.read(global, model)? else {
            return Ok(());
        };
        let bar = input::progress("searching", 1);
        let progress = input::shown_on(&bar);
        let answer = match (listed, self.baseline) {
            (Some(ListedFailures { period, from_file }), baseline) => {
                let failures =
                    Failures::place(from_file.unwrap_or(recorded_failures), samples.periods(), period);
                bar.suspend(|| scoring::note_left_out(&failures));
                let Suggestion { proposal, judged, searched, .. } =
                    suggest_from_failures(&samples, &failures, baseline, &progress)?;
                json!({"source": proposal.file(), "judged": judged, "searched": searched})
            }
            (None, Some(length)) => {
                json!({"source": suggest_from_baseline(&samples, length, &progress)?.file()})
            }
            (None, None) => bail!(NO_METHOD),
        };
        bar.finish_and_clear();
        if global.json { say(answer) } else { say(answer["source"].as_str().unwrap_or_default().trim_end()) }
    }

    /// Gives None after a dry run.
    fn read(&self, global: &Global, model: Option<Id>) -> Result<Option<SearchInput>> {
        let Some(input) = BacktestInput::open(global, self.input.as_deref(), &self.table, &[])? else {
            return Ok(None);
        };
        let in_force = match input {
            BacktestInput::Table(_, table) => {
                return Ok(Some(SearchInput { samples: of_table(*table)?, recorded_failures: Vec::new() }));
            }
            BacktestInput::Commands(_) => String::new(),
            BacktestInput::ServiceHistory => {
                global.client()?.get::<RuleFile>(&["v1", "rule-file"], &())?.source
            }
        };
        // A backtest with no rules puts commands in time order, and takes out what is repeated or retracted.
        let no_rules = ApplyRules { file_name: String::new(), source: String::new(), by_flag: false };
        let backtests = vec![Backtest::start(feed::settings(&self.table)?, no_rules)?];
        let FinishedBacktests { backtests, refused, mut failures } = input.feed(global, backtests)?;
        if refused > 0 {
            bail!("{} refused, as named above", counted(refused, "command"));
        }
        let mut samples = Samples::new(RuleSet::parse(&in_force).unwrap_or_default(), MOST_VALUES);
        let (view, settings) = (backtests[0].view(), Settings::default());
        let reader = Reader::new(view, &settings, Guard::new(view, &settings, None), Time::MAX, Time::MAX);
        let (bar, is_of_all) = (input::progress("reading", 1), model.is_none());
        let assets = samples.add_assets(&reader, model, Time::MIN, &input::shown_on(&bar))?;
        failures.retain(|failure| is_of_all || assets.contains(&failure.asset));
        backtests[0].check_views()?;
        Ok(Some(SearchInput { samples, recorded_failures: failures }))
    }
}

fn of_table(table: Table) -> Result<Samples> {
    let (mut samples, bar) =
        (Samples::new(RuleSet::default(), MOST_VALUES), input::progress("reading", table.len()));
    for batch in table.into_batches() {
        let commands = batch?.commands;
        bar.inc(commands.len() as u64);
        for part in commands.into_parts() {
            match part {
                Part::Readings(readings, mut rows) => {
                    rows.try_for_each(|row| samples.add(&readings.get(row)))?
                }
                Part::Other(parsed) => {
                    if let Command::RecordObservation(record) = parsed?.command {
                        samples.add(&SingleReading::new(&numbers_of(*record)).reading())?;
                    }
                }
            }
        }
    }
    Ok(samples)
}

/// Keeps only the values of a row that also has an id, a class or a description.
fn numbers_of(record: RecordObservation) -> Observation {
    let at = record.at.and_then(|at| at.resolve(Tz::UTC).ok()).unwrap_or(Time::MIN);
    Observation { own_id: None, asset: record.asset, model: None, at, values: record.values, details: None }
}
