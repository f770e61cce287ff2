//! The limits that a rule puts on a metric's chart.

use techlog_domain::Value;
use techlog_domain::records::evaluation::EvaluationParameter;
use techlog_domain::rules::{
    Aggregate, Arithmetic, Comparison, Expr, PropertyRole, PropertyUse, Rule, RuleSet, Trigger, WindowSpec,
};
use techlog_domain::units::Unit;

use super::{LimitLine, Trend, figure};

/// The numbers that the rule compares the metric, or its average or extreme, against, and those that it
/// forecasts. A limit on a baseline or a property is known only from the `parameters` of an evaluation.
pub fn limits(
    rules: &RuleSet,
    rule: &Rule,
    metric: &str,
    parameters: &[EvaluationParameter],
) -> Vec<LimitLine> {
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
    let mut limits: Vec<LimitLine> = Vec::new();
    for (expression, (word, clears)) in rule.expressions().zip([("limit", false), ("clears at", true)]) {
        for (_, clause) in &expression.clauses {
            let Expr::Compare(comparison, left, right) = clause else { continue };
            if matches!(comparison, Comparison::Equal | Comparison::NotEqual) {
                continue;
            }
            let values = [(left, right), (right, left)].into_iter().flat_map(|(side, other)| {
                match (&**side, constant(other)) {
                    (Expr::Abs(inner), Some(value)) if is_ours(inner) => vec![value, -value],
                    (Expr::Abs(inner), Some(distance)) => match &**inner {
                        Expr::Arithmetic(Arithmetic::Subtract, ours, middle) if is_ours(ours) => {
                            constant(middle)
                                .map_or(Vec::new(), |middle| vec![middle + distance, middle - distance])
                        }
                        _ => Vec::new(),
                    },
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
                    limits.push(LimitLine { value, label: format!("{word} {}", figure(value)), clears });
                }
            }
        }
    }
    limits
}

fn constant(expression: &Expr, rules: &RuleSet, parameters: &[EvaluationParameter]) -> Option<f64> {
    let number = |inner: &Expr| constant(inner, rules, parameters);
    let recorded = |name: String| parameters.iter().find(|it| it.name.as_str() == name).map(|it| &it.value);
    match expression {
        Expr::Number(number) => Some(*number),
        Expr::Negate(inner) => Some(-number(inner)?),
        Expr::Convert(conversion, inner) => Some(conversion.apply(number(inner)?)),
        Expr::Arithmetic(operation, left, right) => {
            Some(operation.apply(number(left)?, number(right)?)).filter(|result| result.is_finite())
        }
        Expr::Baseline(figure, slot) => {
            recorded(format!("{}({})", figure.function(), rules.metrics[*slot].name))?.datum.number()
        }
        Expr::Property(used) => {
            as_used(recorded(format!("property({})", rules.properties[used.slot]))?, used)
        }
        _ => None,
    }
}

/// An evaluation has a property in its own unit, and the chart needs it in that of the metric.
fn as_used(property: &Value, used: &PropertyUse) -> Option<f64> {
    let number = property.datum.number()?;
    let (Some(own), Some(wanted)) = (&property.unit, &used.unit) else { return Some(number) };
    let conversion = Unit::parse(own)?.conversion_to(wanted)?;
    Some(
        if used.role == PropertyRole::Difference { conversion.without_offset() } else { conversion }
            .apply(number),
    )
}
