//! The flags that say what the failures are, and when a warning of one is in time.

use std::path::PathBuf;

use anyhow::{Result, bail};
use chrono_tz::Tz;
use techlog_domain::Span;
use techlog_domain::text::printable;
use techlog_engine::backtest::{Failure, Failures, WarningPeriod};
use techlog_table::{FailureList, Options, SiteContext};

use crate::failure::Usage;
use crate::input::{self, InputFile};

#[derive(clap::Args)]
pub struct Scoring {
    /// A table of failures, with an asset and a time [default without INPUT: the completed fault requests]
    ///
    /// It is read with the zone, the order of day and month, and the time step given for INPUT. Planned and
    /// cancelled work is left out, and a failure that is listed twice counts once. A failure is also left out
    /// if its asset has no readings, or it comes before the first of them or more than a horizon after the
    /// last.
    #[arg(long, value_name = "FILE", requires = "horizon")]
    failures: Option<PathBuf>,
    /// A warning counts if it comes at most this long before a failure, such as 80d
    #[arg(long, value_name = "DURATION")]
    horizon: Option<Span>,
    /// And at least this long before it [default: 0s]
    #[arg(long, value_name = "DURATION", requires = "horizon")]
    notice: Option<Span>,
    /// A TOML file of table options for the failures [default: they are written as INPUT is]
    #[arg(long, value_name = "FILE", requires = "failures")]
    failures_map: Option<PathBuf>,
}

/// What the flags ask for, once the file is read.
pub struct ListedFailures {
    pub period: WarningPeriod,
    /// This is None if the failures are to come from the service's history.
    pub from_file: Option<Vec<Failure>>,
}

impl Scoring {
    pub fn file(&self) -> Option<&PathBuf> {
        self.failures.as_ref()
    }

    /// Gives None without `--horizon`. The failures are read first, so that a mistake in them shows before a
    /// long input is read. The options that only the failures can use are taken out of `readings`.
    pub fn read(&self, has_input: bool, readings: &mut Options) -> Result<Option<ListedFailures>> {
        *readings = readings.with_map()?;
        let planned = std::mem::take(&mut readings.planned);
        if !planned.is_empty() && self.failures.is_none() {
            bail!(Usage::Inconsistent { remedy: "--planned needs --failures FILE" });
        }
        let Some(horizon) = self.horizon else { return Ok(None) };
        let period = WarningPeriod::new(horizon, self.notice.unwrap_or_default()).map_err(Usage::Refused)?;
        let Some(path) = &self.failures else {
            if has_input {
                bail!(Usage::Inconsistent { remedy: "with an input file, --horizon needs --failures FILE" });
            }
            return Ok(Some(ListedFailures { period, from_file: None }));
        };
        let source = InputFile::open(path)?;
        source.refuse_if_empty()?;
        let own = Options { map: self.failures_map.clone(), planned, ..Options::default() };
        // An input file gets the note on the zone, and once is enough.
        let site =
            SiteContext { is_zone_assumed: !has_input, ..SiteContext::empty(Tz::UTC, input::latest_time()) };
        let list = source.read(&own, &site, |file, own, site, progress| {
            FailureList::read(file, (own, readings), site, progress)
        });
        let FailureList { failures, notes } = list.map_err(|error| {
            anyhow::anyhow!("{error:#}\nAn option that is for the failures alone goes in a TOML file, named with --failures-map.")
        })?;
        notes.iter().for_each(|note| eprintln!("note: {}: {note}", source.name));
        if !has_input {
            (readings.timezone, readings.time_format) = (None, None);
            (readings.day_first, readings.month_first) = (false, false);
        }
        let from_file = Some(failures.into_iter().map(|(asset, at)| Failure { asset, at }).collect());
        Ok(Some(ListedFailures { period, from_file }))
    }
}

pub fn note_left_out(failures: &Failures) {
    failures.notes().iter().for_each(|note| eprintln!("note: {}", printable(note)));
}
