//! The simplest store. The domain's tests use it, and the real store is tested against it.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use techlog_model::readings::{Head, Reading, Recording, StoredReadings};
use techlog_model::records::observation::{Row, RowKey};
use techlog_model::{Id, SortOrder};

use crate::store::{KeyRange, KeyValue, ReadError, Store, View, ViewName, Write};

/// Each version with its position, oldest first. None marks a removal.
type Versions = Vec<(u64, Option<Vec<u8>>)>;

#[derive(Clone)]
pub struct MemoryStore {
    keys: BTreeMap<Vec<u8>, Versions>,
    readings: BTreeMap<Id, (StoredReadings, BTreeMap<RowKey, usize>)>,
    place: (u64, ViewName),
    opened_at: [u64; ViewName::COUNT],
}

impl Default for MemoryStore {
    fn default() -> Self {
        let place = (0, ViewName::Reliability);
        MemoryStore {
            keys: BTreeMap::new(),
            readings: BTreeMap::new(),
            place,
            opened_at: [0; ViewName::COUNT],
        }
    }
}

impl MemoryStore {
    /// A copy that lacks one view, and has the others up to the present position.
    pub fn without(&self, view: ViewName) -> MemoryStore {
        let mut copy = MemoryStore { opened_at: [self.place.0; ViewName::COUNT], ..self.clone() };
        copy.opened_at[view as usize] = 0;
        copy.keys.retain(|key, _| ViewName::of_key(key) != view);
        copy.readings.retain(|_, _| view != ViewName::Readings);
        copy
    }

    /// Whether the two have the same in one view, in every version.
    pub fn agrees_on(&self, other: &MemoryStore, view: ViewName) -> bool {
        let of_view = |(key, _): &(&Vec<u8>, &Versions)| ViewName::of_key(key) == view;
        let rows = |store: &MemoryStore| -> Vec<Row> {
            store
                .readings
                .values()
                .flat_map(|(stored, order)| order.values().map(|index| stored.row(*index)))
                .collect()
        };
        self.keys.iter().filter(of_view).eq(other.keys.iter().filter(of_view))
            && (view != ViewName::Readings || rows(self) == rows(other))
    }

    fn limit(&self, view: ViewName) -> u64 {
        self.place.0.saturating_sub((view > self.place.1).into())
    }

    fn value(&self, key: &[u8], versions: &Versions, position: u64) -> Option<Vec<u8>> {
        let limit = position.min(self.limit(ViewName::of_key(key)));
        versions.iter().rfind(|(written, _)| *written <= limit)?.1.clone()
    }
}

impl View for MemoryStore {
    fn get_at(&self, key: &[u8], position: u64) -> Option<Vec<u8>> {
        self.value(key, self.keys.get(key)?, position)
    }

    fn scan(&self, range: &KeyRange, order: SortOrder, limit: usize) -> Vec<KeyValue> {
        let keys =
            order.apply(self.keys.range(range.start.clone()..range.end.clone().max(range.start.clone())));
        keys.filter_map(|(key, versions)| Some((key.clone(), self.value(key, versions, u64::MAX)?)))
            .take(limit)
            .collect()
    }

    fn versions(&self, key: &[u8], after: u64, limit: usize) -> Vec<u64> {
        let written = self.keys.get(key).into_iter().flatten().filter(|(_, value)| value.is_some());
        written
            .map(|(position, _)| *position)
            .filter(|at| after < *at && *at <= self.place.0)
            .take(limit)
            .collect()
    }

    fn readings(
        &self,
        asset: &str,
        range: RangeInclusive<RowKey>,
        order: SortOrder,
        limit: usize,
    ) -> StoredReadings {
        let mut page = StoredReadings::new(asset.into());
        if let Some((stored, keys)) = self.readings.get(asset).filter(|_| !range.is_empty()) {
            for (_, index) in
                order.apply(keys.range(range)).filter(|(key, _)| key.1 <= self.place.0).take(limit)
            {
                let (reading, recording) = stored.get(*index);
                page.push(&reading, recording);
            }
        }
        page
    }

    fn keys_by_position(
        &self,
        asset: &str,
        positions: RangeInclusive<u64>,
        order: SortOrder,
        limit: usize,
    ) -> Vec<RowKey> {
        let heads = self.readings.get(asset).map_or(&[][..], |(stored, _)| stored.heads());
        let keys = order.apply(heads.iter()).map(Head::key);
        keys.filter(|(_, position)| positions.contains(position) && *position <= self.place.0)
            .take(limit)
            .collect()
    }

    fn fail(&self, error: ReadError) {
        panic!("{error}");
    }
}

impl Store for MemoryStore {
    fn seek(&mut self, position: u64, projecting: ViewName) {
        self.place = (position, projecting);
    }

    fn opened_at(&self, view: ViewName) -> u64 {
        self.opened_at[view as usize]
    }

    fn write(&mut self, key: &[u8], write: Write) {
        let (position, projecting) = self.place;
        assert_eq!(ViewName::of_key(key), projecting, "a projector writes only its own view");
        let versions = self.keys.entry(key.into()).or_default();
        versions.pop_if(|(written, _)| *written == position);
        versions.push((
            position,
            match write {
                Write::Add(value) | Write::Set(value) => Some(value.into()),
                Write::Remove => None,
            },
        ));
    }

    fn add_reading(&mut self, reading: &Reading, recording: Recording) {
        let empty = || (StoredReadings::new(reading.asset.clone()), BTreeMap::new());
        let (stored, keys) = self.readings.entry(reading.asset.clone()).or_insert_with(empty);
        keys.insert((reading.at, recording.position), stored.len());
        stored.push(reading, recording);
    }
}
