//! A run of plain readings as one line of a commit, in columns. `docs/format.md` describes it.

use std::borrow::Cow;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use techlog_model::readings::{Cell, CellKind, Field, Readings, Shape};
use techlog_model::{Event, Id, ReadingRun, Time, Value, metric_name};

/// What the line of a run starts with, and no other.
pub const START: &str = r#"{"readings":"#;

#[derive(Serialize, Deserialize)]
pub struct RunLine<'a> {
    readings: RunColumns<'a>,
    recorded_at: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    actor: Option<Id>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    quiet: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    unjudged: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    derived: Vec<(usize, Cow<'a, [Event]>)>,
}

#[derive(Serialize, Deserialize)]
struct RunColumns<'a> {
    asset: Cow<'a, [Id]>,
    start: Time,
    /// In microseconds from the reading before, or from the start.
    step: Vec<i64>,
    /// Left out if there is only one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    shape: Vec<usize>,
    shapes: Vec<ShapeColumns>,
}

/// The values of the readings that have one shape.
#[derive(Serialize, Deserialize)]
struct ShapeColumns {
    #[serde(skip_serializing_if = "Option::is_none")]
    model: Option<Id>,
    columns: Vec<RunColumn>,
}

#[derive(Serialize, Deserialize)]
struct RunColumn {
    metric: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    unit: Option<SmolStr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    decimals: Option<u8>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    scaled: Vec<i64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    values: Vec<Value>,
}

impl RunColumn {
    fn of(
        readings: &Readings,
        rows: &[usize],
        index: usize,
        Field { metric, unit, kind }: &Field,
    ) -> RunColumn {
        let mut column = RunColumn {
            metric: metric.clone(),
            unit: unit.clone(),
            decimals: None,
            scaled: Vec::new(),
            values: Vec::new(),
        };
        if *kind == CellKind::Number {
            let cells: Vec<Cell> = rows.iter().map(|row| readings.get(*row).cells[index]).collect();
            column.decimals = Cell::scale(&cells, &mut column.scaled);
        }
        if column.decimals.is_none() {
            column.scaled.clear();
            column.values = rows.iter().map(|row| readings.get(*row).datum(index).into()).collect();
        }
        column
    }

    /// None unless it has just `count` values, all of one kind.
    fn field(&self, count: usize) -> Option<Field> {
        let kind = self.values.first().map_or(CellKind::Number, |first| CellKind::of(&first.datum));
        let is_alike = |value: &Value| value.unit.is_none() && CellKind::of(&value.datum) == kind;
        let counts = if self.decimals.is_some() { (count, 0) } else { (0, count) };
        let sound = (self.scaled.len(), self.values.len()) == counts
            && self.values.iter().all(is_alike)
            && metric_name(&self.metric).is_ok_and(|plain| plain == self.metric);
        sound.then(|| Field { metric: self.metric.clone(), unit: self.unit.clone(), kind })
    }

    #[inline]
    fn cell(&self, index: usize, texts: &mut Vec<SmolStr>) -> Option<Cell> {
        match self.decimals {
            Some(decimals) => Cell::unscale(self.scaled[index], decimals),
            None => Some(Cell::new(&self.values[index].datum, texts)),
        }
    }
}

