//! Things of the outside world, which come into being when first named.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::asset;
use crate::desk::{Decision, Desk, one_of};
use crate::receipt::Declined;
use crate::store::{Ledger, Order, Record, Table, View};
use crate::{Event, Id, Kind, Ref};

macro_rules! named {
    ($($(#[$doc:meta])* $name:ident,)+) => {
        $(
            $(#[$doc])*
            #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
            pub struct $name {
                pub id: Id,
            }

            impl Record for $name {
                const KIND: Kind = Kind::$name;

                fn id(&self) -> &Id {
                    &self.id
                }
            }
        )+

        /// Brings the item into being, if naming it does that.
        pub(crate) fn mention(ledger: &mut Ledger, item: &Ref, named_by: &Ref) {
            if is_known_only_by_name(item.kind) {
                ledger.write(Table::NamedBy.key().item(item).item(named_by), named_by);
            }
            if !item.kind.exists_once_named() || ledger.view().exists(item) {
                return;
            }
            match item.kind {
                $(Kind::$name => ledger.insert(&$name { id: item.id.clone() }),)+
                _ => asset::mention(ledger, &item.id, None),
            }
        }
    };
}

named! {
    /// A design (Product_version).
    Model,
    Person,
    Organisation,
    Document,
    Project,
}

/// A person, an organisation, or a person in an organisation (Person_in_organization).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Party {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub person: Option<Id>,
    #[serde(alias = "organization", skip_serializing_if = "Option::is_none")]
    pub organisation: Option<Id>,
}

impl Party {
    pub fn items(&self) -> impl Iterator<Item = Ref> + use<> {
        let person = self.person.as_ref().map(|id| Kind::Person.with(id));
        person.into_iter().chain(self.organisation.as_ref().map(|id| Kind::Organisation.with(id)))
    }
}

/// Such a thing shows only to those who may see a record that names it. Assets and models are left
/// out, since records take their level from them.
pub(crate) fn is_known_only_by_name(kind: Kind) -> bool {
    matches!(kind, Kind::Person | Kind::Organisation | Kind::Document | Kind::Project)
}

pub(crate) fn records_naming<'v>(view: &'v dyn View, item: &Ref) -> impl Iterator<Item = Ref> + use<'v> {
    let entries = view.entries(Table::NamedBy.key().item(item).all(), Order::Ascending);
    entries.filter_map(|(_, bytes)| view.decode(&bytes))
}

pub(crate) fn mention_sources<R: Record>(ledger: &mut Ledger, record: &R) {
    let named_by = R::KIND.with(record.id());
    record.sources().iter().for_each(|item| mention(ledger, item, &named_by));
}

pub(crate) fn registered(ledger: &mut Ledger, item: &Ref) {
    mention(ledger, item, item);
}

/// Brings a thing into being that no record names yet.
pub(crate) fn register(desk: &Desk, item: Ref) -> Decision {
    one_of(&item, "kind", &[Kind::Model, Kind::Person, Kind::Organisation, Kind::Document, Kind::Project])?;
    desk.require(&item)?;
    if desk.view.exists(&item) && desk.guard().knows_of(&item) {
        Err(Declined::duplicate(&item.id))
    } else {
        Ok(Event::ItemRegistered(item))
    }
}
