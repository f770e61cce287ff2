//! A batch of plain readings: each has an asset, a time and values, and nothing else.

use std::sync::Arc;

use foldhash::HashMap;
use smol_str::SmolStr;

use crate::readings::{Cell, Reading, Shape};
use crate::{Id, Time, Values};

#[derive(Default)]
pub struct Readings {
    assets: Vec<Id>,
    times: Vec<Time>,
    places: Vec<RowStart>,
    cells: Vec<Cell>,
    texts: Vec<SmolStr>,
    shapes: Vec<Arc<Shape>>,
    /// Filled only once there is more than one shape.
    numbers: HashMap<Arc<Shape>, u32>,
}

/// A reading's shape, and where its cells and texts begin.
#[derive(Clone, Copy)]
struct RowStart {
    shape: u32,
    cell: u32,
    text: u32,
}

impl Readings {
    pub fn with_capacity(readings: usize) -> Readings {
        Readings {
            assets: Vec::with_capacity(readings),
            times: Vec::with_capacity(readings),
            places: Vec::with_capacity(readings),
            cells: Vec::with_capacity(3 * readings),
            ..Readings::default()
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.times.len()
    }

    pub fn is_empty(&self) -> bool {
        self.times.is_empty()
    }

    #[inline]
    pub fn get(&self, row: usize) -> Reading<'_> {
        let RowStart { shape, cell, text } = self.places[row];
        let (shape, cell) = (&self.shapes[shape as usize], cell as usize);
        let texts_end = self.places.get(row + 1).map_or(self.texts.len(), |next| next.text as usize);
        Reading {
            asset: &self.assets[row],
            at: self.times[row],
            shape,
            cells: &self.cells[cell..cell + shape.fields.len()],
            texts: &self.texts[text as usize..texts_end],
            own_id: None,
            details: None,
        }
    }

    pub fn assets(&self) -> &[Id] {
        &self.assets
    }

    pub fn times(&self) -> &[Time] {
        &self.times
    }

    /// The number that [`Readings::add_shape`] gave the row's shape.
    #[inline]
    pub fn shape_number(&self, row: usize) -> u32 {
        self.places[row].shape
    }

    /// Gives the shape's number, which is the same for an equal shape.
    pub fn add_shape(&mut self, shape: Arc<Shape>) -> u32 {
        if let [only] = &self.shapes[..] {
            self.numbers.insert(only.clone(), 0);
        }
        self.numbers.get(&shape).copied().unwrap_or_else(|| {
            let number = self.shapes.len() as u32;
            if number > 0 {
                self.numbers.insert(shape.clone(), number);
            }
            self.shapes.push(shape);
            number
        })
    }

    /// There must be a cell for each field of the shape.
    #[inline]
    pub fn push(&mut self, asset: Id, at: Time, shape: u32, cells: &[Cell], texts: &[SmolStr]) {
        self.places.push(RowStart { shape, cell: self.cells.len() as u32, text: self.texts.len() as u32 });
        self.assets.push(asset);
        self.times.push(at);
        self.cells.extend_from_slice(cells);
        self.texts.extend_from_slice(texts);
    }

    #[inline]
    pub fn push_reading(&mut self, reading: &Reading) {
        let last = self.places.last().map(|place| place.shape);
        let same = last.filter(|shape| Arc::ptr_eq(&self.shapes[*shape as usize], reading.shape));
        let shape = same.unwrap_or_else(|| self.add_shape(reading.shape.clone()));
        self.push(reading.asset.clone(), reading.at, shape, reading.cells, reading.texts);
    }

    pub fn push_values(&mut self, asset: Id, at: Time, model: Option<Id>, values: &Values) {
        let last = self.places.last().map(|place| place.shape);
        let same = last.filter(|shape| self.shapes[*shape as usize].fits(model.as_ref(), values));
        let shape = same.unwrap_or_else(|| self.add_shape(Shape::of(model, values).into()));
        self.push(asset, at, shape, &[], &[]);
        let mut texts = Vec::new();
        self.cells.extend(values.iter().map(|(_, value)| Cell::new(&value.datum, &mut texts)));
        self.texts.append(&mut texts);
    }
}
