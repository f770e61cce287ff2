//! Sets a record's own security level.

use techlog_model::records::security::AssignSecurity;
use techlog_model::{Declined, Event};

use crate::context::{Decision, DecisionContext};

pub(crate) fn assign(context: &DecisionContext, command: AssignSecurity) -> Decision {
    techlog_model::records::security::check_level(context.settings, &command.level)?;
    context.require(&command.item)?;
    if context.facts.own_level(&command.item).as_ref() == Some(&command.level) {
        return Err(Declined::duplicate(&command.item.id));
    }
    Ok(Event::SecurityAssigned(command))
}
