//! People and organisations, and their roles.

use techlog_domain::Kind::{Organisation, Person};
use techlog_domain::records::named::Party;
use techlog_domain::{Id, Kind, Ref};

use super::{Export, Number};
use crate::p21::Param::Unset;

const ASSIGNMENT: &str = "ORGANIZATION_OR_PERSON_IN_ORGANIZATION_ASSIGNMENT";

impl Export<'_> {
    /// For the selects that admit a person only within an organisation.
    pub(super) fn select_party(&mut self, select: &[Kind], item: &Ref) -> Option<Number> {
        match item.kind {
            Person => self.party(&Party { person: Some(item.id.clone()), organisation: None }),
            _ => self.select(select, item),
        }
    }

    pub(super) fn party(&mut self, party: &Party) -> Option<Number> {
        let organisation = match &party.organisation {
            Some(id) => Some(self.refer(&Organisation.with(id))?),
            None => None,
        };
        let Some(person) = &party.person else { return organisation };
        let person = self.refer(&Person.with(person))?;
        Some(self.person_in(person, organisation))
    }

    /// A person without an organisation is put in one that has no name.
    fn person_in(&mut self, person: Number, organisation: Option<Number>) -> Number {
        let organisation = organisation.unwrap_or_else(|| share!(self, "ORGANIZATION", Unset, ""));
        share!(self, "PERSON_IN_ORGANIZATION", person, organisation, "")
    }

    /// An assignee or a sender is only a name, which may or may not be that of a record.
    pub(super) fn party_by_name(&mut self, name: &Id) -> Number {
        let recorded =
            [Person, Organisation].into_iter().find_map(|kind| self.select_party(&[kind], &kind.with(name)));
        recorded.unwrap_or_else(|| {
            let person = self.unrecorded_people.get(name).copied().unwrap_or_else(|| {
                let person = add!(self, "PERSON", name, Unset, Unset, Unset, Unset);
                self.restated(person)
            });
            self.unrecorded_people.insert(name.clone(), person);
            self.person_in(person, None)
        })
    }

    pub(super) fn involve(&mut self, of: Number, role: &str, party: &Party) -> Option<Number> {
        Some(add!(self, ASSIGNMENT, self.party(party)?, role, vec![of]))
    }

    pub(super) fn involve_by_name(&mut self, of: Number, role: &str, name: Option<&Id>) {
        if let Some(name) = name {
            add!(self, ASSIGNMENT, self.party_by_name(name), role, vec![of]);
        }
    }
}
