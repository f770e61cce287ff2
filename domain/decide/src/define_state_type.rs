//! Defines a kind of state.

use techlog_model::records::state_type::{DefineStateType, StateType};
use techlog_model::{Event, Kind};

use crate::context::{Decision, DecisionContext, id_taken};

pub(crate) fn define(context: &DecisionContext, command: DefineStateType) -> Decision {
    let DefineStateType { id, name, description, provisional } = command;
    context.only_imported("`provisional`", provisional)?;
    if context.facts.record::<StateType>(&id).is_some_and(|old| old.defined) {
        return Err(id_taken(Kind::StateType, &id).into());
    }
    Ok(Event::StateTypeDefined(StateType {
        name: name.unwrap_or_else(|| id.to_string()),
        id,
        description,
        defined: !provisional,
    }))
}
