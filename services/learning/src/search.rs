//! Tries metrics, signals, directions and limits on the part of the history that may be searched.

use std::collections::BTreeMap;

use techlog_domain::Id;
use techlog_domain::rules::{Direction, Wait};
use techlog_engine::backtest::{Timeline, WarningPeriod};

use crate::candidate::{CandidateRule, LimitPair, LimitReference};
use crate::samples::{SampleSeries, Samples};
use crate::signal::Signal;
use crate::statistics::{median, round_counts};
use crate::sweep::{Blocks, LimitScore, NormalLevel, Sweep, Track};

const LONGEST_WINDOW: usize = 10_000;
const AVERAGES_TRIED: usize = 7;
/// This many windows are tried for `stddev` and for `slope`. Neither says much of fewer than
/// `LEAST_OTHER_WINDOW` samples.
const OTHER_WINDOWS_TRIED: usize = 3;
const LEAST_OTHER_WINDOW: usize = 10;
/// A baseline takes at most this part of a usual asset's history, and at least `LEAST_BASELINE` samples.
const BASELINE_PART: f64 = 1.0 / 8.0;
const LEAST_BASELINE: usize = 10;
const CLEARS_AT_SHARES: [f64; 2] = [0.5, 0.0];
/// A limit is scored together with this many neighbours on each side, so that one which only just fits the
/// history loses.
const NEIGHBOURS: usize = 4;
/// A rule that is harder to read than an average against a number must do better by this share of the failures.
const PLAINNESS: f64 = 0.02;
/// A rule that clears only at the normal level must do better by `PLAINNESS` and by this many failures more,
/// since it stays active if an asset runs a little higher after its repair.
const STICKINESS: f64 = 0.5;

pub struct RuleSearch<'a> {
    pub samples: &'a Samples,
    pub timelines: &'a BTreeMap<Id, Timeline>,
    pub period: WarningPeriod,
    /// The length of a baseline, if the user has chosen one.
    pub baseline: Option<Wait>,
}

pub struct BestCandidate {
    pub candidate: CandidateRule,
    pub limits: Vec<LimitPair>,
    /// An index into `limits`.
    pub chosen: usize,
    pub score: LimitScore,
    /// Roughly the number of failures that it catches, less its false alarms.
    pub merit: f64,
}

/// One metric on each asset that has it.
struct MetricHistory<'a>(Vec<(&'a Timeline, SampleSeries<'a>)>);

impl MetricHistory<'_> {
    fn work_out(&self, signal: Signal, results: &mut Vec<f32>) {
        results.clear();
        self.0.iter().for_each(|(_, series)| signal.append_to(results, &series.times, series.values));
    }

    /// `results` has those of all the assets, one after another.
    fn tracks<'r>(&'r self, mut results: &'r [f32]) -> Vec<Track<'r>> {
        let track = |(timeline, series): &'r (&Timeline, SampleSeries)| {
            let own = results.split_off(..series.values.len()).unwrap_or_default();
            Track { timeline, times: &series.times, results: own }
        };
        self.0.iter().map(track).collect()
    }

    fn count_from(&self, reference: LimitReference, signal: &[f32], results: &mut Vec<f32>) {
        results.clear();
        for (track, (_, series)) in self.tracks(signal).iter().zip(&self.0) {
            reference.append_to(results, series, track.results);
        }
    }

    fn usual(&self, figure: impl Fn(&SampleSeries) -> f64) -> usize {
        median(self.0.iter().map(|(_, series)| figure(series))).unwrap_or_default() as usize
    }
}

/// Picks at most `most` counts, evenly spread, including the first and the last.
fn spread_out(counts: impl Iterator<Item = usize>, most: usize) -> Vec<usize> {
    let all = Vec::from_iter(counts);
    if all.len() <= most {
        all
    } else {
        (0..most).map(|nth| all[nth * (all.len() - 1) / (most - 1)]).collect()
    }
}

