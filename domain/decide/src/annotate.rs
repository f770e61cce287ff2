//! Adds a note to any record: an approval, a class, a date, a party or an assignment.

use techlog_model::records::annotation::{
    Annotated, Assign, AssignClass, AssignDate, AssignParty, AssignedToItem, Assignment, DateInRole, Note,
    PartyInRole,
};
use techlog_model::records::observation::Row;
use techlog_model::records::relationship::IS_COMPOSED_OF;
use techlog_model::{Code, Declined, Event, Kind, Ref, Refusal, When};

use crate::context::{Decision, DecisionContext};
use crate::relate;

pub(crate) fn annotate(context: &DecisionContext, item: Ref, note: Note) -> Result<Box<Annotated>, Declined> {
    check_names_party(context, &note)?;
    context.require_all(note.items().iter().chain([&item]))?;
    if context.facts.has_note(&item, &note) {
        return Err(Declined::duplicate(&item.id));
    }
    Ok(Annotated { item, note }.into())
}

/// An imported approval may name nobody, because PLCS allows that.
pub(crate) fn check_names_party(context: &DecisionContext, note: &Note) -> Result<(), Refusal> {
    let needs_party =
        matches!(note, Note::Party(_)) || matches!(note, Note::Approval(_)) && !context.imported;
    if needs_party && note.items().is_empty() {
        return Err(Code::MissingField.because("name a `person`, an `organisation`, or both"));
    }
    Ok(())
}

fn assign(context: &DecisionContext, kind: Kind, command: Assign) -> Result<Box<AssignedToItem>, Declined> {
    let Assign { id, item, role, description, classes } = command;
    let to = Assignment {
        item,
        role: role.unwrap_or_else(techlog_model::records::observation::subject),
        description,
        classes,
    };
    let record = annotate(context, kind.with(&id), Note::Assignment(to.clone()))?.item;
    Ok(AssignedToItem { record, to }.into())
}

pub(crate) fn assign_observation(context: &DecisionContext, command: Assign) -> Decision {
    assign(context, Kind::Observation, command).map(Event::ObservationAssigned)
}

pub(crate) fn assign_state_type(context: &DecisionContext, command: Assign) -> Decision {
    assign(context, Kind::StateType, command).map(Event::StateTypeAssigned)
}

pub(crate) fn assign_evaluation(context: &DecisionContext, command: Assign) -> Decision {
    assign(context, Kind::Evaluation, command).map(Event::EvaluationAssigned)
}

pub(crate) fn assign_class(context: &DecisionContext, AssignClass { item, class }: AssignClass) -> Decision {
    if item.kind == Kind::Relationship
        && class.as_str() == IS_COMPOSED_OF
        && let Some(composed) = relate::compose(context, &item.id)
    {
        return composed;
    }
    let annotated = annotate(context, item, Note::Class(class.clone()))?;
    let Ref { kind, id } = &annotated.item;
    let own = |row: Row| row.observation.classes().contains(&class);
    if *kind == Kind::Observation && context.facts.observation(id).is_some_and(own) {
        return Err(Declined::duplicate(id));
    }
    Ok(Event::ClassAssigned(annotated))
}

pub(crate) fn assign_date(
    context: &DecisionContext,
    AssignDate { item, role, date }: AssignDate,
) -> Decision {
    let when: When = date.parse().map_err(|cause| Code::InvalidTime.because(cause))?;
    let date = match date.trim().parse::<chrono::NaiveDate>() {
        Ok(day) => day.to_string(),
        Err(_) => context.any_time(when)?.to_string(),
    };
    annotate(context, item, Note::Date(DateInRole { role, date })).map(Event::DateAssigned)
}

pub(crate) fn assign_party(context: &DecisionContext, command: AssignParty) -> Decision {
    let AssignParty { item, role, person, organisation } = command;
    annotate(context, item, Note::Party(PartyInRole { role, person, organisation })).map(Event::PartyAssigned)
}
