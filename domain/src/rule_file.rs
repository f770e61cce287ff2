//! Applying a rule file. It is the one decision that must understand rules.

use std::collections::BTreeMap;

use techlog_decide::Decision;
use techlog_model::records::rule::{AppliedRules, ApplyRules, RuleOutline, RuleRecord, RuleVersion};
use techlog_model::records::settings::Settings;
use techlog_model::{Code, Declined, Event, Id, Kind, Refusal, limits};
use techlog_rules::RuleSet;
use techlog_views::store::{ReadError, View};

pub fn outline_rules(source: &str) -> Result<Vec<RuleOutline>, ReadError> {
    let rules = RuleSet::parse(source)
        .map_err(|error| ReadError::Damaged(format!("a rule file in the log cannot be read: {error}")))?;
    Ok(rules.rules.iter().map(|rule| rules.outline(rule)).collect())
}

/// Whether every destination that the rules notify is one of the site's.
pub fn check_destinations(settings: &Settings, file_name: &str, rules: &RuleSet) -> Result<(), Refusal> {
    rules.rules.iter().try_for_each(|rule| {
        let mut names = rule.request.iter().flat_map(|request| &request.notify);
        let refusal = |cause| Code::InvalidRules.because(format!("{file_name}: rule `{}`: {cause}", rule.id));
        names.try_for_each(|name| settings.check_destination(name)).map_err(refusal)
    })
}

/// Reads a rule file, and refuses one that this site could not put in force.
pub(crate) fn checked_rules(settings: &Settings, file_name: &str, source: &str) -> Result<RuleSet, Refusal> {
    let rules =
        RuleSet::parse(source).map_err(|error| Code::InvalidRules.because(error.render(file_name)))?;
    check_destinations(settings, file_name, &rules)?;
    Ok(rules)
}

/// `in_force` is the rule set as the worker has it.
pub(crate) fn apply(
    view: &dyn View,
    settings: &Settings,
    in_force: &RuleSet,
    command: ApplyRules,
) -> Decision {
    let (ApplyRules { file_name, source, by_flag }, current) = (command, view.rules_in_force());
    if source == if by_flag { view.rule_file_by_flag().unwrap_or_default() } else { current.source } {
        return Err(Declined::Duplicate(None));
    }
    let rules = checked_rules(settings, &file_name, &source)?;
    let old: BTreeMap<&Id, &str> =
        in_force.rules.iter().map(|rule| (&rule.id, rule.fingerprint.as_str())).collect();
    let mut versions = BTreeMap::new();
    for rule in &rules.rules {
        let unchanged = old.get(&rule.id) == Some(&rule.fingerprint.as_str());
        let kept = current.versions.get(&rule.id).filter(|_| unchanged).cloned();
        versions.insert(rule.id.clone(), kept.unwrap_or_else(|| next_version(view, &rule.id)));
    }
    Ok(Event::RulesApplied(AppliedRules { source, by_flag, versions }))
}

fn next_version(view: &dyn View, rule: &Id) -> RuleVersion {
    let mut number = view.record::<RuleRecord>(rule).map_or(1, |old| old.version + 1);
    // The id must leave room for the number, and an imported condition may have taken one.
    let stem = &rule[..rule.floor_char_boundary(limits::ID_BYTES - 12)];
    loop {
        let condition = Id::new(format!("{stem}@{number}"));
        if !view.exists(&Kind::Condition.with(&condition)) {
            return RuleVersion { number, condition };
        }
        number += 1;
    }
}
