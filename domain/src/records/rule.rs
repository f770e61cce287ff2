//! The rule set in force, and the versions and counts of its rules.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::condition::{Condition, ConditionParameter};
use super::state_type;
use crate::desk::{Decision, Desk};
use crate::receipt::Declined;
use crate::rules::{Rule, RuleSet, Trigger};
use crate::store::{Facet, Key, Ledger, Record, Table, View};
use crate::{Code, Event, Id, Kind, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Rule")]
pub struct RuleRecord {
    pub id: Id,
    pub version: u32,
    /// The condition that this version is.
    pub condition: Id,
    /// `when`, `report`, `recurs`, `silent` or `every`.
    pub trigger: Id,
    pub description: Option<String>,
    pub source: String,
    pub metrics: Vec<Id>,
    pub applied_at: Time,
    pub removed_at: Option<Time>,
}

impl Record for RuleRecord {
    const KIND: Kind = Kind::Rule;

    fn id(&self) -> &Id {
        &self.id
    }

    fn facets(&self) -> Vec<(Facet, Id)> {
        vec![(Facet::Status, if self.removed_at.is_some() { "removed" } else { "active" }.into())]
    }
}

impl RuleRecord {
    /// Whether a completed request of this rule has an outcome.
    pub(crate) fn is_verifiable(&self) -> bool {
        self.removed_at.is_none() && self.trigger.as_str() != "every"
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ApplyRules {
    pub file_name: String,
    pub source: String,
    /// From `--rules`, which applies a file only when it differs from what that flag last applied.
    pub by_flag: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Applied {
    pub source: String,
    pub by_flag: bool,
    pub versions: BTreeMap<Id, Version>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Version {
    pub number: u32,
    pub condition: Id,
}

impl Applied {
    pub fn in_force(view: &dyn View) -> Applied {
        view.read(&Table::RuleFile.key().byte(0)).unwrap_or_default()
    }

    fn last_by_flag(view: &dyn View) -> Option<String> {
        view.read(&Table::RuleFile.key().byte(1))
    }

    /// A file in the log was checked when it was applied, and every release reads what an earlier took.
    pub(crate) fn compile(&self, view: &dyn View) -> RuleSet {
        RuleSet::parse(&self.source).unwrap_or_else(|error| {
            view.note_damage(format!("a rule file in the log cannot be read: {error}"));
            RuleSet::default()
        })
    }
}

pub(crate) fn apply(desk: &Desk, ApplyRules { file_name, source, by_flag }: ApplyRules) -> Decision {
    let current = Applied::in_force(desk.view);
    let last =
        if by_flag { Applied::last_by_flag(desk.view).unwrap_or_default() } else { current.source.clone() };
    if last == source {
        return Err(Declined::Duplicate(None));
    }
    let rules =
        RuleSet::parse(&source).map_err(|error| Code::InvalidRules.because(error.render(&file_name)))?;
    desk.settings.check_rules(&file_name, &rules)?;
    let old = current.compile(desk.view);
    let old: BTreeMap<&Id, &str> =
        old.rules.iter().map(|rule| (&rule.id, rule.fingerprint.as_str())).collect();
    let mut versions = BTreeMap::new();
    for rule in &rules.rules {
        let unchanged = old.get(&rule.id) == Some(&rule.fingerprint.as_str());
        let kept = current.versions.get(&rule.id).filter(|_| unchanged).cloned();
        versions.insert(rule.id.clone(), kept.unwrap_or_else(|| next_version(desk.view, &rule.id)));
    }
    Ok(Event::RulesApplied(Applied { source, by_flag, versions }))
}

fn next_version(view: &dyn View, rule: &Id) -> Version {
    let mut number = view.record::<RuleRecord>(rule).map_or(1, |old| old.version + 1);
    // The id must leave room for the number, and an imported condition may have taken one.
    let stem = &rule[..rule.floor_char_boundary(crate::limits::ID_BYTES - 12)];
    loop {
        let condition = Id::new(format!("{stem}@{number}"));
        if !view.exists(&Kind::Condition.with(&condition)) {
            return Version { number, condition };
        }
        number += 1;
    }
}

pub(crate) fn applied(ledger: &mut Ledger, event: &Applied) {
    let now = ledger.stamp.recorded_at;
    for id in Applied::in_force(ledger.view()).versions.keys().filter(|id| !event.versions.contains_key(*id))
    {
        ledger.update(id, |rule: &mut RuleRecord| rule.removed_at = Some(now));
    }
    ledger.write(Table::RuleFile.key().byte(0), event);
    if event.by_flag {
        ledger.write(Table::RuleFile.key().byte(1), &event.source);
    }
    let rules = event.compile(ledger.view());
    for rule in &rules.rules {
        let Some(version) = event.versions.get(&rule.id) else { continue };
        if ledger.view().record::<RuleRecord>(&rule.id).is_none_or(|old| old.version != version.number) {
            add_version(ledger, &rules, rule, version);
        }
    }
}

fn add_version(ledger: &mut Ledger, rules: &RuleSet, rule: &Rule, version: &Version) {
    let unless =
        rule.unless.iter().flat_map(|unless| &unless.metrics).filter(|slot| !rule.metrics.contains(slot));
    let metrics: Vec<Id> =
        rule.metrics.iter().chain(unless).map(|slot| rules.metrics[*slot].name.clone()).collect();
    let parameters =
        metrics.iter().map(|name| ConditionParameter { name: name.clone(), description: None, item: None });
    ledger.insert(&Condition {
        id: version.condition.clone(),
        name: format!("{} version {}", rule.id, version.number),
        description: Some(rule.source.clone()),
        parameters: parameters.collect(),
        rule: Some(rule.id.clone()),
        version: Some(version.number),
    });
    let record = RuleRecord {
        id: rule.id.clone(),
        version: version.number,
        condition: version.condition.clone(),
        trigger: rule.trigger.key().into(),
        description: rule.description.clone(),
        source: rule.source.clone(),
        metrics,
        applied_at: ledger.stamp.recorded_at,
        removed_at: None,
    };
    if ledger.update(&rule.id, |old: &mut RuleRecord| *old = record.clone()).is_none() {
        ledger.insert(&record);
    }
    let named = rule.expressions().chain(&rule.unless).flat_map(|expression| &expression.states);
    named.chain(&rule.state).for_each(|id| state_type::mention(ledger, id));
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
    pub fn expressions(&self) -> impl Iterator<Item = &crate::rules::Expression> {
        let both = match &self.trigger {
            Trigger::When(threshold) => [Some(&threshold.when), threshold.clear.as_ref()],
            Trigger::Report(expression) => [Some(expression), None],
            _ => [None, None],
        };
        both.into_iter().flatten()
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Count {
    Firings,
    Requests,
    Rejected,
    Ineffective,
}

impl Count {
    fn key(self, rule: &str) -> Key {
        Table::RuleCount.key().text(rule).byte(self as u8)
    }

    pub fn of(self, view: &dyn View, rule: &str) -> u64 {
        view.read(&self.key(rule)).unwrap_or(0)
    }
}

pub(crate) fn count(ledger: &mut Ledger, rule: &Option<Id>, count: Count) {
    if let Some(rule) = rule {
        ledger.write(count.key(rule), &(count.of(ledger.view(), rule) + 1));
    }
}
