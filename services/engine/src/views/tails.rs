//! Each asset's rows that are not yet on disk.
//!
//! Rows are only ever added, so they go here at once, and a reader skips those not yet committed.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use foldhash::HashMap;
use techlog_domain::Id;
use techlog_domain::records::observation::Observation;
use techlog_domain::store::{Order, RowKey, Stamp};

use super::arena::{Arena, Slice};
use super::rows;

/// Rough costs of the index.
const ROW_BYTES: usize = 48;
const ASSET_BYTES: usize = 256;

/// Most rows come in time order, and a list takes those for far less than a tree.
#[derive(Default)]
struct Tail {
    ordered: Vec<(RowKey, Slice)>,
    /// No key in `ordered` is above this.
    last: Option<RowKey>,
    strays: BTreeMap<RowKey, Slice>,
}

impl Tail {
    fn add(&mut self, key: RowKey, row: Slice) {
        if self.last < Some(key) {
            self.last = Some(key);
            self.ordered.push((key, row));
        } else {
            self.strays.insert(key, row);
        }
    }
}

#[derive(Default)]
pub struct Tails {
    by_asset: HashMap<Id, Tail>,
    arena: Arena,
    rows: usize,
    /// Kept only to spare allocations.
    encoded: Vec<u8>,
}

impl Tails {
    pub fn size_bytes(&self) -> usize {
        self.arena.size_bytes() + ROW_BYTES * self.rows + ASSET_BYTES * self.by_asset.len()
    }

    pub fn add(&mut self, stamp: &Stamp, late: bool, observation: &Observation) {
        self.encoded.clear();
        rows::encode(&mut self.encoded, stamp, late, observation);
        let (key, row) = ((observation.at, stamp.position), self.arena.add(&self.encoded));
        match self.by_asset.get_mut(observation.asset_or_none()) {
            Some(tail) => tail.add(key, row),
            None => self.by_asset.entry(observation.asset_or_none().into()).or_default().add(key, row),
        }
        self.rows += 1;
    }

    pub fn remove(&mut self, asset: &str, key: RowKey) {
        let Some(tail) = self.by_asset.get_mut(asset) else { return };
        match tail.ordered.binary_search_by_key(&key, |(key, _)| *key) {
            Ok(index) => drop(tail.ordered.remove(index)),
            Err(_) => drop(tail.strays.remove(&key)),
        }
    }

    /// At least the first `limit` in that order, but unsorted.
    pub fn find(
        &self,
        asset: &str,
        range: RangeInclusive<RowKey>,
        order: Order,
        limit: usize,
        visible: u64,
    ) -> Vec<(RowKey, Vec<u8>)> {
        let Some(Tail { ordered, strays, .. }) = self.by_asset.get(asset) else { return Vec::new() };
        let ordered = &ordered[ordered.partition_point(|(key, _)| key < range.start())..];
        let ordered = &ordered[..ordered.partition_point(|(key, _)| key <= range.end())];
        let mut found = Vec::new();
        let mut take = |rows: &mut dyn DoubleEndedIterator<Item = (RowKey, Slice)>| {
            let rows =
                std::iter::from_fn(|| if order == Order::Ascending { rows.next() } else { rows.next_back() });
            let shown = rows.filter(|((_, position), _)| *position <= visible).take(limit);
            found.extend(shown.map(|(key, row)| (key, self.arena.get(row).to_vec())));
        };
        take(&mut ordered.iter().copied());
        take(&mut strays.range(range).map(|(key, row)| (*key, *row)));
        found
    }

    /// Every row, in the order of its key on disk.
    pub fn each(&self, mut visit: impl FnMut(&[u8], &[u8]) -> Result<(), String>) -> Result<(), String> {
        let mut tails: Vec<_> =
            self.by_asset.iter().map(|(asset, tail)| (rows::prefix(asset), tail)).collect();
        tails.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let (mut all, mut gathered) = (Vec::new(), Vec::new());
        for (mut key, Tail { ordered, strays, .. }) in tails {
            all.clone_from(ordered);
            if !strays.is_empty() {
                all.extend(strays.iter().map(|(key, row)| (*key, *row)));
                all.sort_by_key(|(key, _)| *key);
            }
            // An asset's rows lie far apart. Fetched in one tight loop, their cache misses overlap.
            gathered.clear();
            all.iter().for_each(|(_, row)| gathered.extend_from_slice(self.arena.get(*row)));
            let (prefix_bytes, mut rest) = (key.len(), &gathered[..]);
            for (place, row) in &all {
                key.truncate(prefix_bytes);
                rows::extend_key(&mut key, *place);
                let (row, after) = rest.split_at(self.arena.get(*row).len());
                visit(&key, row)?;
                rest = after;
            }
        }
        Ok(())
    }
}
