//! The kinds of record that each of the schema's SELECT types admits.

use techlog_domain::Kind::{self, *};
use techlog_domain::Ref;
use techlog_domain::records::named::Party;

use super::{Export, Number};

pub const CONTEXT: &[Kind] = &[Asset, Model, Request, Order, Activity, Document];
pub const IN_STATE: &[Kind] =
    &[Asset, Model, Message, Request, Order, Activity, Person, Organisation, Document, Project];
pub const EVALUATED: &[Kind] = &[Ascription, Activity];
pub const EVALUATION_PARAMETER: &[Kind] = &[Asset, Model, StateType, State, Activity, Document];
pub const CONDITION_PARAMETER: &[Kind] =
    &[Asset, Model, StateType, State, Activity, Document, Request, Organisation];
pub const CONTENT: &[Kind] = &[
    Asset,
    Model,
    Observation,
    StateType,
    State,
    Request,
    Order,
    Activity,
    Person,
    Organisation,
    Document,
    Project,
];
pub const DEFINER: &[Kind] = &[Person, Organisation];
pub const SECURED: &[Kind] = &[Asset, Model, Message, Activity, Document];

pub const NEVER_APPROVED: &[Kind] = &[Consequence, Relationship, State, Ascription, Person, Organisation];
pub const NEVER_DATED: &[Kind] = &[Consequence, Relationship, Organisation];
pub const NEVER_WITH_PARTY: &[Kind] = &[Consequence, Relationship, Person];

impl Export<'_> {
    /// Takes the item into the export, and gives its number if the select admits it.
    pub(super) fn select(&mut self, select: &[Kind], item: &Ref) -> Option<Number> {
        self.refer(item).filter(|_| select.contains(&item.kind))
    }

    /// For the selects that admit a person only within an organisation.
    pub(super) fn select_party(&mut self, select: &[Kind], item: &Ref) -> Option<Number> {
        match item.kind {
            Person => self.party(&Party { person: Some(item.id.clone()), organisation: None }),
            _ => self.select(select, item),
        }
    }

    /// A person without an organisation is put in one that has no name.
    pub(super) fn party(&mut self, party: &Party) -> Option<Number> {
        let organisation = match &party.organisation {
            Some(id) => Some(self.refer(&Organisation.with(id))?),
            None => None,
        };
        let Some(person) = &party.person else { return organisation };
        let person = self.refer(&Person.with(person))?;
        let organisation = organisation.unwrap_or_else(|| share!(self, "ORGANIZATION", None::<&str>, ""));
        Some(share!(self, "PERSON_IN_ORGANIZATION", person, organisation, ""))
    }
}
