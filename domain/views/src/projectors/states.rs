//! Projects observed states, their types and their ascriptions. Each status of a message is a state too.

use techlog_model::records::ascription::{Ascription, Certainty};
use techlog_model::records::episode::Episode;
use techlog_model::records::message::{Message, StatusChange};
use techlog_model::records::relationship::Graph;
use techlog_model::records::revision::StateTimes;
use techlog_model::records::state::{MESSAGE_STATE_PREFIX, Observed, State, StatePeriod, TypeOfState};
use techlog_model::records::state_type::StateType;
use techlog_model::{Event, Id, Kind, Ref, SortOrder, Time};

use crate::projectors::OutlineRules;
use crate::store::{
    Facet, Key, StoredRecord, View, ViewWriter, about, facet_keys, pack_as_json, pack_fields,
};

pack_fields!(
    State { id, name, description, item, items, role, role_description, since, until, anticipated, late, episode, types, withdrawn }
    Ascription { id, name, description, state, state_type, status, at }
);
pack_as_json!(StateType);

fn current_on(item: &Ref) -> (Facet, Id) {
    (Facet::CurrentOn, Id::new([item.kind.as_str(), ":", &item.id].concat()))
}

impl StoredRecord for State {
    fn index_keys(&self) -> Vec<Key> {
        let types = self.confirmed().map(|id| (Facet::Type, Some(id.as_str())));
        let mut keys = facet_keys(self, [(Facet::Status, Some(self.status()))].into_iter().chain(types));
        for item in self.holders() {
            let current = (self.status() == "current").then(|| current_on(item).1);
            keys.extend(facet_keys(self, [(Facet::CurrentOn, current.as_deref())]));
            keys.push(Key::about(Kind::State, item, &self.id));
        }
        keys
    }

    fn is_withdrawn(&self) -> bool {
        self.withdrawn
    }
}

impl StoredRecord for Ascription {
    fn index_keys(&self) -> Vec<Key> {
        let mut keys = facet_keys(self, [(Facet::Status, Some(self.status.as_str()))]);
        keys.push(Key::about(Kind::Ascription, &Kind::State.with(&self.state), &self.id));
        keys
    }
}

impl StoredRecord for StateType {}

pub(super) fn project(writer: &mut ViewWriter, event: &Event, outline_rules: OutlineRules) {
    match event {
        Event::StateObserved(observed) => observe(writer, observed),
        Event::StateEnded(change) => end(writer, &change.id, change.at),
        Event::StateTransitioned(transitioned) => {
            end(writer, &transitioned.from, transitioned.to.state.since);
            observe(writer, &transitioned.to);
        }
        Event::StateAscribed(ascription) => ascribe(writer, ascription),
        Event::StateTypeDefined(state_type) => writer.put(state_type),
        Event::EpisodeExtended(extended) => {
            follow_episode(writer, &extended.id, |state, episode| state.until = episode.cleared_at)
        }
        Event::EpisodeRevised(revised) => follow_episode(writer, &revised.id, |state, episode| {
            let confirmed_at = Some(episode.fired_at);
            state.revise(StateTimes { since: episode.since, until: episode.cleared_at, confirmed_at });
        }),
        Event::EpisodeWithdrawn(change) => {
            follow_episode(writer, &change.id, |state, _| state.withdrawn = true)
        }
        Event::RevisionRecorded(revision) if revision.item.kind == Kind::State => {
            writer.update(&revision.item.id, |state: &mut State| {
                state.withdrawn |= revision.withdrawn;
                revision.times.into_iter().for_each(|times| state.revise(times));
            });
        }
        Event::RulesApplied(applied) => {
            let rules = super::rules::outlines(writer.view(), applied, outline_rules);
            rules.iter().flat_map(|rule| &rule.states).for_each(|id| mention_type(writer, id));
        }
        Event::ClockCorrected(correction) => writer.mend_all(|state: &mut State| {
            let findings = state.types.iter_mut().map(|finding| &mut finding.at);
            !state.anticipated && correction.mend(findings.chain(&mut state.until).chain([&mut state.since]))
        }),
        other => {
            super::messages::concerned(writer.view(), other).iter().for_each(|id| follow_message(writer, id))
        }
    }
}

fn observe(writer: &mut ViewWriter, Observed { state, ascription }: &Observed) {
    writer.insert(state);
    ascription.iter().for_each(|ascription| writer.insert(ascription));
}

