//! Places order a change of state among the observations of the same instant.
//!
//! The log's order cannot do that, since a revision may record an episode long after those observations. So
//! the place is worked out from the episode's evidence.

use techlog_model::readings::Reading;
use techlog_model::records::episode::Episode;
use techlog_model::records::evaluation::Evaluation;
use techlog_model::records::observation::{RowKey, SEARCHED_PER_INSTANT};
use techlog_model::records::state::StatePeriod;
use techlog_model::{Id, SortOrder, Span, Time};
use techlog_rules::Trigger;

use crate::conversions::Conversions;
use crate::history::History;
use crate::kinds::silent::is_heard;
use crate::program::Program;

/// The place at which the clock ends a rule's own wait, before everything else of that instant.
pub const OWN_TIMER: u64 = 0;
/// The place of the other timers, which come before the observations.
const FIRST: u64 = 1;

/// Places are positions doubled, so that a change of state can stand between any two observations.
pub fn place_of_row(position: u64) -> u64 {
    position.saturating_mul(2)
}

/// Turns the positions of a period's beginning and end into the places at which `rule` sees them.
pub fn put_in_place(history: &dyn History, program: &Program, rule: usize, period: &mut StatePeriod) {
    for (_, position) in period.ends.iter_mut().chain([&mut period.begins]) {
        *position = place_of_row(*position);
    }
    let Some(episode) = period.episode.as_deref() else { return };
    let Some(&provider) = program.by_id.get(&episode.rule) else { return };
    let changes = EpisodeChanges { history, program, episode, provider, rule };
    period.begins.1 = changes.place_of_firing();
    if matches!(changes.trigger(), Trigger::Silent { .. }) {
        // A silence is too long only once its last instant is over.
        period.begins.0 = period.begins.0 + Span::TICK;
    }
    if let Some(ends) = &mut period.ends {
        ends.1 = if ends.0 == period.begins.0 && !changes.lasts() {
            period.begins.1
        } else {
            changes.place_of_end(*ends)
        };
    }
}

/// An episode of the rule `provider`, as `rule` sees it.
struct EpisodeChanges<'a> {
    history: &'a dyn History,
    program: &'a Program,
    episode: &'a Episode,
    provider: usize,
    rule: usize,
}

impl EpisodeChanges<'_> {
    fn trigger(&self) -> &Trigger {
        &self.program.rule(self.provider).trigger
    }

    /// Whether an episode of this kind has a duration. The other kinds clear as they fire.
    fn lasts(&self) -> bool {
        matches!(self.trigger(), Trigger::When(_) | Trigger::Silent { .. } | Trigger::Recurs(_))
    }

    fn place_of_firing(&self) -> u64 {
        let observation = match self.trigger() {
            Trigger::Silent { .. } | Trigger::EveryTime(_) => return FIRST,
            Trigger::Recurs(_) => self.firing_member(),
            _ => self.episode.observation.clone(),
        };
        self.place_of(self.episode.fired_at, SortOrder::Ascending, |reading| {
            Some(reading.id()) == observation
        })
    }

    /// The observation that brought a recurrence up to its numbers.
    fn firing_member(&self) -> Option<Id> {
        let evaluation: Evaluation = self.history.record(self.episode.evaluation.as_ref()?)?;
        let count = evaluation.parameters.first()?.value.datum.number()? as usize;
        let window = (self.episode.since, 0)..=(self.episode.fired_at, u64::MAX);
        self.history
            .members(&self.episode.series(), window, SortOrder::Ascending)
            .take(count)
            .last()?
            .observation
    }

    /// `recorded` is the place of the event that ended it.
    fn place_of_end(&self, (at, recorded): RowKey) -> u64 {
        match (self.trigger(), &self.episode.cleared_by) {
            (Trigger::Silent { metric, .. }, _) => self.place_of(at, SortOrder::Ascending, |reading| {
                is_heard(self.program, &mut Conversions::default(), reading, *metric)
            }),
            (Trigger::When(_), Some(evaluation)) => {
                let evaluation = self.history.record::<Evaluation>(evaluation);
                let used = |reading: &Reading| evaluation.as_ref().is_some_and(|it| it.uses(&reading.id()));
                self.place_of(at, SortOrder::Descending, used)
            }
            (Trigger::When(_), None) => recorded,
            _ => FIRST,
        }
    }

    /// The place of the instant's first observation, in this order, that `is_cause`. A rule that is earlier
    /// in the file than the provider sees the change only after that observation.
    fn place_of(&self, at: Time, order: SortOrder, is_cause: impl Fn(&Reading) -> bool) -> u64 {
        let asset = self.episode.asset.as_deref().unwrap_or_default();
        let page = self.history.readings(asset, (at, 0)..=(at, u64::MAX), order, SEARCHED_PER_INSTANT);
        let found = page.iter().find(|(reading, _)| is_cause(reading));
        found.map_or(FIRST, |(_, recording)| {
            place_of_row(recording.position) + u64::from(self.rule < self.provider)
        })
    }
}
