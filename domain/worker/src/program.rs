//! A rule set with the indexes that let a reading touch only the rules that name its metrics.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use techlog_model::readings::{Reading, Shape};
use techlog_model::records::episode::EpisodeSeries;
use techlog_model::records::fault::Fault;
use techlog_model::records::observation::RowKey;
use techlog_model::records::rule::{AppliedRules, RuleVersion};
use techlog_model::{Id, NamedMetrics, Ref};
use techlog_rules::{
    Expr, MetricSlot, PropertySlot, Recurrence, Rule, RuleError, RuleSet, StateQuestion, Trigger, Wait,
};

use crate::asset_run::{Task, TaskReason};
use crate::steady;
use crate::values::UNNAMED;

/// A rule is referred to by its index in the file. The hash maps are never iterated, so their order cannot
/// affect a result.
#[derive(Default, Deserialize)]
#[serde(try_from = "ProgramSource")]
pub struct Program {
    source: ProgramSource,
    pub set: RuleSet,
    pub named_metrics: Arc<NamedMetrics>,
    pub versions: Vec<RuleVersion>,
    pub by_id: HashMap<Id, usize>,

    by_metric: Vec<Vec<usize>>,
    on_any_observation: Vec<usize>,
    /// The rules that judge text and classes, which a plain reading lacks.
    pub on_details: Vec<usize>,
    /// For each state that is asked about, the `when` and `report` rules whose triggers do.
    pub by_state: BTreeMap<StateQuestion, Vec<usize>>,
    pub asks_of_parents: bool,
    pub property_slots: HashMap<Id, PropertySlot>,
    /// For each property, the rules that a change of it wakes.
    pub by_property: Vec<Vec<usize>>,
    pub with_where: Vec<usize>,
    /// For each metric whose baseline is asked for, the rules that do.
    pub with_baseline: BTreeMap<MetricSlot, Vec<usize>>,
    /// The rules that can fire on an asset that sends nothing.
    pub without_readings: Vec<usize>,
    /// For each rule, the `recurs` rules that count its firings.
    pub counted_by: Vec<Vec<usize>>,
    pub listens_for_silence: bool,
    pub has_timed_rules: bool,
}

/// What a snapshot keeps of a program.
#[derive(Default, Serialize, Deserialize)]
struct ProgramSource {
    applied: AppliedRules,
    /// By the condition that each version is, the time and position at which it came into force.
    in_force: BTreeMap<Id, RowKey>,
}

impl Serialize for Program {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.source.serialize(serializer)
    }
}

impl TryFrom<ProgramSource> for Program {
    type Error = RuleError;

    fn try_from(source: ProgramSource) -> Result<Program, RuleError> {
        let set = RuleSet::parse(&source.applied.source)?;
        let unversioned = |rule: &Rule| RuleVersion { number: 0, condition: rule.id.clone() };
        let version =
            |rule: &Rule| source.applied.versions.get(&rule.id).cloned().unwrap_or_else(|| unversioned(rule));
        let mut program = Program {
            versions: set.rules.iter().map(version).collect(),
            named_metrics: Arc::new(set.metrics.iter().map(|metric| metric.name.clone()).collect()),
            by_id: set.rules.iter().map(|rule| rule.id.clone()).zip(0..).collect(),

            by_metric: vec![Vec::new(); set.metrics.len()],
            property_slots: set.properties.iter().cloned().zip(0..).collect(),
            by_property: vec![Vec::new(); set.properties.len()],
            counted_by: vec![Vec::new(); set.rules.len()],

            ..Program::default()
        };
        for (index, rule) in set.rules.iter().enumerate() {
            program.index(index, rule);
        }
        program.asks_of_parents = program.by_state.keys().any(|question| question.of_parents);
        Ok(Program { source, set, ..program })
    }
}

/// What is to be done for each reading of one shape.
pub struct ShapePlan {
    /// The slot of each field.
    pub slots: Vec<MetricSlot>,
    /// The slots that have a baseline to learn.
    pub with_baseline: Vec<MetricSlot>,
    /// The last rule first, as the agenda has them.
    pub tasks: Vec<Task>,
}

impl Program {
    /// The program that follows this one at `now`.
    pub fn next(&self, applied: &AppliedRules, now: RowKey) -> Result<Program, RuleError> {
        let since = |version: &RuleVersion| {
            (version.condition.clone(), *self.source.in_force.get(&version.condition).unwrap_or(&now))
        };
        ProgramSource { applied: applied.clone(), in_force: applied.versions.values().map(since).collect() }
            .try_into()
    }

