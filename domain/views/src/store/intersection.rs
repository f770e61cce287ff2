//! Finds the records that have several facets at once.

use std::rc::Rc;

use techlog_model::{Id, Kind, SortOrder, Time};

use super::Facet;

use crate::store::{Key, KeyValue, RecordTable, View};

/// Walks the ids under one prefix, and can leap ahead.
struct Walk<'a> {
    view: &'a dyn View,
    prefix: Key,
    order: SortOrder,
    /// The entries that have been fetched, in reverse so that the next can be popped.
    page: Vec<KeyValue>,
    page_size: usize,
    exhausted: bool,
}

impl Walk<'_> {
    /// The first entry whose key, less the prefix, is at `from` or beyond it.
    fn leap(&mut self, from: &[u8]) -> Option<(&[u8], &[u8])> {
        let (order, skipped) = (self.order, self.prefix.len());
        let is_passed = |(key, _): &mut KeyValue| order.compare(&key[skipped..], from).is_lt();
        while self.page.pop_if(is_passed).is_some() {}
        if self.page.is_empty() && !self.exhausted {
            let (mut range, key) = (self.prefix.all(), [&self.prefix[..], from].concat());
            match order {
                SortOrder::Ascending => range.start = key,
                SortOrder::Descending => range.end = [&key[..], &[0]].concat(),
            }
            self.page = self.view.scan(&range, order, self.page_size);
            self.page.reverse();
            self.exhausted = self.page.len() < self.page_size;
            self.page_size = (self.page_size * 2).min(64);
        }
        self.page.last().map(|(key, value)| (&key[skipped..], &value[..]))
    }
}

/// The ids of a kind that have every facet, as [`Key::id`] writes them. It is a leapfrog join: each index in
/// turn skips ahead to the candidate that the others have reached.
pub(crate) struct Intersection<'a> {
    walks: Vec<Walk<'a>>,
    /// Limits the search to the blocks of a hundred ids that have a record in this period.
    period: Option<(Walk<'a>, Time, Time)>,
    /// These ids are searched, and no others.
    among: Option<SortedIds>,
    order: SortOrder,
    from: Vec<u8>,
}

/// Ids in the form that [`Key::id`] writes, in ascending order.
pub(crate) type SortedIds = Rc<Vec<Vec<u8>>>;

/// Greater than any id's key, since no text has this byte.
const BEYOND: u8 = u8::MAX;

impl<'a> Intersection<'a> {
    pub fn new(view: &'a dyn View, kind: Kind, facets: &[(Facet, Id)], order: SortOrder) -> Self {
        let prefixes = facets.iter().map(|(facet, value)| Key::facet(kind, *facet, value));
        let prefixes = prefixes.chain(facets.is_empty().then(|| RecordTable::Record.of(kind)));
        let walk = |prefix| Walk { view, prefix, order, page: Vec::new(), page_size: 2, exhausted: false };
        let from = if order == SortOrder::Ascending { Vec::new() } else { vec![BEYOND] };
        Intersection { walks: prefixes.map(walk).collect(), period: None, among: None, order, from }
    }

    pub fn within(mut self, kind: Kind, from: Time, to: Time) -> Self {
        let (view, prefix, order) = (self.walks[0].view, RecordTable::Period.of(kind), self.order);
        self.period =
            Some((Walk { view, prefix, order, page: Vec::new(), page_size: 2, exhausted: false }, from, to));
        self
    }

    pub fn among(self, among: Option<SortedIds>) -> Self {
        Intersection { among, ..self }
    }

    /// The first id to be searched that is the candidate or beyond it.
    fn leap_to_listed(&self, candidate: Vec<u8>) -> Option<Vec<u8>> {
        let Some(listed) = &self.among else { return Some(candidate) };
        let place = match self.order {
            SortOrder::Ascending => listed.partition_point(|id| *id < candidate),
            SortOrder::Descending => listed.partition_point(|id| *id <= candidate).checked_sub(1)?,
        };
        listed.get(place).cloned()
    }

    pub fn resume_after(&mut self, id: &[u8]) {
        self.from = step_past(id, self.order);
    }

    /// The candidate if its block of a hundred meets the period, or else the edge of the next block that
    /// does.
    fn leap_to_period(&mut self, candidate: &[u8]) -> Option<Vec<u8>> {
        let Some((walk, from, to)) = &mut self.period else { return Some(candidate.into()) };
        let (view, order) = (walk.view, self.order);
        let mut next = walk.prefix.clone().hundred(&Key::read_id(candidate))[walk.prefix.len()..].to_vec();
        loop {
            let (hundred, times) = walk.leap(&next)?;
            let (first, last): (Time, Time) = view.unpack(times)?;
            match (first <= *to && *from <= last, order) {
                (true, _) if candidate.starts_with(hundred) => return Some(candidate.into()),
                (true, SortOrder::Ascending) => return Some(hundred.into()),
                (true, SortOrder::Descending) => return Some([hundred, &[BEYOND]].concat()),
                (false, _) => next = step_past(hundred, order),
            }
        }
    }
}

/// The nearest place beyond a key, given that no key is the start of another.
fn step_past(key: &[u8], order: SortOrder) -> Vec<u8> {
    match (order, key.split_last()) {
        (SortOrder::Ascending, _) => [key, &[0]].concat(),
        (SortOrder::Descending, Some((last @ 1.., start))) => [start, &[last - 1, BEYOND]].concat(),
        (SortOrder::Descending, last) => last.map_or(Vec::new(), |(_, start)| start.into()),
    }
}

impl Iterator for Intersection<'_> {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        let (mut agreed, mut turn) = (0, 0);
        loop {
            let walks = self.walks.len();
            let (found, _) = self.walks[turn % walks].leap(&self.from)?;
            agreed = if found == self.from { agreed + 1 } else { 1 };
            let found = found.to_vec();
            turn += 1;
            let in_period = self.leap_to_period(&found)?;
            self.from = self.leap_to_listed(in_period)?;
            if self.from != found {
                agreed = 0;
            } else if agreed == walks {
                self.resume_after(&found);
                return Some(found);
            }
        }
    }
}
