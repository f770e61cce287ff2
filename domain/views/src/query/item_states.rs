//! An item's states: now, over time, and what they are likely to come from and lead to.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::Serialize;
use techlog_model::records::ascription::Certainty;
use techlog_model::records::relationship::Relationship;
use techlog_model::records::state::State;
use techlog_model::{Id, Kind, Ref, SortOrder, Span, Time};

use crate::query::Reader;
use crate::query::links::LINKS_SHOWN;
use crate::store::{Facet, about};

#[derive(Serialize, JsonSchema)]
pub(super) struct ItemStates {
    /// The confirmed types of its current states, and the types that contain them.
    current_states: Vec<Id>,
    #[serde(flatten)]
    likely: Likely,
    /// The latest 100 states, oldest first. In `show` only.
    #[serde(skip_serializing_if = "Option::is_none")]
    timeline: Option<Vec<State>>,
    /// By type, up to the last event of the log. In `show` only.
    #[serde(skip_serializing_if = "Option::is_none")]
    seconds_in_state: Option<BTreeMap<Id, f64>>,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct Likely {
    /// Types that cause these, directly or not, less those ruled out.
    likely_causes: Vec<Id>,
    /// Types that follow from these. "A and B cause C" needs both.
    likely_effects: Vec<Id>,
}

impl Reader<'_> {
    pub(super) fn item_states(&self, item: &Ref, in_full: bool) -> ItemStates {
        let visible = |state: &State| self.allows(&Kind::State.with(&state.id));
        let current: Vec<State> = self.view.current_states(item).into_iter().filter(visible).collect();
        let latest = || self.view.find::<State>(about(item), SortOrder::Descending).filter(visible);
        let timeline = in_full.then(|| {
            let mut states: Vec<State> = latest().take(LINKS_SHOWN).collect();
            states.reverse();
            states.sort_by_key(|state| state.since);
            states
        });
        ItemStates {
            current_states: self.types_of(&current).into_iter().collect(),
            likely: self.likely(&current),
            timeline,
            seconds_in_state: in_full.then(|| self.time_in_state(latest())),
        }
    }

    fn types_of(&self, states: &[State]) -> BTreeSet<Id> {
        let types = states.iter().flat_map(State::confirmed).flat_map(|id| self.view.with_containers(id));
        types.filter(|id| self.allows(&Kind::StateType.with(id))).collect()
    }

    /// Overlapping states of one type count once.
    fn time_in_state(&self, states: impl Iterator<Item = State>) -> BTreeMap<Id, f64> {
        let (end, mut periods) = (self.recorded_at, BTreeMap::<Id, Vec<(Time, Time)>>::new());
        for state in states.filter(|state| matches!(state.status(), "current" | "ended")) {
            let period = (state.since, state.until.unwrap_or(end));
            self.types_of(&[state]).into_iter().for_each(|id| periods.entry(id).or_default().push(period));
        }
        let covered = |mut periods: Vec<(Time, Time)>| {
            periods.sort();
            let add = |(total, reached): (Span, Time), (since, until): (Time, Time)| {
                (total + (until - since.max(reached)).max(Span::ZERO), reached.max(until))
            };
            periods.into_iter().fold((Span::ZERO, Time::MIN), add).0.as_seconds()
        };
        periods.into_iter().map(|(id, periods)| (id, covered(periods))).collect()
    }

    fn causal_links(&self, state_type: &Id) -> impl Iterator<Item = Relationship> {
        let facets = vec![about(&Kind::StateType.with(state_type)), (Facet::Type, "causes".into())];
        self.view
            .find_with::<Relationship>(facets, SortOrder::Ascending)
            .filter(|link| self.allows(&Kind::Relationship.with(&link.id)))
    }

    pub(super) fn likely(&self, states: &[State]) -> Likely {
        let present = self.types_of(states);
        let findings = states.iter().flat_map(|state| &state.types);
        let ruled_out: BTreeSet<&Id> =
            findings.filter(|t| t.status == Certainty::RuledOut).map(|t| &t.state_type).collect();
        type Follow<'f> = &'f dyn Fn(&Relationship, &Id, &BTreeSet<Id>) -> Vec<Id>;
        let spread = |follow: Follow| {
            let (mut found, mut waiting) = (BTreeSet::new(), Vec::from_iter(present.clone()));
            while let Some(id) = waiting.pop() {
                for link in self.causal_links(&id) {
                    let next = follow(&link, &id, &found);
                    waiting.extend(
                        next.into_iter().filter(|id| !ruled_out.contains(id) && found.insert(id.clone())),
                    );
                }
            }
            Vec::from_iter(found)
        };
        Likely {
            likely_causes: spread(&|link, id, _| {
                let possible =
                    link.related.contains(id) && !link.relating.iter().any(|cause| ruled_out.contains(cause));
                if possible { link.relating.clone() } else { Vec::new() }
            }),
            likely_effects: spread(&|link, _, found| {
                let met = link.relating.iter().all(|cause| present.contains(cause) || found.contains(cause));
                if met { link.related.clone() } else { Vec::new() }
            }),
        }
    }
}
