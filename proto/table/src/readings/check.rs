//! The pass that checks every row and puts the good ones in the spill.

use foldhash::HashMap;
use techlog_domain::{Datum, Id, Time, limits};

use super::metrics::{TableMetric, TableMetrics};
use super::names::{self, Namer};
use super::packed::{self, tag};
use super::plan::{self, ColumnPlan, IdSource, LongColumns, ValueGroup};
use super::quality::Nulled;
use super::spill::{Offsets, Spill};
use super::{parallel, tag::Tagged};
use crate::cells::{CellContent, Cells};
use crate::error::{Ambiguity, BadCell, BadShape, CellError, FaultPlace, RowError, ScanError};
use crate::layout::TableLayout;
use crate::layout::heading::Heading;
use crate::limits::METRIC_NAMES;
use crate::raw_row::{RawRow, TypedCell};
use crate::rejects::Rejects;
use crate::source::TableSource;
use crate::time::{RepeatedHours, RowClock, RowInstant};
use crate::{HourPass, Options, SiteContext, units};

/// All that has been settled about how to read the file.
pub struct ReadSettings<'a> {
    pub options: &'a Options,
    pub site: &'a SiteContext<'a>,
    pub layout: &'a TableLayout,
    pub plan: ColumnPlan,
    pub clock: RowClock,
    pub cells: Cells,
    pub repeated_hours: Option<RepeatedHours>,
}

pub struct CheckedRows {
    pub rows: u64,
    /// In file order.
    pub spills: Vec<(Spill, Offsets)>,
    pub rejects: Rejects,
    pub metrics: TableMetrics,
    /// The earliest and the latest time of any row.
    pub times: Option<(Time, Time)>,
    pub nulled: Nulled,
}

impl CheckedRows {
    /// Adds a later part of the file, which has no bad rows.
    pub fn append(&mut self, later: CheckedRows, lines: u64) {
        let offsets = Offsets { lines, metrics: self.metrics.list.len() };
        self.rows += later.rows;
        later.rejects.footers.iter().for_each(|line| self.rejects.pass_footer(lines + line));
        self.spills.extend(later.spills.into_iter().map(|(spill, _)| (spill, offsets)));
        self.metrics.append(later.metrics, lines);
        self.times = self.times.into_iter().chain(later.times).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        self.nulled.count += later.nulled.count;
        self.nulled.first_quality = self.nulled.first_quality.take().or(later.nulled.first_quality);
    }
}

pub fn check(source: &mut TableSource, settings: &ReadSettings) -> Result<CheckedRows, ScanError> {
    if let Some(checked) = parallel::check(source, settings) {
        return Ok(checked);
    }
    let mut checker = RowChecker::new(settings)?;
    settings.layout.scan(source, &mut |record| checker.take(record).map(|()| true))?;
    Ok(checker.finish())
}

pub struct RowChecker<'a> {
    settings: &'a ReadSettings<'a>,
    clock: RowClock,
    rows: u64,
    spill: Spill,
    rejects: Rejects,
    metrics: TableMetrics,
    times: (Time, Time),
    nulled: Nulled,
    /// By the metric and unit cells as written, the metric's number and the asset that its tag names.
    named: HashMap<String, (usize, Option<Id>)>,
    key: String,
    /// The observations of the row in hand, and where each ends.
    packed: Vec<u8>,
    ends: Vec<usize>,
}

