//! The pass that checks every row and puts the good ones in the spill.

use foldhash::HashMap;
use smol_str::SmolStr;
use techlog_domain::text::excerpt;
use techlog_domain::{Datum, Id, Time, limits, metric_name};

use crate::cells::{Cells, Content};
use crate::clock::{Clock, Instant};
use crate::error::{Ambiguity, BadCell, BadShape, CellError, ScanError};
use crate::layout::Layout;
use crate::limits::{BAD_ROWS_SHOWN, METRIC_NAMES};
use crate::packed::{self, tag};
use crate::plan::{Field, LongColumns, Metric, Plan};
use crate::record::Record;
use crate::rejects::Rejects;
use crate::source::Source;
use crate::spill::Spill;
use crate::survey::RepeatedHours;
use crate::{Options, Pass, footer, heading, parallel};

/// All that has been settled about how to read the file.
pub struct ReadSettings<'a> {
    pub options: &'a Options,
    pub layout: Layout,
    pub plan: Plan,
    pub clock: Clock,
    pub cells: Cells,
    pub repeated_hours: Option<RepeatedHours>,
}

pub struct Checked {
    pub rows: u64,
    /// In file order, each with the number of lines before its first.
    pub spills: Vec<(Spill, u64)>,
    pub rejects: Rejects,
    /// The first few lines that sum up the others.
    pub footers: Vec<u64>,
    /// Numbered as in the spill: the value columns, then those that `--metric-column` names.
    pub metrics: Vec<Metric>,
    pub cell_counts: Vec<CellCounts>,
}

impl Checked {
    /// Adds a later part of the file, which has no bad rows and the same metrics.
    pub fn append(&mut self, later: Checked, lines_before: u64) {
        self.rows += later.rows;
        self.footers.extend(later.footers.iter().map(|line| lines_before + line));
        self.spills.extend(later.spills.into_iter().map(|(spill, lines)| (spill, lines_before + lines)));
        for (counts, CellCounts { values, numbers, texts, first_text }) in
            self.cell_counts.iter_mut().zip(later.cell_counts)
        {
            counts.values += values;
            counts.numbers += numbers;
            counts.texts += texts;
            let first_text = first_text.map(|(line, text)| (lines_before + line, text));
            counts.first_text = counts.first_text.take().or(first_text);
        }
    }
}

/// What one metric's cells held.
#[derive(Clone, Default)]
pub struct CellCounts {
    pub values: u64,
    pub numbers: u64,
    pub texts: u64,
    pub first_text: Option<(u64, String)>,
}

enum Place {
    Row,
    Time,
    Column(usize),
}

type RowError = (Place, CellError);

fn in_column(column: usize, reason: BadCell) -> RowError {
    (Place::Column(column), reason.into())
}

pub fn check(source: &mut Source, settings: &ReadSettings) -> Result<Checked, ScanError> {
    if let Some(checked) = parallel::check(source, settings) {
        return Ok(checked);
    }
    let mut checker = Checker::new(settings)?;
    source.scan(&settings.layout.shape, &mut |record| {
        if record.line > settings.layout.last_heading_line {
            checker.take(record)?;
        }
        Ok(true)
    })?;
    Ok(checker.finish())
}

pub struct Checker<'a> {
    settings: &'a ReadSettings<'a>,
    clock: Clock,
    rows: u64,
    spill: Spill,
    rejects: Rejects,
    footers: Vec<u64>,
    metrics: Vec<Metric>,
    cell_counts: Vec<CellCounts>,
    /// By the metric and unit cells as written.
    numbered: HashMap<String, usize>,
    key: String,
    row: Vec<u8>,
}

