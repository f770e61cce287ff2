//! Reads back from the history what a `when` rule held at some point: its values and its windows.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};

use techlog_model::readings::{Reading, Recording};
use techlog_model::records::evaluation::Evaluation;
use techlog_model::records::observation::RowKey;
use techlog_model::{Kind, SortOrder, Span, Time};
use techlog_rules::{MetricSlot, Threshold, Wait, WindowSpec};

use super::Evaluator;
use crate::asset_run::AssetRun;
use crate::asset_state::{KindState, RuleState};
use crate::history::READINGS_SEARCHED;
use crate::kinds::when_state::WhenState;
use crate::program::Program;
use crate::values::HeldValues;
use crate::window::Window;

/// The metrics of the rule and its `unless` that the reading has, each with its field.
pub fn fields(
    program: &Program,
    rule: usize,
    reading: &Reading,
) -> impl Iterator<Item = (MetricSlot, usize)> {
    program.rule(rule).all_metrics().filter_map(|slot| Some((slot, program.field(reading, slot)?)))
}

/// Where the observations begin that come after the last completion.
pub fn first_key(floor: Option<Time>) -> RowKey {
    floor.map_or((Time::MIN, 0), |floor| (floor, u64::MAX))
}

/// The time of the observation that is `count` before `from`. None if there are not so many from `first` on.
pub fn time_before(run: &AssetRun, first: RowKey, from: Time, count: usize) -> Option<Time> {
    let (mut seen, mut found) = (0, (count == 0).then_some(from));
    if count > 0 && first.0 < from {
        run.history().search_readings(
            &run.asset.id,
            (first..=(from, 0), SortOrder::Descending, count),
            |reading, _| {
                seen += 1;
                found = (seen == count).then_some(reading.at);
                ControlFlow::Continue(())
            },
        );
    }
    found.filter(|at| *at > first.0)
}

/// Whether the observation counts. A retracted one does if an episode had fired on it by then, since
/// that episode stays.
pub fn stands(
    run: &AssetRun,
    rule: usize,
    retracted: &BTreeMap<RowKey, u64>,
    (at, position): RowKey,
) -> bool {
    let Some(retracted_at) = retracted.get(&(at, position)) else { return true };
    let (history, series) =
        (run.history(), run.program.series(rule, Some(Kind::Asset.with(&run.asset.id)), None));
    let before = history.episodes(&series, Time::MIN..=at, SortOrder::Descending).next();
    let after = history.episodes(&series, at + Span::TICK..=Time::MAX, SortOrder::Ascending).next();
    before.into_iter().chain(after).any(|episode| {
        let evaluation = episode.evaluation.as_ref().and_then(|id| history.record::<Evaluation>(id));
        let used = evaluation
            .iter()
            .flat_map(|evaluation| &evaluation.parameters)
            .filter_map(|used| used.window_from.or(used.at));
        let fired = history.made_at(&Kind::Episode.with(&episode.id)).unwrap_or_default();
        (used.fold(episode.since, Time::min)..=episode.fired_at).contains(&at)
            && (position..*retracted_at).contains(&fired)
    })
}

/// The values that one window needs, the latest first. Each is None if it is no known number.
struct WindowBackfill<'a> {
    spec: &'a WindowSpec,
    /// No value of its metric is older.
    first_at: Time,
    values: Vec<(RowKey, Option<f64>)>,
}

impl WindowBackfill<'_> {
    /// Whether the window may need a value from `key`, in order to be as it was just before `judged.end`.
    fn wants(&self, key: RowKey, judged: &Range<RowKey>) -> bool {
        let (WindowSpec { length, must_be_full, holds_for, .. }, end) = (*self.spec, judged.end.0);
        let is_wanted = match (length, holds_for) {
            (Wait::Samples(count), _) => key >= judged.start && self.values.len() < count,
            (Wait::Time(span), None) => {
                let has_one_before = self.values.last().is_some_and(|((at, _), _)| end - *at >= span);
                key >= judged.start
                    && (end - key.0 < span || must_be_full && !has_one_before && end - key.0 < span + span)
            }
            (Wait::Time(span), Some(_)) => {
                self.values.last().is_none_or(|(last, value)| match must_be_full {
                    true => end - last.0 < span || value.is_none(),
                    false => end - last.0 < span && *last >= judged.start,
                })
            }
        };
        is_wanted && key.0 >= self.first_at
    }

    fn offer(&mut self, key: RowKey, value: Option<f64>, judged: &Range<RowKey>) {
        if (value.is_some() || self.spec.holds_for.is_some()) && self.wants(key, judged) {
            self.values.push((key, value));
        }
    }

    fn fill(self, window: &mut Window, first: RowKey) {
        for (key, value) in self.values.into_iter().rev() {
            match key < first {
                true => window.carry_over(self.spec, (key.0, value), first.0),
                false => window.take(self.spec, key.0, value),
            }
        }
    }
}

