//! A table that has been checked whole, and is ready to give its rows.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use chrono_tz::Tz;
use techlog_domain::{Id, Time, Values};

use crate::cells::Cells;
use crate::check::{Checked, ReadSettings, check};
use crate::clock::Clock;
use crate::error::{Ambiguity, ContentError, ScanError};
use crate::layout::Layout;
use crate::plan::Plan;
use crate::rows::Rows;
use crate::source::Source;
use crate::spill::Merge;
use crate::survey::{self, RepeatedHours};
use crate::{Batch, Error, Options, describe};

const ROWS_SHOWN: usize = 5;

/// One observation.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// The line of a text file or the row of a sheet, from 1.
    pub line: u64,
    pub id: Option<Id>,
    pub asset: Id,
    pub model: Option<Id>,
    pub at: Time,
    pub classes: Vec<Id>,
    pub description: Option<String>,
    pub values: Values,
}

pub struct Table {
    rows: Rows,
    len: u64,
    metrics: BTreeSet<Id>,
    skipped: Option<(u64, PathBuf)>,
    notes: Vec<String>,
    description: String,
}

impl Table {
    /// Checks the whole file. Rows after `latest` are bad rows.
    ///
    /// `progress` is given the bytes done and their total. It starts again if the file needs another pass.
    pub fn read(
        path: &Path,
        options: &Options,
        site_zone: Tz,
        latest: Time,
        progress: &(dyn Fn(u64, u64) + Sync),
    ) -> Result<Table, Error> {
        let options = options.with_map()?;
        let read = || {
            options.check()?;
            let (mut source, mut notes) = (Source::open(path, &options, progress)?, Vec::new());
            loop {
                match settle(&mut source, &options, site_zone, latest) {
                    Err(ScanError::Ambiguous(Ambiguity::Encoding)) => notes.push(source.settle_encoding()?),
                    settled => return Table::new(path, &source, settled?, notes),
                }
            }
        };
        read().map_err(|error: ScanError| Error::new(path, error))
    }

    fn new(
        path: &Path,
        source: &Source,
        settled: (ReadSettings, Checked),
        mut notes: Vec<String>,
    ) -> Result<Table, ScanError> {
        let (settings, checked) = settled;
        if checked.rejects.count > 0 && !settings.options.skip_bad {
            let (count, report) = (checked.rejects.count, checked.rejects.report());
            let how_read = settings.options.dry_run.then(|| describe::how_read(source, &settings));
            return Err(ContentError::BadRows { count, report, how_read }.into());
        }
        notes.extend(describe::notes(&settings, &checked));
        let Checked { rows: mut len, spills, rejects, metrics, cell_counts, .. } = checked;
        let carried = metrics.iter().zip(cell_counts).filter(|(_, counts)| counts.values > 0);
        let mut names: BTreeSet<Id> = carried.map(|(metric, _)| metric.name.clone()).collect();
        let mut rows = Rows::new(path.to_owned(), Merge::new(spills)?, metrics, settings.plan.long.is_some());
        if settings.plan.long.is_some() {
            len = 0;
            for row in rows.by_ref() {
                names.extend(row?.values.iter().map(|(name, _)| name.clone()));
                len += 1;
            }
            rows.rewind();
        }
        let first: Vec<Row> = rows.by_ref().take(ROWS_SHOWN).collect::<Result<_, _>>()?;
        rows.rewind();
        let description =
            describe::how_read(source, &settings) + &describe::outcome(len, &first, &rejects, &notes);
        let bad = rejects.count;
        let skipped = rejects.save(path)?.map(|saved| (bad, saved));
        source.finish();
        Ok(Table { rows, len, metrics: names, skipped, notes, description })
    }

    /// The number of observations.
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// How many bad rows `--skip-bad` saved, and where. A dry run saves none.
    pub fn skipped(&self) -> Option<(u64, &Path)> {
        self.skipped.as_ref().map(|(count, path)| (*count, path.as_path()))
    }

    /// Every metric that some row carries, if only as `null`.
    pub fn metrics(&self) -> Vec<Id> {
        self.metrics.iter().cloned().collect()
    }

    /// What the reader had to assume or found odd, a line each. Show these to whoever is importing.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// How the file is read, for `--dry-run`.
    pub fn describe(&self) -> String {
        self.description.clone()
    }

    /// In time order, and rows of equal time in file order.
    pub fn into_rows(self) -> impl Iterator<Item = Result<Row, Error>> + Send {
        self.rows
    }

    /// The same rows as commands, many at a time.
    pub fn into_batches(mut self) -> impl Iterator<Item = Result<Batch, Error>> + Send {
        std::iter::from_fn(move || self.rows.next_batch())
    }
}

/// Most files are read once. An ambiguous cell is settled by a survey of the whole file, and the check restarts.
fn settle<'a>(
    source: &mut Source,
    options: &'a Options,
    site_zone: Tz,
    latest: Time,
) -> Result<(ReadSettings<'a>, Checked), ScanError> {
    let layout = Layout::find(source, options)?;
    let plan = Plan::new(&layout, options)?;
    let clock = Clock::new(layout.time_columns.clone(), &layout.headings, options, site_zone, latest)?;
    let cells = Cells::new(layout.headings.len(), options);
    let mut settings = ReadSettings { options, layout, plan, clock, cells, repeated_hours: None };
    loop {
        let mut ambiguity = match check(source, &settings) {
            Err(ScanError::Ambiguous(ambiguity)) => ambiguity,
            checked => return Ok((settings, checked?)),
        };
        if ambiguity == Ambiguity::RepeatedHour {
            match RepeatedHours::survey(source, &mut settings) {
                Err(ScanError::Ambiguous(earlier)) => ambiguity = earlier,
                hours => settings.repeated_hours = Some(hours?),
            }
        }
        match ambiguity {
            Ambiguity::Encoding => return Err(ScanError::Ambiguous(ambiguity)),
            Ambiguity::DateOrder => settings.clock.order = Some(survey::date_order(source, &mut settings)?),
            Ambiguity::DecimalMark => settings.cells.marks = survey::decimal_marks(source, &settings)?,
            Ambiguity::RepeatedHour => {}
        }
    }
}
