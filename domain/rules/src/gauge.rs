//! A metric's readings as plain numbers in one unit, for what plots or searches them.

use techlog_model::Value;
use techlog_model::units::{Conversion, Unit};

use crate::{Metric, RuleSet};

/// Brings one metric's readings into one unit: the declared one, or else the first that is seen.
pub struct Gauge {
    metric: Metric,
    unit: Option<String>,
    /// The last unit that was seen, since reading a unit costs far more than comparing its text.
    last: Option<(String, Option<Conversion>)>,
}

impl Gauge {
    pub fn new(rules: &RuleSet, name: &str) -> Gauge {
        let metric =
            rules.metrics.iter().find(|metric| metric.name.as_str() == name).cloned().unwrap_or_default();
        Gauge { unit: metric.unit.as_ref().map(Unit::to_string), metric, last: None }
    }

    pub fn unit(&self) -> Option<&str> {
        self.unit.as_deref()
    }

    /// None for what a rule would take as unknown.
    pub fn read(&mut self, value: &Value) -> Option<f64> {
        self.read_number(value.datum.number()?, value.unit.as_deref())
    }

    #[inline]
    pub fn read_number(&mut self, mut number: f64, unit: Option<&str>) -> Option<f64> {
        if self.metric.missing.iter().any(|missing| missing.number() == Some(number)) {
            return None;
        }
        if let Some(written) = unit
            && self.unit.get_or_insert_with(|| written.into()) != written
        {
            number = self.conversion(written)?.apply(number);
        }
        let possible = self.metric.min.is_none_or(|min| min <= number)
            && self.metric.max.is_none_or(|max| number <= max);
        possible.then_some(number)
    }

    fn conversion(&mut self, written: &str) -> Option<Conversion> {
        if self.last.as_ref().is_none_or(|(last, _)| last != written) {
            let units = Unit::parse(written).zip(self.unit.as_deref().and_then(Unit::parse));
            self.last = Some((written.into(), units.and_then(|(from, to)| from.conversion_to(&to))));
        }
        self.last.as_ref()?.1
    }
}
