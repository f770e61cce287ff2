//! What an expression can come to, when each of its metrics lies between two bounds.

use techlog_rules::{Aggregate, Arithmetic, Comparison, Expr, MetricSlot, Threshold};

use crate::expression::compare_numbers;

#[derive(Clone, Copy)]
pub struct Bounds {
    low: f64,
    high: f64,
}

impl Bounds {
    pub const NONE: Bounds = Bounds { low: f64::INFINITY, high: f64::NEG_INFINITY };

    fn of(numbers: impl IntoIterator<Item = f64>) -> Option<Bounds> {
        numbers
            .into_iter()
            .try_fold(Bounds::NONE, |bounds, number| number.is_finite().then(|| bounds.with(number)))
    }

    #[inline]
    pub fn with(self, number: f64) -> Bounds {
        Bounds { low: self.low.min(number), high: self.high.max(number) }
    }

    /// Whether all of these numbers are below all of the other's, by more than a rounding error.
    fn is_below(self, other: Bounds) -> bool {
        other.low - self.high > 4e-9 * self.high.abs().max(other.low.abs())
    }
}

/// The bounds of a rule's metrics, with the slots in ascending order.
pub struct Bounded<'a> {
    pub threshold: &'a Threshold,
    pub metrics: &'a [(MetricSlot, Bounds)],
}

impl Bounded<'_> {
    /// The result that the expression must have, if it is known at all. None if the bounds do not decide
    /// that.
    pub fn result(&self, expr: &Expr) -> Option<bool> {
        let (parts, decisive) = match expr {
            Expr::Compare(comparison, left, right) => {
                return compare(*comparison, self.bounds(left)?, self.bounds(right)?);
            }
            Expr::Not(inner) => return self.result(inner).map(|holds| !holds),
            Expr::All(parts) => (parts, false),
            Expr::Any(parts) => (parts, true),
            _ => return None,
        };
        let results = || parts.iter().map(|part| self.result(part));
        let is_decided = results().any(|result| result == Some(decisive));
        if is_decided {
            Some(decisive)
        } else {
            results().all(|result| result.is_some()).then_some(!decisive)
        }
    }

    fn metric(&self, slot: MetricSlot) -> Option<Bounds> {
        self.metrics
            .iter()
            .find(|(named, _)| *named == slot)
            .and_then(|(_, bounds)| Bounds::of([bounds.low, bounds.high]))
    }

    fn bounds(&self, expr: &Expr) -> Option<Bounds> {
        match expr {
            Expr::Number(number) => Bounds::of([*number]),
            Expr::Flag(flag) => Bounds::of([u8::from(*flag).into()]),
            Expr::Metric(slot) => self.metric(*slot),
            Expr::Window(aggregate, index) => {
                match (aggregate, self.metric(self.threshold.windows[*index].metric)?) {
                    (Aggregate::Avg | Aggregate::Min | Aggregate::Max, bounds) => Some(bounds),
                    (Aggregate::Delta, Bounds { low, high }) => Bounds::of([low - high, high - low]),
                    (Aggregate::Count | Aggregate::Stddev | Aggregate::Slope, _) => None,
                }
            }
            Expr::Convert(conversion, inner) => self
                .bounds(inner)
                .and_then(|it| Bounds::of([it.low, it.high].map(|end| conversion.apply(end)))),
            Expr::Negate(inner) => self.bounds(inner).and_then(|it| Bounds::of([-it.low, -it.high])),
            Expr::Abs(inner) => self
                .bounds(inner)
                .and_then(|it| Bounds::of([it.low, it.high, 0.0_f64.clamp(it.low, it.high)].map(f64::abs))),
            Expr::Arithmetic(operation, left, right) => {
                let (a, b) = (self.bounds(left)?, self.bounds(right)?);
                let may_divide_by_zero = *operation == Arithmetic::Divide && (b.low..=b.high).contains(&0.0);
                let corners = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
                Bounds::of(corners.map(|(a, b)| operation.apply(a, b))).filter(|_| !may_divide_by_zero)
            }
            _ => None,
        }
    }
}

fn compare(comparison: Comparison, a: Bounds, b: Bounds) -> Option<bool> {
    let is_one_number = a.low == a.high && b.low == b.high && a.low == b.low;
    let (a, b) = if is_one_number {
        (0.0, 0.0)
    } else if a.is_below(b) {
        (0.0, 1.0)
    } else {
        b.is_below(a).then_some((1.0, 0.0))?
    };
    Some(compare_numbers(comparison, a, b))
}
