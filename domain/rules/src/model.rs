//! A rule file once it is checked: names are resolved, and literals are in their metric's unit.

pub use techlog_model::records::request::Priority;
use techlog_model::records::rule::RuleOutline;
use techlog_model::text::counted;
use techlog_model::units::Unit;
use techlog_model::{Datum, Id, Span};

use crate::Expression;

/// An index into `RuleSet::metrics`.
pub type MetricSlot = usize;

#[derive(Debug, Default)]
pub struct RuleSet {
    /// Every metric that the file declares or names.
    pub metrics: Vec<Metric>,
    /// Every property that it names.
    pub properties: Vec<Id>,
    /// In file order.
    pub rules: Vec<Rule>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Metric {
    pub name: Id,
    pub unit: Option<Unit>,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub missing: Vec<Datum>,
    pub max_age: Option<Span>,
    pub rolls_over_at: Option<f64>,
    /// It is sent only when it changes, so a value holds until the next.
    pub on_change: bool,
    /// How much of an asset's first history its normal level is learnt from.
    pub baseline: Option<Wait>,
}

#[derive(Debug)]
pub struct Rule {
    pub id: Id,
    pub description: Option<String>,
    /// The rule's own lines of the file.
    pub source: String,
    /// Equal for two rules exactly when they judge alike, whatever their layout, scope and wording.
    pub fingerprint: String,
    /// The rule runs on an asset named in either list, or on all when both are empty.
    pub assets: Vec<Id>,
    pub models: Vec<Id>,
    /// An index of `assets`, since every reading asks whether its asset is listed.
    pub(crate) asset_index: foldhash::HashSet<Id>,
    /// `where`, which narrows that scope by properties.
    pub only_where: Option<Expression>,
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
#[expect(
    clippy::large_enum_variant,
    reason = "most rules are thresholds, and a box would slow each evaluation"
)]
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
    EveryTime(Schedule),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Schedule {
    pub interval: Interval,
    /// How long before its day a service is raised.
    pub lead: Span,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Interval {
    Fixed(Span),
    /// By the calendar.
    Months(u32),
}

impl std::fmt::Display for Interval {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Interval::Fixed(span) => span.fmt(f),
            Interval::Months(months) if months % 12 == 0 => counted((months / 12).into(), "year").fmt(f),
            Interval::Months(months) => counted(months.into(), "month").fmt(f),
        }
    }
}

#[derive(Debug)]
pub struct Threshold {
    pub when: Expression,
    pub wait: Wait,
    pub clear: Option<Expression>,
    pub clear_wait: Wait,
    /// The distinct windows of `when` and `clear` together.
    pub windows: Vec<WindowSpec>,
    /// The metrics whose `baseline` or `spread` it asks for, in ascending order.
    pub baselines: Vec<MetricSlot>,
    /// All of its metrics are `on_change`, so the clock ends a wait of time without a further reading.
    pub is_clocked: bool,
    /// Some of its metrics are `on_change`. Their values outlast a repair, so it is evaluated at a
    /// completion.
    pub outlasts_repairs: bool,
    /// The metrics that it compares with a literal or a property by `<` or `>`, in ascending order.
    pub measurements: Vec<MetricSlot>,
}

/// A length in time or in samples. A rule without a wait has `Samples(1)`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wait {
    Time(Span),
    Samples(usize),
}

impl std::fmt::Display for Wait {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Wait::Time(span) => span.fmt(formatter),
            Wait::Samples(count) => write!(formatter, "{count} samples"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WindowSpec {
    pub metric: MetricSlot,
    pub length: Wait,
    /// `full_windows`, for a window of time.
    pub must_be_full: bool,
    /// For a window of time on an `on_change` metric, the longest that a value holds.
    pub holds_for: Option<Span>,
    /// It serves `stddev`, `slope` and forecasts, which need more sums than the others.
    pub keeps_moments: bool,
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

impl Trigger {
    pub fn expressions(&self) -> impl Iterator<Item = &Expression> {
        let both = match self {
            Trigger::When(threshold) => [Some(&threshold.when), threshold.clear.as_ref()],
            Trigger::Report(expression) => [Some(expression), None],
            _ => [None, None],
        };
        both.into_iter().flatten()
    }

    pub fn is_service(&self) -> bool {
        matches!(self, Trigger::EveryUse { .. } | Trigger::EveryTime(_))
    }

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
    /// The expressions of its trigger, without `where` and `unless`.
    pub fn expressions(&self) -> impl Iterator<Item = &Expression> {
        self.trigger.expressions()
    }

    /// The metrics of its trigger, and then any further ones of its `unless`.
    pub fn all_metrics(&self) -> impl Iterator<Item = MetricSlot> {
        let of_unless = self.unless.iter().flat_map(|unless| &unless.metrics);
        self.metrics.iter().chain(of_unless.filter(|slot| !self.metrics.contains(slot))).copied()
    }

    /// Whether it lists no assets and no models.
    #[inline]
    pub fn covers_all(&self) -> bool {
        self.assets.is_empty() && self.models.is_empty()
    }

    /// Whether its `assets` and `models` include an asset of this model, whatever its `where` says.
    #[inline]
    pub fn covers(&self, asset: &Id, model: Option<&Id>) -> bool {
        self.covers_all()
            || self.asset_index.contains(asset)
            || model.is_some_and(|model| self.models.contains(model))
    }

    /// Whether it has any of `assets`, `models` and `where`.
    pub fn has_stated_scope(&self) -> bool {
        !self.covers_all() || self.only_where.is_some()
    }
}

impl RuleSet {
    pub fn outline(&self, rule: &Rule) -> RuleOutline {
        let named_states = rule
            .expressions()
            .chain(&rule.unless)
            .flat_map(|expression| &expression.states)
            .map(|question| &question.state_type);
        RuleOutline {
            id: rule.id.clone(),
            trigger: rule.trigger.key().into(),
            description: rule.description.clone(),
            source: rule.source.clone(),
            metrics: rule.all_metrics().map(|slot| self.metrics[slot].name.clone()).collect(),
            state: rule.state.clone(),
            states: named_states.chain(&rule.state).cloned().collect(),
        }
    }
}
