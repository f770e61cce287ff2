//! The three-valued evaluator.

use serde::{Deserialize, Serialize};
use techlog_model::readings::Reading;
use techlog_model::records::evaluation::Truth;
use techlog_model::{Datum, Time};
use techlog_rules::{Aggregate, Arithmetic, Comparison, Expr, MetricSlot, ReportField, WindowSpec};

use crate::periods::{Periods, StatesAt};
use crate::program::Program;
use crate::values::{HeldValues, Measure};
use crate::window::Window;

/// Why a value is unknown.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Doubt {
    NeverSent,
    Null,
    TooOld,
    BeforeRepair,
    OutOfRange,
    Missing,
    WrongUnit,
    NotANumber,
    NotFinite,
    NoText,
    WindowEmpty,
    WindowNotFull,
    WindowOverflowed,
}

#[derive(Clone, Copy, Debug)]
pub struct Unknown {
    doubt: Doubt,
    metric: Option<MetricSlot>,
}

impl Unknown {
    pub fn explain(self, program: &Program) -> String {
        let subject = self.metric.map_or("a value", |slot| &program.set.metrics[slot].name);
        let fault = match self.doubt {
            Doubt::NeverSent => "was never sent",
            Doubt::Null => "is null",
            Doubt::TooOld => "is older than its max_age",
            Doubt::BeforeRepair => "has not been sent since the last repair",
            Doubt::OutOfRange => "is outside its min and max",
            Doubt::Missing => "has a value that is listed as missing",
            Doubt::WrongUnit => "has a unit that does not convert to its declared one",
            Doubt::NotANumber => "is text where a number is needed",
            Doubt::NotFinite => "gives a result that is not finite",
            Doubt::NoText => return "the observation lacks the text or class that is asked about".into(),
            Doubt::WindowEmpty => "has no known value in its window",
            Doubt::WindowNotFull => "has too few samples to fill its window",
            Doubt::WindowOverflowed => "has more samples in its window than the limit allows",
        };
        format!("{subject} {fault}")
    }
}

pub type Known<T> = Result<T, Unknown>;

#[inline]
pub fn truth(result: Known<bool>) -> Truth {
    result.map_or(Truth::Unknown, Truth::from)
}

#[derive(Clone, Copy)]
enum Term<'a> {
    Number(f64),
    Flag(bool),
    /// A metric's text, with the number that it spells.
    Sent(&'a str, Option<f64>, MetricSlot),
    Text(&'a str),
}

impl Term<'_> {
    #[inline]
    fn number(self) -> Known<f64> {
        let not_a_number = |metric| Unknown { doubt: Doubt::NotANumber, metric };
        match self {
            Term::Number(number) => Ok(number),
            Term::Flag(flag) => Ok(u8::from(flag).into()),
            Term::Sent(_, number, slot) => number.ok_or(not_a_number(Some(slot))),
            Term::Text(text) => Datum::Text(text.into()).number().ok_or(not_a_number(None)),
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
            // Against text a number is what it is spelled as, so 7 is not "007".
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

/// All that an expression can see.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub program: &'a Program,
    pub values: &'a HeldValues,
    pub windows: &'a [Window],
    pub specs: &'a [WindowSpec],
    pub periods: &'a Periods,
    pub now: Time,
    /// Values from this time or before are from before a repair.
    pub floor: Option<Time>,
    pub states_at: StatesAt,
    /// Only for a `report`.
    pub reading: Option<&'a Reading<'a>>,
}

impl<'a> Scope<'a> {
    #[inline]
    pub fn new(
        program: &'a Program,
        values: &'a HeldValues,
        periods: &'a Periods,
        now: Time,
        states_at: StatesAt,
    ) -> Self {
        Scope {
            program,
            values,
            windows: &[],
            specs: &[],
            periods,
            now,
            floor: None,
            states_at,
            reading: None,
        }
    }

    pub fn holds(&self, expr: &'a Expr) -> Known<bool> {
        match expr {
            Expr::Compare(comparison, left, right) => {
                self.any(left, |a| self.any(right, |b| compare(*comparison, a, b)))
            }
            Expr::In(left, list) => {
                self.any(left, |a| either(list.iter().map(|item| a.equals(self.term(item)?))))
            }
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

    /// `class` stands for each of the observation's classes in turn.
    fn any(&self, expr: &'a Expr, test: impl Fn(Term<'a>) -> Known<bool>) -> Known<bool> {
        match (expr, self.reading.map(Reading::classes)) {
            (Expr::Field(ReportField::Class), Some(classes)) => {
                either(classes.iter().map(|class| test(Term::Text(class))))
            }
            _ => test(self.term(expr)?),
        }
    }

    fn term(&self, expr: &'a Expr) -> Known<Term<'a>> {
        let number = |inner: &'a Expr| self.term(inner)?.number();
        let result = match expr {
            Expr::Number(number) => return Ok(Term::Number(*number)),
            Expr::Metric(slot) => return self.metric(*slot),
            Expr::Text(text) => return Ok(Term::Text(text)),
            Expr::Flag(flag) => return Ok(Term::Flag(*flag)),
            Expr::Field(field) => {
                return self
                    .field(*field)
                    .map(Term::Text)
                    .ok_or(Unknown { doubt: Doubt::NoText, metric: None });
            }
            Expr::Window(aggregate, index) => self.window(*aggregate, *index)?,
            Expr::Convert(conversion, inner) => conversion.apply(number(inner)?),
            Expr::Negate(inner) => -number(inner)?,
            Expr::Abs(inner) => number(inner)?.abs(),
            Expr::Arithmetic(operation, a, b) => calculate(*operation, number(a)?, number(b)?),
            condition => return self.holds(condition).map(Term::Flag),
        };
        if result.is_finite() {
            Ok(Term::Number(result))
        } else {
            Err(Unknown { doubt: Doubt::NotFinite, metric: None })
        }
    }

    pub fn window(&self, aggregate: Aggregate, index: usize) -> Known<f64> {
        let spec = self.specs[index];
        self.windows[index]
            .aggregate(spec.length, aggregate)
            .map_err(|doubt| Unknown { doubt, metric: Some(spec.metric) })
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
        let unknown = |doubt| Unknown { doubt, metric: Some(slot) };
        let held = self.values.get(slot).ok_or(unknown(Doubt::NeverSent))?;
        if self.floor.is_some_and(|floor| held.at <= floor) {
            return Err(unknown(Doubt::BeforeRepair));
        }
        if self.program.set.metrics[slot].max_age.is_some_and(|limit| self.now - held.at > limit) {
            return Err(unknown(Doubt::TooOld));
        }
        match (held.measure, &held.value.datum) {
            (Measure::Unknown(doubt), _) => Err(unknown(doubt)),
            (measure, Datum::Text(text)) => Ok(Term::Sent(text, measure.number(), slot)),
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

#[inline(always)]
pub fn calculate(operation: Arithmetic, a: f64, b: f64) -> f64 {
    match operation {
        Arithmetic::Add => a + b,
        Arithmetic::Subtract => a - b,
        Arithmetic::Multiply => a * b,
        Arithmetic::Divide => a / b,
    }
}

fn spelled(term: Term) -> String {
    match term {
        Term::Number(number) => number.to_string(),
        Term::Flag(flag) => flag.to_string(),
        Term::Sent(text, ..) | Term::Text(text) => text.into(),
    }
}
