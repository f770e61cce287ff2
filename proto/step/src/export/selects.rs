//! The kinds of record that each of the schema's SELECT types admits.

use techlog_domain::Kind::{self, *};
use techlog_domain::Ref;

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

pub const NEVER_APPROVED: &[Kind] = &[Consequence, Relationship, State, Ascription, Person, Organisation];
pub const NEVER_DATED: &[Kind] = &[Consequence, Relationship, Organisation];
pub const NEVER_WITH_PARTY: &[Kind] = &[Consequence, Relationship];

impl Export<'_> {
    /// Takes the item into the export, and gives its number if the select admits it.
    pub(super) fn select(&mut self, select: &[Kind], item: &Ref) -> Option<Number> {
        self.refer(item).filter(|_| select.contains(&item.kind))
    }
}
