//! Rows as commands, with the plain readings among them in columns.

use std::sync::Arc;

use smol_str::SmolStr;
use techlog_domain::readings::{Cell, CellKind, Field, Reading, Shape};
use techlog_domain::records::observation::RecordObservation;
use techlog_domain::{Command, Commands, CommandsBuilder, Id, Submission, Value};

use super::packed::Unpacker;
use super::spill::Spilled;
use crate::ObservationRow;

/// Few enough to stay in the processor's cache until they are used.
const BATCH_ROWS: usize = 2_048;

pub struct Batch {
    pub commands: Commands,
    /// The line that each came from.
    pub lines: Vec<u64>,
}

impl From<ObservationRow> for Submission {
    fn from(
        ObservationRow { id, asset, model, at, classes, description, values, .. }: ObservationRow,
    ) -> Submission {
        let (asset, at) = (Some(asset), Some(at.into()));
        let record =
            RecordObservation { id, asset, model, at, values, description, classes, ..Default::default() };
        Command::RecordObservation(record.into()).into()
    }
}

pub struct BatchBuilder {
    commands: CommandsBuilder,
    lines: Vec<u64>,
    /// The metric and kind of each value of the last row, in the order in which they were packed.
    written: Vec<(usize, CellKind)>,
    /// The last row's shape. `places` gives each of its fields' index in `written` and `sent`.
    shape: Arc<Shape>,
    places: Vec<usize>,
    sent: Vec<Cell>,
    cells: Vec<Cell>,
    texts: Vec<SmolStr>,
}

impl BatchBuilder {
    pub fn new() -> BatchBuilder {
        BatchBuilder {
            commands: CommandsBuilder::with_capacity(BATCH_ROWS),
            lines: Vec::with_capacity(BATCH_ROWS),
            written: Vec::new(),
            shape: Arc::default(),
            places: Vec::new(),
            sent: Vec::new(),
            cells: Vec::new(),
            texts: Vec::new(),
        }
    }

    pub fn is_full(&self) -> bool {
        self.lines.len() >= BATCH_ROWS
    }

    pub fn push(&mut self, row: ObservationRow) {
        self.lines.push(row.line);
        self.commands.push(Ok(row.into()));
    }

    /// Adds a row if it is a plain reading. `metrics` are the table's, each with its unit.
    #[inline]
    pub fn push_plain(&mut self, spilled: &Spilled, metrics: &[(Id, Value)]) -> Option<()> {
        let mut unpacker = Unpacker::new(spilled);
        let row = unpacker
            .row()
            .filter(|row| row.id.is_none() && row.classes.is_empty() && row.description.is_none())?;
        let mut is_alike = self.shape.model == row.model;
        self.sent.clear();
        self.texts.clear();
        while !unpacker.is_empty() {
            let (metric, kind, cell) = unpacker.cell(&mut self.texts)?;
            if self.written.get(self.sent.len()) != Some(&(metric, kind)) {
                is_alike = false;
                self.written.truncate(self.sent.len());
                self.written.push((metric, kind));
            }
            self.sent.push(cell);
        }
        if !is_alike || self.places.len() != self.sent.len() {
            self.written.truncate(self.sent.len());
            self.learn_shape(row.model, metrics)?;
        }
        self.cells.clear();
        self.cells.extend(self.places.iter().map(|place| self.sent[*place]));
        self.cells.first()?;
        let (asset, shape, cells, texts) = (&row.asset, &self.shape, &self.cells, &self.texts);
        self.commands.push_reading(&Reading {
            asset,
            at: row.at,
            shape,
            cells,
            texts,
            own_id: None,
            details: None,
        });
        self.lines.push(row.line);
        Some(())
    }

    fn learn_shape(&mut self, model: Option<Id>, metrics: &[(Id, Value)]) -> Option<()> {
        self.places.clear();
        let field = |&(metric, kind): &(usize, CellKind)| {
            metrics.get(metric).map(|(metric, blank)| Field {
                metric: metric.clone(),
                unit: blank.unit.clone(),
                kind,
            })
        };
        let (shape, places) = Shape::sorted(model, self.written.iter().map(field).collect::<Option<_>>()?)?;
        (self.shape, self.places) = (shape.into(), places);
        Some(())
    }

    /// None if it has no rows.
    pub fn finish(self) -> Option<Batch> {
        (!self.lines.is_empty()).then(|| Batch { commands: self.commands.finish(), lines: self.lines })
    }
}
