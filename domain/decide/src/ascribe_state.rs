//! Says that a state is, may be or is not of a type.

use techlog_model::records::ascription::{AscribeState, Ascription};
use techlog_model::{Event, Kind, Record};

use crate::context::{Decision, DecisionContext};

pub(crate) fn ascribe(context: &DecisionContext, command: AscribeState) -> Decision {
    let (id, at) = (context.fresh_id(Kind::Ascription, command.id)?, context.past(command.at)?);
    let usual = Ascription::new(id, &command.state, &command.state_type, command.status, at);
    let ascription =
        Ascription { name: command.name.unwrap_or(usual.name), description: command.description, ..usual };
    context.require_all(&ascription.sources())?;
    Ok(Event::StateAscribed(ascription.into()))
}
