//! A sliding window of samples, in constant time for each sample, on average.
//!
//! A long one is a queue made of two stacks of summaries. Nothing is ever subtracted, so a huge value that
//! has left the window leaves no rounding error behind.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use techlog_model::cache::prefetch;
use techlog_model::{Time, limits};
use techlog_rules::{Aggregate, Wait, WindowSpec};

use super::totals::SampleTotals;
use crate::doubt::Doubt;

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub at: Time,
    pub value: f64,
}

/// What a window works out of its samples. The default is that of none.
pub trait Summary: Copy + Default {
    fn with(self, sample: Sample) -> Self;
    fn merge(self, other: Self) -> Self;

    #[inline(always)]
    fn of<'s>(samples: impl Iterator<Item = &'s Sample>) -> Self {
        samples.fold(Self::default(), |summary, sample| summary.with(*sample))
    }
}

/// Up to this many samples are summed anew each time, without stacks. That halves the size of a window, and
/// windows are most of a large fleet's memory.
const SHORT: usize = 32;

/// What a long window keeps beside its samples.
#[derive(Clone, Default)]
struct Stacks<S> {
    /// For the older samples, newest first: each entry sums its sample and the entries before it.
    older: Vec<S>,
    newer: S,
}

impl<S: Summary> Stacks<S> {
    fn of(samples: &VecDeque<Sample>, older: usize) -> Box<Self> {
        let running = samples.range(..older).rev().scan(S::default(), |so_far, sample| {
            *so_far = so_far.with(*sample);
            Some(*so_far)
        });
        Box::new(Stacks { older: running.collect(), newer: S::of(samples.range(older..)) })
    }
}

#[derive(Clone, Default)]
pub struct SampleWindow<S> {
    samples: VecDeque<Sample>,
    stacks: Option<Box<Stacks<S>>>,
    /// The time of the last sample that left. If it still belongs in the window, there was no room for it.
    dropped_at: Option<Time>,
}

impl<S: Summary> SampleWindow<S> {
    #[inline]
    pub fn push(&mut self, length: Wait, sample: Sample) {
        self.advance(length, sample.at);
        let room = if let Wait::Samples(count) = length { count } else { limits::WINDOW_SAMPLES };
        if self.samples.len() >= room {
            self.pop();
        }
        if self.samples.len() == self.samples.capacity() {
            self.grow(length, sample.at);
        }
        self.samples.push_back(sample);
        match &mut self.stacks {
            Some(stacks) => stacks.newer = stacks.newer.with(sample),
            None => self.restack(0),
        }
    }

    /// Takes a late sample into a window that has been advanced to `now`.
    pub fn insert(&mut self, length: Wait, sample: Sample, now: Time) {
        let place = self.samples.partition_point(|held| held.at <= sample.at);
        match length {
            Wait::Time(span) if now - sample.at >= span => {
                self.dropped_at = self.dropped_at.max(Some(sample.at))
            }
            Wait::Samples(count) if self.samples.len() >= count && place == 0 => {}
            _ => {
                let room = if let Wait::Samples(count) = length { count } else { limits::WINDOW_SAMPLES };
                self.samples.insert(place, sample);
                if self.samples.len() > room {
                    self.dropped_at = self.samples.pop_front().map(|oldest| oldest.at);
                }
                self.restack(0);
            }
        }
    }

    /// Goes straight to the likely size, since many small steps would fragment the heap.
    fn grow(&mut self, length: Wait, now: Time) {
        let held = self.samples.len();
        let likely = match (length, self.oldest()) {
            (Wait::Samples(count), _) => count,
            (Wait::Time(span), Some(oldest)) => {
                (span.micros() / (now - oldest).micros().max(1)).min(SHORT as i64) as usize * held
            }
            (Wait::Time(_), None) => 1,
        };
        self.samples.reserve_exact(likely.min(SHORT).saturating_sub(held).max(held / 4 + 1));
    }

    #[inline]
    pub fn advance(&mut self, length: Wait, now: Time) {
        let Wait::Time(span) = length else { return };
        while self.oldest().is_some_and(|oldest| now - oldest >= span) {
            self.pop();
        }
    }

    fn pop(&mut self) {
        self.dropped_at = self.samples.pop_front().map(|oldest| oldest.at);
        if self.stacks.as_mut().is_some_and(|stacks| stacks.older.pop().is_none()) {
            self.restack(self.samples.len());
        }
    }

