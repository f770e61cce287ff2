//! Gathers one asset's readings from wherever they are.

use std::ops::RangeInclusive;

use techlog_model::SortOrder;
use techlog_model::readings::{Head, StoredReadings};
use techlog_model::records::observation::RowKey;

/// The first readings of a range, by time.
pub struct TimeSearch<'a> {
    pub asset: &'a str,
    /// It narrows once enough have been found.
    pub range: RangeInclusive<RowKey>,
    pub order: SortOrder,
    pub limit: usize,
    /// Later readings are passed over.
    pub position: u64,
    found: StoredReadings,
}

impl<'a> TimeSearch<'a> {
    pub fn new(
        asset: &'a str,
        range: RangeInclusive<RowKey>,
        order: SortOrder,
        limit: usize,
        position: u64,
    ) -> Self {
        TimeSearch { asset, range, order, limit, position, found: StoredReadings::new(asset.into()) }
    }

    #[inline]
    pub fn meets(&self, first: RowKey, last: RowKey) -> bool {
        first <= *self.range.end() && *self.range.start() <= last && !self.range.is_empty() && self.limit > 0
    }

    /// For readings that are stored in time order.
    pub fn take_sorted(&mut self, stored: &StoredReadings) {
        let heads = stored.heads();
        if heads.first().zip(heads.last()).is_some_and(|(first, last)| self.meets(first.key(), last.key())) {
            let start = heads.partition_point(|head| head.key() < *self.range.start());
            let count = heads[start..].partition_point(|head| head.key() <= *self.range.end());
            self.take(stored, start..start + count);
        }
    }

    /// `indexes` are those within the range, in time order.
    pub fn take(&mut self, stored: &StoredReadings, indexes: impl DoubleEndedIterator<Item = usize>) {
        let (order, limit, position) = (self.order, self.limit, self.position);
        let key = |stored: &StoredReadings, index: usize| stored.heads()[index].key();
        let most = indexes.size_hint().0.min(limit);
        let mut new = order.apply(indexes).filter(|index| key(stored, *index).1 <= position).peekable();
        let Some(first) = new.peek().map(|index| key(stored, *index)) else { return };
        let follows = self.found.heads().last().is_none_or(|last| order.compare(&last.key(), &first).is_lt());
        let old = if follows {
            StoredReadings::default()
        } else {
            std::mem::replace(&mut self.found, StoredReadings::new(self.asset.into()))
        };
        self.found.reserve(most + old.len(), 3 * most);
        let mut kept = (0..old.len()).peekable();
        while self.found.len() < limit {
            let comes_first = |index: &usize| {
                new.peek().is_none_or(|new| order.compare(&key(&old, *index), &key(stored, *new)).is_lt())
            };
            let Some((reading, recording)) = kept
                .next_if(comes_first)
                .map(|index| old.get(index))
                .or_else(|| new.next().map(|index| stored.get(index)))
            else {
                return;
            };
            self.found.push(&reading, recording);
        }
        self.range = match (self.found.heads().last(), order) {
            (Some(last), SortOrder::Ascending) => *self.range.start()..=last.key(),
            (Some(last), SortOrder::Descending) => last.key()..=*self.range.end(),
            (None, _) => return,
        };
    }

    pub fn into_page(self) -> StoredReadings {
        self.found
    }
}

/// The first readings of a range, by position.
pub struct PositionSearch {
    /// It narrows once enough have been found.
    positions: RangeInclusive<u64>,
    pub order: SortOrder,
    limit: usize,
    found: Vec<RowKey>,
}

impl PositionSearch {
    pub fn new(positions: RangeInclusive<u64>, order: SortOrder, limit: usize) -> Self {
        PositionSearch { positions, order, limit, found: Vec::new() }
    }

    pub fn meets(&self, (first, last): (u64, u64)) -> bool {
        first <= *self.positions.end() && *self.positions.start() <= last
    }

    pub fn take<'h>(&mut self, heads: impl Iterator<Item = &'h Head>) {
        self.found.extend(heads.map(Head::key).filter(|(_, position)| self.positions.contains(position)));
        self.found.sort_by(|a, b| self.order.compare(&a.1, &b.1));
        self.found.truncate(self.limit);
        self.positions = match (self.found.last().filter(|_| self.found.len() == self.limit), self.order) {
            (Some((_, last)), SortOrder::Ascending) => *self.positions.start()..=*last,
            (Some((_, last)), SortOrder::Descending) => *last..=*self.positions.end(),
            (None, _) => return,
        };
    }

    pub fn into_keys(self) -> Vec<RowKey> {
        self.found
    }
}
