//! Things of the outside world, which come into being when first named.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::asset;
use crate::desk::{Decision, Desk, one_of};
use crate::receipt::Declined;
use crate::store::{Ledger, Record};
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

        pub(crate) fn mention(ledger: &mut Ledger, item: &Ref) {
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

/// Brings a thing into being that no record names yet.
pub(crate) fn register(desk: &Desk, item: Ref) -> Decision {
    one_of(&item, "kind", &[Kind::Model, Kind::Person, Kind::Organisation, Kind::Document, Kind::Project])?;
    desk.require(&item)?;
    if desk.view.exists(&item) { Err(Declined::duplicate(&item.id)) } else { Ok(Event::ItemRegistered(item)) }
}