impl<'a> RowChecker<'a> {
    pub fn new(settings: &'a ReadSettings<'a>) -> Result<RowChecker<'a>, ScanError> {
        Ok(RowChecker {
            settings,
            clock: settings.clock.clone(),
            rows: 0,
            spill: Spill::new(),
            rejects: Rejects::new(settings.layout, settings.options)?,
            metrics: TableMetrics::new(
                settings.plan.values.iter().map(|value| value.metric.clone()).collect(),
            ),
            times: (Time::MAX, Time::MIN),
            nulled: Nulled::default(),
            named: HashMap::default(),
            key: String::new(),
            packed: Vec::new(),
            ends: Vec::new(),
        })
    }

    pub fn take(&mut self, record: RawRow) -> Result<(), ScanError> {
        let at = match self.pack(record) {
            Ok(at) => at,
            // A row of typed values has no text to quote in an error, so the file is read again as text.
            Err((_, fault)) if !record.typed.is_empty() => {
                return Err(ScanError::Ambiguous(if let CellError::Ambiguous(it) = fault {
                    it
                } else {
                    Ambiguity::Numbers
                }));
            }
            Err(fault) => return self.rejects.take(self.settings.layout, record, fault),
        };
        let mut start = 0;
        for &end in &self.ends {
            self.spill.push(at.micros(), &self.packed[std::mem::replace(&mut start, end)..end])?;
            (self.rows, self.times) = (self.rows + 1, (self.times.0.min(at), self.times.1.max(at)));
        }
        Ok(())
    }

    pub fn has_rejects(&self) -> bool {
        self.rejects.count > 0
    }

    pub fn finish(self) -> CheckedRows {
        let RowChecker { rows, spill, rejects, metrics, times, nulled, .. } = self;
        let (spills, times) = (vec![(spill, Offsets::default())], (rows > 0).then_some(times));
        CheckedRows { rows, spills, rejects, metrics, times, nulled }
    }

    #[inline]
    fn pack(&mut self, record: RawRow) -> Result<Time, RowError> {
        self.settings.layout.check_shape(record).map_err(|fault| (FaultPlace::Row, fault))?;
        let at = self.time(record).map_err(|fault| self.clock.locate(record, fault))?;
        self.packed.clear();
        self.ends.clear();
        for group in &self.settings.plan.groups {
            let start = self.packed.len();
            match self.pack_observation(record, group)? {
                0 if group.asset.is_some() => self.packed.truncate(start),
                ..=limits::VALUES_PER_OBSERVATION => self.ends.push(self.packed.len()),
                count => return Err((FaultPlace::Row, BadShape::TooManyValues(count).into())),
            }
        }
        Ok(at)
    }

    /// Packs one observation, and returns the number of its values.
    #[inline]
    fn pack_observation(&mut self, record: RawRow, group: &ValueGroup) -> Result<usize, RowError> {
        let plan = &self.settings.plan;
        let (mut count, mut own) = (0, None);
        match plan.long {
            Some(long) => (count, own) = self.pack_long(record, long)?,
            None => self.pack_fields(record, group.asset.as_ref())?,
        }
        for (metric, value) in group.values.clone().zip(&plan.values[group.values.clone()]) {
            if own.is_some_and(|own| self.metrics.list[own].name == value.metric.name) {
                return Err(BadCell::SecondValue.in_column(value.column));
            }
            let metric =
                match value.unit_column.map(|column| record.get(column)).filter(|unit| !unit.is_empty()) {
                    Some(unit) => {
                        self.with_unit(metric, unit).map_err(|reason| reason.in_column(value.column))?
                    }
                    None => metric,
                };
            count += self.pack_value(record, (value.column, &value.qualities), metric)?;
        }
        Ok(count)
    }

    /// Packs the fields and the row's own value. Gives the count of those values, and the number of the metric.
    fn pack_long(&mut self, record: RawRow, long: LongColumns) -> Result<(usize, Option<usize>), RowError> {
        let plan = &self.settings.plan;
        let is_empty =
            record.get(long.value).is_empty() && matches!(record.typed(long.value), TypedCell::Text);
        if is_empty && plan.tags.is_empty() && plan.long_qualities.is_empty() {
            return self.pack_fields(record, None).map(|()| (0, None));
        }
        let (metric, asset) = self.name_metric(record, long)?;
        self.pack_fields(record, asset.as_ref())?;
        Ok((self.pack_value(record, (long.value, &plan.long_qualities), metric)?, Some(metric)))
    }

    #[inline]
    fn time(&mut self, record: RawRow) -> Result<Time, CellError> {
        let (ReadSettings { repeated_hours, plan, options, .. }, clock) = (self.settings, &mut self.clock);
        let (first, second) = match clock.read(record)? {
            RowInstant::One(at) => return clock.admit(at),
            RowInstant::Either(first, second) => (first, second),
        };
        let hours = repeated_hours.as_ref().ok_or(CellError::Ambiguous(Ambiguity::RepeatedHour))?;
        match hours.pass(plan.series_of(record), record, first).or(options.repeated_hour) {
            Some(pass) => clock.admit(if pass == HourPass::First { first } else { second }),
            None => Err(BadCell::RepeatedHour(clock.zone()).into()),
        }
    }

    #[inline(always)]
    fn pack_fields(&mut self, record: RawRow, tagged: Option<&Id>) -> Result<(), RowError> {
        let (plan, row) = (&self.settings.plan, &mut self.packed);
        let id = |column: usize| match record.get(column) {
            long if long.len() > limits::ID_BYTES => Err(BadCell::IdTooLong.in_column(column)),
            id => Ok(id),
        };
        match (tagged, &plan.asset) {
            (Some(asset), _) | (None, Some(IdSource::Fixed(asset))) => {
                packed::put_start(row, record.line, asset)
            }
            (None, Some(IdSource::Column(column))) => match id(*column)? {
                "" => return Err(BadCell::NoAsset.in_column(*column)),
                asset => packed::put_start(row, record.line, asset),
            },
            (None, None) => return Err((FaultPlace::Row, BadCell::NoAsset.into())),
        }
        let cells = &self.settings.cells;
        let id = |column: usize| id(column).map(|text| if cells.is_null(text) { "" } else { text });
        let mut put = |tag: u8, text: &str| {
            if !text.is_empty() {
                packed::put_field(row, tag, text);
            }
        };
        match &plan.model {
            Some(IdSource::Fixed(model)) => put(tag::MODEL, model),
            Some(IdSource::Column(column)) => put(tag::MODEL, id(*column)?),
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
    fn pack_value(
        &mut self,
        record: RawRow,
        (column, qualities): (usize, &[usize]),
        metric: usize,
    ) -> Result<usize, RowError> {
        let ReadSettings { cells, plan, .. } = self.settings;
        if !qualities.is_empty()
            && let Some(quality) = plan.qualities.fault(record, qualities)?
        {
            self.nulled.count += 1;
            self.nulled.first_quality.get_or_insert_with(|| quality.into());
            return self.pack_content(record.line, column, metric, CellContent::Datum(Datum::Null));
        }
        match record.typed(column) {
            // Adding zero turns -0 into 0, as reading it from text does.
            TypedCell::Number(number) if cells.is_known(number) => {
                packed::put_number(&mut self.packed, metric, number + 0.0)
            }
            TypedCell::Number(_) => {
                return self.pack_content(record.line, column, metric, CellContent::Datum(Datum::Null));
            }
            TypedCell::Whole(number) => {
                return self.pack_content(
                    record.line,
                    column,
                    metric,
                    cells.unless_missing(Datum::whole(number)),
                );
            }
            _ => match record.get(column) {
                "" => return Ok(0),
                cell => match cells.read_short(cell, column) {
                    Some(short) => packed::put_short(&mut self.packed, metric, short),
                    None => return self.pack_other(record, column, metric),
                },
            },
        }
        self.metrics.counts[metric].count_number();
        Ok(1)
    }

    #[inline(never)]
    fn pack_other(&mut self, record: RawRow, column: usize, metric: usize) -> Result<usize, RowError> {
        let content = self.settings.cells.read(record.get(column), column, record.is_exact(column));
        self.pack_content(
            record.line,
            column,
            metric,
            content.map_err(|fault| (FaultPlace::Column(column), fault))?,
        )
    }

    #[inline(never)]
    fn pack_content(
        &mut self,
        line: u64,
        column: usize,
        mut metric: usize,
        content: CellContent,
    ) -> Result<usize, RowError> {
        if let CellContent::Measured(_, unit) = content {
            metric = self.with_unit(metric, unit).map_err(|reason| reason.in_column(column))?;
        }
        match &content {
            CellContent::Datum(datum) | CellContent::Measured(datum, _) => {
                self.metrics.counts[metric].count(datum, line)
            }
            CellContent::Text(text) => self.metrics.counts[metric].count_text(text, line),
        }
        packed::put_value(&mut self.packed, metric, &content);
        Ok(1)
    }

    /// The number of the same metric in another unit.
    #[inline(never)]
    fn with_unit(&mut self, metric: usize, unit: &str) -> Result<usize, BadCell> {
        if unit.len() > limits::ID_BYTES {
            return Err(BadCell::MetricTooLong);
        }
        self.metrics
            .number(TableMetric { name: self.metrics.list[metric].name.clone(), unit: Some(unit.into()) })
    }

    fn name_metric(&mut self, record: RawRow, long: LongColumns) -> Result<(usize, Option<Id>), RowError> {
        let (written, unit) = (record.get(long.metric), long.unit.map_or("", |column| record.get(column)));
        self.key.clear();
        self.key.extend([written, "\0", unit]);
        if let Some(named) = self.named.get(&self.key) {
            return Ok(named.clone());
        }
        let named =
            self.name_new_metric(long, written, unit).map_err(|reason| reason.in_column(long.metric))?;
        // A fleet may have many more tags than metrics.
        if self.named.len() >= 4 * METRIC_NAMES {
            self.named.clear();
        }
        self.named.insert(self.key.clone(), named.clone());
        Ok(named)
    }

    fn name_new_metric(
        &mut self,
        long: LongColumns,
        written: &str,
        unit: &str,
    ) -> Result<(usize, Option<Id>), BadCell> {
        let ReadSettings { plan, layout, site, options, .. } = self.settings;
        if self.key.len() > limits::ID_BYTES {
            return Err(BadCell::MetricTooLong);
        }
        let mut heading = Heading::new(written);
        if let Some(split) = plan.labels.split(written) {
            (heading.name, heading.unit) = (split.name, Some(split.unit));
        }
        let unit = Some(unit).filter(|unit| !["", "-"].contains(unit)).map(String::from);
        heading.unit = unit.or(heading.unit).or(layout.headings[long.value].unit.clone());
        let (mut released, mut asset) = (None, None);
        if plan.tags.is_empty() {
            released = units::released_names(&[written]).pop().and_then(|name| names::plain(&name));
        } else {
            let Tagged { asset: tagged, metric } = plan.tags.split(&heading.name).ok_or(BadCell::NotATag)?;
            (asset, heading.name) = (tagged.map(Id::new), metric.into());
        }
        // The options were checked with the header.
        plan::give_unit_by_metric(&mut heading, options).ok();
        let mut namer = Namer { site, notes: &mut self.metrics.naming_notes };
        let metric = namer.metric(&heading, released.as_ref()).ok_or(BadCell::NoMetric)?;
        Ok((self.metrics.number(metric)?, asset))
    }
}
