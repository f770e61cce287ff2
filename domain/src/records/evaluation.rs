//! Evaluations: one judgement of one condition, with what it used.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::condition::Condition;
use super::named;
use crate::desk::{Decision, Desk};
use crate::reference::words;
use crate::store::{Facet, Ledger, Record, about};
use crate::text::excerpt;
use crate::{Code, Event, Id, Kind, Ref, Time, Value, When};

words!(Truth { True = "true", False = "false", Unknown = "unknown" });

impl From<bool> for Truth {
    fn from(flag: bool) -> Self {
        if flag { Truth::True } else { Truth::False }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Evaluation {
    pub id: Id,
    pub name: String,
    pub description: Option<String>,
    pub condition: Id,
    pub result: Truth,
    /// Why the result is unknown.
    pub reason: Option<String>,
    pub at: Time,
    pub asset: Option<Id>,
    pub rule: Option<Id>,
    pub version: Option<u32>,
    pub late: bool,
    pub parameters: Vec<EvaluationParameter>,
    pub clauses: Vec<Clause>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EvaluationParameter {
    #[serde(default, skip_serializing_if = "str::is_empty")]
    pub name: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// As it was sent.
    #[serde(default)]
    pub value: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at: Option<Time>,
    /// Of a window: the time of its oldest sample.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub window_from: Option<Time>,
    /// What was used, such as an observation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub item: Option<Ref>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<Id>,
    /// The condition's parameter that this stands for. The default is the one of the same name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub related: Option<RelatedParameter>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RelatedParameter {
    pub parameter: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub classes: Vec<Id>,
}

impl From<&Id> for RelatedParameter {
    fn from(parameter: &Id) -> Self {
        RelatedParameter { parameter: parameter.clone(), ..RelatedParameter::default() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Clause {
    pub text: String,
    pub result: Truth,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

impl Record for Evaluation {
    const KIND: Kind = Kind::Evaluation;

    fn id(&self) -> &Id {
        &self.id
    }

    fn facets(&self) -> Vec<(Facet, Id)> {
        let judged = self
            .rule
            .clone()
            .map_or_else(|| about(&Kind::Condition.with(&self.condition)), |id| (Facet::Rule, id));
        let asset = self.asset.clone().map(|asset| (Facet::Asset, asset));
        [judged, (Facet::Status, self.result.as_str().into())].into_iter().chain(asset).collect()
    }

    fn sources(&self) -> Vec<Ref> {
        let items = self.parameters.iter().filter_map(|parameter| parameter.item.clone());
        items
            .chain(self.asset.iter().map(|id| Kind::Asset.with(id)))
            .chain([Kind::Condition.with(&self.condition)])
            .collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.at)
    }
}

/// Records a judgement by a person or another system.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecordEvaluation {
    pub id: Option<Id>,
    pub name: Option<String>,
    pub description: Option<String>,
    pub condition: Id,
    pub result: Verdict,
    pub reason: Option<String>,
    pub at: Option<When>,
    pub asset: Option<Id>,
    #[serde(default)]
    pub parameters: Vec<EvaluationParameter>,
    /// Of a judgement by another system's rule. Needs `rules=false`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub judged: Option<Judged>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Judged {
    pub rule: Id,
    pub version: Option<u32>,
    #[serde(default)]
    pub late: bool,
    #[serde(default)]
    pub clauses: Vec<Clause>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected true, false or \"unknown\"")]
pub enum Verdict {
    Flag(bool),
    Word(Truth),
}

pub(crate) fn record(desk: &Desk, command: RecordEvaluation) -> Decision {
    desk.only_imported("`judged`", command.judged.is_some())?;
    let condition: Condition = desk.fetch(&command.condition)?;
    let known: std::collections::BTreeSet<&str> =
        condition.parameters.iter().map(|p| p.name.as_str()).collect();
    let mut parameters = command.parameters;
    for (number, parameter) in (1..).zip(&mut parameters) {
        match &parameter.related {
            None if known.contains(parameter.name.as_str()) && command.judged.is_none() => {
                parameter.related = Some((&parameter.name).into())
            }
            Some(related) if !known.contains(related.parameter.as_str()) => {
                let (name, known) = (excerpt(&related.parameter), excerpt(&Vec::from_iter(known).join(", ")));
                return Err(Code::NotFound
                    .because(format!("the condition has no parameter `{name}`; it has: {known}"))
                    .into());
            }
            _ => {}
        }
        if parameter.name.is_empty() {
            let related = parameter.related.as_ref().map(|related| related.parameter.clone());
            parameter.name = related.unwrap_or_else(|| Id::new(format!("parameter {number}")));
        }
    }
    let result = match command.result {
        Verdict::Flag(flag) => flag.into(),
        Verdict::Word(truth) => truth,
    };
    let evaluation = Evaluation {
        id: desk.fresh_id(Kind::Evaluation, command.id)?,
        name: command.name.unwrap_or_else(|| format!("{} is {result}", condition.name)),
        description: command.description,
        condition: command.condition,
        result,
        reason: command.reason,
        at: desk.past(command.at)?,
        asset: command.asset,
        rule: None,
        version: None,
        late: false,
        parameters,
        clauses: Vec::new(),
    };
    let evaluation = match command.judged {
        Some(Judged { rule, version, late, clauses }) => {
            Evaluation { rule: Some(rule), version, late, clauses, ..evaluation }
        }
        None => evaluation,
    };
    desk.require_all(&evaluation.sources())?;
    Ok(Event::EvaluationRecorded(evaluation.into()))
}

pub(crate) fn recorded(ledger: &mut Ledger, evaluation: &Evaluation) {
    if evaluation.rule.is_none() {
        named::mention_sources(ledger, evaluation);
    }
    ledger.insert(evaluation);
}