impl<'a> RunColumns<'a> {
    fn of(ReadingRun { readings, rows, .. }: &'a ReadingRun) -> RunColumns<'a> {
        let (mut numbers, mut groups) = (foldhash::HashMap::default(), Vec::<Vec<usize>>::new());
        let mut shape = Vec::with_capacity(rows.len());
        for row in rows.clone() {
            let same = shape
                .last()
                .filter(|_| readings.shape_number(row) == readings.shape_number(row - 1))
                .copied();
            let number =
                same.unwrap_or_else(|| *numbers.entry(readings.shape_number(row)).or_insert(groups.len()));
            groups.resize(groups.len().max(number + 1), Vec::new());
            groups[number].push(row);
            shape.push(number);
        }
        let columns = |rows: &Vec<usize>| {
            let Shape { model, fields } = &**readings.get(rows[0]).shape;
            let columns =
                fields.iter().enumerate().map(|(index, field)| RunColumn::of(readings, rows, index, field));
            ShapeColumns { model: model.clone(), columns: columns.collect() }
        };
        let times = &readings.times()[rows.clone()];
        RunColumns {
            asset: readings.assets()[rows.clone()].into(),
            start: times[0],
            step: std::iter::once(0)
                .chain(times.windows(2).map(|pair| (pair[1] - pair[0]).micros()))
                .collect(),
            shape: if groups.len() > 1 { shape } else { Vec::new() },
            shapes: groups.iter().map(columns).collect(),
        }
    }

    /// None if the columns do not fit one another.
    fn into_readings(mut self) -> Option<Readings> {
        let (count, mut sizes) = (self.asset.len(), vec![0; self.shapes.len()]);
        if self.shape.is_empty() {
            self.shape = vec![0; count];
        }
        if count == 0 || self.step.len() != count || self.shape.len() != count {
            return None;
        }
        self.shape.iter().try_for_each(|shape| sizes.get_mut(*shape).map(|size| *size += 1))?;
        let (mut readings, mut shapes) = (Readings::with_capacity(count), Vec::new());
        for (ShapeColumns { model, columns }, size) in self.shapes.iter().zip(sizes) {
            let fields: Vec<Field> =
                columns.iter().map(|column| column.field(size)).collect::<Option<_>>()?;
            fields.is_sorted_by(|a, b| a.metric < b.metric).then_some(())?;
            shapes.push((readings.add_shape(Arc::new(Shape { model: model.clone(), fields })), columns, 0));
        }
        let (mut micros, mut cells, mut texts) = (self.start.micros(), Vec::new(), Vec::new());
        for ((asset, step), shape) in self.asset.into_owned().into_iter().zip(self.step).zip(self.shape) {
            let (number, columns, taken) = &mut shapes[shape];
            micros = micros.checked_add(step)?;
            cells.clear();
            texts.clear();
            for column in columns.iter() {
                cells.push(column.cell(*taken, &mut texts)?);
            }
            *taken += 1;
            readings.push(asset, Time::from_micros(micros)?, *number, &cells, &texts);
        }
        Some(readings)
    }
}

impl<'a> RunLine<'a> {
    pub fn of(run: &'a ReadingRun) -> RunLine<'a> {
        let derived = run.derived.iter().map(|(row, events)| (row - run.rows.start, events.into())).collect();
        let ReadingRun { recorded_at, quiet, unjudged, .. } = *run;
        RunLine {
            readings: RunColumns::of(run),
            recorded_at,
            actor: run.actor.clone(),
            quiet,
            unjudged,
            derived,
        }
    }

    /// None if its parts do not fit one another.
    pub fn into_run(self) -> Option<ReadingRun> {
        let RunLine { readings, recorded_at, actor, quiet, unjudged, derived } = self;
        let readings = Arc::new(readings.into_readings()?);
        let derived: Vec<_> = derived.into_iter().map(|(row, events)| (row, events.into_owned())).collect();
        let rows = 0..readings.len();
        let sound = derived.is_sorted_by(|a, b| a.0 < b.0)
            && derived.iter().all(|(row, events)| rows.contains(row) && !events.is_empty());
        sound.then_some(ReadingRun { recorded_at, actor, quiet, unjudged, readings, rows, derived })
    }
}

/// Roughly how many bytes a run's readings take in a commit.
pub fn size_bytes(ReadingRun { readings, rows, .. }: &ReadingRun) -> usize {
    const DIGITS: usize = 6;
    let names =
        |shape: &Shape| shape.fields.iter().map(|field| field.metric.len() + 6 * DIGITS).sum::<usize>();
    let mut counted = foldhash::HashSet::default();
    let bytes = rows.clone().map(|row| {
        let (reading, shape) = (readings.get(row), readings.shape_number(row));
        let is_new = (row == rows.start || shape != readings.shape_number(row - 1)) && counted.insert(shape);
        let texts: usize = reading.texts.iter().map(SmolStr::len).sum();
        reading.asset.len()
            + DIGITS * (1 + reading.cells.len())
            + texts
            + if is_new { names(reading.shape) } else { 0 }
    });
    bytes.sum()
}
