//! The evaluator of expressions, whose results are true, false or unknown.
//!
//! `not unknown` is unknown, and so is a result that is not finite. `known()` is never unknown. Numbers are
//! floats, so rules see about 16 digits of one.

use techlog_model::readings::Reading;
use techlog_model::records::evaluation::Truth;
use techlog_model::{Datum, Time};
use techlog_rules::{
    Aggregate, BaselineFigure, Comparison, Expr, MetricSlot, PropertyUse, ReportField, WindowSpec,
};

use crate::baselines::Baselines;
use crate::doubt::{Doubt, Known, Operand};
use crate::periods::{Periods, StatesAt};
use crate::program::Program;
use crate::properties::Properties;
use crate::values::{HeldValues, Measure};
use crate::window::{Line, Window};

#[inline]
pub fn truth(result: Known<bool>) -> Truth {
    result.map_or(Truth::Unknown, Truth::from)
}

#[derive(Clone, Copy)]
enum Term<'a> {
    Number(f64),
    Flag(bool),
    /// A metric's or a property's text, with the number that it spells.
    Sent(&'a str, Option<f64>, Operand),
    Text(&'a str),
}

impl Term<'_> {
    #[inline]
    fn number(self) -> Known<f64> {
        match self {
            Term::Number(number) => Ok(number),
            Term::Flag(flag) => Ok(u8::from(flag).into()),
            Term::Sent(_, number, operand) => number.ok_or(Doubt::NotANumber.of(operand)),
            Term::Text(text) => Datum::Text(text.into()).number().ok_or(Doubt::NotANumber.of(Operand::Other)),
        }
    }

    fn flag(self) -> Known<bool> {
        match self {
            Term::Flag(flag) => Ok(flag),
            Term::Sent(text, ..) | Term::Text(text) if text.eq_ignore_ascii_case("true") => Ok(true),
            Term::Sent(text, ..) | Term::Text(text) if text.eq_ignore_ascii_case("false") => Ok(false),
            other => Ok(other.number()? != 0.0),
        }
    }

    fn equals(self, other: Term) -> Known<bool> {
        use Term::*;
        match (self, other) {
            (Sent(one, Some(a), _), Sent(other, Some(b), _)) if !is_padded(one) && !is_padded(other) => {
                Ok(a == b)
            }
            (Sent(a, ..) | Text(a), Sent(b, ..) | Text(b)) => Ok(a == b),
            // Text with leading zeros is a code and not a number, so 7 does not equal "007".
            (Number(number), Text(text)) | (Text(text), Number(number)) => {
                Ok(!is_padded(text) && Text(text).number().is_ok_and(|spelled| spelled == number))
            }
            (Flag(flag), Text(text)) | (Text(text), Flag(flag)) => {
                Ok(Text(text).flag().is_ok_and(|f| f == flag))
            }
            (Flag(flag), sent @ Sent(..)) | (sent @ Sent(..), Flag(flag)) => Ok(sent.flag()? == flag),
            (a, b) => Ok(a.number()? == b.number()?),
        }
    }
}

fn is_padded(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..])
}

/// The last completion, and which values from before it are still held.
#[derive(Clone, Copy)]
pub struct Repair<'a> {
    pub at: Time,
    /// A value last sent before this is a setting or a flag and is kept, unless it is one of the
    /// `measurements`.
    pub keeps_before: Option<Time>,
    pub measurements: &'a [MetricSlot],
}

impl Repair<'_> {
    fn forgets(&self, slot: MetricSlot, sent_at: Time) -> bool {
        sent_at <= self.at && (self.keeps_before <= Some(sent_at) || self.measurements.contains(&slot))
    }
}

/// All that an expression can see.
#[derive(Clone, Copy)]
pub struct Environment<'a> {
    pub program: &'a Program,
    pub values: &'a HeldValues,
    pub windows: &'a [Window],
    pub specs: &'a [WindowSpec],
    pub periods: &'a Periods,
    pub properties: &'a Properties,
    pub baselines: &'a Baselines,
    pub now: Time,
    pub repair: Option<Repair<'a>>,
    /// Older semantics compared every number exactly.
    pub is_exact: bool,
    pub states_at: StatesAt,
    /// Only for a `report`.
    pub reading: Option<&'a Reading<'a>>,
}

