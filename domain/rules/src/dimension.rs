//! Follows units through arithmetic, and brings the two sides of an operator into one unit.
//!
//! A literal with a unit needs a metric with a declared unit of the same kind. A slope is compared with a
//! change for each day, as in `slope(p, 7d) > 0.1 bar`, or with a rate such as `0.1 bar/d`.

use techlog_model::Id;
use techlog_model::units::{Conversion, Unit};

use super::error::{Checked, Mistake, TextRange};
use super::{Arithmetic, Expr, Metric, PropertyRole};

#[derive(Clone)]
pub enum Dimension {
    /// A bare number or a count.
    Plain,
    /// A metric with no declared unit, whose numbers are used as they are sent.
    Undeclared(Id),
    /// A product or ratio of measurements, whose unit is not followed.
    Derived,
    /// Made of literals alone. It is converted once it meets a metric.
    Literal(Unit),
    Measured(Unit, Sense),
    /// Made of properties, whose units are known only on an asset. They take the unit of what they meet.
    Property,
}

/// What a measurement stands for, which matters on a scale with an offset, such as a temperature's.
#[derive(Clone)]
pub enum Sense {
    Level,
    Difference,
    /// A difference for each day. A literal beside it may be that, or a rate such as `bar/h`.
    Rate,
    /// A level less a literal in this unit. `t - 10 degF` is taken as a level, but may be a difference.
    Lowered(Unit),
}

#[derive(Clone)]
pub struct CheckedTerm {
    pub expr: Expr,
    pub dimension: Dimension,
    pub place: TextRange,
}

use Dimension::*;

impl Dimension {
    pub fn of(metric: &Metric, sense: Sense) -> Dimension {
        metric.unit.clone().map_or_else(|| Undeclared(metric.name.clone()), |unit| Measured(unit, sense))
    }

    /// The dimension of a forecast, and of the duration that it is compared with.
    pub fn days() -> Dimension {
        Unit::parse("d").map_or(Plain, |day| Measured(day, Sense::Difference))
    }

    fn unit(&self) -> Option<&Unit> {
        match self {
            Literal(unit) | Measured(unit, _) => Some(unit),
            _ => None,
        }
    }
}

impl CheckedTerm {
    fn is_literal(&self) -> bool {
        matches!(self.dimension, Literal(_))
    }

    fn is_difference(&self) -> bool {
        matches!(self.dimension, Measured(_, Sense::Difference | Sense::Rate))
    }

    fn convert(&mut self, conversion: Conversion) -> Checked<()> {
        if let Expr::Number(number) = &mut self.expr {
            *number = conversion.apply(*number);
            if !number.is_finite() {
                return Err(Mistake::at(&self.place, "this number is too large"));
            }
        } else if !conversion.is_identity() {
            let inner = std::mem::replace(&mut self.expr, Expr::Flag(false));
            self.expr = Expr::Convert(conversion, inner.into());
        }
        Ok(())
    }

    /// None if either side has no unit. That is an error for a literal with a unit, which must be converted.
    pub fn conversion_to(&self, target: &Dimension) -> Checked<Option<Conversion>> {
        let (Some(from), Some(to)) = (self.dimension.unit(), target.unit()) else {
            return if self.is_literal() { Err(stray(self, target)) } else { Ok(None) };
        };
        let as_rate =
            || from.conversion_to(&to.per_day().filter(|_| matches!(target, Measured(_, Sense::Rate)))?);
        from.conversion_to(to).or_else(as_rate).map(Some).ok_or_else(|| {
            Mistake::at(
                &self.place,
                format!("`{from}` cannot be converted to `{to}`: they measure different things"),
            )
        })
    }

    fn adopt(&mut self, target: &CheckedTerm, as_difference: bool) -> Checked<()> {
        let Some(conversion) = self.conversion_to(&target.dimension)? else { return Ok(()) };
        self.convert(if as_difference { conversion.without_offset() } else { conversion })
    }
}

