//! A rule set with the indexes that let a reading touch only the rules that name its metrics.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use crate::Id;
use crate::records::rule::{Applied, Version};
use crate::rules::{Expr, MetricSlot, Rule, RuleSet, Trigger};

/// Rules are named by their index in the file. The hash maps are only ever looked into, never walked.
#[derive(Default)]
pub struct Program {
    pub set: RuleSet,
    pub versions: Vec<Version>,
    pub by_id: HashMap<Id, usize>,
    pub slots: HashMap<Id, MetricSlot>,
    pub by_metric: Vec<Vec<usize>>,
    pub on_any_observation: Vec<usize>,
    /// Those that judge text and classes, which a plain reading lacks.
    pub on_details: Vec<usize>,
    /// For each type that an `in_state` names, the `when` rules to evaluate when it begins or ends.
    pub by_state: BTreeMap<Id, Vec<usize>>,
    /// For each rule, the `recurs` rules that count its firings.
    pub counted_by: Vec<Vec<usize>>,
    pub listens_for_silence: bool,
    assets: Vec<HashSet<Id>>,
}

impl Program {
    pub fn new(set: RuleSet, applied: &Applied) -> Program {
        let unversioned = |rule: &Rule| Version { number: 0, condition: rule.id.clone() };
        let mut program = Program {
            versions: set
                .rules
                .iter()
                .map(|r| applied.versions.get(&r.id).cloned().unwrap_or_else(|| unversioned(r)))
                .collect(),
            by_id: set.rules.iter().map(|rule| rule.id.clone()).zip(0..).collect(),
            slots: set.metrics.iter().map(|metric| metric.name.clone()).zip(0..).collect(),
            by_metric: vec![Vec::new(); set.metrics.len()],
            counted_by: vec![Vec::new(); set.rules.len()],
            assets: set.rules.iter().map(|rule| rule.assets.iter().cloned().collect()).collect(),
            ..Program::default()
        };
        for (index, rule) in set.rules.iter().enumerate() {
            program.index(index, rule);
        }
        Program { set, ..program }
    }

    fn index(&mut self, index: usize, rule: &Rule) {
        rule.metrics.iter().for_each(|slot| self.by_metric[*slot].push(index));
        for state in rule.expressions().chain(&rule.unless).flat_map(|expression| &expression.states) {
            self.by_state.entry(state.clone()).or_default();
        }
        self.listens_for_silence |= matches!(rule.trigger, Trigger::Silent { .. });
        match &rule.trigger {
            Trigger::When(_) => {
                for state in rule.expressions().flat_map(|expression| &expression.states) {
                    self.by_state.entry(state.clone()).or_default().push(index);
                }
            }
            Trigger::Report(report) => {
                let list = if may_hold_of_anything(&report.root) {
                    &mut self.on_any_observation
                } else {
                    &mut self.on_details
                };
                list.push(index);
            }
            Trigger::Recurs(recurrence) => match recurrence.of {
                Some(counted) => self.counted_by[counted].push(index),
                None => self.on_details.push(index),
            },
            Trigger::Silent { metric: None, .. } | Trigger::EveryTime(_) => {
                self.on_any_observation.push(index)
            }
            Trigger::Silent { .. } | Trigger::EveryUse { .. } => {}
        }
    }

    pub fn rule(&self, index: usize) -> &Rule {
        &self.set.rules[index]
    }

    pub fn covers(&self, index: usize, asset: &Id, model: Option<&Id>) -> bool {
        let rule = self.rule(index);
        rule.assets.is_empty() && rule.models.is_empty()
            || self.assets[index].contains(asset)
            || model.is_some_and(|model| rule.models.contains(model))
    }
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
