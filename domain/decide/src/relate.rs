//! Links observations, state types, states, ascriptions or messages.

use techlog_model::records::message::{Message, MessageStatus};
use techlog_model::records::relationship::{
    IS_COMPOSED_OF, IdSet, OBSERVED_INSTANCE, RelateMessages, RelateObservations, RelateSets, Relationship,
};
use techlog_model::text::excerpt;
use techlog_model::{Code, Declined, Event, Id, Kind, Record, Refusal};

use crate::context::{Decision, DecisionContext, set_of};

fn relate(context: &DecisionContext, of: Kind, command: RelateSets) -> Result<Box<Relationship>, Declined> {
    let relationship = Relationship {
        id: context.fresh_id(Kind::Relationship, command.id)?,
        of,
        name: command.name,
        description: command.description,
        relating: set_of("relating", command.relating.into())?,
        related: set_of("related", command.related.into())?,
        classes: command.classes,
    };
    check(context, &relationship)?;
    Ok(relationship.into())
}

pub(crate) fn check(context: &DecisionContext, relationship: &Relationship) -> Result<(), Declined> {
    context.require_all(&relationship.sources())?;
    if let Some(id) = context.facts.same_relationship(relationship) {
        return Err(Declined::Duplicate(Some(id)));
    }
    check_cycles(context, relationship)?;
    // In another system's history, either message may have moved on since.
    if relationship.is_replacement() && !context.imported {
        check_replacement(context, relationship)?;
    }
    Ok(())
}

fn check_cycles(context: &DecisionContext, relationship: &Relationship) -> Result<(), Declined> {
    // A state may lead to, or even cause, itself; nothing else is linked to itself.
    let may_loop = relationship.of == Kind::StateType && relationship.name.as_str() != "contains";
    if let Some(id) = relationship.relating.iter().find(|id| !may_loop && relationship.related.contains(id)) {
        return Err(Code::Cycle
            .because(format!("`{}` is on both sides; relate it to another", excerpt(id)))
            .into());
    }
    for (graph, from, to) in relationship.edges() {
        if !may_loop && context.facts.would_close_cycle(graph, from, to) {
            let (from, to) = (excerpt(from), excerpt(to));
            let message =
                format!("`{from}` is already inside `{to}`, so it cannot contain it; a tree has no cycles");
            return Err(Code::Cycle.because(message).into());
        }
    }
    Ok(())
}

fn check_replacement(
    context: &DecisionContext,
    Relationship { relating, related, .. }: &Relationship,
) -> Result<(), Refusal> {
    for (old, new) in relating.iter().zip(related) {
        context.fetch::<Message>(old)?.check_move(MessageStatus::Replaced)?;
        let status = context.fetch::<Message>(new)?.status;
        if !status.can_become(MessageStatus::Replaced) {
            let message =
                format!("`{}` is {status}, so it cannot replace another; write a new one", excerpt(new));
            return Err(Code::ForbiddenMove.because(message));
        }
    }
    Ok(())
}

pub(crate) fn relate_observations(context: &DecisionContext, command: RelateObservations) -> Decision {
    let RelateObservations { id, relating, related, role, description, mut classes } = command;
    if role.as_str() == OBSERVED_INSTANCE && !classes.contains(&IS_COMPOSED_OF.into()) {
        classes.push(IS_COMPOSED_OF.into());
    }
    let composes = classes.contains(&IS_COMPOSED_OF.into());
    let (relating, related) = (IdSet::One(relating), IdSet::One(related));
    let sets = RelateSets { id, name: role, description, relating, related, classes };
    match relate(context, Kind::Observation, sets) {
        // The link is there, but perhaps not yet as a composition.
        Err(Declined::Duplicate(Some(known))) if composes => {
            compose(context, &known).unwrap_or_else(|| Err(Declined::duplicate(&known)))
        }
        decided => decided.map(Event::ObservationsRelated),
    }
}

/// Gives a relationship the class `is composed of`, which makes `relating` a member of `related`.
/// None unless it is a relationship between observations.
pub(crate) fn compose(context: &DecisionContext, id: &Id) -> Option<Decision> {
    let mut link = context.fetch::<Relationship>(id).ok().filter(|link| link.of == Kind::Observation)?;
    if link.is_composition() {
        return Some(Err(Declined::duplicate(id)));
    }
    link.classes.push(IS_COMPOSED_OF.into());
    Some(check_cycles(context, &link).map(|()| Event::ObservationsComposed(link.into())))
}

pub(crate) fn relate_messages(context: &DecisionContext, command: RelateMessages) -> Decision {
    let RelateMessages { id, relating, related, relation_type: name, description } = command;
    let (relating, related) = (IdSet::One(relating), IdSet::One(related));
    let sets = RelateSets { id, name, description, relating, related, classes: Vec::new() };
    relate(context, Kind::Message, sets).map(Event::MessagesRelated)
}

pub(crate) fn relate_state_types(context: &DecisionContext, command: RelateSets) -> Decision {
    relate(context, Kind::StateType, command).map(Event::StateTypesRelated)
}

pub(crate) fn relate_states(context: &DecisionContext, command: RelateSets) -> Decision {
    relate(context, Kind::State, command).map(Event::StatesRelated)
}

pub(crate) fn relate_ascriptions(context: &DecisionContext, command: RelateSets) -> Decision {
    relate(context, Kind::Ascription, command).map(Event::AscriptionsRelated)
}
