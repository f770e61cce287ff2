//! States, their types and their ascriptions.

use serde_json::json;
use techlog_domain::Kind;
use techlog_domain::records::ascription::{Ascription, Certainty};
use techlog_domain::records::episode::Episode;
use techlog_domain::records::state::State;
use techlog_domain::records::state_type::StateType;

use super::{Export, Number, selects};
use crate::words;

impl Export<'_> {
    pub(super) fn state_type(&mut self, state_type: StateType, number: Number) {
        put!(self, number, "STATE_DEFINITION", &*state_type.name, state_type.description.as_deref());
        self.identify(number, &state_type.id);
        self.field(number, "provisional", !state_type.defined);
    }

    pub(super) fn state(&mut self, state: State, number: Number) {
        let entity = if state.anticipated { "STATE_PREDICTED" } else { "STATE_OBSERVED" };
        put!(self, number, entity, &*state.name, state.description.as_deref());
        self.identify(number, &state.id);
        self.holders(&state, number);
        self.time(number, words::START, state.since);
        self.time(number, words::END, state.until);
        self.field(number, "late", state.late);
        self.revision(&state, number);
        self.follow::<Ascription>(&Kind::State.with(&state.id));
    }

    fn holders(&mut self, state: &State, number: Number) {
        let holders: Vec<Number> =
            state.holders().iter().filter_map(|item| self.select_party(selects::IN_STATE, item)).collect();
        for holder in &holders {
            let role = share!(self, "STATE_ROLE", &state.role, state.role_description.as_deref());
            add!(self, "APPLIED_STATE_ASSIGNMENT", number, *holder, role);
        }
        if holders.len() < state.holders().len() {
            self.field(number, "items", state.holders());
            self.field(number, "role", &state.role);
            self.field(number, "role_description", &state.role_description);
        }
    }

    /// The state's dates are those that now stand. A site that imported it before knows it by its first start.
    fn revision(&mut self, state: &State, number: Number) {
        let (view, confirmed_at) = (self.reader.view(), state.times().confirmed_at);
        let episode = state.episode.as_ref().and_then(|id| view.record::<Episode>(id));
        let first_start =
            view.record_versions(&state.id).next().map_or(state.since, |first: State| first.since);
        let mut findings = view.about::<Ascription>(&Kind::State.with(&state.id));
        let firing_moved = confirmed_at.is_some_and(|at| !findings.any(|finding| finding.at == at));
        if first_start != state.since
            || firing_moved
            || episode.iter().any(|episode| episode.revised.is_some())
        {
            self.field(number, "revised", json!({"first_start": first_start, "confirmed_at": confirmed_at}));
        }
        self.withdrawal(number, state.withdrawn);
        episode
            .and_then(|episode| episode.revision())
            .iter()
            .for_each(|told| self.restate_text(number, told));
    }

    /// Another tool must not take what was withdrawn for a fact.
    pub(super) fn is_assertion(&self, ascription: &Ascription) -> bool {
        let state = self.reader.view().record::<State>(&ascription.state);
        ascription.status == Certainty::Confirmed && !state.is_some_and(|state| state.withdrawn)
    }

    pub(super) fn ascription(&mut self, ascription: Ascription, number: Number) {
        let (entity, implied) = match self.is_assertion(&ascription) {
            true => ("STATE_ASSERTION", Certainty::Confirmed),
            false => ("STATE_ASSESSMENT", Certainty::Suspected),
        };
        let Ascription { id, name, description, state, state_type, status, at } = ascription;
        let [state, state_type] =
            [Kind::State.with(&state), Kind::StateType.with(&state_type)].map(|item| self.refer(&item));
        put!(self, number, entity, &*name, description.as_deref(), state, state_type);
        self.identify(number, &id);
        self.time(number, words::ASCRIBED, at);
        self.field(number, "status", (status != implied).then_some(status));
    }
}
