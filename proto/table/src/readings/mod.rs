//! A table of readings that has been checked whole, and is ready to give its rows.
//!
//! `plan` gives each column its part, and `check` reads every row into the `spill`. `rows` gives them back in
//! time order, singly or in a `batch`.

mod batch;
mod check;
mod gathering;
mod hints;
mod metrics;
mod names;
mod packed;
mod parallel;
mod plan;
mod quality;
mod rows;
mod spill;
mod tag;

use std::collections::BTreeSet;
use std::path::Path;

use techlog_domain::text::excerpt;
use techlog_domain::{Command, Id, Submission, Time, Values};

pub use self::batch::Batch;
use self::check::{CheckedRows, ReadSettings, check};
pub(crate) use self::metrics::{CellCounts, TableMetric};
pub(crate) use self::names::Namer;
use self::plan::{ColumnPlan, IdSource};
use self::rows::Rows;
use self::spill::Merge;
use crate::cells::Cells;
use crate::error::{Ambiguity, ScanError};
use crate::layout::TableLayout;
use crate::number::Marks;
use crate::preview::{self, ROWS_SHOWN};
use crate::source::{ProgressCallback, TableShape, TableSource};
use crate::time::{self, RepeatedHours};
use crate::{Decimal, Error, Options, Preview, SiteContext, TableFile, marks, passes};

/// One observation.
#[derive(Clone, Debug, PartialEq)]
pub struct ObservationRow {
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
    metrics: BTreeSet<Id>,
    preview: Preview,
}

impl Table {
    /// Checks the whole file.
    ///
    /// `progress` is given the bytes done and their total. It starts again if the file needs another pass.
    pub fn read<'a>(
        file: impl Into<TableFile<'a>>,
        options: &Options,
        site: &SiteContext,
        progress: ProgressCallback,
    ) -> Result<Table, Error> {
        let file = file.into();
        passes::read_table(file, options, progress, |source, layout, options| {
            let (settings, checked) = settle(source, layout, options, site)?;
            Table::new(file.path, source, &settings, checked)
        })
    }

    fn new(
        path: &Path,
        source: &TableSource,
        settings: &ReadSettings,
        checked: CheckedRows,
    ) -> Result<Table, ScanError> {
        let ReadSettings { layout, plan, options, site, .. } = settings;
        let CheckedRows { rows: count, spills, rejects, metrics, times, nulled } = checked;
        let mut preview = how_read(source, settings);
        preview.take_rejects(rejects, (layout, options), path)?;
        preview.notes.extend(nulled.note());
        preview.notes.extend(metrics.notes(layout));
        preview.unconvertible_units = metrics.unit_faults(plan, layout, site);
        (preview.count, preview.first_at, preview.last_at) =
            (count, times.map(|it| it.0), times.map(|it| it.1));
        let mut names: BTreeSet<Id> = metrics.carried().map(|metric| metric.name.clone()).collect();
        let mut rows = Rows::new(path.to_owned(), Merge::new(spills)?, metrics.list, plan.long.is_some());
        if plan.long.is_some() {
            preview.count = 0;
            for row in rows.by_ref() {
                names.extend(row?.values.iter().map(|(name, _)| name.clone()));
                preview.count += 1;
            }
            rows.rewind();
        }
        for row in rows.by_ref().take(ROWS_SHOWN) {
            if let Command::RecordObservation(record) = Submission::from(row?).command {
                preview.first.push(preview::shown(&record));
            }
        }
        rows.rewind();
        Ok(Table { rows, metrics: names, preview })
    }

    /// The number of observations.
    pub fn len(&self) -> u64 {
        self.preview.count
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Every metric that some row carries, if only as `null`.
    pub fn metrics(&self) -> Vec<Id> {
        self.metrics.iter().cloned().collect()
    }

    pub fn preview(&self) -> &Preview {
        &self.preview
    }

    pub fn preview_mut(&mut self) -> &mut Preview {
        &mut self.preview
    }

    /// Visits the asset of every row.
    pub fn each_asset(&mut self, visit: impl FnMut(&Id)) -> Result<(), Error> {
        self.rows.each_asset(visit)
    }

    /// In time order, and rows of equal time in file order.
    pub fn into_rows(self) -> impl Iterator<Item = Result<ObservationRow, Error>> + Send {
        self.rows
    }

    /// The same rows as commands, many at a time.
    pub fn into_batches(mut self) -> impl Iterator<Item = Result<Batch, Error>> + Send {
        std::iter::from_fn(move || self.rows.next_batch())
    }
}

fn how_read(
    source: &TableSource,
    ReadSettings { layout, plan, clock, cells, options, .. }: &ReadSettings,
) -> Preview {
    let mut roles = plan.roles.clone();
    for column in
        plan.value_columns().into_iter().filter(|at| cells.marks[*at] == Marks::Decimal(Decimal::Comma))
    {
        roles[column] += ", decimal comma";
    }
    let mut preview = Preview::new(source, layout, options, roles);
    preview.state("time", clock.describe());
    for (name, field) in [("asset", plan.asset.as_ref()), ("model", plan.model.as_ref())] {
        if let Some(IdSource::Fixed(id)) = field {
            preview.state(name, excerpt(id));
        }
    }
    preview.notes.extend(plan.notes.iter().cloned());
    preview
}

/// Most files are read once. An ambiguous cell is settled by a survey of the whole file, and the check restarts.
fn settle<'a>(
    source: &mut TableSource,
    layout: &'a TableLayout,
    options: &'a Options,
    site: &'a SiteContext<'a>,
) -> Result<(ReadSettings<'a>, CheckedRows), ScanError> {
    let (plan, clock) = ColumnPlan::new(layout, options, site)?;
    let cells = Cells::new(layout.headings.len(), options);
    let mut settings = ReadSettings { options, site, layout, plan, clock, cells, repeated_hours: None };
    // A workbook may have swapped its dates, whatever order is given for those that are text.
    let is_told = settings.clock.order.is_some() || options.time_format.is_some();
    let mut open = (is_told && matches!(layout.shape, TableShape::Sheet(_))).then_some(Ambiguity::DateOrder);
    loop {
        let ambiguity =
            match open.take().map_or_else(|| check(source, &settings), |it| Err(ScanError::Ambiguous(it))) {
                Err(ScanError::Ambiguous(ambiguity)) => ambiguity,
                checked => return Ok((settings, checked?)),
            };
        let ReadSettings { plan, clock, cells, repeated_hours, .. } = &mut settings;
        match ambiguity {
            Ambiguity::Encoding | Ambiguity::Header => return Err(ScanError::Ambiguous(ambiguity)),
            Ambiguity::DateOrder => {
                time::settle_dates(source, (layout, options), std::slice::from_mut(clock), &mut plan.notes)?
            }
            Ambiguity::Numbers => marks::settle(
                source,
                (layout, options),
                (&plan.value_columns(), plan.long.map(|it| it.value)),
                cells,
            )?,
            Ambiguity::Quality => plan.qualities.settle_codes(source, layout)?,
            Ambiguity::RepeatedHour => {
                match RepeatedHours::survey(source, (layout, clock), |row| plan.series_of(row)) {
                    Err(ScanError::Ambiguous(earlier)) => open = Some(earlier),
                    hours => *repeated_hours = Some(hours?),
                }
            }
        }
    }
}
