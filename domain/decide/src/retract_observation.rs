//! Takes an observation back.

use techlog_model::records::observation::RetractObservation;
use techlog_model::{Change, Declined, Event, Kind};

use crate::context::{Decision, DecisionContext};

pub(crate) fn retract(context: &DecisionContext, command: RetractObservation) -> Decision {
    context.require(&Kind::Observation.with(&command.id))?;
    if context.facts.is_retracted(&command.id) {
        return Err(Declined::duplicate(&command.id));
    }
    Ok(Event::ObservationRetracted(Change {
        id: command.id,
        at: context.past(command.at)?,
        note: command.note,
    }))
}