/// Marks each property that is a summand or a factor of `expr` for conversion to `unit`.
fn give_unit(expr: &mut Expr, unit: &Unit, role: PropertyRole) {
    match expr {
        Expr::Property(property) => (property.unit, property.role) = (Some(unit.clone()), role),
        Expr::Negate(inner) | Expr::Abs(inner) => give_unit(inner, unit, role),
        Expr::Arithmetic(operator, left, right) => {
            // What is added to a level is a difference, as with a nominal temperature and its margin.
            let is_step =
                matches!(operator, Arithmetic::Add | Arithmetic::Subtract) && role == PropertyRole::Level;
            let is_step = is_step && !matches!(**left, Expr::Number(_));
            give_unit(left, unit, role);
            give_unit(right, unit, if is_step { PropertyRole::Difference } else { role });
        }
        _ => {}
    }
}

/// If one side is made of properties and the other has a unit, it takes that unit in the given role.
fn settle_properties(
    left: &mut CheckedTerm,
    right: &mut CheckedTerm,
    role: impl Fn(&CheckedTerm) -> PropertyRole,
) {
    let (properties, other) = if matches!(left.dimension, Property) { (left, right) } else { (right, left) };
    let (Property, Some(unit)) = (&properties.dimension, other.dimension.unit()) else { return };
    let role = role(other);
    give_unit(&mut properties.expr, unit, role);
    let sense = if role == PropertyRole::Difference { Sense::Difference } else { Sense::Level };
    properties.dimension = Measured(unit.clone(), sense);
}

fn role_like(other: &CheckedTerm) -> PropertyRole {
    if other.is_difference() { PropertyRole::Difference } else { PropertyRole::Level }
}

fn stray(literal: &CheckedTerm, beside: &Dimension) -> Mistake {
    let message = match (beside, literal.dimension.unit()) {
        (Undeclared(metric), Some(unit)) => format!(
            "`{metric}` has no declared unit to convert `{unit}` to; \
             add `unit = \"{unit}\"` under [metrics.{metric}], or write a bare number"
        ),
        _ => "a number with a unit needs a metric with a declared unit beside it; write a bare number".into(),
    };
    Mistake::at(&literal.place, message)
}

fn has_offset(from: &Unit, to: &Unit) -> bool {
    from.conversion_to(to).is_some_and(|conversion| conversion != conversion.without_offset())
}

/// Makes the sides of a comparison comparable.
pub fn compare(left: &mut CheckedTerm, right: &mut CheckedTerm) -> Checked<()> {
    settle_properties(left, right, role_like);
    if left.is_literal() && right.is_literal() {
        return Err(stray(left, &right.dimension));
    }
    unambiguous(left, right)?;
    unambiguous(right, left)?;
    let as_difference = left.is_difference() || right.is_difference();
    if left.is_literal() { left.adopt(right, as_difference) } else { right.adopt(left, as_difference) }
}

/// `t - 80 degC > 5 degF` has two meanings, unless both numbers are on one scale.
fn unambiguous(term: &CheckedTerm, other: &CheckedTerm) -> Checked<()> {
    let Measured(own, Sense::Lowered(by)) = &term.dimension else { return Ok(()) };
    let limit = match &other.dimension {
        Literal(unit) | Measured(unit, Sense::Difference) => unit,
        Plain => own,
        _ => return Ok(()),
    };
    if has_offset(by, limit) || other.is_difference() && has_offset(by, own) {
        let message =
            format!("this could be a temperature or a difference of two; write the numbers in `{own}`");
        return Err(Mistake::at(&term.place, message));
    }
    Ok(())
}

