//! Observed states: how something was, at an instant or over a period.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::event::is_false;
use crate::records::ascription::{Ascription, Certainty};
use crate::records::episode::Episode;
use crate::records::observation::RowKey;
use crate::{Id, Kind, Record, Ref, Time, When};

/// The prefix of the ids of the states that mirror a message's statuses.
pub const MESSAGE_STATE_PREFIX: &str = "message-status-";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct State {
    pub id: Id,
    pub name: String,
    pub description: Option<String>,
    /// What is in the state, or the first of several.
    pub item: Ref,
    /// All that are in the state, if there are several.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub items: Vec<Ref>,
    pub role: Id,
    pub role_description: Option<String>,
    pub since: Time,
    pub until: Option<Time>,
    pub anticipated: bool,
    /// Found in late data by rule semantics 1 or 2, or by another system, and so never current.
    pub late: bool,
    pub episode: Option<Id>,
    /// The latest finding for each type.
    pub types: Vec<TypeOfState>,
    /// Its episode was withdrawn.
    #[serde(default, skip_serializing_if = "is_false")]
    pub withdrawn: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TypeOfState {
    pub state_type: Id,
    pub status: Certainty,
    pub at: Time,
}

impl From<&Ascription> for TypeOfState {
    fn from(ascription: &Ascription) -> Self {
        TypeOfState {
            state_type: ascription.state_type.clone(),
            status: ascription.status,
            at: ascription.at,
        }
    }
}

impl State {
    pub fn new(id: Id, item: Ref, name: String, since: Time) -> State {
        State {
            id,
            name,
            description: None,
            item,
            items: Vec::new(),
            role: "observed".into(),
            role_description: None,
            since,
            until: None,
            anticipated: false,
            late: false,
            episode: None,
            types: Vec::new(),
            withdrawn: false,
        }
    }

    /// All that are in the state.
    pub fn holders(&self) -> &[Ref] {
        if self.items.is_empty() { std::slice::from_ref(&self.item) } else { &self.items }
    }

    /// The assets that are in the state.
    pub fn assets(&self) -> impl Iterator<Item = &Id> {
        self.holders().iter().filter(|item| item.kind == Kind::Asset).map(|item| &item.id)
    }

    pub fn status(&self) -> &'static str {
        match self {
            State { withdrawn: true, .. } => "withdrawn",
            State { anticipated: true, .. } => "anticipated",
            State { until: Some(_), .. } => "ended",
            State { late: true, .. } => "late",
            _ => "current",
        }
    }

    pub fn confirmed(&self) -> impl Iterator<Item = &Id> {
        self.types.iter().filter(|t| t.status == Certainty::Confirmed).map(|t| &t.state_type)
    }

    /// Gives the new state its first type, if there is a `finding`, and returns it with the ascription for
    /// that.
    pub fn of_type(mut self, ascription_id: Id, finding: Option<(&Id, Certainty)>, at: Time) -> Observed {
        let ascription = finding
            .map(|(state_type, status)| Ascription::new(ascription_id, &self.id, state_type, status, at));
        self.types.extend(ascription.as_ref().map(TypeOfState::from));
        Observed { state: self, ascription }
    }
}

impl Record for State {
    const KIND: Kind = Kind::State;

    fn id(&self) -> &Id {
        &self.id
    }

    fn sources(&self) -> Vec<Ref> {
        let types = self.types.iter().map(|finding| Kind::StateType.with(&finding.state_type));
        let episode = self.episode.iter().map(|id| Kind::Episode.with(id));
        episode.chain(types).chain(self.holders().iter().cloned()).collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.since)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Observed {
    pub state: State,
    pub ascription: Option<Ascription>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Transitioned {
    pub from: Id,
    pub to: Observed,
}

/// Records a state of `item`, or of `asset` for short.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ObserveState {
    pub id: Option<Id>,
    pub name: Option<String>,
    pub description: Option<String>,
    pub item: Option<Ref>,
    pub asset: Option<Id>,
    /// In place of `item`, for one state that several share.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub items: Vec<Ref>,
    pub role: Option<Id>,
    pub role_description: Option<String>,
    pub at: Option<When>,
    /// Equal to `at` for an instant.
    pub until: Option<When>,
    /// It is foreseen, and so never current.
    #[serde(default)]
    pub anticipated: bool,
    /// One that `state_type.define` or a rule has made.
    pub state_type: Option<Id>,
    /// How sure the type is. The default is `confirmed`.
    pub status: Option<Certainty>,
    /// Another system found it in late data, so it is never current. Needs `rules=false`.
    #[serde(default, skip_serializing_if = "crate::event::is_false")]
    pub late: bool,
}

/// Ends the state `id`, or the item's current state of the type `from`, and begins one of the type `to`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TransitionState {
    pub id: Option<Id>,
    pub item: Option<Ref>,
    pub asset: Option<Id>,
    pub from: Option<Id>,
    pub to: Id,
    pub at: Option<When>,
    pub description: Option<String>,
}

/// Ends the state `id`, or the item's current state of a type.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct EndState {
    pub id: Option<Id>,
    pub item: Option<Ref>,
    pub asset: Option<Id>,
    pub state_type: Option<Id>,
    pub at: Option<When>,
    pub note: Option<String>,
}

/// A time in which an asset was in a state type, as the rules see it.
#[derive(Clone, Debug)]
pub struct StatePeriod {
    /// For the state of an episode this is its firing, since no rule could know of it earlier.
    pub begins: RowKey,
    pub ends: Option<RowKey>,
    /// The episode whose state it is.
    pub episode: Option<Box<Episode>>,
    /// False for a state that was recorded with its end, at which no rule is evaluated.
    pub announced: bool,
}
