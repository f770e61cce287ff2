//! Sliding windows: of samples, or of the steps of a metric that is sent only on change.

mod samples;
mod steps;

use std::ops::RangeInclusive;

pub use samples::Sample;
use samples::SampleWindow;
use serde::{Deserialize, Serialize};
use steps::StepWindow;
use techlog_model::Time;
use techlog_rules::{Aggregate, Wait, WindowSpec};

use crate::doubt::Doubt;

#[derive(Clone, Serialize, Deserialize)]
pub enum Window {
    Samples(SampleWindow),
    Steps(Box<StepWindow>),
}

impl Window {
    pub fn new(spec: &WindowSpec) -> Window {
        match spec.holds_for {
            Some(_) => Window::Steps(Box::default()),
            None => Window::Samples(SampleWindow::default()),
        }
    }

    /// Takes the metric's next value, which is None if it is no known number.
    #[inline]
    pub fn take(&mut self, spec: &WindowSpec, at: Time, value: Option<f64>) {
        match (self, value) {
            (Window::Samples(window), Some(value)) => window.push(spec.length, Sample { at, value }),
            (Window::Samples(window), None) => window.advance(spec.length, at),
            (Window::Steps(window), _) => window.take(spec, at, value),
        }
    }

    /// Takes a value from before a repair. Only one that is sent on change still counts.
    pub fn carry_over(&mut self, spec: &WindowSpec, (at, value): (Time, Option<f64>), repaired_at: Time) {
        if let Window::Steps(window) = self {
            window.carry_over(spec, (at, value), repaired_at);
        }
    }

    #[inline]
    pub fn advance(&mut self, spec: &WindowSpec, now: Time) {
        match (self, spec.length) {
            (Window::Samples(window), length) => window.advance(length, now),
            (Window::Steps(window), Wait::Time(span)) => window.advance(now - span),
            (Window::Steps(_), Wait::Samples(_)) => {}
        }
    }

    /// It must have been advanced to `now`.
    #[inline]
    pub fn aggregate(&self, spec: &WindowSpec, aggregate: Aggregate, now: Time) -> Result<f64, Doubt> {
        match (self, spec.length) {
            (Window::Samples(window), _) => window.aggregate(spec, aggregate, now),
            (Window::Steps(window), Wait::Time(span)) => window.aggregate(spec, aggregate, now - span..=now),
            (Window::Steps(_), Wait::Samples(_)) => Err(Doubt::WindowEmpty),
        }
    }

    #[inline]
    pub fn prefetch(&self) {
        if let Window::Samples(window) = self {
            window.prefetch();
        }
    }

    /// The time of its first value.
    pub fn oldest(&self) -> Option<Time> {
        match self {
            Window::Samples(window) => window.oldest(),
            Window::Steps(window) => window.oldest(),
        }
    }

    /// False if no value from these times can bear on it any more.
    pub fn may_hold(&self, spec: &WindowSpec, times: &RangeInclusive<Time>, now: Time) -> bool {
        match (self, spec.length) {
            (Window::Samples(_), Wait::Time(span))
                if spec.must_be_full && now - *times.end() < span + span =>
            {
                true
            }
            (Window::Samples(window), _) => window.may_hold(times),
            (Window::Steps(window), Wait::Time(span)) => {
                // It has also cut short the step before it. That is over once a later value is in force at the start.
                !window.oldest().is_some_and(|oldest| *times.end() < oldest && oldest <= now - span)
            }
            (Window::Steps(_), Wait::Samples(_)) => false,
        }
    }

    pub fn retain(&mut self, keep: impl Fn(Time) -> bool) {
        match self {
            Window::Samples(window) => window.retain(keep),
            Window::Steps(window) => window.retain(keep),
        }
    }
}
