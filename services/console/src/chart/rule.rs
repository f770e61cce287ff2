//! What a rule file says about a metric's chart: its unit, and its limits.

use techlog_domain::Value;
use techlog_domain::records::evaluation::EvaluationParameter;
use techlog_domain::rules::{Aggregate, Comparison, Expr, Metric, Rule, RuleSet, Trigger, WindowSpec};
use techlog_domain::units::{Conversion, Unit};

use super::{Limit, Trend, figure};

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

/// The numbers that the rule compares the metric, or its average or extreme, against, and those that it
/// forecasts. A limit on a baseline is known only from the `parameters` of an evaluation.
pub fn limits(rules: &RuleSet, rule: &Rule, metric: &str, parameters: &[EvaluationParameter]) -> Vec<Limit> {
    let Some(slot) = rules.metrics.iter().position(|known| known.name.as_str() == metric) else {
        return Vec::new();
    };
    let windows: &[WindowSpec] =
        if let Trigger::When(threshold) = &rule.trigger { &threshold.windows } else { &[] };
    let is_ours = |side: &Expr| match side {
        Expr::Metric(named) => *named == slot,
        Expr::Window(Aggregate::Avg | Aggregate::Min | Aggregate::Max, index) => {
            windows[*index].metric == slot
        }
        _ => false,
    };
    let constant = |expression: &Expr| constant(expression, rules, parameters);
    let mut limits: Vec<Limit> = Vec::new();
    for (expression, (word, clears)) in rule.expressions().zip([("limit", false), ("clears at", true)]) {
        for (_, clause) in &expression.clauses {
            let Expr::Compare(comparison, left, right) = clause else { continue };
            if matches!(comparison, Comparison::Equal | Comparison::NotEqual) {
                continue;
            }
            let values = [(left, right), (right, left)].into_iter().flat_map(|(side, other)| {
                match (&**side, constant(other)) {
                    (Expr::Abs(inner), Some(value)) if is_ours(inner) => vec![value, -value],
                    (side, Some(value)) if is_ours(side) => vec![value],
                    (Expr::Forecast(_, index, limit), _) if windows[*index].metric == slot => {
                        let recorded = || Some(Trend::all(parameters, metric).first()?.forecast.limit);
                        Vec::from_iter(constant(limit).or_else(recorded))
                    }
                    _ => Vec::new(),
                }
            });
            for value in values {
                if limits.iter().all(|limit| limit.value != value) {
                    limits.push(Limit { value, label: format!("{word} {}", figure(value)), clears });
                }
            }
        }
    }
    limits
}

fn constant(expression: &Expr, rules: &RuleSet, parameters: &[EvaluationParameter]) -> Option<f64> {
    let number = |inner: &Expr| constant(inner, rules, parameters);
    match expression {
        Expr::Number(number) => Some(*number),
        Expr::Negate(inner) => Some(-number(inner)?),
        Expr::Convert(conversion, inner) => Some(conversion.apply(number(inner)?)),
        Expr::Arithmetic(operation, left, right) => {
            Some(operation.apply(number(left)?, number(right)?)).filter(|result| result.is_finite())
        }
        Expr::Baseline(figure, slot) => {
            let name = format!("{}({})", figure.function(), rules.metrics[*slot].name);
            parameters.iter().find(|parameter| parameter.name.as_str() == name)?.value.datum.number()
        }
        _ => None,
    }
}
