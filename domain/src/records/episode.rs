//! Episodes: each time that a rule fires.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::request::{self, Request};
use super::rule::{self, Count};
use super::state::State;
use crate::event::Change;
use crate::store::{Facet, Ledger, Record, about};
use crate::{Id, Kind, Ref, Time};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Episode {
    pub id: Id,
    pub rule: Id,
    pub version: u32,
    /// Null for an episode of a model.
    pub asset: Option<Id>,
    pub model: Option<Id>,
    pub class: Option<Id>,
    pub since: Time,
    pub fired_at: Time,
    pub cleared_at: Option<Time>,
    pub late: bool,
    pub request: Option<Id>,
    /// Of a `recurs` episode: how many, and the time of the last.
    pub members: Option<u64>,
    pub last_member_at: Option<Time>,
    /// The observation that fired it or, for `recurs`, the composite.
    pub observation: Option<Id>,
    pub evaluation: Option<Id>,
    pub state: Option<Id>,
    /// What keeps it from raising its request.
    pub held: Option<Hold>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Hold {
    /// Null when the rule's `unless` holds it.
    pub shelf: Option<Id>,
    pub until: Option<Time>,
}

impl Episode {
    pub fn subject(&self) -> Option<Ref> {
        request::subject(&self.asset, &self.model)
    }
}

pub(crate) fn with_status(status: &str) -> (Facet, Id) {
    (Facet::Status, status.into())
}

impl Record for Episode {
    const KIND: Kind = Kind::Episode;

    fn id(&self) -> &Id {
        &self.id
    }

    fn facets(&self) -> Vec<(Facet, Id)> {
        let fields = [
            (Facet::Asset, &self.asset),
            (Facet::Model, &self.model),
            (Facet::Class, &self.class),
            (Facet::Request, &self.request),
        ];
        let mut facets: Vec<_> =
            fields.into_iter().filter_map(|(facet, value)| Some((facet, value.clone()?))).collect();
        facets.push((Facet::Rule, self.rule.clone()));
        facets.push(with_status(if self.cleared_at.is_some() { "cleared" } else { "active" }));
        facets.extend(self.held.as_ref().map(|_| with_status("held")));
        if self.members.is_some() {
            facets.push((Facet::Type, "recurs".into()));
            facets.extend(self.observation.iter().map(|id| about(&Kind::Observation.with(id))));
        }
        facets
    }

    fn sources(&self) -> Vec<Ref> {
        let links = [(Kind::Observation, &self.observation), (Kind::Evaluation, &self.evaluation)];
        let links = links.into_iter().filter_map(|(kind, id)| Some(kind.with(id.as_ref()?)));
        links.chain(self.subject()).chain([Kind::Rule.with(&self.rule)]).collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.fired_at)
    }
}

/// The members of a `recurs` episode changed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Extended {
    pub id: Id,
    pub members: u64,
    pub since: Time,
    pub last_member_at: Time,
    /// A late member can move the end of an episode that had lapsed, or reopen it.
    pub cleared_at: Option<Time>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Held {
    pub id: Id,
    /// None when the hold is over and there is nothing to raise.
    pub hold: Option<Hold>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attached {
    pub id: Id,
    pub request: Id,
}

pub(crate) fn fired(ledger: &mut Ledger, episode: &Episode) {
    ledger.insert(episode);
    rule::count(ledger, &Some(episode.rule.clone()), Count::Firings);
}

pub(crate) fn extended(ledger: &mut Ledger, event: &Extended) {
    let episode = ledger.update(&event.id, |episode: &mut Episode| {
        episode.members = Some(event.members);
        episode.since = event.since;
        episode.last_member_at = Some(event.last_member_at);
        episode.cleared_at = event.cleared_at;
    });
    if let Some(state) = episode.and_then(|episode| episode.state) {
        ledger.update(&state, |state: &mut State| state.until = event.cleared_at);
    }
}

pub(crate) fn cleared(ledger: &mut Ledger, change: &Change) {
    ledger.update(&change.id, |episode: &mut Episode| {
        episode.cleared_at = Some(change.at);
        episode.held = None;
    });
}

pub(crate) fn held(ledger: &mut Ledger, Held { id, hold }: &Held) {
    ledger.update(id, |episode: &mut Episode| episode.held = hold.clone());
}

pub(crate) fn attached(ledger: &mut Ledger, Attached { id, request }: &Attached) {
    let mut before = None;
    ledger.update(id, |episode: &mut Episode| {
        before = episode.request.replace(request.clone());
        episode.held = None;
    });
    if let Some(before) = before {
        ledger.update(&before, |request: &mut Request| request.episodes = request.episodes.saturating_sub(1));
    }
    // A new request is raised with its first episode already counted, so that its notice has it.
    let first = ledger
        .view()
        .ids(Kind::Episode, (Facet::Request, request.clone()), Default::default())
        .nth(1)
        .is_none();
    ledger.update(request, |request: &mut Request| {
        request.episodes = if first { 1 } else { request.episodes + 1 }
    });
}