impl<'a> Environment<'a> {
    #[inline]
    pub fn new(
        program: &'a Program,
        values: &'a HeldValues,
        (periods, properties): (&'a Periods, &'a Properties),
        now: Time,
        states_at: StatesAt,
    ) -> Self {
        Environment {
            program,
            values,
            windows: &[],
            specs: &[],
            periods,
            properties,
            baselines: Baselines::NONE,
            now,
            repair: None,
            is_exact: false,
            states_at,
            reading: None,
        }
    }

    pub fn holds(&self, expr: &'a Expr) -> Known<bool> {
        match expr {
            Expr::Compare(comparison, left, right) => self.any(left, |a| {
                self.any(right, |b| compare(*comparison, a, self.rounded((left, a), (right, b))))
            }),
            Expr::In(left, list) => self.any(left, |a| {
                either(list.iter().map(|item| a.equals(self.rounded((left, a), (item, self.term(item)?)))))
            }),
            Expr::Contains(left, wanted) => {
                self.any(left, |term| Ok(spelled(term).to_lowercase().contains(wanted)))
            }
            Expr::Not(inner) => self.holds(inner).map(|result| !result),
            Expr::Any(parts) => either(parts.iter().map(|part| self.holds(part))),
            Expr::All(parts) => either(parts.iter().map(|part| self.holds(part).map(|r| !r))).map(|r| !r),
            Expr::Known(slot) => Ok(self.metric(*slot).is_ok()),
            Expr::InState(state) => Ok(self.periods.covers(state, self.now, self.states_at)),
            other => self.term(other)?.flag(),
        }
    }

