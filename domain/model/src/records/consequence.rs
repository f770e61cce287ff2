//! Consequences: the link from an observation to the work that it led to.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Kind, Record, Ref};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Consequence {
    pub id: Id,
    pub name: String,
    pub role: Id,
    /// The observation that it is inferred from.
    pub observation: Id,
    /// A request, an order or an activity.
    pub requests: Ref,
}

impl Record for Consequence {
    const KIND: Kind = Kind::Consequence;

    fn id(&self) -> &Id {
        &self.id
    }

    fn sources(&self) -> Vec<Ref> {
        vec![Kind::Observation.with(&self.observation), self.requests.clone()]
    }
}

/// Links an observation to the work that it led to.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecordConsequence {
    pub id: Option<Id>,
    pub name: Option<String>,
    pub role: Option<Id>,
    #[serde(alias = "inferred_from")]
    pub observation: Id,
    /// A request, an order or an activity.
    pub requests: Ref,
}

impl Consequence {
    pub fn new(id: Id, observation: &Id, requests: Ref) -> Consequence {
        let name = format!("Leads to {} {}", requests.kind, requests.id);
        Consequence { id, name, role: "corrective".into(), observation: observation.clone(), requests }
    }
}
