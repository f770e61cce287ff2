//! Where one asset's readings are among those in memory, in time order.
//!
//! Most come in order, or close to it, or newest first. A queue takes those for far less than a tree.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{Range, RangeInclusive};

use techlog_model::Time;
use techlog_model::readings::Head;
use techlog_model::records::observation::RowKey;

/// Rough costs of one reading.
const ENTRY_BYTES: usize = 10;
const STRAY_BYTES: usize = 48;
/// A reading that belongs further than this from both ends of the queue is a stray.
const MOST_MOVED: usize = 1_024;

/// The readings themselves lie far apart, so a search looks at one only where the seconds are equal.
#[derive(Clone, Copy)]
struct QueuedReading {
    second: u32,
    index: u32,
}

/// Clamped to a `u32`, so times before 1970 or after 2105 share a value. It still never falls as time goes
/// on.
#[inline]
fn second_of(at: Time) -> u32 {
    (at.micros() / 1_000_000).clamp(0, u32::MAX.into()) as u32
}

#[derive(Default)]
pub struct TimeIndex {
    queue: VecDeque<QueuedReading>,
    /// The key of the last in the queue, kept here so that adding one reads nothing else.
    last: Option<RowKey>,
    strays: BTreeMap<RowKey, u32>,
}

impl TimeIndex {
    /// Takes the reading that is to follow `heads`. Gives roughly how much memory that costs.
    #[inline]
    pub fn add(&mut self, key: RowKey, heads: &[Head]) -> usize {
        let entry = QueuedReading { second: second_of(key.0), index: heads.len() as u32 };
        if self.last < Some(key) {
            self.last = Some(key);
            self.queue.push_back(entry);
            return ENTRY_BYTES;
        }
        let place = self.count_before(key, heads, self.queue.len());
        if place.min(self.queue.len() - place) > MOST_MOVED {
            self.strays.insert(key, entry.index);
            return STRAY_BYTES;
        }
        self.queue.insert(place, entry);
        ENTRY_BYTES
    }

    /// How many of the first `among` in the queue come before the key. It looks at the ends first.
    fn count_before(&self, key: RowKey, heads: &[Head], among: usize) -> usize {
        let second = second_of(key.0);
        let is_before = |place: usize| {
            let entry = self.queue[place];
            entry.second < second || entry.second == second && heads[entry.index as usize].key() < key
        };
        if among == 0 || is_before(among - 1) {
            return among;
        } else if !is_before(0) {
            return 0;
        }
        // From here on, `low` is before the key and `high` is not.
        let (mut low, mut high, mut stride) = (0, among - 1, 1);
        while high - low > 1 {
            let place = high - stride.min((high - low) / 2);
            (low, high) = if is_before(place) { (place, high) } else { (low, place) };
            stride = stride.saturating_mul(4);
        }
        high
    }

    fn places(&self, range: &RangeInclusive<RowKey>, heads: &[Head]) -> Range<usize> {
        let (at, position) = *range.end();
        let end = match self.last <= Some(*range.end()) {
            true => self.queue.len(),
            false => self.count_before((at, position.saturating_add(1)), heads, self.queue.len()),
        };
        self.count_before(*range.start(), heads, end)..end
    }

    /// The indexes of the queue's readings in a range, in time order.
    pub fn queued(
        &self,
        range: &RangeInclusive<RowKey>,
        heads: &[Head],
    ) -> impl DoubleEndedIterator<Item = usize> + Clone + use<'_> {
        self.queue.range(self.places(range, heads)).map(|entry| entry.index as usize)
    }

    /// The indexes of the strays in a range, in time order. The range must not be empty.
    pub fn strays(&self, range: RangeInclusive<RowKey>) -> impl DoubleEndedIterator<Item = usize> {
        self.strays.range(range).map(|(_, index)| *index as usize)
    }

    /// In no order.
    pub fn all(&self) -> impl Iterator<Item = usize> {
        self.queue
            .iter()
            .map(|entry| entry.index)
            .chain(self.strays.values().copied())
            .map(|index| index as usize)
    }
}
