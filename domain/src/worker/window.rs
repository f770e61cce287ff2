//! A sliding window in constant time for each sample, on average.
//!
//! It is a queue made of two stacks of summaries. Nothing is ever subtracted, so a huge value that
//! has left the window leaves no rounding error behind.

use std::collections::VecDeque;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::expression::Doubt;
use crate::rules::{Aggregate, Wait};
use crate::{Time, limits};

#[derive(Clone, Copy)]
pub struct Sample {
    pub at: Time,
    pub value: f64,
    /// The position of its observation.
    pub source: u64,
}

#[derive(Clone, Copy)]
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

#[derive(Clone, Default)]
pub struct Window {
    /// Each of the older ones has the summary of itself and the older ones after it.
    samples: VecDeque<(Sample, Summary)>,
    older: usize,
    /// Of all the others.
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
        // Windows are most of a large fleet's memory, and doubling would waste a third of it.
        if self.samples.len() == self.samples.capacity() {
            self.samples.reserve_exact((self.samples.len() / 4).max(2).min(room - self.samples.len()));
        }
        self.samples.push_back((sample, Summary::default()));
        self.newer = self.newer.with(sample.value);
    }

    pub fn advance(&mut self, length: Wait, now: Time) {
        let Wait::Time(span) = length else { return };
        while self.oldest().is_some_and(|oldest| now - oldest >= span) {
            self.pop();
        }
        self.overflowed_at.take_if(|at| now - *at >= span);
    }

    fn pop(&mut self) -> Option<Time> {
        if self.older == 0 {
            self.summarise(self.samples.len());
        }
        self.older = self.older.saturating_sub(1);
        self.samples.pop_front().map(|(sample, _)| sample.at)
    }

    fn summarise(&mut self, older: usize) {
        let mut so_far = Summary::default();
        for (sample, summary) in self.samples.range_mut(..older).rev() {
            so_far = so_far.with(sample.value);
            *summary = so_far;
        }
        let newer = self.samples.range(older..).map(|(sample, _)| sample.value);
        (self.older, self.newer) = (older, newer.fold(Summary::default(), Summary::with));
    }

    pub fn oldest(&self) -> Option<Time> {
        self.samples.front().map(|(sample, _)| sample.at)
    }

    /// Reads what the next sample will need. See [`super::watch::Lane::warm`].
    pub fn warm(&self) -> u64 {
        let ends = [self.samples.front(), self.samples.get(1), self.samples.back()];
        ends.into_iter()
            .flatten()
            .fold(0, |seen, (sample, summary)| seen ^ sample.source ^ summary.max.to_bits())
    }

    pub fn retain(&mut self, keep: impl Fn(&Sample) -> bool) {
        self.samples.retain(|(sample, _)| keep(sample));
        self.overflowed_at.take_if(|at| !keep(&Sample { at: *at, value: 0.0, source: 0 }));
        self.summarise(0);
    }

    pub fn aggregate(&self, length: Wait, aggregate: Aggregate) -> Result<f64, Doubt> {
        let count = self.samples.len();
        match length {
            Wait::Samples(wanted) if count < wanted => return Err(Doubt::WindowNotFull),
            _ if self.overflowed_at.is_some() => return Err(Doubt::WindowOverflowed),
            _ => {}
        }
        let all = self
            .samples
            .front()
            .filter(|_| self.older > 0)
            .map_or(self.newer, |(_, older)| older.merge(self.newer));
        match (aggregate, self.samples.front().zip(self.samples.back())) {
            (Aggregate::Count, _) => Ok(count as f64),
            (_, None) => Err(Doubt::WindowEmpty),
            (Aggregate::Avg, _) if !all.sum.is_finite() => Err(Doubt::NotFinite),
            // The mean of equal values must be that value, whatever the rounding of their sum.
            (Aggregate::Avg, _) => Ok((all.sum / count as f64).max(all.min).min(all.max)),
            (Aggregate::Min, _) => Ok(all.min),
            (Aggregate::Max, _) => Ok(all.max),
            (Aggregate::Delta, Some(((first, _), (last, _)))) => Ok(last.value - first.value),
        }
    }
}

/// In a snapshot: how many are older, the overflow, and each sample with its time and position as
/// steps from the one before. The summaries come out the same, to the last bit.
type Packed = (usize, Option<Time>, Vec<(i64, f64, i64)>);

impl Serialize for Window {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut before = (0, 0);
        let steps = self.samples.iter().map(|(Sample { at, value, source }, _)| {
            let (micros, position) = std::mem::replace(&mut before, (at.micros(), *source as i64));
            (at.micros() - micros, *value, *source as i64 - position)
        });
        let packed: Packed = (self.older, self.overflowed_at, steps.collect());
        packed.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Window {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (older, overflowed_at, steps) = Packed::deserialize(deserializer)?;
        let (mut micros, mut position) = (0_i64, 0_u64);
        let samples = steps.into_iter().map(|(later, value, further)| {
            (micros, position) = (micros.wrapping_add(later), position.wrapping_add_signed(further));
            (Sample { at: Time::saturating_from_micros(micros), value, source: position }, Summary::default())
        });
        let mut window = Window { samples: samples.collect(), overflowed_at, ..Window::default() };
        window.summarise(older.min(window.samples.len()));
        Ok(window)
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
    fn a_snapshot_changes_no_later_average() {
        let (mut window, length) = (Window::default(), Wait::Samples(5));
        for second in 0..40 {
            let mut restored: Window = postcard::from_bytes(&postcard::to_stdvec(&window).unwrap()).unwrap();
            for window in [&mut window, &mut restored] {
                window.push(length, sample(second, 1.0 / (second + 3) as f64));
            }
            assert_eq!(restored.aggregate(length, Aggregate::Avg), window.aggregate(length, Aggregate::Avg));
            assert_eq!(restored.oldest(), window.oldest());
        }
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