impl RuleSearch<'_> {
    fn fleet(&self, metric: usize) -> MetricHistory<'_> {
        let cut = self.samples.series(metric).filter_map(|series| {
            let timeline = self.timelines.get(series.asset)?;
            let count = series.times.partition_point(|at| at <= timeline.data.end());
            (count > 0).then(|| (timeline, SampleSeries { values: &series.values[..count], ..series }))
        });
        MetricHistory(cut.collect())
    }

    /// The simplest first. A window must be short enough to warn in time.
    fn signals(&self, fleet: &MetricHistory) -> Vec<Signal> {
        let in_time = (self.period.horizon - self.period.notice).as_seconds();
        let samples_in_time = fleet.usual(|SampleSeries { times, values, .. }| {
            let count = values.len() as f64;
            count.min(count * in_time / (times[values.len() - 1] - times[0]).as_seconds())
        });
        let counts = |most: usize| round_counts(most.clamp(1, LONGEST_WINDOW));
        let averages =
            spread_out(counts(samples_in_time / 2), AVERAGES_TRIED).into_iter().map(Signal::Average);
        let others = counts(samples_in_time).filter(|count| *count >= LEAST_OTHER_WINDOW);
        let others = spread_out(others, OTHER_WINDOWS_TRIED).into_iter();
        averages.chain(others.flat_map(|count| [Signal::Stddev(count), Signal::Slope(count)])).collect()
    }

    fn references(&self, metric: usize, fleet: &MetricHistory) -> Vec<LimitReference> {
        let most = fleet.usual(|series| series.values.len() as f64 * BASELINE_PART).min(LONGEST_WINDOW);
        let fitting = round_counts(most).filter(|count| *count >= LEAST_BASELINE).last().map(Wait::Samples);
        let own = self.samples.metrics[metric].baseline.or(self.baseline).or(fitting).into_iter();
        [LimitReference::Zero]
            .into_iter()
            .chain(own.flat_map(|it| [LimitReference::Baseline(it), LimitReference::Spreads(it)]))
            .collect()
    }

    /// None if the metric is constant or empty.
    pub fn best_on(&self, metric: usize) -> Option<BestCandidate> {
        let fleet = self.fleet(metric);
        let failures: usize = self.timelines.values().map(|timeline| timeline.failures.len()).sum();
        let first = fleet.0.first()?.1.values[0];
        fleet.0.iter().flat_map(|(_, series)| series.values).find(|value| **value != first)?;
        let (mut worked_out, mut results, mut best) = (Vec::new(), Vec::new(), None::<BestCandidate>);
        let references = self.references(metric, &fleet);
        for signal in self.signals(&fleet) {
            fleet.work_out(signal, &mut worked_out);
            let tried = if matches!(signal, Signal::Average(_)) { &references[..] } else { &references[..1] };
            for &reference in tried {
                fleet.count_from(reference, &worked_out, &mut results);
                let plain = CandidateRule {
                    metric,
                    signal,
                    reference,
                    direction: Direction::Above,
                    clears_at_share: 0.0,
                };
                for found in self.try_limits(plain, &fleet.tracks(&results), failures) {
                    best = best.filter(|best| best.merit >= found.merit).or(Some(found));
                }
            }
        }
        best
    }

    /// The best limit for each direction and way to clear.
    fn try_limits(&self, plain: CandidateRule, tracks: &[Track], failures: usize) -> Vec<BestCandidate> {
        let Some(normal) = NormalLevel::of(tracks, self.period) else { return Vec::new() };
        let (blocks, origin) = (Blocks::of(tracks), plain.origin(&self.samples.metrics[plain.metric]));
        let is_plainest =
            matches!((plain.signal, plain.reference), (Signal::Average(_), LimitReference::Zero));
        let handicap = if is_plainest { 0.0 } else { PLAINNESS * failures as f64 };
        let best = |(direction, clears_at_share)| {
            let candidate = CandidateRule { direction, clears_at_share, ..plain };
            let limits = normal.limits(&candidate, origin);
            let sweep = Sweep::new(&candidate, (&limits, origin), self.period);
            let sweep = sweep.giving_up_beyond(2 * failures as u64).over(tracks, &blocks);
            let (chosen, merit) = best_limit(&sweep, failures);
            let sticky = if clears_at_share == 0.0 { STICKINESS + PLAINNESS * failures as f64 } else { 0.0 };
            BestCandidate {
                candidate,
                limits,
                chosen,
                score: sweep.scores[chosen],
                merit: merit - handicap - sticky,
            }
        };
        let ways = [Direction::Above, Direction::Below]
            .map(|direction| CLEARS_AT_SHARES.map(|share| (direction, share)));
        ways.into_iter().flatten().map(best).collect()
    }

    /// What each of these limits gives.
    pub fn score_limits(&self, candidate: &CandidateRule, limits: &[LimitPair]) -> Vec<LimitScore> {
        let (fleet, mut worked_out, mut results) = (self.fleet(candidate.metric), Vec::new(), Vec::new());
        fleet.work_out(candidate.signal, &mut worked_out);
        fleet.count_from(candidate.reference, &worked_out, &mut results);
        let (tracks, origin) =
            (fleet.tracks(&results), candidate.origin(&self.samples.metrics[candidate.metric]));
        Sweep::new(candidate, (limits, origin), self.period).over(&tracks, &Blocks::of(&tracks)).scores
    }
}

/// The middle of the widest stretch of limits that do best, and its merit. A wider stretch breaks a tie.
fn best_limit(sweep: &Sweep, failures: usize) -> (usize, f64) {
    let gain = |index: usize| {
        let score = sweep.scores[index.min(sweep.scores.len() - 1)];
        if index < sweep.first_kept {
            -(failures as i64)
        } else {
            score.caught as i64 - score.false_alarms as i64
        }
    };
    let weighed = |index: usize| -> i64 {
        let pair = |distance: usize| gain(index.saturating_sub(distance)) + gain(index + distance);
        let around: i64 =
            (1..=NEIGHBOURS).map(|distance| (NEIGHBOURS + 1 - distance) as i64 * pair(distance)).sum();
        around + (NEIGHBOURS + 1) as i64 * gain(index)
    };
    let gains = Vec::from_iter((0..sweep.scores.len()).map(|index| (index, weighed(index))));
    let stretches = gains.chunk_by(|one, next| one.1 == next.1);
    let best = stretches.max_by_key(|stretch| (stretch[0].1, stretch.len())).unwrap_or(&gains);
    let (chosen, weights) = (best[best.len() / 2], (NEIGHBOURS + 1).pow(2) as f64);
    (chosen.0, (chosen.1 as f64 + best.len() as f64 / gains.len() as f64) / weights)
}