impl<'a> Checker<'a> {
    pub fn new(settings: &'a ReadSettings<'a>) -> Result<Checker<'a>, ScanError> {
        let metrics: Vec<Metric> = settings.plan.values.iter().map(|(_, metric)| metric.clone()).collect();
        Ok(Checker {
            settings,
            clock: settings.clock.clone(),
            rows: 0,
            spill: Spill::new(),
            rejects: Rejects::new(&settings.layout, settings.options.skip_bad && !settings.options.dry_run)?,
            footers: Vec::new(),
            cell_counts: vec![CellCounts::default(); metrics.len()],
            metrics,
            numbered: HashMap::default(),
            key: String::new(),
            row: Vec::new(),
        })
    }

    pub fn take(&mut self, record: Record) -> Result<(), ScanError> {
        match self.pack(record) {
            Ok(at) => {
                self.spill.push(at.micros(), &self.row)?;
                self.rows += 1;
            }
            Err(_) if self.settings.layout.is_not_a_row(record) => {}
            Err(_) if footer::is_footer(record, &self.clock.columns) => {
                if self.footers.len() < BAD_ROWS_SHOWN {
                    self.footers.push(record.line);
                }
            }
            Err((_, CellError::Ambiguous(ambiguity))) => return Err(ScanError::Ambiguous(ambiguity)),
            Err((place, CellError::Bad(reason))) => {
                let (layout, clock) = (&self.settings.layout, &mut self.clock);
                self.rejects.add(record, || explain(layout, clock, record, place, &reason))?
            }
        }
        Ok(())
    }

    pub fn has_rejects(&self) -> bool {
        self.rejects.count > 0
    }

    pub fn finish(self) -> Checked {
        let Checker { rows, spill, rejects, footers, metrics, cell_counts, .. } = self;
        Checked { rows, spills: vec![(spill, 0)], rejects, footers, metrics, cell_counts }
    }

    #[inline]
    fn pack(&mut self, record: Record) -> Result<Time, RowError> {
        self.check_shape(record).map_err(|error| (Place::Row, error))?;
        let at = self.time(record).map_err(|fault| (Place::Time, fault))?;
        self.pack_fields(record)?;
        let (mut count, mut own) = (0, None);
        if let Some(long) = self.settings.plan.long.filter(|long| !record.get(long.value).is_empty()) {
            let metric = self.number_metric(record, long)?;
            count += self.pack_value(record, long.value, metric)?;
            own = Some(metric);
        }
        for metric in 0..self.settings.plan.values.len() {
            if own.is_some_and(|own| self.metrics[own].name == self.metrics[metric].name) {
                let column = self.settings.plan.values[metric].0;
                return Err(in_column(column, BadCell::SecondValue));
            }
            count += self.pack_value(record, self.settings.plan.values[metric].0, metric)?;
        }
        if count > limits::VALUES_PER_OBSERVATION {
            return Err((Place::Row, BadShape::TooManyValues(count).into()));
        }
        Ok(at)
    }

    #[inline]
    fn check_shape(&self, record: Record) -> Result<(), CellError> {
        let (cells, columns) = (record.cells.len(), self.settings.layout.headings.len());
        let shape = if record.unclosed_quote {
            BadShape::UnclosedQuote { row: excerpt(record.text) }
        } else if cells > columns && record.filled() > columns {
            BadShape::TooManyCells { row: excerpt(record.text), cells, columns }
        } else if cells < self.settings.plan.least_cells {
            BadShape::TooFewCells { row: excerpt(record.text), cells, columns }
        } else if record.text.len() > limits::COMMAND_BYTES {
            BadShape::TooLong
        } else {
            return Ok(());
        };
        Err(shape.into())
    }

    #[inline]
    fn time(&mut self, record: Record) -> Result<Time, CellError> {
        let (ReadSettings { repeated_hours, plan, options, .. }, clock) = (self.settings, &mut self.clock);
        let (first, second) = match clock.read(record)? {
            Instant::One(at) => return clock.admit(at),
            Instant::Either(first, second) => (first, second),
        };
        let hours = repeated_hours.as_ref().ok_or(CellError::Ambiguous(Ambiguity::RepeatedHour))?;
        match hours.pass(plan, record, first).or(options.repeated_hour) {
            Some(pass) => clock.admit(if pass == Pass::First { first } else { second }),
            None => Err(BadCell::RepeatedHour(clock.zone).into()),
        }
    }

    #[inline]
    fn pack_fields(&mut self, record: Record) -> Result<(), RowError> {
        let (plan, row) = (&self.settings.plan, &mut self.row);
        let id = |column: usize| match record.get(column) {
            long if long.len() > limits::ID_BYTES => Err(in_column(column, BadCell::IdTooLong)),
            id => Ok(id),
        };
        row.clear();
        match &plan.asset {
            Field::Fixed(asset) => packed::put_start(row, record.line, asset),
            Field::Column(column) => match id(*column)? {
                "" => return Err(in_column(*column, BadCell::NoAsset)),
                asset => packed::put_start(row, record.line, asset),
            },
        }
        let cells = &self.settings.cells;
        let id = |column: usize| id(column).map(|text| if cells.is_null(text) { "" } else { text });
        let mut put = |tag: u8, text: &str| {
            if !text.is_empty() {
                packed::put_field(row, tag, text);
            }
        };
        match &plan.model {
            Some(Field::Fixed(model)) => put(tag::MODEL, model),
            Some(Field::Column(column)) => put(tag::MODEL, id(*column)?),
            None => {}
        }
        put(tag::ID, plan.id.map_or(Ok(""), id)?);
        put(tag::DESCRIPTION, plan.description.map_or("", |column| record.get(column)));
        for (index, column) in plan.classes.iter().enumerate() {
            if !plan.classes[..index].iter().any(|earlier| record.get(*earlier) == record.get(*column)) {
                put(tag::CLASS, id(*column)?);
            }
        }
        Ok(())
    }

    /// Gives the number of values packed: none for an empty cell.
    #[inline(always)]
    fn pack_value(&mut self, record: Record, column: usize, metric: usize) -> Result<usize, RowError> {
        let cell = record.get(column);
        if cell.is_empty() {
            return Ok(0);
        }
        if let Some(short) = self.settings.cells.read_short(cell, column) {
            let counts = &mut self.cell_counts[metric];
            (counts.values, counts.numbers) = (counts.values + 1, counts.numbers + 1);
            packed::put_short(&mut self.row, metric, short);
        } else {
            self.pack_other(record, column, metric)?;
        }
        Ok(1)
    }

    #[inline(never)]
    fn pack_other(&mut self, record: Record, column: usize, metric: usize) -> Result<(), RowError> {
        let content = self.settings.cells.read(record.get(column), column, record.is_exact(column));
        let content = content.map_err(|fault| (Place::Column(column), fault))?;
        let counts = &mut self.cell_counts[metric];
        counts.values += 1;
        match content {
            Content::Datum(Datum::Number(_)) => counts.numbers += 1,
            Content::Text(text) => {
                counts.texts += 1;
                counts.first_text.get_or_insert_with(|| (record.line, excerpt(text)));
            }
            Content::Datum(_) => {}
        }
        packed::put_value(&mut self.row, metric, &content);
        Ok(())
    }

    fn number_metric(&mut self, record: Record, long: LongColumns) -> Result<usize, RowError> {
        let (written, unit) = (record.get(long.metric), long.unit.map_or("", |column| record.get(column)));
        self.key.clear();
        self.key.extend([written, "\0", unit]);
        if let Some(number) = self.numbered.get(&self.key) {
            return Ok(*number);
        }
        if self.key.len() > limits::ID_BYTES {
            return Err(in_column(long.metric, BadCell::MetricTooLong));
        }
        if self.numbered.len() >= METRIC_NAMES {
            return Err(in_column(long.metric, BadCell::TooManyMetrics));
        }
        let (name, in_name) = heading::split_unit(written);
        let name: Id = metric_name(&name).map_err(|_| in_column(long.metric, BadCell::NoMetric))?;
        let in_heading = self.settings.layout.headings[long.value].unit.as_deref();
        let unit =
            Some(unit).filter(|unit| !["", "-"].contains(unit)).or(in_name).or(in_heading).map(SmolStr::new);
        self.numbered.insert(self.key.clone(), self.metrics.len());
        self.metrics.push(Metric { name, unit });
        self.cell_counts.push(CellCounts::default());
        Ok(self.metrics.len() - 1)
    }
}

fn explain(layout: &Layout, clock: &mut Clock, record: Record, place: Place, reason: &BadCell) -> String {
    let line = format!("{} {}", layout.shape.line_word(), record.line);
    let (column, cell) = match place {
        Place::Row => return format!("{line}: {reason}"),
        Place::Column(column) => (column, record.get(column)),
        Place::Time => match clock.columns.iter().find(|column| record.get(**column).is_empty()) {
            Some(column) => (*column, ""),
            None => (clock.columns[0], clock.text(record)),
        },
    };
    let name = match layout.headings[column].written.as_str() {
        "" => (column + 1).to_string(),
        name => format!("`{}`", excerpt(name)),
    };
    let cell = if cell.is_empty() { "the empty cell".into() } else { format!("`{}`", excerpt(cell)) };
    format!("{line}, column {name}: {cell} {reason}")
}
