//! Conditions: statements that are judged. Each version of a rule is one.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Kind, Record, Ref};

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

/// Something that a condition speaks of.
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

    fn sources(&self) -> Vec<Ref> {
        let items = self.parameters.iter().filter_map(|parameter| parameter.item.clone());
        items.chain(self.rule.iter().map(|rule| Kind::Rule.with(rule))).collect()
    }
}

/// Defines a statement that people or other systems judge.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DefineCondition {
    pub id: Option<Id>,
    pub name: Option<String>,
    /// The statement.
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
