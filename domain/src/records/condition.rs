//! Conditions: statements that are judged. Each version of a rule is one.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::named;
use crate::desk::{Decision, Desk};
use crate::store::{Facet, Ledger, Record};
use crate::text::excerpt;
use crate::{Code, Event, Id, Kind, Ref};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Condition {
    pub id: Id,
    pub name: String,
    /// The statement. For a rule, its lines of the rule file.
    pub description: Option<String>,
    pub parameters: Vec<ConditionParameter>,
    pub rule: Option<Id>,
    pub version: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ConditionParameter {
    pub name: Id,
    pub description: Option<String>,
    pub item: Option<Ref>,
}

impl Record for Condition {
    const KIND: Kind = Kind::Condition;

    fn id(&self) -> &Id {
        &self.id
    }

    fn facets(&self) -> Vec<(Facet, Id)> {
        self.rule.iter().map(|rule| (Facet::Rule, rule.clone())).collect()
    }

    fn sources(&self) -> Vec<Ref> {
        let items = self.parameters.iter().filter_map(|parameter| parameter.item.clone());
        items.chain(self.rule.iter().map(|rule| Kind::Rule.with(rule))).collect()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DefineCondition {
    pub id: Option<Id>,
    pub name: Option<String>,
    #[serde(alias = "statement")]
    pub description: Option<String>,
    #[serde(default)]
    pub parameters: Vec<ConditionParameter>,
    /// The rule of another system that this is a version of. Needs `rules=false`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<u32>,
}

pub(crate) fn define(desk: &Desk, command: DefineCondition) -> Decision {
    let DefineCondition { id, name, description, parameters, rule, version } = command;
    desk.only_imported("`rule` or `version`", rule.is_some() || version.is_some())?;
    let mut names = std::collections::BTreeSet::new();
    if let Some(again) = parameters.iter().find(|parameter| !names.insert(&parameter.name)) {
        let message = format!("two parameters are named `{}`; give each its own name", excerpt(&again.name));
        return Err(Code::InvalidValue.because(message).into());
    }
    let id = desk.fresh_id(Kind::Condition, id)?;
    let name = name.unwrap_or_else(|| id.to_string());
    let condition = Condition { id, name, description, parameters, rule, version };
    desk.require_all(&condition.sources())?;
    Ok(Event::ConditionDefined(condition.into()))
}

pub(crate) fn defined(ledger: &mut Ledger, condition: &Condition) {
    named::mention_sources(ledger, condition);
    ledger.insert(condition);
}
