//! What can be said of any record: approvals, classes, dates, parties, and assignments to items.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::named::{self, Party};
use super::observation;
use crate::desk::{Decision, Desk};
use crate::receipt::Declined;
use crate::store::{Facet, Key, Ledger, Order, Table, View, about, encode};
use crate::{Code, Event, Id, Kind, Ref, Time, When};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Approval {
    pub status: Id,
    pub approver: Party,
    pub at: Time,
    pub purpose: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct DateInRole {
    pub role: Id,
    /// A date such as `2026-01-05`, or a time.
    pub date: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PartyInRole {
    pub role: Id,
    pub person: Option<Id>,
    pub organisation: Option<Id>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Assignment {
    pub item: Ref,
    pub role: Id,
    /// Of the role.
    pub description: Option<String>,
    pub classes: Vec<Id>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Note {
    Approval(Approval),
    Class(Id),
    Date(DateInRole),
    Party(PartyInRole),
    Assignment(Assignment),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Annotated {
    pub item: Ref,
    pub note: Note,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Assigned {
    pub record: Ref,
    pub to: Assignment,
}

/// Assigns the observation, state type or evaluation `id` to an item.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Assign {
    pub id: Id,
    pub item: Ref,
    pub role: Option<Id>,
    /// Of the role.
    pub description: Option<String>,
    #[serde(default)]
    pub classes: Vec<Id>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssignApproval {
    pub item: Ref,
    pub status: Id,
    pub approver: Party,
    pub at: Option<When>,
    pub purpose: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssignClass {
    pub item: Ref,
    /// Text, or a URI in a reference library.
    pub class: Id,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssignDate {
    pub item: Ref,
    pub role: Id,
    pub date: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssignParty {
    pub item: Ref,
    pub role: Id,
    pub person: Option<Id>,
    #[serde(alias = "organization")]
    pub organisation: Option<Id>,
}

impl Note {
    fn items(&self) -> Vec<Ref> {
        match self {
            Note::Approval(approval) => approval.approver.items().collect(),
            Note::Party(PartyInRole { person, organisation, .. }) => {
                Party { person: person.clone(), organisation: organisation.clone() }.items().collect()
            }
            Note::Assignment(assignment) => vec![assignment.item.clone()],
            Note::Class(_) | Note::Date(_) => Vec::new(),
        }
    }

    /// Keyed by content, so that the same note again is found at once.
    fn key(&self, item: &Ref) -> Key {
        Table::Note.key().item(item).text(&crate::site::digest(&encode(self)))
    }
}

pub(crate) fn annotate(desk: &Desk, item: Ref, note: Note) -> Result<Box<Annotated>, Declined> {
    let named = note.items();
    // PLCS lets an approval name nobody, and another system's is kept all the same.
    let needs_party = matches!(note, Note::Party(_)) || matches!(note, Note::Approval(_)) && !desk.imported;
    if named.is_empty() && needs_party {
        return Err(Code::MissingField.because("name a `person`, an `organisation`, or both").into());
    }
    desk.require_all(named.iter().chain([&item]))?;
    if desk.view.get(&note.key(&item)).is_some() {
        return Err(Declined::duplicate(&item.id));
    }
    Ok(Annotated { item, note }.into())
}

fn assign(desk: &Desk, kind: Kind, command: Assign) -> Result<Box<Assigned>, Declined> {
    let Assign { id, item, role, description, classes } = command;
    let to = Assignment { item, role: role.unwrap_or_else(observation::subject), description, classes };
    let record = annotate(desk, kind.with(&id), Note::Assignment(to.clone()))?.item;
    Ok(Assigned { record, to }.into())
}

pub(crate) fn assign_observation(desk: &Desk, command: Assign) -> Decision {
    assign(desk, Kind::Observation, command).map(Event::ObservationAssigned)
}

pub(crate) fn assign_state_type(desk: &Desk, command: Assign) -> Decision {
    assign(desk, Kind::StateType, command).map(Event::StateTypeAssigned)
}

pub(crate) fn assign_evaluation(desk: &Desk, command: Assign) -> Decision {
    assign(desk, Kind::Evaluation, command).map(Event::EvaluationAssigned)
}

pub(crate) fn assign_approval(desk: &Desk, command: AssignApproval) -> Decision {
    let AssignApproval { item, status, approver, at, purpose } = command;
    let approval = Approval { status, approver, at: desk.past(at)?, purpose };
    annotate(desk, item, Note::Approval(approval)).map(Event::ApprovalAssigned)
}

pub(crate) fn assign_class(desk: &Desk, AssignClass { item, class }: AssignClass) -> Decision {
    let annotated = annotate(desk, item, Note::Class(class.clone()))?;
    let Ref { kind, id } = &annotated.item;
    let own = |row: crate::store::Row| row.observation.classes().contains(&class);
    if *kind == Kind::Observation && desk.view.observation(id).is_some_and(own) {
        return Err(Declined::duplicate(id));
    }
    Ok(Event::ClassAssigned(annotated))
}

pub(crate) fn assign_date(desk: &Desk, AssignDate { item, role, date }: AssignDate) -> Decision {
    let when: When = date.parse().map_err(|cause| Code::InvalidTime.because(cause))?;
    let date = match date.trim().parse::<chrono::NaiveDate>() {
        Ok(day) => day.to_string(),
        Err(_) => desk.any_time(when)?.to_string(),
    };
    annotate(desk, item, Note::Date(DateInRole { role, date })).map(Event::DateAssigned)
}

pub(crate) fn assign_party(desk: &Desk, command: AssignParty) -> Decision {
    let AssignParty { item, role, person, organisation } = command;
    annotate(desk, item, Note::Party(PartyInRole { role, person, organisation })).map(Event::PartyAssigned)
}

pub(crate) fn annotated(ledger: &mut Ledger, Annotated { item, note }: &Annotated) {
    note.items().iter().chain([item]).for_each(|named| named::mention(ledger, named, item));
    ledger.write(note.key(item), &(ledger.stamp.position, note));
    ledger.touch(item);
    let facet = match note {
        Note::Class(class) => (Facet::Class, class.clone()),
        Note::Assignment(assignment) => about(&assignment.item),
        _ => return,
    };
    if item.kind != Kind::Observation {
        ledger.set(Key::facet(item.kind, facet.0, &facet.1).id(&item.id), Some(item.id.as_bytes().into()));
    } else if let Some(row) = ledger.view().observation(&item.id) {
        observation::index(ledger, facet, row.observation.asset_or_none(), row.key());
    }
}

pub(crate) fn assigned(ledger: &mut Ledger, Assigned { record, to }: &Assigned) {
    annotated(ledger, &Annotated { item: record.clone(), note: Note::Assignment(to.clone()) });
}

impl dyn View + '_ {
    /// In the order they were made.
    pub fn notes(&self, item: &Ref) -> Vec<Note> {
        let entries = self.entries(Table::Note.key().item(item).all(), Order::Ascending);
        let mut notes: Vec<(u64, Note)> = entries.filter_map(|(_, bytes)| self.decode(&bytes)).collect();
        notes.sort_by_key(|(position, _)| *position);
        notes.into_iter().map(|(_, note)| note).collect()
    }
}
