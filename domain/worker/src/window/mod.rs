//! Sliding windows: of samples, or of the steps of a metric that is sent only on change.

mod moments;
mod samples;
mod steps;
mod totals;

use std::ops::RangeInclusive;

pub use moments::{Line, Moments};
use samples::SampleWindow;
pub use samples::{Sample, Summary};
use serde::{Deserialize, Serialize};
use steps::StepWindow;
use techlog_model::Time;
use techlog_rules::{Aggregate, Wait, WindowSpec};
use totals::SampleTotals;

use crate::doubt::Doubt;

#[derive(Clone, Serialize, Deserialize)]
pub enum Window {
    Totals(SampleWindow<SampleTotals>),
    Moments(Box<SampleWindow<Moments>>),
    Steps(Box<StepWindow>),
}

/// A `match` in which both windows of samples have one arm, though their types differ.
macro_rules! by_kind {
    ($window:expr, $samples:pat => $on_samples:expr, $steps:pat => $on_steps:expr $(,)?) => {
        match $window {
            Window::Totals($samples) => $on_samples,
            Window::Moments($samples) => $on_samples,
            Window::Steps($steps) => $on_steps,
        }
    };
}

/// The times that a window of steps covers. It is always one of time.
fn covered(spec: &WindowSpec, now: Time) -> RangeInclusive<Time> {
    match spec.length {
        Wait::Time(span) => now - span..=now,
        Wait::Samples(_) => now..=now,
    }
}

impl Window {
    pub fn new(spec: &WindowSpec) -> Window {
        match spec.holds_for {
            Some(_) => Window::Steps(Box::default()),
            None if spec.keeps_moments => Window::Moments(Box::default()),
            None => Window::Totals(SampleWindow::default()),
        }
    }

    /// Takes the metric's next value, which is None if it is no known number.
    #[inline]
    pub fn take(&mut self, spec: &WindowSpec, at: Time, value: Option<f64>) {
        by_kind!(self,
            samples => match value {
                Some(value) => samples.push(spec.length, Sample { at, value }),
                None => samples.advance(spec.length, at),
            },
            steps => steps.take(spec, at, value),
        )
    }

    /// Takes a value from before a repair. Only one that is sent on change still counts.
    pub fn carry_over(&mut self, spec: &WindowSpec, (at, value): (Time, Option<f64>), repaired_at: Time) {
        if let Window::Steps(window) = self {
            window.carry_over(spec, (at, value), repaired_at);
        }
    }

    /// Takes a late sample into a window of samples that has been advanced to `now`.
    pub fn insert(&mut self, spec: &WindowSpec, sample: Sample, now: Time) {
        by_kind!(self, samples => samples.insert(spec.length, sample, now), _ => {})
    }

    /// Takes a retracted observation's sample, if it gave one, out of a window of samples.
    pub fn remove(&mut self, sample: Option<Sample>) {
        by_kind!(self, samples => samples.remove(sample), _ => {})
    }

    #[inline]
    pub fn advance(&mut self, spec: &WindowSpec, now: Time) {
        by_kind!(self,
            samples => samples.advance(spec.length, now),
            steps => steps.advance(*covered(spec, now).start()),
        )
    }

    /// It must have been advanced to `now`.
    #[inline]
    pub fn aggregate(&self, spec: &WindowSpec, aggregate: Aggregate, now: Time) -> Result<f64, Doubt> {
        match self {
            Window::Totals(samples) => samples.aggregate(spec, aggregate, now),
            _ if aggregate == Aggregate::Slope => self.line(spec, now).map(|line| line.change_per_day),
            Window::Moments(_) => self.moments(spec, now)?.sample_deviation(),
            Window::Steps(steps) => steps.aggregate(spec, aggregate, covered(spec, now)),
        }
    }

    pub fn line(&self, spec: &WindowSpec, now: Time) -> Result<Line, Doubt> {
        self.moments(spec, now)?.line(now)
    }

    fn moments(&self, spec: &WindowSpec, now: Time) -> Result<Moments, Doubt> {
        match self {
            Window::Totals(_) => Err(Doubt::TooFewValues),
            Window::Moments(samples) => samples.check_whole(spec, now).map(|()| samples.summary()),
            Window::Steps(steps) => steps.moments(spec, covered(spec, now)),
        }
    }

    #[inline]
    pub fn prefetch(&self) {
        if let Window::Totals(window) = self {
            window.prefetch();
        }
    }

    /// The time of its first value.
    pub fn oldest(&self) -> Option<Time> {
        by_kind!(self, samples => samples.oldest(), steps => steps.oldest())
    }

    /// False if no value from these times can bear on it any more.
    pub fn may_hold(&self, spec: &WindowSpec, times: &RangeInclusive<Time>, now: Time) -> bool {
        let makes_it_full =
            matches!(spec.length, Wait::Time(span) if spec.must_be_full && now - *times.end() < span + span);
        let start = *covered(spec, now).start();
        by_kind!(self,
            samples => makes_it_full || samples.may_hold(times),
            // A value also cuts short the step before it, so it matters until a later value is in force at
            // the start.
            steps => !steps.oldest().is_some_and(|oldest| *times.end() < oldest && oldest <= start),
        )
    }

    pub fn retain(&mut self, keep: impl Fn(Time) -> bool) {
        by_kind!(self, samples => samples.retain(keep), steps => steps.retain(keep))
    }
}