fn end(writer: &mut ViewWriter, id: &Id, at: Time) {
    writer.update(id, |state: &mut State| state.until = Some(at.max(state.since)));
}

fn ascribe(writer: &mut ViewWriter, ascription: &Ascription) {
    writer.insert(ascription);
    writer.update(&ascription.state, |state: &mut State| {
        let finding = TypeOfState::from(ascription);
        match state.types.iter_mut().find(|old| old.state_type == finding.state_type) {
            // A finding entered after the fact does not overturn a later one.
            Some(old) if old.at > finding.at => {}
            Some(old) => *old = finding,
            None => state.types.push(finding),
        }
    });
}

fn follow_episode(writer: &mut ViewWriter, id: &Id, follow: impl FnOnce(&mut State, &Episode)) {
    if let Some(episode @ Episode { state: Some(state), .. }) = &writer.view().record(id) {
        writer.update(state, |state: &mut State| follow(state, episode));
    }
}

fn mention_type(writer: &mut ViewWriter, id: &Id) {
    if !writer.view().exists(&Kind::StateType.with(id)) {
        writer.insert(&StateType { id: id.clone(), name: id.to_string(), description: None, defined: false });
    }
}

fn follow_message(writer: &mut ViewWriter, id: &Id) {
    let mut history = writer.view().record::<Message>(id).map(|message| message.history).unwrap_or_default();
    let Some(StatusChange { status, at, position, .. }) =
        history.pop_if(|last| last.position == writer.stamp.position)
    else {
        return;
    };
    if let Some(before) = history.last() {
        end(writer, &Id::numbered(MESSAGE_STATE_PREFIX, before.position), at);
    }
    let item = Kind::Message.with(id);
    let state_type = Id::new(format!("message {status}"));
    mention_type(writer, &state_type);
    let id = Id::numbered(MESSAGE_STATE_PREFIX, position);
    let types = vec![TypeOfState { state_type, status: Certainty::Confirmed, at }];
    writer.insert(&State {
        role: "status".into(),
        types,
        ..State::new(id, item, status.as_str().into(), at)
    });
}

impl dyn View + '_ {
    pub fn current_states(&self, item: &Ref) -> Vec<State> {
        self.find(current_on(item), SortOrder::Ascending).collect()
    }

    /// The type, and every type that contains it.
    pub fn with_containers(&self, state_type: &Id) -> Vec<Id> {
        std::iter::once(state_type.clone())
            .chain(self.reachable(Graph::Contains, false, state_type.clone()))
            .collect()
    }

    /// When the asset is or was in a state of this type, or of one that it contains. Of each type's
    /// ended states, the latest `most` are given.
    pub fn periods(&self, asset: &Id, wanted: &Id, most: usize) -> Vec<StatePeriod> {
        let item = Kind::Asset.with(asset);
        let types: Vec<Id> =
            self.reachable(Graph::Contains, true, wanted.clone()).chain([wanted.clone()]).collect();
        let mut states = self.current_states(&item);
        for state_type in &types {
            let latest = self.find_with::<State>(
                vec![(Facet::Type, state_type.clone()), about(&item)],
                SortOrder::Descending,
            );
            states.extend(latest.take(most).filter(|state| state.status() == "ended" && !state.late));
        }
        states.iter().filter_map(|state| self.period(state, &types)).collect()
    }

    fn period(&self, state: &State, types: &[Id]) -> Option<StatePeriod> {
        let is_wanted = |finding: &&TypeOfState| {
            finding.status == Certainty::Confirmed && types.contains(&finding.state_type)
        };
        let confirmed_at = state.types.iter().filter(is_wanted).map(|finding| finding.at).min()?;
        let written = self.versions(&Key::record(Kind::State, &state.id), 0, usize::MAX);
        let (first, last) = (*written.first()?, *written.last()?);
        let announced = state.episode.is_some() || self.record_at::<State>(&state.id, first)?.until.is_none();
        Some(StatePeriod {
            begins: (state.since.max(confirmed_at), first),
            // An end that was recorded with its beginning gets position 0, so that it comes before all else
            // of its instant.
            ends: state.until.map(|until| (until, if announced { last } else { 0 })),
            episode: state.episode.as_ref().and_then(|id| self.record(id)).map(Box::new),
            announced,
        })
    }
}
