//! Ascriptions: the steps of a diagnosis.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::state::{State, TypeOfState};
use crate::desk::{Decision, Desk};
use crate::reference::words;
use crate::store::{Facet, Ledger, Record, about};
use crate::{Event, Id, Kind, Ref, Time, When};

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

    fn facets(&self) -> Vec<(Facet, Id)> {
        vec![about(&Kind::State.with(&self.state)), (Facet::Status, self.status.as_str().into())]
    }

    fn sources(&self) -> Vec<Ref> {
        vec![Kind::State.with(&self.state), Kind::StateType.with(&self.state_type)]
    }

    fn time(&self) -> Option<Time> {
        Some(self.at)
    }
}

impl Ascription {
    pub(crate) fn new(id: Id, state: &Id, state_type: &Id, status: Certainty, at: Time) -> Ascription {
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

pub(crate) fn ascribe(desk: &Desk, command: AscribeState) -> Decision {
    let (id, at) = (desk.fresh_id(Kind::Ascription, command.id)?, desk.past(command.at)?);
    let usual = Ascription::new(id, &command.state, &command.state_type, command.status, at);
    let ascription =
        Ascription { name: command.name.unwrap_or(usual.name), description: command.description, ..usual };
    desk.require_all(&ascription.sources())?;
    Ok(Event::StateAscribed(ascription.into()))
}

pub(crate) fn ascribed(ledger: &mut Ledger, ascription: &Ascription) {
    ledger.insert(ascription);
    ledger.update(&ascription.state, |state: &mut State| {
        let finding = TypeOfState::from(ascription);
        match state.types.iter_mut().find(|old| old.state_type == finding.state_type) {
            // A finding entered after the fact does not overturn a later one.
            Some(old) if old.at > finding.at => {}
            Some(old) => *old = finding,
            None => state.types.push(finding),
        }
    });
}
