//! What many readings share, so that each keeps only its numbers.

use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::text::same_bytes;
use crate::{Datum, Id, Value, Values, limits};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum CellKind {
    Null,
    Flag,
    Number,
    Wide,
    Text,
}

impl CellKind {
    #[inline]
    pub fn of(datum: &Datum) -> CellKind {
        match datum {
            Datum::Null => CellKind::Null,
            Datum::Flag(_) => CellKind::Flag,
            Datum::Number(_) => CellKind::Number,
            Datum::Wide(_) => CellKind::Wide,
            Datum::Text(_) => CellKind::Text,
        }
    }
}

/// A value in eight bytes. Its field's kind says how they are read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Cell(pub u64);

/// A number with more decimals than this is kept as a float.
const POWERS_OF_TEN: [f64; 7] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6];
/// Every whole number below this has a float of its own.
const EXACT: f64 = 9e15;

impl Cell {
    /// Text goes at the end of `texts`, which must be those of this reading alone.
    #[inline]
    pub fn new(datum: &Datum, texts: &mut Vec<SmolStr>) -> Cell {
        match datum {
            Datum::Null => Cell(0),
            Datum::Flag(flag) => Cell::of_number(u8::from(*flag).into()),
            Datum::Number(number) => Cell::of_number(*number),
            Datum::Wide(number) => Cell(*number as u64),
            Datum::Text(text) => {
                texts.push(text.clone());
                Cell::of_number((texts.len() - 1) as f64)
            }
        }
    }

    /// Adding zero turns -0 into 0, as the log and the content id do.
    #[inline]
    pub fn of_number(number: f64) -> Cell {
        Cell((number + 0.0).to_bits())
    }

    #[inline]
    pub fn number(self) -> f64 {
        f64::from_bits(self.0)
    }

    #[inline]
    pub fn datum(self, kind: CellKind, texts: &[SmolStr]) -> Datum {
        match kind {
            CellKind::Number => Datum::Number(self.number()),
            CellKind::Null => Datum::Null,
            CellKind::Flag => Datum::Flag(self.0 != 0),
            CellKind::Wide => Datum::Wide(self.0 as i64),
            CellKind::Text => texts.get(self.number() as usize).cloned().map_or(Datum::Null, Datum::Text),
        }
    }

    /// The cells as whole numbers, with the fewest decimals that give each back exactly. Sensors send
    /// few decimals, and such numbers pack far better than floats.
    pub fn scale(cells: &[Cell], scaled: &mut Vec<i64>) -> Option<u8> {
        (0..POWERS_OF_TEN.len() as u8).find(|decimals| {
            let factor = POWERS_OF_TEN[usize::from(*decimals)];
            scaled.clear();
            cells.iter().all(|cell| {
                let stretched = cell.number() * factor;
                let whole = (stretched + 0.5_f64.copysign(stretched)) as i64;
                scaled.push(whole);
                stretched.abs() < EXACT && (whole as f64 / factor).to_bits() == cell.0
            })
        })
    }

    /// The inverse of [`Cell::scale`]. None if there are too many decimals.
    #[inline]
    pub fn unscale(whole: i64, decimals: u8) -> Option<Cell> {
        Some(Cell::of_number(whole as f64 / POWERS_OF_TEN.get(usize::from(decimals))?))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Field {
    pub metric: Id,
    pub unit: Option<SmolStr>,
    pub kind: CellKind,
}

/// A reading without its asset, time and numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Shape {
    pub model: Option<Id>,
    /// In the order of their metrics' names.
    pub fields: Vec<Field>,
}

impl Shape {
    pub fn of(model: Option<Id>, values: &Values) -> Shape {
        let field = |(metric, value): &(Id, Value)| Field {
            metric: metric.clone(),
            unit: value.unit.clone(),
            kind: CellKind::of(&value.datum),
        };
        Shape { model, fields: values.iter().map(field).collect() }
    }

