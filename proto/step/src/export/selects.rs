//! The kinds of record that each of the schema's SELECT types admits.

use techlog_domain::Kind::{self, *};
use techlog_domain::Ref;
use techlog_domain::records::relationship;

use super::{Export, Number};

pub const CONTEXT: &[Kind] = &[Asset, Model, Request, Order, Activity, Document, Resource];
pub const IN_STATE: &[Kind] =
    &[Asset, Model, Message, Request, Order, Activity, Person, Organisation, Document, Project, Resource];
pub const EVALUATED: &[Kind] = &[Ascription, Activity, Resource];
pub const EVALUATION_PARAMETER: &[Kind] = &[Asset, Model, StateType, State, Activity, Document];
pub const CONDITION_PARAMETER: &[Kind] =
    &[Asset, Model, StateType, State, Activity, Document, Request, Organisation, Resource];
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
pub const SECURED: &[Kind] = &[Asset, Model, Message, Activity, Document, Resource];

impl Export<'_> {
    pub(super) fn takes_approvals(&self, item: &Ref) -> bool {
        match item.kind {
            State | Person | Organisation => false,
            Ascription => self.reader.view().record(&item.id).is_some_and(|found| !self.is_assertion(&found)),
            _ => self.takes_dates_and_parties(item),
        }
    }

    /// But an organisation takes no date, and a person no party.
    pub(super) fn takes_dates_and_parties(&self, item: &Ref) -> bool {
        let links_states = |link: relationship::Relationship| matches!(link.of, State | StateType);
        match item.kind {
            Consequence => false,
            Relationship => self.reader.view().record(&item.id).is_some_and(links_states),
            _ => true,
        }
    }

    /// Takes the item into the export, and gives its number if the select admits it.
    pub(super) fn select(&mut self, select: &[Kind], item: &Ref) -> Option<Number> {
        self.refer(item).filter(|_| select.contains(&item.kind))
    }
}
