//! Defines a statement that can be judged.

use techlog_model::records::condition::{Condition, DefineCondition};
use techlog_model::text::excerpt;
use techlog_model::{Code, Event, Kind, Record};

use crate::context::{Decision, DecisionContext};

pub(crate) fn define(context: &DecisionContext, command: DefineCondition) -> Decision {
    let DefineCondition { id, name, description, parameters, rule, version } = command;
    context.only_imported("`rule` or `version`", rule.is_some() || version.is_some())?;
    let mut names = std::collections::BTreeSet::new();
    if let Some(again) = parameters.iter().find(|parameter| !names.insert(&parameter.name)) {
        let message = format!("two parameters are named `{}`; give each its own name", excerpt(&again.name));
        return Err(Code::InvalidValue.because(message).into());
    }
    let id = context.fresh_id(Kind::Condition, id)?;
    let name = name.unwrap_or_else(|| id.to_string());
    let condition = Condition { id, name, description, parameters, rule, version };
    context.require_all(&condition.sources())?;
    Ok(Event::ConditionDefined(condition.into()))
}
