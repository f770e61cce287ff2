//! Consequences: the link from an observation to the work that it led to.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::request::Request;
use crate::desk::{Decision, Desk, one_of};
use crate::receipt::Declined;
use crate::store::{Facet, Ledger, Record, about};
use crate::{Event, Id, Kind, Ref};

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

    fn facets(&self) -> Vec<(Facet, Id)> {
        self.sources().iter().map(about).collect()
    }

    fn sources(&self) -> Vec<Ref> {
        vec![Kind::Observation.with(&self.observation), self.requests.clone()]
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecordConsequence {
    pub id: Option<Id>,
    pub name: Option<String>,
    pub role: Option<Id>,
    #[serde(alias = "inferred_from")]
    pub observation: Id,
    pub requests: Ref,
}

impl Consequence {
    pub(crate) fn new(id: Id, observation: &Id, requests: Ref) -> Consequence {
        let name = format!("Leads to {} {}", requests.kind, requests.id);
        Consequence { id, name, role: "corrective".into(), observation: observation.clone(), requests }
    }
}

pub(crate) fn record(desk: &Desk, command: RecordConsequence) -> Decision {
    one_of(&command.requests, "requests", &[Kind::Request, Kind::Order, Kind::Activity])?;
    let chosen = command.id.is_some();
    let usual = Consequence::new(
        desk.fresh_id(Kind::Consequence, command.id)?,
        &command.observation,
        command.requests,
    );
    let (name, role) = (command.name.unwrap_or(usual.name), command.role.unwrap_or(usual.role));
    let consequence = Consequence { name, role, ..usual };
    desk.require_all(&consequence.sources())?;
    let mut alike = desk.view.find_with::<Consequence>(consequence.facets());
    match alike.find(|old| !chosen && old.role == consequence.role) {
        Some(old) => Err(Declined::duplicate(&old.id)),
        None => Ok(Event::ConsequenceRecorded(consequence.into())),
    }
}

pub(crate) fn recorded(ledger: &mut Ledger, consequence: &Consequence) {
    ledger.insert(consequence);
    consequence.sources().iter().for_each(|item| ledger.touch(item));
    let Ref { kind, id } = &consequence.requests;
    if *kind == Kind::Request && ledger.view().record::<Request>(id).is_some_and(|r| r.evidence_retracted) {
        ledger.update(id, |request: &mut Request| request.evidence_retracted = false);
    }
}
