//! The form of a rule that a search tries, and how it is written once it has a limit.

use techlog_domain::rules::{Direction, Wait, metric_in_expression};

use crate::proposal::{Declaration, ProposedRule};
use crate::samples::{MetricSamples, SampleSeries};
use crate::signal::Signal;
use crate::statistics::mean_and_spread;

/// What a limit is counted from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LimitReference {
    /// The limit is one fixed number for all assets.
    Zero,
    /// The asset's own baseline, in the metric's unit.
    Baseline(Wait),
    /// The asset's own baseline, with the limit counted in standard deviations of that baseline.
    Spreads(Wait),
}

/// An asset's baseline, as the rules worker would learn it.
pub struct LearntBaseline {
    /// How many values the baseline was learnt from.
    pub count: usize,
    /// The index of the first value at which the baseline is known.
    pub known_from: usize,
    pub mean: f64,
    pub spread: f64,
}

impl LearntBaseline {
    /// None if the series ends first, or gives it less than two values.
    pub fn from(series: &SampleSeries, length: Wait) -> Option<LearntBaseline> {
        let (count, known_from) = match length {
            Wait::Samples(count) => (count, count - 1),
            Wait::Time(span) => {
                let end = *series.times.first()? + span;
                let count = series.times.partition_point(|at| *at < end);
                (count, count)
            }
        };
        let values = series.values.get(..count).filter(|_| count >= 2 && known_from < series.values.len())?;
        let (mean, spread) = mean_and_spread(values);
        Some(LearntBaseline { count, known_from, mean, spread })
    }
}

impl LimitReference {
    fn length(self) -> Option<Wait> {
        match self {
            LimitReference::Zero => None,
            LimitReference::Baseline(length) | LimitReference::Spreads(length) => Some(length),
        }
    }

    /// Adds the series' `signal` as it is counted from here. It is NaN while the baseline is unknown.
    pub fn append_to(self, results: &mut Vec<f32>, series: &SampleSeries, signal: &[f32]) {
        let Some(length) = self.length() else { return results.extend(signal) };
        let learnt = LearntBaseline::from(series, length);
        let known_from = learnt.as_ref().map_or(signal.len(), |learnt| learnt.known_from);
        results.extend(std::iter::repeat_n(f32::NAN, known_from));
        let Some(LearntBaseline { mean, spread, .. }) = learnt else { return };
        // With no spread, any change at all is beyond every limit.
        let scale = if self == LimitReference::Spreads(length) { (1.0 / spread).min(f64::MAX) } else { 1.0 };
        results.extend(signal[known_from..].iter().map(|value| ((f64::from(*value) - mean) * scale) as f32));
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LimitPair {
    pub fires: f64,
    pub clears: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CandidateRule {
    pub metric: usize,
    pub signal: Signal,
    pub reference: LimitReference,
    pub direction: Direction,
    /// It clears at this share of the way from the normal level to its limit.
    pub clears_at_share: f64,
}

impl CandidateRule {
    /// What must be added to a result of its signal to give the number that a rule sees.
    pub fn origin(&self, metric: &MetricSamples) -> f64 {
        let is_level = matches!((self.signal, self.reference), (Signal::Average(_), LimitReference::Zero));
        metric.origin.filter(|_| is_level).unwrap_or_default()
    }

    pub fn declaration(&self, metric: &MetricSamples) -> Declaration {
        Declaration::of(metric, self.reference.length())
    }

    pub fn rule(&self, metric: &MetricSamples, LimitPair { fires, clears }: LimitPair) -> ProposedRule {
        let name = metric_in_expression(&metric.name);
        let side = |limit: f64| {
            let (sign, distance) = (if limit < 0.0 { '-' } else { '+' }, limit.abs());
            match self.reference {
                LimitReference::Zero => limit.to_string(),
                _ if limit == 0.0 => format!("baseline({name})"),
                LimitReference::Baseline(_) => format!("baseline({name}) {sign} {distance}"),
                LimitReference::Spreads(_) => format!("baseline({name}) {sign} {distance} * spread({name})"),
            }
        };
        let (beyond, back) = if self.direction == Direction::Above { (">", "<=") } else { ("<", ">=") };
        let word = match (self.signal, self.direction) {
            (Signal::Average(_), Direction::Above) => "high",
            (Signal::Average(_), Direction::Below) => "low",
            (Signal::Stddev(_), Direction::Above) => "unsteady",
            (Signal::Stddev(_), Direction::Below) => "flat",
            (Signal::Slope(_), Direction::Above) => "rising",
            (Signal::Slope(_), Direction::Below) => "falling",
        };
        let signal = self.signal.written(&name);
        ProposedRule {
            when: format!("{signal} {beyond} {}", side(fires)),
            clear: format!("{signal} {back} {}", side(clears)),
            ..ProposedRule::on(&metric.name, word)
        }
    }
}
