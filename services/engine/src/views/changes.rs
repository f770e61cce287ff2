//! Changes to keys, laid over whatever is below them.

use std::collections::BTreeMap;
use std::ops::Bound;

use techlog_domain::store::{Entry, KeyRange, Order};

/// A rough cost of one entry beyond its bytes.
const ENTRY_BYTES: usize = 96;

#[derive(Default)]
pub struct Changes {
    /// None marks a removal.
    keys: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    bytes: usize,
}

impl Changes {
    pub fn size_bytes(&self) -> usize {
        self.bytes
    }

    pub fn set(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        let size = |value: &Option<Vec<u8>>| value.as_ref().map_or(0, Vec::capacity);
        let key_bytes = key.capacity() + ENTRY_BYTES;
        self.bytes += size(&value);
        match self.keys.insert(key, value) {
            Some(old) => self.bytes -= size(&old),
            None => self.bytes += key_bytes,
        }
    }

    pub fn absorb(&mut self, later: Changes) {
        later.keys.into_iter().for_each(|(key, value)| self.set(key, value));
    }

    /// None if the key is not changed here.
    pub fn get(&self, key: &[u8]) -> Option<Option<Vec<u8>>> {
        self.keys.get(key).cloned()
    }

    pub fn within(
        &self,
        start: Bound<&[u8]>,
        end: Bound<&[u8]>,
    ) -> impl DoubleEndedIterator<Item = (&[u8], Option<&[u8]>)> {
        self.keys.range::<[u8], _>((start, end)).map(|(key, value)| (&key[..], value.as_deref()))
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
