//! Records a judgement by a person or another system.

use std::collections::BTreeSet;

use techlog_model::records::condition::Condition;
use techlog_model::records::evaluation::{Evaluation, Judged, RecordEvaluation};
use techlog_model::text::excerpt;
use techlog_model::{Code, Event, Id, Kind, Record};

use crate::context::{Decision, DecisionContext};

pub(crate) fn record(context: &DecisionContext, command: RecordEvaluation) -> Decision {
    context.only_imported("`judged`", command.judged.is_some())?;
    let condition: Condition = context.fetch(&command.condition)?;
    let known: BTreeSet<&str> = condition.parameters.iter().map(|p| p.name.as_str()).collect();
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
    let result = command.result.into();
    let evaluation = Evaluation {
        id: context.fresh_id(Kind::Evaluation, command.id)?,
        name: command.name.unwrap_or_else(|| format!("{} is {result}", condition.name)),
        description: command.description,
        condition: command.condition,
        result,
        reason: command.reason,
        at: context.past(command.at)?,
        asset: command.asset,
        rule: None,
        version: None,
        late: false,
        parameters,
        clauses: Vec::new(),
        withdrawn: false,
    };
    let evaluation = match command.judged {
        Some(Judged { rule, version, late, clauses }) => {
            Evaluation { rule: Some(rule), version, late, clauses, ..evaluation }
        }
        None => evaluation,
    };
    context.require_all(&evaluation.sources())?;
    Ok(Event::EvaluationRecorded(evaluation.into()))
}
