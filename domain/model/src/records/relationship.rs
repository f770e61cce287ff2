//! Relationships between observations, state types, states, ascriptions or messages.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Id, Kind, Record, Ref, digest};

pub const OBSERVED_INSTANCE: &str = "observed instance";

pub const IS_COMPOSED_OF: &str = "is composed of";

const REPLACES: &str = "replaces";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Relationship {
    pub id: Id,
    /// The kind of the records on both sides.
    pub of: Kind,
    /// An observation relationship's role, or a message relationship's type.
    pub name: Id,
    pub description: Option<String>,
    pub relating: Vec<Id>,
    pub related: Vec<Id>,
    pub classes: Vec<Id>,
}

impl Record for Relationship {
    const KIND: Kind = Kind::Relationship;

    fn id(&self) -> &Id {
        &self.id
    }

    fn sources(&self) -> Vec<Ref> {
        self.relating.iter().chain(&self.related).map(|id| self.of.with(id)).collect()
    }
}

/// Links that are walked in both directions.
#[derive(Clone, Copy, PartialEq)]
pub enum Graph {
    /// From a composite to a member.
    Composition,
    /// From an asset to one fitted to it.
    Fitting,
    Contains,
    Causes,
    LeadsTo,
}

impl Relationship {
    pub fn composition(id: Id, member: &Id, composite: &Id) -> Relationship {
        Relationship {
            id,
            of: Kind::Observation,
            name: OBSERVED_INSTANCE.into(),
            description: None,
            relating: vec![member.clone()],
            related: vec![composite.clone()],
            classes: vec![IS_COMPOSED_OF.into()],
        }
    }

    pub fn is_composition(&self) -> bool {
        self.of == Kind::Observation && self.classes.iter().any(|class| class.as_str() == IS_COMPOSED_OF)
    }

    pub fn is_replacement(&self) -> bool {
        self.of == Kind::Message && self.name.as_str() == REPLACES
    }

    /// Equal for two statements of one link.
    pub fn identity(&self) -> Id {
        digest(&(self.of, &self.name, &self.relating, &self.related))
    }

    pub fn edges(&self) -> Vec<(Graph, &Id, &Id)> {
        let (graph, from, to) = match (self.of, self.name.as_str()) {
            _ if self.is_composition() => (Graph::Composition, &self.related, &self.relating),
            (Kind::StateType, "contains") => (Graph::Contains, &self.relating, &self.related),
            (Kind::StateType, "causes") => (Graph::Causes, &self.relating, &self.related),
            (Kind::StateType, "leads to") => (Graph::LeadsTo, &self.relating, &self.related),
            _ => return Vec::new(),
        };
        from.iter().flat_map(|from| to.iter().map(move |to| (graph, from, to))).collect()
    }
}

/// Links two observations. With the role `observed instance`, `relating` becomes a member of the
/// composite `related`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RelateObservations {
    pub id: Option<Id>,
    pub relating: Id,
    pub related: Id,
    pub role: Id,
    pub description: Option<String>,
    #[serde(default)]
    pub classes: Vec<Id>,
}

/// Links two messages. With the type `replaces`, `relating` is the old and `related` the new.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RelateMessages {
    pub id: Option<Id>,
    pub relating: Id,
    pub related: Id,
    pub relation_type: Id,
    pub description: Option<String>,
}

/// Links a set to a set, read as "relating NAME related".
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RelateSets {
    pub id: Option<Id>,
    pub name: Id,
    pub description: Option<String>,
    pub relating: IdSet,
    pub related: IdSet,
    #[serde(default)]
    pub classes: Vec<Id>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected an id or a list of ids")]
pub enum IdSet {
    Several(Vec<Id>),
    One(Id),
}

impl From<IdSet> for Vec<Id> {
    fn from(set: IdSet) -> Self {
        match set {
            IdSet::Several(ids) => ids,
            IdSet::One(id) => vec![id],
        }
    }
}
