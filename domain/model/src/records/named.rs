//! Things of the outside world, which come into being when first named.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Kind, Record, Ref};

macro_rules! named {
    ($($name:ident,)+) => {
        $(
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
    };
}

named! {
    Person,
    Organisation,
    Document,
    Project,
    Resource,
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

/// Whether a record of this kind is visible only to those who may see some record that names it. Assets and
/// models are left out, since other records take their level from them.
pub fn is_known_only_by_name(kind: Kind) -> bool {
    kind.exists_once_named() && !matches!(kind, Kind::Asset | Kind::Model)
}