/// `distance` is set inside `abs`, where `t - 176 degF` is how far `t` is from that temperature.
pub fn combine(
    operator: Arithmetic,
    left: &mut CheckedTerm,
    right: &mut CheckedTerm,
    distance: bool,
) -> Checked<Dimension> {
    let is_step = |other: &CheckedTerm| match operator {
        Arithmetic::Add => matches!(other.dimension, Measured(_, Sense::Level | Sense::Lowered(_))),
        _ => other.is_difference(),
    };
    if matches!(operator, Arithmetic::Add | Arithmetic::Subtract) {
        settle_properties(left, right, |other| {
            if is_step(other) { PropertyRole::Difference } else { PropertyRole::Level }
        });
    }
    match operator {
        Arithmetic::Add => add(left, right),
        Arithmetic::Subtract => subtract(left, right, distance),
        Arithmetic::Multiply | Arithmetic::Divide => scale(operator, left, right),
    }
}

fn add(left: &mut CheckedTerm, right: &mut CheckedTerm) -> Checked<Dimension> {
    let rank = |term: &CheckedTerm| match term.dimension {
        Measured(_, Sense::Level | Sense::Lowered(_)) => 5,
        Measured(_, Sense::Difference | Sense::Rate) => 4,
        Undeclared(_) => 3,
        Derived | Property => 2,
        Plain => 1,
        Literal(_) => 0,
    };
    let (base, step) = if rank(left) >= rank(right) { (left, right) } else { (right, left) };
    step.adopt(base, step.is_literal() || step.is_difference())?;
    Ok(base.dimension.clone())
}

fn subtract(left: &mut CheckedTerm, right: &mut CheckedTerm, distance: bool) -> Checked<Dimension> {
    use Sense::{Difference, Level, Lowered};
    let (unit, sense) = match (left.dimension.clone(), right.dimension.clone()) {
        (Measured(unit, Level | Lowered(_)), Literal(by)) => {
            right.adopt(left, !distance)?;
            (unit, if distance { Difference } else { Lowered(by) })
        }
        (Measured(unit, Level), Plain) if !distance => (unit.clone(), Lowered(unit)),
        (Measured(unit, Level | Lowered(_)), Measured(_, Level | Lowered(_)) | Undeclared(_) | Plain) => {
            right.adopt(left, false)?;
            (unit, Difference)
        }
        (Literal(_) | Undeclared(_) | Plain, Measured(unit, Level | Lowered(_))) => {
            left.adopt(right, false)?;
            (unit, Difference)
        }
        _ => return add(left, right),
    };
    Ok(Measured(unit, sense))
}

fn scale(operator: Arithmetic, left: &mut CheckedTerm, right: &mut CheckedTerm) -> Checked<Dimension> {
    let divides = operator == Arithmetic::Divide;
    if let (true, Measured(unit, _), Property) = (divides, &left.dimension, &right.dimension) {
        give_unit(&mut right.expr, unit, PropertyRole::Divisor);
    }
    let alike =
        left.dimension.unit().zip(right.dimension.unit()).is_some_and(|(a, b)| a.conversion_to(b).is_some());
    if divides && alike {
        return compare(left, right).map(|()| Derived);
    }
    if !matches!(right.dimension, Plain) {
        as_factor(left)?;
    }
    if !matches!(left.dimension, Plain) {
        as_factor(right)?;
    }
    match (&left.dimension, &right.dimension) {
        (kept, Plain) => Ok(kept.clone()),
        (Plain, kept) if !divides => Ok(kept.clone()),
        (Literal(_), _) => Err(stray(left, &right.dimension)),
        (_, Literal(_)) => Err(stray(right, &left.dimension)),
        _ => Ok(Derived),
    }
}

/// The `80 %` of `limit * 80 %` is the bare number 0.8.
fn as_factor(term: &mut CheckedTerm) -> Checked<()> {
    if let Literal(unit) = &term.dimension
        && let Some(conversion) = Unit::parse("1").and_then(|one| unit.conversion_to(&one))
    {
        term.convert(conversion)?;
        term.dimension = Plain;
    }
    Ok(())
}