    fn index(&mut self, index: usize, rule: &Rule) {
        rule.metrics.iter().for_each(|slot| self.by_metric[*slot].push(index));
        for state in rule.unless.iter().flat_map(|unless| &unless.states) {
            self.by_state.entry(state.clone()).or_default();
        }
        for state in rule.expressions().flat_map(|expression| &expression.states) {
            self.by_state.entry(state.clone()).or_default().push(index);
        }
        for slot in BTreeSet::from_iter(properties_that_wake(rule)) {
            self.by_property[*slot].push(index);
        }
        if let Trigger::When(threshold) = &rule.trigger {
            threshold
                .baselines
                .iter()
                .for_each(|slot| self.with_baseline.entry(*slot).or_default().push(index));
        }
        self.with_where.extend(rule.only_where.as_ref().map(|_| index));
        let needs_no_reading =
            rule.metrics.is_empty() && matches!(rule.trigger, Trigger::When(_) | Trigger::EveryTime(_));
        self.without_readings.extend(needs_no_reading.then_some(index));
        self.listens_for_silence |= matches!(rule.trigger, Trigger::Silent { .. });
        self.has_timed_rules |= match &rule.trigger {
            Trigger::When(it) => {
                it.is_clocked && [it.wait, it.clear_wait].iter().any(|wait| matches!(wait, Wait::Time(_)))
            }
            other => matches!(other, Trigger::Silent { .. } | Trigger::EveryTime(_) | Trigger::Recurs(_)),
        };
        match &rule.trigger {
            Trigger::Report(report) if may_hold_of_anything(&report.root) => {
                self.on_any_observation.push(index)
            }
            Trigger::Recurs(Recurrence { of: Some(counted), .. }) => self.counted_by[*counted].push(index),
            Trigger::Report(_) | Trigger::Recurs(_) => self.on_details.push(index),
            Trigger::Silent { metric: None, .. } | Trigger::EveryTime(_) => {
                self.on_any_observation.push(index)
            }
            Trigger::When(_) | Trigger::Silent { .. } | Trigger::EveryUse { .. } => {}
        }
    }

    pub fn plan(&self, shape: &Shape) -> ShapePlan {
        let slots: Vec<MetricSlot> = shape.fields.iter().map(|field| self.slot(&field.metric)).collect();
        let naming = slots.iter().filter_map(|slot| self.by_metric.get(*slot)).flatten();
        let rules: BTreeSet<usize> = naming.chain(&self.on_any_observation).copied().collect();
        let task = |rule: usize| match steady::is_fed_by(self, self.rule(rule), shape) {
            true => Task { rule, reason: TaskReason::Numbers },
            false => Task::for_observation(rule),
        };
        let with_baseline =
            slots.iter().copied().filter(|slot| self.with_baseline.contains_key(slot)).collect();
        ShapePlan { slots, with_baseline, tasks: rules.into_iter().rev().map(task).collect() }
    }

    /// Whether the observation makes the rule run.
    pub fn is_woken_by(&self, rule: usize, reading: &Reading) -> bool {
        self.rule(rule).metrics.iter().any(|slot| self.field(reading, *slot).is_some())
            || self.on_any_observation.contains(&rule)
            || reading.details.is_some() && self.on_details.contains(&rule)
    }

    /// The reading's field for a metric.
    pub fn field(&self, reading: &Reading, slot: MetricSlot) -> Option<usize> {
        reading.shape.field(&self.set.metrics[slot].name)
    }

    pub fn slot(&self, metric: &Id) -> MetricSlot {
        self.named_metrics.slot(metric).unwrap_or(UNNAMED)
    }

    #[inline]
    pub fn rule(&self, index: usize) -> &Rule {
        &self.set.rules[index]
    }

    pub fn names(&self, rule: usize, slot: MetricSlot) -> bool {
        self.rule(rule).metrics.binary_search(&slot).is_ok()
    }

    /// The time and position at which the rule's version came into force.
    pub fn in_force_since(&self, rule: usize) -> RowKey {
        self.source.in_force.get(&self.versions[rule].condition).copied().unwrap_or_default()
    }

    pub fn series(&self, rule: usize, subject: Option<Ref>, class: Option<&Id>) -> EpisodeSeries {
        EpisodeSeries {
            rule: self.rule(rule).id.clone(),
            version: self.versions[rule].number,
            subject,
            class: class.cloned(),
        }
    }

    /// The fault that the rule's requests are for.
    pub fn fault(&self, rule: usize, subject: &Ref, class: Option<&Id>) -> Fault {
        let rule = self.rule(rule);
        Fault::new(&rule.id, rule.request.as_ref().and_then(|request| request.group.as_ref()), subject, class)
    }
}

/// The properties of its trigger and, for a `when` rule, of its `where`.
pub fn properties_that_wake(rule: &Rule) -> impl Iterator<Item = &PropertySlot> {
    let scope = rule.only_where.iter().filter(|_| matches!(rule.trigger, Trigger::When(_)));
    rule.expressions().chain(scope).flat_map(|expression| &expression.properties)
}

/// Whether a `report` can be true of an observation that has none of the text, classes and values that it names.
fn may_hold_of_anything(expr: &Expr) -> bool {
    match expr {
        Expr::Not(_) | Expr::Known(_) | Expr::InState(_) | Expr::Flag(_) => true,
        Expr::All(parts) => parts.iter().all(may_hold_of_anything),
        Expr::Any(parts) => parts.iter().any(may_hold_of_anything),
        _ => false,
    }
}
