//! Readings in columns: how observations travel from a body to the log, the rules and the store.

mod batch;
mod series;
mod shape;

use std::sync::Arc;

pub use batch::Readings;
pub use series::{Extras, Head, Layout, Recording, StoredReadings};
pub use shape::{Cell, CellKind, Field, Shape, ShapeCache};
use smol_str::SmolStr;

use crate::records::observation::{Details, Observation};
use crate::{Datum, Id, Time, Value, Values, content_id};

/// One observation, borrowed from the columns that hold it.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    /// Empty for an observation that is of no asset.
    pub asset: &'a Id,
    pub at: Time,
    pub shape: &'a Arc<Shape>,
    /// One for each field of the shape.
    pub cells: &'a [Cell],
    /// A cell of text holds an index into this.
    pub texts: &'a [SmolStr],
    pub own_id: Option<&'a Id>,
    pub details: Option<&'a Details>,
}

impl<'a> Reading<'a> {
    #[inline]
    pub fn datum(&self, field: usize) -> Datum {
        self.cells[field].datum(self.shape.fields[field].kind, self.texts)
    }

    pub fn value(&self, field: usize) -> Value {
        Value { datum: self.datum(field), unit: self.shape.fields[field].unit.clone() }
    }

    pub fn classes(&self) -> &'a [Id] {
        self.details.map_or(&[], |details| &details.classes)
    }

    pub fn id(&self) -> Id {
        self.own_id.cloned().unwrap_or_else(|| content_id::of_reading(self))
    }

    pub fn values(&self) -> Values {
        let named = |(index, field): (usize, &Field)| (field.metric.clone(), self.value(index));
        Values::sorted(self.shape.fields.iter().enumerate().map(named).collect())
    }

    pub fn to_observation(&self) -> Observation {
        Observation {
            own_id: self.own_id.cloned(),
            asset: Some(self.asset.clone()).filter(|id| !id.is_empty()),
            model: self.shape.model.clone(),
            at: self.at,
            values: self.values(),
            details: self.details.cloned().map(Box::new),
        }
    }

    /// Whether it is the very same observation, however each is stored.
    pub fn is_same_as(&self, other: &Reading) -> bool {
        (self.at, self.asset, self.own_id, self.details)
            == (other.at, other.asset, other.own_id, other.details)
            && self.shape == other.shape
            && (0..self.cells.len()).all(|field| self.datum(field) == other.datum(field))
    }
}

/// One observation in columns, so that it can go through the same code as a batch.
pub struct SingleReading<'a> {
    observation: &'a Observation,
    asset: Id,
    shape: Arc<Shape>,
    cells: Vec<Cell>,
    texts: Vec<SmolStr>,
}

impl<'a> SingleReading<'a> {
    pub fn new(observation: &'a Observation) -> Self {
        let (values, mut texts) = (&observation.values, Vec::new());
        let cells = values.iter().map(|(_, value)| Cell::new(&value.datum, &mut texts)).collect();
        let shape = Arc::new(Shape::of(observation.model.clone(), values));
        SingleReading {
            observation,
            asset: observation.asset.clone().unwrap_or_default(),
            shape,
            cells,
            texts,
        }
    }

    pub fn reading(&self) -> Reading<'_> {
        Reading {
            asset: &self.asset,
            at: self.observation.at,
            shape: &self.shape,
            cells: &self.cells,
            texts: &self.texts,
            own_id: self.observation.own_id.as_ref(),
            details: self.observation.details.as_deref(),
        }
    }
}
