//! The simplest store, for the domain's own tests.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::{Entry, KeyRange, Order, Row, RowKey, Stamp, Store, View};
use crate::records::observation::Observation;

#[derive(Clone, Default)]
pub struct Memory {
    pub keys: BTreeMap<Vec<u8>, Vec<u8>>,
    rows: BTreeMap<(String, RowKey), Row>,
}

fn first<T>(items: impl DoubleEndedIterator<Item = T>, order: Order, limit: usize) -> Vec<T> {
    match order {
        Order::Ascending => items.take(limit).collect(),
        Order::Descending => items.rev().take(limit).collect(),
    }
}

impl View for Memory {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.keys.get(key).cloned()
    }

    fn scan(&self, range: &KeyRange, order: Order, limit: usize) -> Vec<Entry> {
        let end = range.end.clone().max(range.start.clone());
        first(self.keys.range(range.start.clone()..end).map(|(k, v)| (k.clone(), v.clone())), order, limit)
    }

    fn rows(&self, asset: &str, range: RangeInclusive<RowKey>, order: Order, limit: usize) -> Vec<Row> {
        if range.is_empty() {
            return Vec::new();
        }
        let keys = (asset.to_owned(), *range.start())..=(asset.to_owned(), *range.end());
        first(self.rows.range(keys).map(|(_, row)| row.clone()), order, limit)
    }

    fn note_damage(&self, cause: String) {
        panic!("{cause}");
    }
}

impl Store for Memory {
    fn set(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        match value {
            Some(value) => self.keys.insert(key, value),
            None => self.keys.remove(&key),
        };
    }

    fn add_row(&mut self, stamp: &Stamp, late: bool, observation: &Observation) {
        let row = Row { stamp: stamp.clone(), late, observation: observation.clone() };
        self.rows.insert((observation.asset_or_none().into(), row.key()), row);
    }

    fn remove_row(&mut self, asset: &str, key: RowKey) {
        self.rows.remove(&(asset.into(), key));
    }
}
