//! Links an observation to the work that it led to.

use techlog_model::records::consequence::{Consequence, RecordConsequence};
use techlog_model::{Declined, Event, Kind, Record};

use crate::context::{Decision, DecisionContext, one_of};

pub(crate) fn record(context: &DecisionContext, command: RecordConsequence) -> Decision {
    one_of(&command.requests, "requests", &[Kind::Request, Kind::Order, Kind::Activity])?;
    let chosen = command.id.is_some();
    let usual = Consequence::new(
        context.fresh_id(Kind::Consequence, command.id)?,
        &command.observation,
        command.requests,
    );
    let (name, role) = (command.name.unwrap_or(usual.name), command.role.unwrap_or(usual.role));
    let consequence = Consequence { name, role, ..usual };
    context.require_all(&consequence.sources())?;
    match (!chosen).then(|| context.facts.same_consequence(&consequence)).flatten() {
        Some(old) => Err(Declined::duplicate(&old)),
        None => Ok(Event::ConsequenceRecorded(consequence.into())),
    }
}
