//! Ascriptions: the steps of a diagnosis.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Kind, Record, Ref, Time, When, words};

words!(Certainty { Suspected = "suspected", Confirmed = "confirmed", RuledOut = "ruled_out" });

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Ascription {
    pub id: Id,
    pub name: String,
    pub description: Option<String>,
    pub state: Id,
    pub state_type: Id,
    pub status: Certainty,
    pub at: Time,
}

impl Record for Ascription {
    const KIND: Kind = Kind::Ascription;

    fn id(&self) -> &Id {
        &self.id
    }

    fn sources(&self) -> Vec<Ref> {
        vec![Kind::State.with(&self.state), Kind::StateType.with(&self.state_type)]
    }

    fn time(&self) -> Option<Time> {
        Some(self.at)
    }
}

impl Ascription {
    pub fn new(id: Id, state: &Id, state_type: &Id, status: Certainty, at: Time) -> Ascription {
        let (name, state) = (format!("{state_type}: {status}"), state.clone());
        Ascription { id, name, description: None, state, state_type: state_type.clone(), status, at }
    }
}

/// Says that an observed state is, may be or is not of a type.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AscribeState {
    pub id: Option<Id>,
    pub name: Option<String>,
    pub description: Option<String>,
    pub state: Id,
    pub state_type: Id,
    pub status: Certainty,
    pub at: Option<When>,
}