/// Rebuilds the rule's values and windows as they were just before `judged.end`, without its wait. The
/// windows begin at `judged.start`, and observations that arrived after `last_position` are ignored.
pub fn evaluator(
    run: &mut AssetRun,
    (rule, threshold): (usize, &Threshold),
    judged: Range<RowKey>,
    last_position: u64,
) -> Evaluator {
    let (program, history, end) = (run.program, run.cause.history(), judged.end);
    let (mut values, mut missing) = (HeldValues::default(), Vec::new());
    for held in program.rule(rule).all_metrics().filter_map(|slot| run.asset.values.get(slot)) {
        if held.key() < end && held.source <= last_position {
            values.insert(held.clone());
        } else if held.first_at <= end.0 {
            missing.push((held.slot, held.first_at));
        }
    }
    let first_sent =
        |spec: &WindowSpec| run.asset.values.get(spec.metric).map_or(Time::MAX, |held| held.first_at);
    let mut windows = Vec::from_iter(threshold.windows.iter().map(|spec| WindowBackfill {
        spec,
        first_at: first_sent(spec),
        values: Vec::new(),
    }));
    let range = (Time::MIN, 0)..=(end.0, end.1.saturating_sub(1));
    let (retracted, mut conversions) =
        (run.asset.retracted(history, range.clone()), std::mem::take(&mut run.fleet.conversions));
    let most = if missing.is_empty() && windows.is_empty() { 0 } else { READINGS_SEARCHED };
    history.search_readings(
        &run.asset.id,
        (range, SortOrder::Descending, most),
        |reading, Recording { position, layout, .. }| {
            let key = (reading.at, position);
            let counts = position <= last_position && stands(run, rule, &retracted, key);
            for (slot, field) in fields(program, rule, reading).filter(|_| counts) {
                let measure = conversions.measure_field(program, slot, reading, field);
                if missing.extract_if(.., |(wanted, _)| *wanted == slot).count() > 0 {
                    values.offer((reading, position), field, slot, measure);
                }
                let of_metric =
                    windows.iter_mut().filter(|window| window.spec.metric == slot && !layout.unjudged);
                of_metric.for_each(|window| window.offer(key, measure.number(), &judged));
            }
            missing.retain(|(_, first_at)| *first_at <= reading.at);
            let goes_on = !missing.is_empty() || windows.iter().any(|window| window.wants(key, &judged));
            if goes_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        },
    );
    run.fleet.conversions = conversions;
    let mut state = WhenState::new(threshold);
    windows
        .into_iter()
        .zip(&mut state.windows)
        .for_each(|(wanted, window)| wanted.fill(window, judged.start));
    Evaluator { values, state, active: false }
}

impl AssetRun<'_, '_> {
    /// A window of steps cannot remove a step, so after a retraction it is read from the history again.
    pub fn refill_step_windows(&mut self, rule: usize, threshold: &Threshold) {
        let has_steps = threshold.windows.iter().any(|spec| spec.holds_for.is_some());
        let Some((state, when)) = self.when_state(rule).filter(|_| has_steps) else { return };
        let first = first_key(state.floor);
        let recalled =
            evaluator(self, (rule, threshold), first..first.max((when.last_at, u64::MAX)), u64::MAX);
        if let Some(RuleState { kind: KindState::When(when), .. }) = self.asset.rule_mut(rule) {
            let both = when.windows.iter_mut().zip(recalled.state.windows);
            both.filter(|(_, new)| matches!(new, Window::Steps(_))).for_each(|(old, new)| *old = new);
        }
    }
}