    fn restack(&mut self, older: usize) {
        self.stacks = (self.samples.len() > SHORT).then(|| Stacks::of(&self.samples, older));
    }

    /// Prefetches all of a short window, and only the ends of a long one, since that is what will be read.
    #[inline]
    pub fn prefetch(&self) {
        let (older, newer) = self.samples.as_slices();
        match &self.stacks {
            None => [older, newer].into_iter().for_each(prefetch),
            Some(stacks) => {
                prefetch(&**stacks);
                self.samples.front().into_iter().chain(self.samples.back()).for_each(prefetch);
            }
        }
    }

    pub fn oldest(&self) -> Option<Time> {
        self.samples.front().map(|sample| sample.at)
    }

    /// False if it certainly has no sample from these times.
    pub fn may_hold(&self, times: &RangeInclusive<Time>) -> bool {
        let ends = self.samples.front().zip(self.samples.back());
        ends.is_some_and(|(oldest, newest)| oldest.at <= *times.end() && *times.start() <= newest.at)
    }

    pub fn retain(&mut self, keep: impl Fn(Time) -> bool) {
        self.samples.retain(|sample| keep(sample.at));
        self.dropped_at.take_if(|at| !keep(*at));
        self.restack(0);
    }

    /// Takes out the sample of a retracted observation, if it gave one. The sums start again either
    /// way, as they did in every semantics, so that an average keeps its last digit in a replay.
    pub fn remove(&mut self, sample: Option<Sample>) {
        let place = self.samples.iter().position(|held| Some(*held) == sample);
        place.and_then(|index| self.samples.remove(index));
        self.restack(0);
    }

    /// Each aggregate works out only the part that it uses, once this is inlined.
    #[inline(always)]
    pub fn summary(&self) -> S {
        match self.stacks.as_deref() {
            Some(Stacks { older, newer }) => older.last().map_or(*newer, |older| older.merge(*newer)),
            None => S::of(self.samples.iter()),
        }
    }

    /// Whether it holds all that its length asks for.
    #[inline(always)]
    pub fn check_whole(&self, spec: &WindowSpec, now: Time) -> Result<(), Doubt> {
        let dropped_within = |span| self.dropped_at.is_some_and(|at| now - at < span);
        match spec.length {
            Wait::Samples(wanted) if self.samples.len() < wanted => Err(Doubt::WindowNotFull),
            Wait::Time(span) if dropped_within(span) => Err(Doubt::WindowOverflowed),
            Wait::Time(span) if spec.must_be_full && !dropped_within(span + span) => {
                Err(Doubt::WindowNotFull)
            }
            _ => Ok(()),
        }
    }
}

impl SampleWindow<SampleTotals> {
    fn mean(&self) -> Result<f64, Doubt> {
        // A mean that lies between two of the newest samples needs no clamping, which spares finding the
        // extremes.
        let (mean, newest) =
            (self.summary().sum / self.samples.len() as f64, self.samples.iter().rev().take(8));
        match newest.clone().any(|sample| sample.value < mean)
            && newest.clone().any(|sample| sample.value > mean)
        {
            true => Ok(mean),
            false => self.summary().mean(self.samples.len()),
        }
    }

    pub fn aggregate(&self, spec: &WindowSpec, aggregate: Aggregate, now: Time) -> Result<f64, Doubt> {
        self.check_whole(spec, now)?;
        match (aggregate, self.samples.front().zip(self.samples.back())) {
            (Aggregate::Count, _) => Ok(self.samples.len() as f64),
            (_, None) => Err(Doubt::WindowEmpty),
            (Aggregate::Avg, _) => self.mean(),
            (Aggregate::Min, _) => Ok(self.summary().min),
            (Aggregate::Max, _) => Ok(self.summary().max),
            (Aggregate::Delta, Some((first, last))) => Ok(last.value - first.value),
            (Aggregate::Stddev | Aggregate::Slope, _) => Err(Doubt::TooFewValues),
        }
    }
}

/// A window in a snapshot: the size of the older stack, `dropped_at`, and the samples with their times
/// delta-coded. The summaries are rebuilt from these, the same to the last bit.
type PackedWindow = (Option<usize>, Option<Time>, Vec<(i64, f64)>);

/// Codes a series by the changes in its step, which are small for regular times. Holds the last number and
/// step.
#[derive(Default)]
struct DeltaCoder(i64, i64);

impl DeltaCoder {
    fn pack(&mut self, number: i64) -> i64 {
        let change = number.wrapping_sub(self.0).wrapping_sub(self.1);
        self.unpack(change);
        change
    }

