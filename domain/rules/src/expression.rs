//! An expression once it is checked.

use smol_str::SmolStr;
use techlog_model::Id;
use techlog_model::units::{Conversion, Unit};

use crate::MetricSlot;

/// An index into `RuleSet::properties`.
pub type PropertySlot = usize;

#[derive(Debug)]
pub struct Expression {
    /// As written.
    pub text: String,
    pub root: Expr,
    /// The operands left when `and`, `or` and `not` are taken away, each with its text.
    pub clauses: Vec<(String, Expr)>,
    /// Every metric named, windows included, in ascending order.
    pub metrics: Vec<MetricSlot>,
    pub states: Vec<StateQuestion>,
    /// Every property named, in ascending order.
    pub properties: Vec<PropertySlot>,
}

/// `in_state` or `parent_in_state`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct StateQuestion {
    pub state_type: Id,
    pub of_parents: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct PropertyUse {
    pub slot: PropertySlot,
    /// The unit of the metric or literal beside it. Without one, the property's number is used as it is.
    pub unit: Option<Unit>,
    pub role: PropertyRole,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PropertyRole {
    Level,
    /// It is converted without a scale's offset.
    Difference,
    /// It is converted only if it measures the same as what it divides.
    Divisor,
}

/// No deeper than a few times `limits::NESTING`, so it is safe to recurse over.
#[derive(Clone, Debug, PartialEq)]
pub enum Expr {
    Number(f64),
    Text(SmolStr),
    Flag(bool),
    Metric(MetricSlot),
    /// Only in `report` rules.
    Field(ReportField),
    /// The index is into `Threshold::windows`.
    Window(Aggregate, usize),
    /// The days until the line of that window passes a limit.
    Forecast(Direction, usize, Box<Expr>),
    Baseline(BaselineFigure, MetricSlot),
    Known(MetricSlot),
    InState(StateQuestion),
    Property(Box<PropertyUse>),
    /// Brings one side into the unit of the other.
    Convert(Conversion, Box<Expr>),
    Negate(Box<Expr>),
    Abs(Box<Expr>),
    Arithmetic(Arithmetic, Box<Expr>, Box<Expr>),
    Compare(Comparison, Box<Expr>, Box<Expr>),
    /// The list holds literals only.
    In(Box<Expr>, Vec<Expr>),
    /// The text is lower-cased.
    Contains(Box<Expr>, String),
    Not(Box<Expr>),
    All(Vec<Expr>),
    Any(Vec<Expr>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ReportField {
    Name,
    Description,
    Class,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Aggregate {
    Avg,
    Min,
    Max,
    Count,
    Delta,
    Stddev,
    Slope,
}

impl Aggregate {
    pub const ALL: [Aggregate; 7] = {
        use Aggregate::*;
        [Avg, Min, Max, Count, Delta, Stddev, Slope]
    };

    pub fn function(self) -> &'static str {
        ["avg", "min", "max", "count", "delta", "stddev", "slope"][self as usize]
    }
}

/// The side of a limit that is the fault.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    Above,
    Below,
}

impl Direction {
    pub fn function(self) -> &'static str {
        ["until_above", "until_below"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BaselineFigure {
    Mean,
    Spread,
}

impl BaselineFigure {
    pub fn function(self) -> &'static str {
        ["baseline", "spread"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
}

impl Arithmetic {
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Arithmetic::Add => a + b,
            Arithmetic::Subtract => a - b,
            Arithmetic::Multiply => a * b,
            Arithmetic::Divide => a / b,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Comparison {
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
    NotEqual,
}

impl Expr {
    /// Visits it and all that is within it.
    pub fn walk<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        visit(self);
        match self {
            Expr::Convert(_, inner) | Expr::Negate(inner) | Expr::Abs(inner) | Expr::Not(inner) => {
                inner.walk(visit)
            }
            Expr::In(inner, _) | Expr::Contains(inner, _) | Expr::Forecast(_, _, inner) => inner.walk(visit),
            Expr::Arithmetic(_, left, right) | Expr::Compare(_, left, right) => {
                left.walk(visit);
                right.walk(visit);
            }
            Expr::All(parts) | Expr::Any(parts) => parts.iter().for_each(|part| part.walk(visit)),
            _ => {}
        }
    }

    /// Whether its number may have been rounded on the way.
    pub fn is_computed(&self) -> bool {
        match self {
            Expr::Negate(inner) | Expr::Abs(inner) => inner.is_computed(),
            Expr::Arithmetic(..) | Expr::Convert(..) => true,
            other => matches!(other, Expr::Window(..) | Expr::Forecast(..) | Expr::Baseline(..)),
        }
    }
}
