//! When an asset was in each state type that a rule asks about.

use std::collections::{BTreeMap, BTreeSet};

use techlog_model::records::observation::RowKey;
use techlog_model::records::state::Period;
use techlog_model::{Id, Time};

use crate::history::History;
use crate::places::put_in_place;
use crate::program::Program;

/// The present seldom needs more of each type's past states than this.
const RECENT: usize = 32;
/// A revision sees this many.
const MOST: usize = 10_000;

/// At which point a state is asked about.
#[derive(Clone, Copy)]
pub enum StatesAt {
    /// Any state that has not ended counts, whenever it began.
    Present,
    /// A place among the observations of one instant. See [`crate::places`].
    Place(u64),
}

impl StatesAt {
    /// After all that happened at the instant.
    pub const OWN_TIME: StatesAt = StatesAt::Place(u64::MAX);
}

/// A cache of the records.
#[derive(Default)]
pub struct Periods(BTreeMap<Id, Vec<Period>>);

impl Periods {
    pub fn covers(&self, state_type: &Id, at: Time, states_at: StatesAt) -> bool {
        let key = (at, if let StatesAt::Place(place) = states_at { place } else { u64::MAX });
        self.0.get(state_type).into_iter().flatten().any(|period| match period.ends {
            None => matches!(states_at, StatesAt::Present) || period.begins <= key,
            Some(ends) => period.begins <= key && key < ends,
        })
    }

    pub fn changes_at(&self, state_type: &Id, at: Time) -> bool {
        let mut periods = self.0.get(state_type).into_iter().flatten();
        periods.any(|period| period.begins.0 == at || period.ends.is_some_and(|(until, _)| until == at))
    }

    pub fn next_end(&self, state_type: &Id, after: Time) -> Option<Time> {
        self.0
            .get(state_type)?
            .iter()
            .filter_map(|period| Some(period.ends?.0))
            .filter(|until| *until > after)
            .min()
    }

    pub fn forget(&mut self, state_type: &Id) {
        self.0.remove(state_type);
    }

    pub fn load(&mut self, history: &dyn History, asset: &Id, state_type: &Id) {
        if !self.0.contains_key(state_type) {
            self.0.insert(state_type.clone(), history.periods(asset, state_type, RECENT));
        }
    }

    /// Those that one rule sees from a time on, each beginning and ending at the place where it would
    /// have, had everything come in time order.
    pub fn from(
        history: &dyn History,
        program: &Program,
        (asset, rule): (&Id, usize),
        start: Time,
    ) -> Periods {
        let named = program.rule(rule).expressions().chain(&program.rule(rule).unless);
        let load = |state_type: &Id| {
            let mut periods = history.periods(asset, state_type, RECENT);
            if periods.len() >= RECENT
                && periods.iter().all(|period| period.ends.is_none() || period.begins.0 >= start)
            {
                periods = history.periods(asset, state_type, MOST);
            }
            periods.retain(|period| period.ends.is_none_or(|(until, _)| until >= start));
            periods.iter_mut().for_each(|period| put_in_place(history, program, rule, period));
            (state_type.clone(), periods)
        };
        Periods(named.flat_map(|expression| &expression.states).map(load).collect())
    }

    /// The places at which a state of one of these types begins or ends, in order.
    pub fn changes<'t>(&self, types: impl IntoIterator<Item = &'t Id>) -> BTreeSet<RowKey> {
        let periods = types.into_iter().filter_map(|state_type| self.0.get(state_type)).flatten();
        periods
            .filter(|period| period.announced)
            .flat_map(|period| period.ends.into_iter().chain([period.begins]))
            .collect()
    }
}
