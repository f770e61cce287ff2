//! When an asset, or what it is fitted to, was in each state type that a rule asks about.

use std::collections::{BTreeMap, BTreeSet};

use techlog_model::records::observation::RowKey;
use techlog_model::records::state::StatePeriod;
use techlog_model::{Id, Time};
use techlog_rules::StateQuestion;

use crate::history::History;
use crate::places::put_in_place;
use crate::program::Program;

/// How many of each type's past states are cached, which is enough for judging the present.
const RECENT: usize = 32;
/// How many of each type's past states a revision sees.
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

    #[inline]
    pub fn key(self, at: Time) -> RowKey {
        (at, if let StatesAt::Place(place) = self { place } else { u64::MAX })
    }
}

/// The periods of the states that rules ask about, cached from the records.
#[derive(Default)]
pub struct Periods(BTreeMap<StateQuestion, Vec<StatePeriod>>);

impl Periods {
    pub fn covers(&self, question: &StateQuestion, at: Time, states_at: StatesAt) -> bool {
        let key = states_at.key(at);
        self.0.get(question).into_iter().flatten().any(|period| match period.ends {
            None => matches!(states_at, StatesAt::Present) || period.begins <= key,
            Some(ends) => period.begins <= key && key < ends,
        })
    }

    pub fn changes_at(&self, question: &StateQuestion, at: Time) -> bool {
        let mut periods = self.0.get(question).into_iter().flatten();
        periods.any(|period| period.begins.0 == at || period.ends.is_some_and(|(until, _)| until == at))
    }

    pub fn next_end(&self, question: &StateQuestion, after: Time) -> Option<Time> {
        self.0
            .get(question)?
            .iter()
            .filter_map(|period| Some(period.ends?.0))
            .filter(|until| *until > after)
            .min()
    }

    pub fn load(&mut self, history: &dyn History, asset: &Id, question: &StateQuestion) {
        if !self.0.contains_key(question) {
            self.0.insert(question.clone(), periods_of(history, asset, question, RECENT));
        }
    }

    /// Loads the periods that one rule sees from `start` on. Each begins and ends at the place where it would
    /// have if everything had come in time order.
    pub fn from(
        history: &dyn History,
        program: &Program,
        (asset, rule): (&Id, usize),
        start: Time,
    ) -> Periods {
        let named = program.rule(rule).expressions().chain(&program.rule(rule).unless);
        let load = |question: &StateQuestion| {
            let mut periods = periods_of(history, asset, question, RECENT);
            let recent = periods.iter().filter(|period| period.ends.is_none() || period.begins.0 >= start);
            if recent.count() >= RECENT {
                periods = periods_of(history, asset, question, MOST);
            }
            periods.retain(|period| period.ends.is_none_or(|(until, _)| until >= start));
            periods.iter_mut().for_each(|period| put_in_place(history, program, rule, period));
            (question.clone(), periods)
        };
        Periods(named.flat_map(|expression| &expression.states).map(load).collect())
    }

    /// The places at which a state of one of these types begins or ends, in order.
    pub fn changes<'t>(&self, questions: impl IntoIterator<Item = &'t StateQuestion>) -> BTreeSet<RowKey> {
        let periods = questions.into_iter().filter_map(|question| self.0.get(question)).flatten();
        periods
            .filter(|period| period.announced)
            .flat_map(|period| period.ends.into_iter().chain([period.begins]))
            .collect()
    }
}

fn periods_of(history: &dyn History, asset: &Id, question: &StateQuestion, most: usize) -> Vec<StatePeriod> {
    let assets = if question.of_parents { history.parents(asset) } else { vec![asset.clone()] };
    assets.iter().flat_map(|asset| history.periods(asset, &question.state_type, most)).collect()
}
