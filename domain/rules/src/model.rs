//! A rule file once it is checked: names are resolved, and literals are in their metric's unit.

use smol_str::SmolStr;
pub use techlog_model::records::request::Priority;
use techlog_model::records::rule::RuleOutline;
use techlog_model::units::{Conversion, Unit};
use techlog_model::{Datum, Id, Span};

/// An index into `RuleSet::metrics`.
pub type MetricSlot = usize;

#[derive(Debug, Default)]
pub struct RuleSet {
    /// Every metric that the file declares or names.
    pub metrics: Vec<Metric>,
    /// In file order.
    pub rules: Vec<Rule>,
}

#[derive(Clone, Debug, Default)]
pub struct Metric {
    pub name: Id,
    pub unit: Option<Unit>,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub missing: Vec<Datum>,
    pub max_age: Option<Span>,
    pub rolls_over_at: Option<f64>,
}

#[derive(Debug)]
pub struct Rule {
    pub id: Id,
    pub description: Option<String>,
    /// The rule's own lines of the file.
    pub source: String,
    /// Equal for two rules exactly when they and their metrics are declared alike, whatever the
    /// comments, spacing, key order and `description`.
    pub fingerprint: String,
    /// The rule runs on an asset named in either list, or on all when both are empty.
    pub assets: Vec<Id>,
    pub models: Vec<Id>,
    pub trigger: Trigger,
    /// The metrics that the trigger names, in ascending order. Those of `unless` are not among them.
    pub metrics: Vec<MetricSlot>,
    /// Without `state` in the file, this is the id of a `when` rule and nothing for the other kinds.
    pub state: Option<Id>,
    /// Has no windows.
    pub unless: Option<Expression>,
    pub request: Option<RequestTemplate>,
    pub verify_for: Span,
}

#[derive(Debug)]
pub enum Trigger {
    When(Threshold),
    /// Has no windows.
    Report(Expression),
    Recurs(Recurrence),
    Silent {
        metric: Option<MetricSlot>,
        limit: Span,
    },
    EveryUse {
        metric: MetricSlot,
        amount: f64,
    },
    EveryTime(Span),
}

#[derive(Debug)]
pub struct Threshold {
    pub when: Expression,
    pub wait: Wait,
    pub clear: Option<Expression>,
    pub clear_wait: Wait,
    /// The distinct windows of `when` and `clear` together.
    pub windows: Vec<WindowSpec>,
}

/// "At once" is one sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wait {
    Time(Span),
    Samples(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WindowSpec {
    pub metric: MetricSlot,
    pub length: Wait,
}

#[derive(Debug)]
pub struct Recurrence {
    /// An index into `RuleSet::rules`.
    pub of: Option<usize>,
    pub count: usize,
    pub within: Span,
    pub per_model: bool,
    /// At least 1.
    pub assets: usize,
}

#[derive(Debug)]
pub struct RequestTemplate {
    pub title: String,
    pub priority: Priority,
    pub group: Option<Id>,
    pub notify: Vec<Id>,
}

#[derive(Debug)]
pub struct Expression {
    /// As written.
    pub text: String,
    pub root: Expr,
    /// The operands left when `and`, `or` and `not` are taken away, each with its text.
    pub clauses: Vec<(String, Expr)>,
    /// Every metric named, windows included, in ascending order.
    pub metrics: Vec<MetricSlot>,
    /// Every argument of `in_state`.
    pub states: Vec<Id>,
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
    Known(MetricSlot),
    InState(Id),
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
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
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

impl Trigger {
    pub fn key(&self) -> &'static str {
        match self {
            Trigger::When(_) => "when",
            Trigger::Report(_) => "report",
            Trigger::Recurs(_) => "recurs",
            Trigger::Silent { .. } => "silent",
            Trigger::EveryUse { .. } | Trigger::EveryTime(_) => "every",
        }
    }
}

impl Rule {
    /// Those of its trigger.
    pub fn expressions(&self) -> impl Iterator<Item = &Expression> {
        let both = match &self.trigger {
            Trigger::When(threshold) => [Some(&threshold.when), threshold.clear.as_ref()],
            Trigger::Report(expression) => [Some(expression), None],
            _ => [None, None],
        };
        both.into_iter().flatten()
    }
}

impl RuleSet {
    pub fn outline(&self, rule: &Rule) -> RuleOutline {
        let of_unless = rule.unless.iter().flat_map(|unless| &unless.metrics);
        let slots = rule.metrics.iter().chain(of_unless.filter(|slot| !rule.metrics.contains(slot)));
        let named_states = rule.expressions().chain(&rule.unless).flat_map(|expression| &expression.states);
        RuleOutline {
            id: rule.id.clone(),
            trigger: rule.trigger.key().into(),
            description: rule.description.clone(),
            source: rule.source.clone(),
            metrics: slots.map(|slot| self.metrics[*slot].name.clone()).collect(),
            states: named_states.chain(&rule.state).cloned().collect(),
        }
    }
}
