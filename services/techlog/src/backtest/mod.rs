//! `techlog backtest`.

pub mod feed;
mod report;
pub mod scoring;
mod tables;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use techlog_domain::BlindSpot;
use techlog_domain::rules::Rule;
use techlog_domain::text::counted;
use techlog_engine::backtest::{Backtest, EpisodeComparison, Failures, Scores};

use self::feed::{BacktestInput, FinishedBacktests};
use self::scoring::{ListedFailures, Scoring};
use crate::cli::Global;
use crate::failure::Usage;

const WITHOUT_REGISTER: &str = "a file runs on an empty site, without your register's models and properties; \
    give --model, or import the file and run the backtest with no file";

/// Try rules on a file, or on the service's own history. Nothing is changed
///
/// A file of commands is taken in the order given, and the clock is the newest `at` so far. It is an error if
/// a rule names a metric that the input never carries, not even as null. Refused commands are named on
/// standard error; the rest run, and the exit status is 1. Episodes that late data withdrew are not printed,
/// nor are the requests cancelled with them.
///
/// Without INPUT, the history is the site's observations, retractions, observed states, assets, properties,
/// rebaselines, shelves, outages and credited services. A recorded completion, rejection, cancellation or
/// reopening applies to the request for the same fault, whatever its number now is. Outages are recorded only
/// while a `silent` rule is in force, so a first such rule sees earlier outages as gaps.
///
/// With --json, each line has a `kind`. First come `episode` and `request`. With --against, lines of `change`
/// follow, with `change` (added, dropped or moved), `episode` and, if it moved, `was`. Scoring adds a `score`
/// for each rule (`old_score` for those of --against), with `rule`, `failures`, `caught`, `missed`, `false`
/// and `median_lead` in seconds. A last line, `failures`, has `all_rules`, `all_old_rules`, and the failures
/// that were left out: `on_unknown_assets`, `outside_the_data` and `repeated`.
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  techlog backtest --rules rules.toml history.csv --asset P-7\n  techlog backtest --rules new.toml --against old.toml --report change.html\n  techlog backtest --rules rules.toml history.csv --failures failures.csv --horizon 30d",
    mut_args = feed::help_for_readings
)]
pub struct BacktestArgs {
    /// The rule file to try
    #[arg(long, value_name = "FILE")]
    rules: PathBuf,
    /// A table or a file of commands; - for standard input [default: the service's history]
    input: Option<PathBuf>,
    /// Show which episodes are added, dropped or moved, compared with this rule file
    ///
    /// Two episodes of one rule, subject and class that overlap are one episode that moved.
    #[arg(long, value_name = "OLD-RULES")]
    against: Option<PathBuf>,
    /// Also write one self-contained page, with the readings, limits and episodes plotted
    ///
    /// It plots up to four metrics of each rule, on the five assets with the most episodes, and stops at
    /// about 200 charts.
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Scoring")]
    scoring: Scoring,
    #[command(flatten, next_help_heading = "Tables")]
    table: techlog_table::Options,
}

/// What is printed, and put in the report.
struct BacktestOutcome<'a> {
    backtest: &'a Backtest,
    comparison: Option<EpisodeComparison>,
    scored: Option<Scored>,
}

struct Scored {
    failures: Failures,
    new: Scores,
    /// The scores of the rules that `--against` names.
    old: Option<Scores>,
}

fn lacks_register(rule: &Rule, blind_spots: &[BlindSpot]) -> bool {
    let mut expressions = rule.expressions().chain(&rule.only_where);
    (!rule.models.is_empty() || expressions.any(|expression| !expression.properties.is_empty()))
        && blind_spots.iter().any(|spot| spot.rule == rule.id)
}

impl BacktestArgs {
    pub fn run(mut self, global: &Global) -> Result<()> {
        self.report.iter().try_for_each(|path| self.check_report(path))?;
        let files = std::iter::once(&self.rules).chain(&self.against);
        let settings = feed::settings(&self.table)?;
        let start = |path| Ok(Backtest::start(settings.clone(), crate::rules::read(path)?.0)?);
        let backtests = files.map(PathBuf::as_path).map(start).collect::<Result<Vec<_>>>()?;
        let listed = self.scoring.read(self.input.is_some(), &mut self.table)?;
        // The old rules of `--against` have a say too in which names are in use.
        let rule_metrics = Vec::from_iter(backtests.iter().flat_map(|it| it.rules().metrics.clone()));
        let Some(input) = BacktestInput::open(global, self.input.as_deref(), &self.table, &rule_metrics)?
        else {
            return Ok(());
        };
        let FinishedBacktests { mut backtests, refused, failures: recorded } =
            input.feed(global, backtests)?;
        let blind_spots = backtests[0].blind_spots();
        let (backtest, old) = (&backtests[0], backtests.get(1));
        if backtest.rules().rules.is_empty() {
            eprintln!("note: {} has no rules", self.rules.display());
        }
        let scored = listed.map(|ListedFailures { period, from_file }| {
            let failures = backtest.place(from_file.unwrap_or(recorded), period);
            Scored { new: backtest.scores(&failures), old: old.map(|old| old.scores(&failures)), failures }
        });
        let findings = BacktestOutcome { backtest, comparison: old.map(|old| backtest.compare(old)), scored };
        if let Some(path) = &self.report {
            let page = report::page(&self.title(), &findings, &blind_spots, settings.timezone);
            std::fs::write(path, page).with_context(|| format!("cannot write {}", path.display()))?;
            eprintln!("The report is in {}", path.display());
        }
        if global.json {
            tables::for_programs(&findings)?;
        } else {
            tables::for_people(global, &findings)?;
        }
        findings.scored.iter().for_each(|scored| scoring::note_left_out(&scored.failures));
        crate::print::note_blind_spots(&blind_spots, true);
        if self.input.is_some()
            && backtest.rules().rules.iter().any(|rule| lacks_register(rule, &blind_spots))
        {
            eprintln!("note: {WITHOUT_REGISTER}");
        }
        backtests.iter().try_for_each(|backtest| backtest.check_views())?;
        if findings.scored.is_some_and(|scored| scored.failures.count() == 0) {
            eprintln!("note: no failure lies within the data, so the scores tell only of false alarms");
        }
        if refused > 0 {
            bail!("{} refused, as named above; the rest were run", counted(refused, "command"));
        }
        Ok(())
    }

    /// Refuses to overwrite an input, as when the page's own name is forgotten in `--report history.csv`.
    fn check_report(&self, path: &Path) -> Result<()> {
        let same = |other: &PathBuf| {
            other.canonicalize().is_ok_and(|other| path.canonicalize().is_ok_and(|path| path == other))
        };
        let is_page = path
            .extension()
            .is_some_and(|end| ["html", "htm"].iter().any(|known| end.eq_ignore_ascii_case(known)));
        if self.input.iter().chain(self.scoring.file()).any(same) || path.is_file() && !is_page {
            bail!(Usage::ReportWouldOverwrite(path.into()));
        }
        Ok(())
    }

    fn title(&self) -> String {
        let name = |path: &PathBuf| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let against = self.against.as_ref().map(|old| format!(", against {}", name(old))).unwrap_or_default();
        let input = self.input.as_ref().map_or("the service's history".into(), name);
        format!("Backtest of {} on {input}{against}", name(&self.rules))
    }
}
