//! Kinds of record, and references to records.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Id;
use crate::text::{excerpt, suggestion};
use crate::words;

words!(Kind {
    Asset = "asset",
    Model = "model",
    Observation = "observation",
    Relationship = "relationship",
    Consequence = "consequence",
    Episode = "episode",
    State = "state",
    #[serde(alias = "state-type")]
    StateType = "state_type",
    Ascription = "ascription",
    Condition = "condition",
    Evaluation = "evaluation",
    Message = "message",
    Envelope = "envelope",
    Request = "request",
    Order = "order",
    Activity = "activity",
    Rule = "rule",
    Shelf = "shelf",
    Rejection = "rejection",
    Person = "person",
    #[serde(alias = "organization")]
    Organisation = "organisation",
    Document = "document",
    Project = "project",
    Photo = "photo",
    Resource = "resource",
});

impl Kind {
    /// The name in routes, subjects and `list`.
    pub fn plural(self) -> String {
        match self {
            Kind::StateType => "state-types".into(),
            Kind::Activity => "activities".into(),
            Kind::Shelf => "shelves".into(),
            Kind::Person => "people".into(),
            other => format!("{other}s"),
        }
    }

    /// Whether a record of this kind is created simply by naming it, as things of the outside world are.
    pub fn exists_once_named(self) -> bool {
        use Kind::*;
        matches!(self, Asset | Model | Person | Organisation | Document | Project | Resource)
    }

    /// What generated ids start with.
    pub fn prefix(self) -> Option<&'static str> {
        Some(match self {
            Kind::Relationship => "REL-",
            Kind::Consequence => "OC-",
            Kind::Episode => "EP-",
            Kind::State => "ST-",
            Kind::Ascription => "AS-",
            Kind::Condition => "CON-",
            Kind::Evaluation => "EV-",
            Kind::Message => "MSG-",
            Kind::Envelope => "ENV-",
            Kind::Request => "WR-",
            Kind::Order => "WO-",
            Kind::Activity => "ACT-",
            Kind::Shelf => "SH-",
            Kind::Rejection => "RJ-",
            Kind::Photo => "PH-",
            _ => return None,
        })
    }

    #[inline]
    pub fn with(self, id: &Id) -> Ref {
        Ref { kind: self, id: id.clone() }
    }
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let word = text.to_lowercase().replace('_', "-");
        let fits = |kind: &&Kind| kind.plural() == word || kind.as_str().replace('_', "-") == word;
        Kind::ALL.iter().find(fits).copied().ok_or_else(|| {
            let names: Vec<String> = Kind::ALL.iter().map(|kind| kind.plural()).collect();
            let near = suggestion(text, names.iter().map(String::as_str).chain(["events"]));
            let hint = if near.is_empty() { format!("; the kinds are {}", names.join(", ")) } else { near };
            format!("`{}` is not a kind of record{hint}", excerpt(text))
        })
    }
}

/// Any record, such as `{"kind": "asset", "id": "P-7"}`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Ref {
    pub kind: Kind,
    pub id: Id,
}

impl fmt::Display for Ref {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.kind, self.id)
    }
}

impl FromStr for Ref {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (kind, id) = text
            .split_once(':')
            .ok_or_else(|| format!("write `{}` as KIND:ID, like asset:P-7", excerpt(text)))?;
        Ok(Ref { kind: kind.parse()?, id: id.parse()? })
    }
}
