//! Registers a model, or sets its properties.

use techlog_model::records::property::{Model, ModelRegistered, RegisterModel};
use techlog_model::{Declined, Event, Kind};

use crate::context::{Decision, DecisionContext};
use crate::set_properties;

pub(crate) fn register(context: &DecisionContext, command: RegisterModel) -> Decision {
    let (owner, at) = (Kind::Model.with(&command.id), context.past(command.at)?);
    context.require(&owner)?;
    let before: Option<Model> = context.facts.record(&command.id);
    let held = before.clone().unwrap_or_default().properties;
    let properties =
        set_properties::changes(context, (&owner, &held), command.properties, command.at.map(|_| at))?;
    if before.is_some() && properties.is_empty() {
        return Err(Declined::duplicate(&command.id));
    }
    Ok(Event::ModelRegistered(ModelRegistered { id: command.id, properties, at }.into()))
}