    /// Gives `b`, or `a` if a computed number differs from the other only by rounding, so that they compare
    /// equal.
    #[inline]
    fn rounded(&self, (left, a): (&Expr, Term<'a>), (right, b): (&Expr, Term<'a>)) -> Term<'a> {
        let is_near = matches!((a.number(), b.number()), (Ok(a), Ok(b)) if differ_by_a_hair(a, b));
        if is_near && !self.is_exact && (left.is_computed() || right.is_computed()) { a } else { b }
    }

    /// Applies `test` to the expression's term. For `class` it tries each of the observation's classes.
    fn any(&self, expr: &'a Expr, test: impl Fn(Term<'a>) -> Known<bool>) -> Known<bool> {
        match (expr, self.reading.map(Reading::classes)) {
            (Expr::Field(ReportField::Class), Some(classes)) => {
                either(classes.iter().map(|class| test(Term::Text(class))))
            }
            _ => test(self.term(expr)?),
        }
    }

    fn term(&self, expr: &'a Expr) -> Known<Term<'a>> {
        let number = |inner: &'a Expr| self.number(inner);
        let result = match expr {
            Expr::Number(number) => return Ok(Term::Number(*number)),
            Expr::Metric(slot) => return self.metric(*slot),
            Expr::Property(property) => return self.property(property),
            Expr::Text(text) => return Ok(Term::Text(text)),
            Expr::Flag(flag) => return Ok(Term::Flag(*flag)),
            Expr::Field(field) => {
                return self.field(*field).map(Term::Text).ok_or(Doubt::NoText.of(Operand::Other));
            }
            Expr::Window(aggregate, index) => self.window(*aggregate, *index)?,
            Expr::Forecast(direction, index, limit) => {
                self.line(*index)?.days_until(*direction, number(limit)?)
            }
            Expr::Baseline(figure, slot) => self.baseline(*figure, *slot)?,
            Expr::Convert(conversion, inner) => conversion.apply(number(inner)?),
            Expr::Negate(inner) => -number(inner)?,
            Expr::Abs(inner) => number(inner)?.abs(),
            Expr::Arithmetic(operation, a, b) => operation.apply(number(a)?, number(b)?),
            condition => return self.holds(condition).map(Term::Flag),
        };
        if result.is_finite() { Ok(Term::Number(result)) } else { Err(Doubt::NotFinite.of(Operand::Other)) }
    }

    pub fn window(&self, aggregate: Aggregate, index: usize) -> Known<f64> {
        let spec = &self.specs[index];
        self.windows[index]
            .aggregate(spec, aggregate, self.now)
            .map_err(|doubt| doubt.of(Operand::Metric(spec.metric)))
    }

    pub fn line(&self, index: usize) -> Known<Line> {
        let spec = &self.specs[index];
        self.windows[index].line(spec, self.now).map_err(|doubt| doubt.of(Operand::Metric(spec.metric)))
    }

    pub fn baseline(&self, figure: BaselineFigure, slot: MetricSlot) -> Known<f64> {
        self.baselines
            .figure(self.program, (figure, slot), self.states_at.key(self.now))
            .map_err(|doubt| doubt.of(Operand::Metric(slot)))
    }

    pub fn number(&self, expr: &'a Expr) -> Known<f64> {
        self.term(expr)?.number()
    }

    fn property(&self, property: &PropertyUse) -> Known<Term<'a>> {
        let operand = Operand::Property(property.slot);
        let step = self
            .properties
            .at(property.slot, self.states_at.key(self.now))
            .ok_or(Doubt::NotSet.of(operand))?;
        let number = step.number_for(property).map_err(|doubt| doubt.of(operand))?;
        Ok(match &step.value.datum {
            Datum::Text(text) => Term::Sent(text, number, operand),
            Datum::Flag(flag) => Term::Flag(*flag),
            _ => Term::Number(number.ok_or(Doubt::NotSet.of(operand))?),
        })
    }

    fn field(&self, field: ReportField) -> Option<&'a str> {
        let details = self.reading?.details?;
        match field {
            ReportField::Name => details.name.as_deref(),
            ReportField::Description => details.description.as_deref(),
            ReportField::Class => details.classes.first().map(|class| class.as_str()),
        }
    }

    fn metric(&self, slot: MetricSlot) -> Known<Term<'a>> {
        let (unknown, metric) =
            (|doubt: Doubt| doubt.of(Operand::Metric(slot)), &self.program.set.metrics[slot]);
        let held = self.values.get(slot).ok_or(unknown(Doubt::NeverSent))?;
        if self.repair.is_some_and(|repair| repair.forgets(slot, held.at)) && !metric.on_change {
            return Err(unknown(Doubt::BeforeRepair));
        }
        if metric.max_age.is_some_and(|limit| self.now - held.at > limit) {
            return Err(unknown(Doubt::TooOld));
        }
        match (held.measure, &held.value.datum) {
            (Measure::Unknown(doubt), _) => Err(unknown(doubt)),
            (measure, Datum::Text(text)) => Ok(Term::Sent(text, measure.number(), Operand::Metric(slot))),
            (_, Datum::Flag(flag)) => Ok(Term::Flag(*flag)),
            (measure, _) => measure.number().map(Term::Number).ok_or(unknown(Doubt::NotANumber)),
        }
    }
}

/// True if any is true; else unknown if any is unknown.
fn either(results: impl Iterator<Item = Known<bool>>) -> Known<bool> {
    let mut outcome = Ok(false);
    for result in results {
        match result {
            Ok(true) => return result,
            Err(_) if outcome.is_ok() => outcome = result,
            _ => {}
        }
    }
    outcome
}

fn compare(comparison: Comparison, a: Term, b: Term) -> Known<bool> {
    match comparison {
        Comparison::Equal => a.equals(b),
        Comparison::NotEqual => a.equals(b).map(|equal| !equal),
        _ => Ok(compare_numbers(comparison, a.number()?, b.number()?)),
    }
}

/// Within one part in 10⁹, but not equal, and not both whole.
#[inline(always)]
pub fn differ_by_a_hair(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-9 * b.abs() && a != b && (a.fract() != 0.0 || b.fract() != 0.0)
}

#[inline(always)]
pub fn compare_numbers(comparison: Comparison, a: f64, b: f64) -> bool {
    match comparison {
        Comparison::Equal => a == b,
        Comparison::NotEqual => a != b,
        Comparison::Less => a < b,
        Comparison::AtMost => a <= b,
        Comparison::Greater => a > b,
        Comparison::AtLeast => a >= b,
    }
}

fn spelled(term: Term) -> String {
    match term {
        Term::Number(number) => number.to_string(),
        Term::Flag(flag) => flag.to_string(),
        Term::Sent(text, ..) | Term::Text(text) => text.into(),
    }
}