    /// Sorts the fields into a shape, and gives the index that each had in `written`. None if there are too
    /// many, or two have the same metric.
    pub fn sorted(model: Option<Id>, written: Vec<Field>) -> Option<(Shape, Vec<usize>)> {
        let mut fields: Vec<(Field, usize)> = written.into_iter().zip(0..).collect();
        fields.sort_by(|a, b| a.0.metric.cmp(&b.0.metric));
        let is_sound = fields.len() <= limits::VALUES_PER_OBSERVATION
            && fields.is_sorted_by(|a, b| a.0.metric < b.0.metric);
        let (fields, places) = fields.into_iter().unzip();
        is_sound.then_some((Shape { model, fields }, places))
    }

    pub fn fits(&self, model: Option<&Id>, values: &Values) -> bool {
        let fits = |(field, (metric, value)): (&Field, &(Id, Value))| {
            field.metric == *metric && field.unit == value.unit && field.kind == CellKind::of(&value.datum)
        };
        self.model.as_ref() == model
            && self.fields.len() == values.iter().len()
            && self.fields.iter().zip(values.iter()).all(fits)
    }

    #[inline]
    pub fn field(&self, metric: &str) -> Option<usize> {
        // Most shapes have few fields, and a linear search of those is faster than a binary one.
        if self.fields.len() <= 8 {
            return self
                .fields
                .iter()
                .position(|field| same_bytes(field.metric.as_bytes(), metric.as_bytes()));
        }
        self.fields.binary_search_by(|field| field.metric.as_str().cmp(metric)).ok()
    }
}

/// Sparse data can have any number of shapes, so a cache starts again once they have this many fields.
const CACHED_FIELDS: usize = 65_536;

/// Caches a value for each shape.
pub struct ShapeCache<T> {
    /// The last shape and its index. A run of readings shares one shape, so comparing addresses spares a
    /// hash.
    last: Option<(Arc<Shape>, usize)>,
    places: HashMap<Arc<Shape>, usize>,
    items: Vec<T>,
    fields: usize,
}

impl<T> Default for ShapeCache<T> {
    fn default() -> Self {
        ShapeCache { last: None, places: HashMap::default(), items: Vec::new(), fields: 0 }
    }
}

impl<T> ShapeCache<T> {
    #[inline]
    pub fn get(&mut self, shape: &Arc<Shape>, make: impl FnOnce() -> T) -> &mut T {
        let place = match &self.last {
            Some((last, place)) if Arc::ptr_eq(last, shape) => *place,
            _ => self.find(shape, make),
        };
        &mut self.items[place]
    }

    fn find(&mut self, shape: &Arc<Shape>, make: impl FnOnce() -> T) -> usize {
        let place = self.places.get(shape).copied().unwrap_or_else(|| {
            if self.fields > CACHED_FIELDS {
                *self = ShapeCache::default();
            }
            self.fields += shape.fields.len() + 1;
            self.places.insert(shape.clone(), self.items.len());
            self.items.push(make());
            self.items.len() - 1
        });
        self.last = Some((shape.clone(), place));
        place
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn check(numbers: &[f64], expected: Option<u8>) {
        let (cells, mut scaled) = (Vec::from_iter(numbers.iter().copied().map(Cell::of_number)), Vec::new());
        assert_eq!(Cell::scale(&cells, &mut scaled), expected);
        if let Some(decimals) = expected {
            assert_eq!(
                Vec::from_iter(scaled.iter().filter_map(|whole| Cell::unscale(*whole, decimals))),
                cells
            );
        }
    }

    #[test]
    fn numbers_are_scaled_only_if_each_comes_back_exactly() {
        check(&[3.0, -0.0, -7.0], Some(0));
        check(&[70.1, -4.35, 8.0], Some(2));
        check(&[1.0, 0.1 + 0.2], None);
        check(&[1e300], None);
        check(&[9_007_199_254_740_992.0], None);
    }
}
