//! Reads back from the history what a `when` rule held at some point: its values and its windows.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};

use techlog_model::readings::{Reading, Recording};
use techlog_model::records::evaluation::Evaluation;
use techlog_model::records::observation::RowKey;
use techlog_model::{Kind, Order, Span, Time};
use techlog_rules::{MetricSlot, Threshold, Wait, WindowSpec};

use super::Evaluator;
use crate::asset_run::AssetRun;
use crate::history::READINGS_SEARCHED;
use crate::kinds::when::WhenState;
use crate::program::Program;
use crate::values::HeldValues;
use crate::window::Sample;

/// The metrics that the rule or its `unless` names.
fn slots(program: &Program, rule: usize) -> impl Iterator<Item = MetricSlot> {
    let of_unless = program.rule(rule).unless.iter().flat_map(|unless| &unless.metrics);
    program
        .rule(rule)
        .metrics
        .iter()
        .chain(of_unless.filter(move |slot| !program.names(rule, **slot)))
        .copied()
}

/// Those of them that the reading has, each with its field.
pub fn fields(
    program: &Program,
    rule: usize,
    reading: &Reading,
) -> impl Iterator<Item = (MetricSlot, usize)> {
    slots(program, rule).filter_map(|slot| Some((slot, program.field(reading, slot)?)))
}

/// The time of the observation that is `count` before `from`. None if there are not so many from `first` on.
pub fn time_before(run: &AssetRun, first: RowKey, from: Time, count: usize) -> Option<Time> {
    let (mut seen, mut found) = (0, (count == 0).then_some(from));
    if count > 0 {
        run.history().search_readings(
            &run.asset.id,
            (first..=(from, 0), Order::Descending, count),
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
    let before = history.episodes(&series, Time::MIN..=at, Order::Descending).next();
    let after = history.episodes(&series, at + Span::TICK..=Time::MAX, Order::Ascending).next();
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

/// The rule as the observations before `judged.end` leave it, but for its wait. Its windows hold only
/// those from `judged.start` on, and none that came after `last_position` counts at all.
pub fn evaluator(
    run: &mut AssetRun,
    (rule, threshold): (usize, &Threshold),
    judged: Range<RowKey>,
    last_position: u64,
) -> Evaluator {
    let (program, history, end) = (run.program, run.cause.history(), judged.end);
    let (mut values, mut missing) = (HeldValues::default(), Vec::new());
    for held in slots(program, rule).filter_map(|slot| run.asset.values.get(slot)) {
        if held.key() < end && held.source <= last_position {
            values.insert(held.clone());
        } else if held.first_at <= end.0 {
            missing.push((held.slot, held.first_at));
        }
    }
    let first_sent =
        |spec: &WindowSpec| run.asset.values.get(spec.metric).map_or(Time::MAX, |held| held.first_at);
    let mut windows: Vec<(Vec<Sample>, Time)> =
        threshold.windows.iter().map(|spec| (Vec::new(), first_sent(spec))).collect();
    let wants = |spec: &WindowSpec, (samples, first_at): &(Vec<Sample>, Time), key: RowKey| {
        key >= judged.start
            && key.0 >= *first_at
            && match spec.length {
                Wait::Time(span) => end.0 - key.0 < span,
                Wait::Samples(count) => samples.len() < count,
            }
    };
    let range = (Time::MIN, 0)..=(end.0, end.1.saturating_sub(1));
    let (retracted, mut conversions) =
        (run.asset.retracted(history, range.clone()), std::mem::take(&mut run.fleet.conversions));
    let most = if missing.is_empty() && windows.is_empty() { 0 } else { READINGS_SEARCHED };
    history.search_readings(
        &run.asset.id,
        (range, Order::Descending, most),
        |reading, Recording { position, layout, .. }| {
            let key = (reading.at, position);
            let counts = position <= last_position && stands(run, rule, &retracted, key);
            for (slot, field) in fields(program, rule, reading).filter(|_| counts) {
                let measure = conversions.measure_field(program, slot, reading, field);
                if missing.extract_if(.., |(wanted, _)| *wanted == slot).count() > 0 {
                    values.offer((reading, position), field, slot, measure);
                }
                for (spec, window) in threshold.windows.iter().zip(&mut windows) {
                    let sample = measure
                        .number()
                        .filter(|_| spec.metric == slot && !layout.unjudged && wants(spec, window, key));
                    window.0.extend(sample.map(|value| Sample { at: reading.at, value }));
                }
            }
            missing.retain(|(_, first_at)| *first_at <= reading.at);
            let goes_on = !missing.is_empty()
                || threshold.windows.iter().zip(&windows).any(|(spec, window)| wants(spec, window, key));
            if goes_on { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        },
    );
    run.fleet.conversions = conversions;
    let mut state = WhenState::new(threshold);
    for ((spec, window), (samples, _)) in threshold.windows.iter().zip(&mut state.windows).zip(windows) {
        samples.into_iter().rev().for_each(|sample| window.push(spec.length, sample));
    }
    Evaluator { values, state, active: false }
}
