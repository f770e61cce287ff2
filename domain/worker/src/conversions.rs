//! Reads a value as its metric is declared: in its unit, and unknown if it is missing or out of range.

use foldhash::HashMap;
use smol_str::SmolStr;
use techlog_model::Datum;
use techlog_model::readings::{CellKind, Field, Reading};
use techlog_model::units::{Conversion, Unit};
use techlog_rules::{Metric, MetricSlot};

use crate::doubt::Doubt;
use crate::program::Program;
use crate::values::Measure;

const UNITS_RECALLED: usize = 8;

/// By metric, the units lately sent and how they convert.
#[derive(Default)]
pub struct Conversions {
    recalled: HashMap<MetricSlot, Vec<(SmolStr, Option<Conversion>)>>,
    is_legacy: bool,
}

impl Conversions {
    /// An older commit is followed with the spellings that its release knew.
    #[inline]
    pub fn follow_semantics(&mut self, is_legacy: bool) {
        if self.is_legacy != is_legacy {
            *self = Conversions { is_legacy, ..Conversions::default() };
        }
    }

    #[inline]
    pub fn measure_field(
        &mut self,
        program: &Program,
        slot: MetricSlot,
        reading: &Reading,
        field: usize,
    ) -> Measure {
        let Field { unit, kind, .. } = &reading.shape.fields[field];
        // A fast path for a number that has no unit and no limits to check.
        let is_unbounded =
            |metric: &Metric| metric.missing.is_empty() && metric.min.is_none() && metric.max.is_none();
        if *kind == CellKind::Number
            && unit.is_none()
            && program.set.metrics.get(slot).is_none_or(is_unbounded)
        {
            return Measure::Number(reading.cells[field].number());
        }
        self.measure(program, slot, &reading.datum(field), unit.as_ref())
    }

    /// The reading's value of a metric, if it has one and that is a known number.
    pub fn number(&mut self, program: &Program, slot: MetricSlot, reading: &Reading) -> Option<f64> {
        self.measure_field(program, slot, reading, program.field(reading, slot)?).number()
    }

    pub fn measure(
        &mut self,
        program: &Program,
        slot: MetricSlot,
        datum: &Datum,
        unit: Option<&SmolStr>,
    ) -> Measure {
        if *datum == Datum::Null {
            return Measure::Unknown(Doubt::Null);
        }
        let number = datum.number();
        let Some(metric) = program.set.metrics.get(slot) else {
            return number.map_or(Measure::Text, Measure::Number);
        };
        if metric
            .missing
            .iter()
            .any(|missing| missing == datum || number.is_some() && missing.number() == number)
        {
            return Measure::Unknown(Doubt::Missing);
        }
        let Some(mut number) = number else {
            let numeric = metric.unit.is_some() || metric.min.is_some() || metric.max.is_some();
            return if numeric { Measure::Unknown(Doubt::NotANumber) } else { Measure::Text };
        };
        if let (Some(declared), Some(sent)) = (&metric.unit, unit) {
            let Some(conversion) = self.find(slot, sent, declared) else {
                return Measure::Unknown(Doubt::WrongUnit);
            };
            number = conversion.apply(number);
        }
        let outside =
            metric.min.is_some_and(|min| number < min) || metric.max.is_some_and(|max| number > max);
        if outside || !number.is_finite() {
            Measure::Unknown(Doubt::OutOfRange)
        } else {
            Measure::Number(number)
        }
    }

    fn find(&mut self, slot: MetricSlot, sent: &SmolStr, declared: &Unit) -> Option<Conversion> {
        let recalled = self.recalled.entry(slot).or_default();
        let known = recalled.iter().find(|(unit, _)| unit == sent).map(|(_, conversion)| *conversion);
        known.unwrap_or_else(|| {
            let parse = if self.is_legacy { Unit::parse_as_released } else { Unit::parse };
            let units = parse(sent).zip(parse(declared.as_str()));
            let conversion = units.and_then(|(sent, declared)| sent.conversion_to(&declared));
            recalled.truncate(UNITS_RECALLED - 1);
            recalled.push((sent.clone(), conversion));
            conversion
        })
    }
}
