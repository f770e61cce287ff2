//! State types: named kinds of state.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Kind, Record};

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

/// Defines a kind of state, such as `leaking`.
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
