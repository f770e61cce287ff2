//! Relationships between observations, state types, states, ascriptions or messages.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::message::{self, Message, MessageStatus};
use crate::desk::{Decision, Desk, set_of};
use crate::receipt::Declined;
use crate::store::{Facet, Graph, Ledger, Record, about, encode};
use crate::text::excerpt;
use crate::{Code, Event, Id, Kind, Ref, Refusal};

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

    fn facets(&self) -> Vec<(Facet, Id)> {
        self.sources().iter().map(about).chain([(Facet::Type, self.name.clone()), self.identity()]).collect()
    }

    fn sources(&self) -> Vec<Ref> {
        self.relating.iter().chain(&self.related).map(|id| self.of.with(id)).collect()
    }
}

impl Relationship {
    pub(crate) fn composition(id: Id, member: &Id, composite: &Id) -> Relationship {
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

    fn is_replacement(&self) -> bool {
        self.of == Kind::Message && self.name.as_str() == REPLACES
    }

    /// Equal for two statements of one link.
    fn identity(&self) -> (Facet, Id) {
        let text = encode(&(self.of, &self.name, &self.relating, &self.related));
        (Facet::CurrentOn, crate::site::digest(&text))
    }

    fn edges(&self) -> Vec<(Graph, &Id, &Id)> {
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

fn relate(desk: &Desk, of: Kind, command: RelateSets) -> Result<Box<Relationship>, Declined> {
    let relationship = Relationship {
        id: desk.fresh_id(Kind::Relationship, command.id)?,
        of,
        name: command.name,
        description: command.description,
        relating: set_of("relating", command.relating.into())?,
        related: set_of("related", command.related.into())?,
        classes: command.classes,
    };
    check(desk, &relationship)?;
    Ok(relationship.into())
}

pub(crate) fn check(desk: &Desk, relationship: &Relationship) -> Result<(), Declined> {
    desk.require_all(&relationship.sources())?;
    if let Some(id) = desk.view.ids(Kind::Relationship, relationship.identity(), Default::default()).next() {
        return Err(Declined::Duplicate(Some(id)));
    }
    // A state may lead to, or even cause, itself; nothing else is linked to itself.
    let may_loop = relationship.of == Kind::StateType && relationship.name.as_str() != "contains";
    if let Some(id) = relationship.relating.iter().find(|id| !may_loop && relationship.related.contains(id)) {
        return Err(Code::Cycle
            .because(format!("`{}` is on both sides; relate it to another", excerpt(id)))
            .into());
    }
    for (graph, from, to) in relationship.edges() {
        if !may_loop && desk.view.would_close_cycle(graph, from, to) {
            let (from, to) = (excerpt(from), excerpt(to));
            let message =
                format!("`{from}` is already inside `{to}`, so it cannot contain it; a tree has no cycles");
            return Err(Code::Cycle.because(message).into());
        }
    }
    // In another system's history, either message may have moved on since.
    if relationship.is_replacement() && !desk.imported {
        check_replacement(desk, relationship)?;
    }
    Ok(())
}

fn check_replacement(
    desk: &Desk,
    Relationship { relating, related, .. }: &Relationship,
) -> Result<(), Refusal> {
    for (old, new) in relating.iter().zip(related) {
        desk.fetch::<Message>(old)?.check_move(MessageStatus::Replaced)?;
        let status = desk.fetch::<Message>(new)?.status;
        if !status.can_become(MessageStatus::Replaced) {
            let message =
                format!("`{}` is {status}, so it cannot replace another; write a new one", excerpt(new));
            return Err(Code::ForbiddenMove.because(message));
        }
    }
    Ok(())
}

pub(crate) fn relate_observations(desk: &Desk, command: RelateObservations) -> Decision {
    let RelateObservations { id, relating, related, role, description, mut classes } = command;
    if role.as_str() == OBSERVED_INSTANCE && !classes.contains(&IS_COMPOSED_OF.into()) {
        classes.push(IS_COMPOSED_OF.into());
    }
    let (relating, related) = (IdSet::One(relating), IdSet::One(related));
    let sets = RelateSets { id, name: role, description, relating, related, classes };
    relate(desk, Kind::Observation, sets).map(Event::ObservationsRelated)
}

pub(crate) fn relate_messages(desk: &Desk, command: RelateMessages) -> Decision {
    let RelateMessages { id, relating, related, relation_type: name, description } = command;
    let (relating, related) = (IdSet::One(relating), IdSet::One(related));
    let sets = RelateSets { id, name, description, relating, related, classes: Vec::new() };
    relate(desk, Kind::Message, sets).map(Event::MessagesRelated)
}

pub(crate) fn relate_state_types(desk: &Desk, command: RelateSets) -> Decision {
    relate(desk, Kind::StateType, command).map(Event::StateTypesRelated)
}

pub(crate) fn relate_states(desk: &Desk, command: RelateSets) -> Decision {
    relate(desk, Kind::State, command).map(Event::StatesRelated)
}

pub(crate) fn relate_ascriptions(desk: &Desk, command: RelateSets) -> Decision {
    relate(desk, Kind::Ascription, command).map(Event::AscriptionsRelated)
}

pub(crate) fn related(ledger: &mut Ledger, relationship: &Relationship) {
    ledger.insert(relationship);
    relationship.sources().iter().for_each(|item| ledger.touch(item));
    for (graph, from, to) in relationship.edges() {
        let left = relationship.is_composition() && ledger.view().retraction(to).is_some();
        ledger.link(graph, from, to, !left);
    }
    for old in relationship.relating.iter().filter(|_| relationship.is_replacement()) {
        message::moved(ledger, old, MessageStatus::Replaced, ledger.stamp.recorded_at, None);
    }
}
