//! `techlog backtest`.

mod feed;
mod report;
mod tables;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use techlog_domain::text::counted;

use crate::cli::Global;
use crate::failure::Usage;

/// Try rules on a file, or on the service's own history. Nothing is changed
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  techlog backtest --rules rules.toml history.csv --asset P-7\n  techlog backtest --rules new.toml --against old.toml --report change.html"
)]
pub struct Backtest {
    /// The rule file to try
    #[arg(long, value_name = "FILE")]
    rules: PathBuf,
    /// A table or a file of commands; - for standard input [default: the service's history]
    input: Option<PathBuf>,
    /// Show which episodes are added, dropped or moved, compared with this rule file
    #[arg(long, value_name = "OLD-RULES")]
    against: Option<PathBuf>,
    /// Also write one self-contained page, with the readings, limits and episodes plotted
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Tables")]
    table: techlog_table::Options,
}

impl Backtest {
    pub fn run(self, global: &Global) -> Result<()> {
        self.report.iter().try_for_each(|path| self.check_report(path))?;
        let files = std::iter::once(&self.rules).chain(&self.against);
        let rules = files.map(|path| Ok(crate::rules::read(path)?.0)).collect::<Result<_>>()?;
        let Some(feed::Fed { mut backtests, refused, zone }) =
            feed::run(global, rules, self.input.as_deref(), &self.table)?
        else {
            return Ok(());
        };
        let blind_spots = backtests[0].blind_spots();
        let (backtest, old) = (&backtests[0], backtests.get(1));
        if backtest.rules().rules.is_empty() {
            eprintln!("note: {} has no rules", self.rules.display());
        }
        let comparison = old.map(|old| backtest.compare(old));
        if let Some(path) = &self.report {
            let page = report::page(&self.title(), backtest, comparison.as_ref(), &blind_spots, zone);
            std::fs::write(path, page).with_context(|| format!("cannot write {}", path.display()))?;
            eprintln!("The report is in {}", path.display());
        }
        if global.json {
            tables::for_programs(backtest, comparison.as_ref())?;
        } else {
            tables::for_people(global, backtest, comparison.as_ref())?;
        }
        crate::print::note_blind_spots(&blind_spots, true);
        backtests.iter().try_for_each(|backtest| backtest.check_views())?;
        if refused > 0 {
            bail!("{} refused, as named above; the rest were run", counted(refused, "command"));
        }
        Ok(())
    }

    /// In `--report history.csv` the page's own name was forgotten, and the history must survive that.
    fn check_report(&self, path: &Path) -> Result<()> {
        let same = |other: &PathBuf| {
            other.canonicalize().is_ok_and(|other| path.canonicalize().is_ok_and(|path| path == other))
        };
        let is_page = path
            .extension()
            .is_some_and(|end| ["html", "htm"].iter().any(|known| end.eq_ignore_ascii_case(known)));
        if self.input.iter().any(same) || path.is_file() && !is_page {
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
