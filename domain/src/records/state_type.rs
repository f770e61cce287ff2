//! State types: named kinds of state.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::desk::{Decision, Desk, id_taken};
use crate::store::{Graph, Ledger, Record, View};
use crate::{Event, Id, Kind};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct StateType {
    pub id: Id,
    pub name: String,
    pub description: Option<String>,
    /// False while the type is only named by a rule or a message's status. It can then be defined.
    pub defined: bool,
}

impl Record for StateType {
    const KIND: Kind = Kind::StateType;

    fn id(&self) -> &Id {
        &self.id
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DefineStateType {
    pub id: Id,
    pub name: Option<String>,
    pub description: Option<String>,
    /// Another system's rule only names it, so it can still be defined. Needs `rules=false`.
    #[serde(default, skip_serializing_if = "crate::event::is_false")]
    pub provisional: bool,
}

pub(crate) fn define(desk: &Desk, command: DefineStateType) -> Decision {
    let DefineStateType { id, name, description, provisional } = command;
    desk.only_imported("`provisional`", provisional)?;
    if desk.view.record::<StateType>(&id).is_some_and(|old| old.defined) {
        return Err(id_taken(Kind::StateType, &id).into());
    }
    Ok(Event::StateTypeDefined(StateType {
        name: name.unwrap_or_else(|| id.to_string()),
        id,
        description,
        defined: !provisional,
    }))
}

pub(crate) fn defined(ledger: &mut Ledger, state_type: &StateType) {
    ledger.insert(state_type);
}

pub(crate) fn mention(ledger: &mut Ledger, id: &Id) {
    if !ledger.view().exists(&Kind::StateType.with(id)) {
        ledger.insert(&StateType { id: id.clone(), name: id.to_string(), description: None, defined: false });
    }
}

/// The type, and every type that contains it.
pub(crate) fn with_containers(view: &dyn View, id: &Id) -> Vec<Id> {
    std::iter::once(id.clone()).chain(view.reachable(Graph::Contains, false, id.clone())).collect()
}