    fn unpack(&mut self, change: i64) -> i64 {
        self.1 = self.1.wrapping_add(change);
        self.0 = self.0.wrapping_add(self.1);
        self.0
    }
}

impl<T> Serialize for SampleWindow<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut times = DeltaCoder::default();
        let pack = |sample: &Sample| (times.pack(sample.at.micros()), sample.value);
        let older = self.stacks.as_ref().map(|stacks| stacks.older.len());
        let packed: PackedWindow = (older, self.dropped_at, self.samples.iter().map(pack).collect());
        packed.serialize(serializer)
    }
}

impl<'de, S: Summary> Deserialize<'de> for SampleWindow<S> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (older, dropped_at, packed) = PackedWindow::deserialize(deserializer)?;
        let mut times = DeltaCoder::default();
        let unpack = |(at, value)| {
            let at = Time::saturating_from_micros(times.unpack(at));
            Sample { at, value }
        };
        let samples: VecDeque<Sample> = packed.into_iter().map(unpack).collect();
        let stacks = older.map(|older| Stacks::of(&samples, older.min(samples.len())));
        Ok(SampleWindow { samples, stacks, dropped_at })
    }
}

#[cfg(test)]
mod tests {
    use techlog_model::Span;

    use super::*;

    fn sample(second: i64, value: f64) -> Sample {
        Sample { at: Time::MIN + Span::seconds(second), value }
    }

    fn aggregate(
        window: &SampleWindow<SampleTotals>,
        length: Wait,
        aggregate: Aggregate,
    ) -> Result<f64, Doubt> {
        let spec =
            WindowSpec { metric: 0, length, must_be_full: false, holds_for: None, keeps_moments: false };
        window.aggregate(&spec, aggregate, window.samples.back().unwrap().at)
    }

    #[test]
    fn a_spike_that_has_left_leaves_no_error() {
        let (mut window, length) = (SampleWindow::default(), Wait::Samples(2));
        for (second, value) in (0..).zip([1e18, 1.0, 2.0, 4.0]) {
            window.push(length, sample(second, value));
        }
        assert_eq!(aggregate(&window, length, Aggregate::Avg), Ok(3.0));
    }

    #[test]
    fn a_snapshot_changes_no_later_average() {
        let (mut window, length) = (SampleWindow::default(), Wait::Samples(SHORT + 5));
        for second in 0..200 {
            let mut restored: SampleWindow<SampleTotals> =
                postcard::from_bytes(&postcard::to_stdvec(&window).unwrap()).unwrap();
            for window in [&mut window, &mut restored] {
                window.push(length, sample(second, 1.0 / (second + 3) as f64));
            }
            assert_eq!(
                aggregate(&restored, length, Aggregate::Avg),
                aggregate(&window, length, Aggregate::Avg)
            );
            assert_eq!(restored.oldest(), window.oldest());
        }
    }

    #[test]
    fn a_window_that_grows_long_and_short_again_holds_just_its_span() {
        let (mut window, length, mut seconds) =
            (SampleWindow::default(), Wait::Time(Span::seconds(50)), Vec::new());
        let value = |second: &i64| (second * 37 % 101) as f64;
        for second in (0..900).filter(|second| second / 150 % 2 == 0 || second % 7 == 0) {
            window.push(length, sample(second, value(&second)));
            seconds.push(second);
            seconds.retain(|earlier| second - earlier < 50);
            let values = || seconds.iter().map(value);
            let expected = [
                (Aggregate::Avg, values().sum::<f64>() / seconds.len() as f64),
                (Aggregate::Min, values().fold(f64::MAX, f64::min)),
                (Aggregate::Max, values().fold(f64::MIN, f64::max)),
            ];
            for (aggregate, expected) in expected {
                assert_eq!(self::aggregate(&window, length, aggregate), Ok(expected), "{second}");
            }
        }
    }

    #[test]
    fn a_time_window_that_outgrows_the_limit_is_unknown_until_the_excess_has_passed() {
        let (mut window, length) = (SampleWindow::default(), Wait::Time(Span::seconds(10)));
        (0..=limits::WINDOW_SAMPLES).for_each(|_| window.push(length, sample(0, 1.0)));
        assert_eq!(aggregate(&window, length, Aggregate::Count), Err(Doubt::WindowOverflowed));
        window.push(length, sample(10, 7.0));
        assert_eq!(aggregate(&window, length, Aggregate::Avg), Ok(7.0));
    }
}
