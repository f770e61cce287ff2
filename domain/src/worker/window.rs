//! A sliding window in constant time for each sample, on average.
//!
//! It is a queue made of two stacks of summaries. Nothing is ever subtracted, so a huge value that
//! has left the window leaves no rounding error behind.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::expression::Doubt;
use crate::rules::{Aggregate, Wait};
use crate::{Time, limits};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Sample {
    pub at: Time,
    pub value: f64,
    /// The position of its observation.
    pub source: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Summary {
    sum: f64,
    min: f64,
    max: f64,
}

impl Default for Summary {
    fn default() -> Self {
        Summary { sum: 0.0, min: f64::INFINITY, max: f64::NEG_INFINITY }
    }
}

impl Summary {
    fn with(self, value: f64) -> Summary {
        self.merge(Summary { sum: value, min: value, max: value })
    }

    fn merge(self, other: Summary) -> Summary {
        Summary { sum: self.sum + other.sum, min: self.min.min(other.min), max: self.max.max(other.max) }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Window {
    samples: VecDeque<Sample>,
    /// For the older samples, newest first: each entry sums its sample and the entries before it.
    older: Vec<Summary>,
    newer: Summary,
    /// The time of the last sample that was dropped for want of room, while it belongs in the window.
    overflowed_at: Option<Time>,
}

impl Window {
    pub fn push(&mut self, length: Wait, sample: Sample) {
        self.advance(length, sample.at);
        let room = if let Wait::Samples(count) = length { count } else { limits::WINDOW_SAMPLES };
        if self.samples.len() >= room {
            self.overflowed_at = self.pop().filter(|_| matches!(length, Wait::Time(_)));
        }
        self.samples.push_back(sample);
        self.newer = self.newer.with(sample.value);
    }

    pub fn advance(&mut self, length: Wait, now: Time) {
        let Wait::Time(span) = length else { return };
        while self.samples.front().is_some_and(|oldest| now - oldest.at >= span) {
            self.pop();
        }
        self.overflowed_at.take_if(|at| now - *at >= span);
    }

    fn pop(&mut self) -> Option<Time> {
        if self.older.is_empty() {
            let mut summary = Summary::default();
            for sample in self.samples.iter().rev() {
                summary = summary.with(sample.value);
                self.older.push(summary);
            }
            self.newer = Summary::default();
        }
        self.older.pop();
        self.samples.pop_front().map(|sample| sample.at)
    }

    pub fn oldest(&self) -> Option<Time> {
        self.samples.front().map(|sample| sample.at)
    }

    pub fn retain(&mut self, keep: impl Fn(&Sample) -> bool) {
        self.samples.retain(&keep);
        self.overflowed_at.take_if(|at| !keep(&Sample { at: *at, value: 0.0, source: 0 }));
        self.older.clear();
        self.newer =
            self.samples.iter().fold(Summary::default(), |summary, sample| summary.with(sample.value));
    }

    pub fn aggregate(&self, length: Wait, aggregate: Aggregate) -> Result<f64, Doubt> {
        let count = self.samples.len();
        match length {
            Wait::Samples(wanted) if count < wanted => return Err(Doubt::WindowNotFull),
            _ if self.overflowed_at.is_some() => return Err(Doubt::WindowOverflowed),
            _ => {}
        }
        let all = self.older.last().map_or(self.newer, |older| older.merge(self.newer));
        match (aggregate, self.samples.front().zip(self.samples.back())) {
            (Aggregate::Count, _) => Ok(count as f64),
            (_, None) => Err(Doubt::WindowEmpty),
            (Aggregate::Avg, _) if !all.sum.is_finite() => Err(Doubt::NotFinite),
            // The mean of equal values must be that value, whatever the rounding of their sum.
            (Aggregate::Avg, _) => Ok((all.sum / count as f64).max(all.min).min(all.max)),
            (Aggregate::Min, _) => Ok(all.min),
            (Aggregate::Max, _) => Ok(all.max),
            (Aggregate::Delta, Some((first, last))) => Ok(last.value - first.value),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Span;

    fn sample(second: i64, value: f64) -> Sample {
        Sample { at: Time::MIN + Span::seconds(second), value, source: 1 }
    }

    #[test]
    fn a_spike_that_has_left_leaves_no_error() {
        let (mut window, length) = (Window::default(), Wait::Samples(2));
        for (second, value) in (0..).zip([1e18, 1.0, 2.0, 4.0]) {
            window.push(length, sample(second, value));
        }
        assert_eq!(window.aggregate(length, Aggregate::Avg), Ok(3.0));
    }

    #[test]
    fn a_time_window_that_outgrows_the_limit_is_unknown_until_the_excess_has_passed() {
        let (mut window, length) = (Window::default(), Wait::Time(Span::seconds(10)));
        (0..=limits::WINDOW_SAMPLES).for_each(|_| window.push(length, sample(0, 1.0)));
        assert_eq!(window.aggregate(length, Aggregate::Count), Err(Doubt::WindowOverflowed));
        window.push(length, sample(10, 7.0));
        assert_eq!(window.aggregate(length, Aggregate::Avg), Ok(7.0));
    }
}
