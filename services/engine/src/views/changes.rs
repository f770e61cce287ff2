//! Changes to keys, laid over whatever is below them.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::Bound;

use techlog_domain::store::{Entry, KeyRange, Order};

use super::arena::{Arena, Slice};

/// A rough cost of one entry beyond its value.
const ENTRY_BYTES: usize = 112;
const SHORT_BYTES: usize = 31;

/// Most keys are short. Kept in the tree's own nodes, they are compared without a cache miss each.
#[derive(PartialEq, Eq)]
struct Key {
    /// The first bytes, padded with zeros, and then their count, or one more if there are more.
    head: [u8; SHORT_BYTES + 1],
    long: Option<Box<[u8]>>,
}

impl Key {
    fn new(bytes: &[u8]) -> Key {
        let (mut head, short) = ([0; SHORT_BYTES + 1], bytes.len().min(SHORT_BYTES));
        head[..short].copy_from_slice(&bytes[..short]);
        head[SHORT_BYTES] = bytes.len().min(SHORT_BYTES + 1) as u8;
        Key { head, long: (bytes.len() > SHORT_BYTES).then(|| bytes.into()) }
    }

    fn bytes(&self) -> &[u8] {
        self.long.as_deref().unwrap_or_else(|| &self.head[..self.head[SHORT_BYTES].into()])
    }
}

impl Ord for Key {
    #[inline]
    fn cmp(&self, other: &Key) -> Ordering {
        let half = |key: &Key, index: usize| u128::from_be_bytes(key.head.as_chunks().0[index]);
        let by_half = |index| half(self, index).cmp(&half(other, index));
        by_half(0).then_with(|| by_half(1)).then_with(|| self.long.cmp(&other.long))
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Key) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[derive(Default)]
pub struct Changes {
    /// None marks a removal.
    keys: BTreeMap<Key, Option<Slice>>,
    values: Arena,
    long_key_bytes: usize,
}

impl Changes {
    pub fn size_bytes(&self) -> usize {
        ENTRY_BYTES * self.keys.len() + self.long_key_bytes + self.values.size_bytes()
    }

    pub fn set(&mut self, key: &[u8], value: Option<&[u8]>) {
        let place = self.keys.entry(Key::new(key)).or_insert_with_key(|key| {
            self.long_key_bytes += key.long.as_ref().map_or(0, |long| long.len());
            None
        });
        *place = value.map(|value| match *place {
            Some(old) => self.values.replace(old, value),
            None => self.values.add(value),
        });
    }

    /// Copies the smaller into the larger, since a snapshot can be far larger than all before it.
    pub fn absorb(&mut self, mut later: Changes) {
        if later.size_bytes() <= self.size_bytes() {
            return later.all().for_each(|(key, value)| self.set(key, value));
        }
        for (key, value) in self.all() {
            if !later.keys.contains_key(&Key::new(key)) {
                later.set(key, value);
            }
        }
        *self = later;
    }

    /// None if the key is not changed here.
    pub fn get(&self, key: &[u8]) -> Option<Option<Vec<u8>>> {
        Some(self.keys.get(&Key::new(key))?.map(|value| self.values.get(value).to_vec()))
    }

    fn all(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        self.within(Bound::Unbounded, Bound::Unbounded)
    }

    pub fn within(
        &self,
        start: Bound<&[u8]>,
        end: Bound<&[u8]>,
    ) -> impl DoubleEndedIterator<Item = (&[u8], Option<&[u8]>)> {
        let entries = self.keys.range((start.map(Key::new), end.map(Key::new)));
        entries.map(|(key, value)| (key.bytes(), value.map(|value| self.values.get(value))))
    }

    pub fn scan_over(
        &self,
        range: &KeyRange,
        order: Order,
        limit: usize,
        below: &dyn Fn(&KeyRange, usize) -> Vec<Entry>,
    ) -> Vec<Entry> {
        if range.is_empty() {
            return Vec::new();
        }
        let mut own = self.within(Bound::Included(&range.start), Bound::Excluded(&range.end));
        let mut own =
            std::iter::from_fn(|| if order == Order::Ascending { own.next() } else { own.next_back() })
                .peekable();
        if own.peek().is_none() {
            return below(range, limit);
        }
        let (mut rest, mut asked, mut found) = (range.clone(), limit, Vec::new());
        let kept = |(key, value): (&[u8], Option<&[u8]>)| Some((key.to_vec(), value?.to_vec()));
        loop {
            let page = below(&rest, asked);
            let exhausted = page.len() < asked;
            if let Some((last, _)) = page.last() {
                rest.resume_after(last, order);
            }
            for entry in page {
                let precedes = |key: &[u8]| {
                    if order == Order::Ascending { key < &entry.0[..] } else { key > &entry.0[..] }
                };
                while let Some(change) = own.next_if(|(key, _)| found.len() < limit && precedes(key)) {
                    found.extend(kept(change));
                }
                if found.len() == limit {
                    return found;
                }
                found.extend(own.next_if(|(key, _)| *key == &entry.0[..]).map_or(Some(entry), kept));
            }
            if exhausted || found.len() == limit {
                found.extend(own.filter_map(kept).take(limit - found.len()));
                return found;
            }
            // Removals here can hide any number of the entries below.
            asked = asked.saturating_mul(2);
        }
    }
}
