//! Who or what wrote a message.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::{Id, Kind, Ref};

/// A record by `kind` and `id`, or a `person`, an `organisation` or both. A person is shown by `kind` and
/// `id`, with their `organisation`.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[schemars(with = "WrittenAuthor")]
pub struct Author {
    pub kind: Kind,
    pub id: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub organisation: Option<Id>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Author")]
struct WrittenAuthor {
    kind: Option<Kind>,
    id: Option<Id>,
    person: Option<Id>,
    #[serde(alias = "organization")]
    organisation: Option<Id>,
}

impl<'de> Deserialize<'de> for Author {
    fn deserialize<D: Deserializer<'de>>(written: D) -> Result<Author, D::Error> {
        let WrittenAuthor { kind, id, person, organisation } = WrittenAuthor::deserialize(written)?;
        match (kind, id, person, organisation) {
            (Some(Kind::Person), Some(id), None, organisation) | (None, None, Some(id), organisation) => {
                Ok(Author { kind: Kind::Person, id, organisation })
            }
            (Some(kind), Some(id), None, None) => Ok(kind.with(&id).into()),
            (None, None, None, Some(id)) => Ok(Kind::Organisation.with(&id).into()),
            (Some(_), None, None, _) => Err(de::Error::missing_field("id")),
            (None, Some(_), None, _) | (None, None, None, None) => Err(de::Error::missing_field("kind")),
            _ => Err(de::Error::custom(
                "an author is a `kind` and an `id`, or a `person`, an `organisation` or both",
            )),
        }
    }
}

impl From<Ref> for Author {
    fn from(Ref { kind, id }: Ref) -> Author {
        Author { kind, id, organisation: None }
    }
}

impl Author {
    pub fn item(&self) -> Ref {
        self.kind.with(&self.id)
    }

    /// The record, and a person's organisation.
    pub fn items(&self) -> impl Iterator<Item = Ref> {
        [self.item()].into_iter().chain(self.organisation.iter().map(|id| Kind::Organisation.with(id)))
    }
}
