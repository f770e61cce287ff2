//! Brings a model, person, organisation, document, project or resource into being.

use techlog_model::{Declined, Event, Kind, Ref};

use crate::context::{Decision, DecisionContext, one_of};

pub(crate) fn register(context: &DecisionContext, item: Ref) -> Decision {
    use Kind::{Document, Model, Organisation, Person, Project, Resource};
    one_of(&item, "kind", &[Model, Person, Organisation, Document, Project, Resource])?;
    context.require(&item)?;
    if context.facts.exists(&item) && context.facts.knows_of(&item) {
        Err(Declined::duplicate(&item.id))
    } else {
        Ok(Event::ItemRegistered(item))
    }
}
