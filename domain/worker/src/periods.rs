//! When an asset was in each state type that a rule asks about.

use std::collections::{BTreeMap, BTreeSet};

use techlog_model::records::observation::{RowKey, SEARCHED_PER_INSTANT};
use techlog_model::records::state::Period;
use techlog_model::{Id, Order, Time};

use crate::history::History;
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
    /// A place among the observations of one instant. See [`place_of_row`].
    Place(u64),
}

impl StatesAt {
    /// After all that happened at the instant.
    pub const OWN_TIME: StatesAt = StatesAt::Place(u64::MAX);
}

/// Places are positions doubled, so that a change of state can stand between any two observations.
pub fn place_of_row(position: u64) -> u64 {
    2 * position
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
            for period in &mut periods {
                let provider = period.rule.as_ref().and_then(|id| program.by_id.get(id)).copied();
                // An end that was recorded with its beginning was known before anything of its own instant came.
                if let Some((_, position)) = period.ends.as_mut().filter(|_| !period.announced) {
                    *position = 0;
                }
                for (at, place) in period.ends.iter_mut().chain([&mut period.begins]) {
                    *place = match provider {
                        Some(provider) => place_of_change(history, program, (asset, *at), provider, rule),
                        None => place_of_row(*place),
                    };
                }
            }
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

/// An episode begins or ends at an observation that its rule names, or else by a timer, which comes
/// first. A rule that stands earlier in the file has judged that observation by then.
fn place_of_change(
    history: &dyn History,
    program: &Program,
    (asset, at): (&Id, Time),
    provider: usize,
    rule: usize,
) -> u64 {
    let page = history.readings(asset, (at, 0)..=(at, u64::MAX), Order::Ascending, SEARCHED_PER_INSTANT);
    let found = page.iter().find(|(reading, _)| program.is_woken_by(provider, reading));
    found.map_or(0, |(_, recording)| place_of_row(recording.position) + u64::from(rule < provider))
}
