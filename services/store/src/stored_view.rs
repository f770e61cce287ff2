//! One view's keys on disk, in every version.
//!
//! The newest value of a key is found by one look-up. The versions that have ended are kept apart, so
//! that only a question about the past pays for them.

use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use parking_lot::RwLock;
use techlog_model::SortOrder;
use techlog_views::store::{KeyRange, KeyValue};

use crate::disk::{Blob, Keyspace, Sink};
use crate::layer::KeyLayer;
use crate::{StoreError, damaged};

/// The sections of a keyspace. A key's own first byte, which names the view, gives way to one of these.
const NEWEST: u8 = 0;
/// Versions that a removal ended, by key and position. A search of the past must walk these too.
const REMOVED: u8 = 1;
/// Versions that another replaced, by key and position.
const REPLACED: u8 = 2;
const MARKER: [u8; 1] = [3];

/// One version of a key.
struct Lifetime<V> {
    written: u64,
    /// None while it is the newest.
    ended: Option<u64>,
    /// Whether it took the place of another value.
    replaces: bool,
    value: V,
}

impl<'a> Lifetime<&'a [u8]> {
    fn read_newest(stored: &'a [u8]) -> Result<Self, StoreError> {
        let (header, value) =
            postcard::take_from_bytes::<u64>(stored).map_err(|_| damaged("a key of the views"))?;
        Ok(Lifetime { written: header >> 1, ended: None, replaces: header & 1 == 1, value })
    }

    /// Also gives the key, less its position.
    fn read_ended<'k>(key: &'k [u8], stored: &'a [u8]) -> Result<(&'k [u8], Self), StoreError> {
        let (key, written) = key.split_last_chunk().ok_or_else(|| damaged("a key of the views"))?;
        let (written, Lifetime { written: length, replaces, value, .. }) =
            (u64::from_be_bytes(*written), Lifetime::read_newest(stored)?);
        Ok((key, Lifetime { written, ended: Some(written + length), replaces, value }))
    }

    fn covers(&self, position: u64) -> bool {
        self.written <= position && self.ended.is_none_or(|ended| position < ended)
    }

    fn write_value(&self, bytes: &mut Vec<u8>) {
        let number = self.ended.map_or(self.written, |ended| ended - self.written);
        let mut header = [0; 10];
        bytes.extend_from_slice(
            postcard::to_slice(&(number << 1 | u64::from(self.replaces)), &mut header).unwrap_or_default(),
        );
        bytes.extend_from_slice(self.value);
    }
}

fn in_section(section: u8, key: &[u8]) -> Vec<u8> {
    let mut stored = Vec::with_capacity(key.len() + 9);
    stored.push(section);
    stored.extend_from_slice(&key[1..]);
    stored
}

/// The ended versions of one key that were written at these positions.
fn versions_of(section: u8, key: &[u8], written: RangeInclusive<u64>) -> KeyRange {
    let at = |position: &u64, tail: &[u8]| [&[section], &key[1..], &position.to_be_bytes(), tail].concat();
    KeyRange { start: at(written.start(), &[]), end: at(written.end(), &[0]) }
}

/// Ended versions on their way to one section, in the order of their keys.
#[derive(Default)]
struct EndedVersions {
    bytes: Vec<u8>,
    /// Where each key and each value ends.
    ends: Vec<(usize, usize)>,
}

impl EndedVersions {
    fn push(&mut self, section: u8, key: &[u8], version: &Lifetime<&[u8]>) {
        self.bytes.push(section);
        self.bytes.extend_from_slice(&key[1..]);
        self.bytes.extend_from_slice(&version.written.to_be_bytes());
        let key_end = self.bytes.len();
        version.write_value(&mut self.bytes);
        self.ends.push((key_end, self.bytes.len()));
    }

    fn drain(self, sink: &mut Sink) -> Result<(), StoreError> {
        let mut start = 0;
        self.ends.iter().try_for_each(|(key_end, end)| {
            sink(
                &self.bytes[std::mem::replace(&mut start, *end)..*key_end],
                Some(&self.bytes[*key_end..*end]),
            )
        })
    }
}

#[derive(Default)]
pub struct StoredView {
    /// Each is set once the view has anything on disk. They are the same keyspace, except that
    /// `ViewName::Current` keeps its newest keys in sled.
    newest: OnceLock<Arc<dyn Keyspace>>,
    ended: OnceLock<Arc<dyn Keyspace>>,
    /// Nothing here was written or ended after this position. It is raised before a write begins.
    reaches: AtomicU64,
    /// Locked while sled's newest keys change, since that is not atomic with the write of the ended ones.
    pub changing: RwLock<()>,
    /// The view has been started afresh, so whoever still holds this may have read it half gone.
    pub is_retired: AtomicBool,
}

impl StoredView {
    pub fn attach(&self, newest: Arc<dyn Keyspace>, ended: Arc<dyn Keyspace>, reaches: u64) {
        self.reaches.fetch_max(reaches, Ordering::SeqCst);
        self.ended.get_or_init(|| ended);
        self.newest.get_or_init(|| newest);
    }

    /// The keyspace of the ended versions, if any can matter at this position.
    fn past(&self, position: u64) -> Option<&dyn Keyspace> {
        self.ended.get().filter(|_| self.reaches.load(Ordering::SeqCst) > position).map(|ended| &**ended)
    }

    pub fn marker(keyspace: &dyn Keyspace) -> Result<Option<Blob>, StoreError> {
        keyspace.get(&MARKER)
    }

    pub fn get(&self, key: &[u8], position: u64) -> Result<Option<Vec<u8>>, StoreError> {
        let Some(keyspace) = self.newest.get() else { return Ok(None) };
        let stored = keyspace.get(&in_section(NEWEST, key))?;
        let newest = stored.as_deref().map(Lifetime::read_newest).transpose()?;
        if let Some(newest) = newest.as_ref().filter(|newest| newest.covers(position)) {
            return Ok(Some(newest.value.into()));
        }
        let Some(past) = self.past(position) else { return Ok(None) };
        for section in [REPLACED, REMOVED] {
            if let Some(value) = ended_value(past, section, key, position)? {
                return Ok(Some(value));
            }
        }
        Ok(None)
    }

    pub fn scan(
        &self,
        range: &KeyRange,
        order: SortOrder,
        limit: usize,
        position: u64,
    ) -> Result<Vec<KeyValue>, StoreError> {
        let Some(keyspace) = self.newest.get() else { return Ok(Vec::new()) };
        let _unchanging = self.changing.read();
        let section = |section| KeyRange {
            start: in_section(section, &range.start),
            end: in_section(section, &range.end),
        };
        let named = |stored: &[u8]| [&range.start[..1], &stored[1..]].concat();
        let mut found = Vec::new();
        for entry in keyspace.scan(&section(NEWEST), order) {
            let (key, stored) = entry?;
            found.extend(
                self.value_then(&key, Lifetime::read_newest(&stored)?, position)?
                    .map(|value| (named(&key), value)),
            );
            if found.len() == limit {
                break;
            }
        }
        let Some(past) = self.past(position) else { return Ok(found) };
        let last = found.last().filter(|_| found.len() == limit).map(|(key, _)| key.clone());
        let mut removed: Vec<KeyValue> = Vec::new();
        for entry in past.scan(&section(REMOVED), order) {
            let (key, stored) = entry?;
            let (key, version) = Lifetime::read_ended(&key, &stored)?;
            if removed.len() == limit
                || last.as_ref().is_some_and(|last| order.compare(&key[1..], &last[1..]).is_gt())
            {
                break;
            }
            let is_new =
                |key: &Vec<u8>| range.contains(key) && removed.last().is_none_or(|(before, _)| before != key);
            let value = self.value_then(key, version, position)?;
            removed.extend(value.map(|value| (named(key), value)).filter(|(key, _)| is_new(key)));
        }
        found.append(&mut removed);
        found.sort_by(|a, b| order.compare(&a.0, &b.0));
        found.dedup_by(|a, b| a.0 == b.0);
        found.truncate(limit);
        Ok(found)
    }

    /// What a key held at the position, if that was this version or one that it replaced.
    fn value_then(
        &self,
        key: &[u8],
        version: Lifetime<&[u8]>,
        position: u64,
    ) -> Result<Option<Vec<u8>>, StoreError> {
        match self.ended.get() {
            _ if version.covers(position) => Ok(Some(version.value.into())),
            Some(past) if version.replaces && version.written > position => {
                ended_value(&**past, REPLACED, key, position)
            }
            _ => Ok(None),
        }
    }

    /// The first positions within `written` at which the key was given a value, and perhaps some more.
    pub fn versions(
        &self,
        key: &[u8],
        written: RangeInclusive<u64>,
        limit: usize,
    ) -> Result<Vec<u64>, StoreError> {
        let (Some(keyspace), Some(past)) = (self.newest.get(), self.ended.get()) else {
            return Ok(Vec::new());
        };
        let stored = keyspace.get(&in_section(NEWEST, key))?;
        let newest = stored.as_deref().map(Lifetime::read_newest).transpose()?;
        let mut positions =
            Vec::from_iter(newest.map(|newest| newest.written).filter(|position| written.contains(position)));
        for section in [REPLACED, REMOVED] {
            for entry in
                past.scan(&versions_of(section, key, written.clone()), SortOrder::Ascending).take(limit)
            {
                let (key, stored) = entry?;
                positions.push(Lifetime::read_ended(&key, &stored)?.1.written);
            }
        }
        Ok(positions)
    }

    /// Gives a layer's keys to `newest`, and then the versions that they end and the marker to `ended`. If
    /// `newest` is not given, all goes to `ended`.
    pub fn write(
        &self,
        layer: &KeyLayer,
        marker: &[u8],
        mut newest: Option<&mut Sink>,
        ended: &mut Sink,
    ) -> Result<(), StoreError> {
        let (mut removed, mut replaced, mut bytes) =
            (EndedVersions::default(), EndedVersions::default(), Vec::new());
        let (mut changes, mut stored_key) = (Vec::new(), vec![NEWEST]);
        for (key, chain) in layer.all() {
            stored_key.truncate(1);
            stored_key.extend_from_slice(&key[1..]);
            let stored = self
                .newest
                .get()
                .filter(|_| !chain.is_new)
                .map(|keyspace| keyspace.get(&stored_key))
                .transpose()?
                .flatten();
            let mut last = stored.as_deref().map(Lifetime::read_newest).transpose()?;
            changes.extend(layer.versions(chain));
            while let Some((position, value)) = changes.pop() {
                // A version that ends where it began was never seen.
                let replaces = last.as_ref().is_some_and(|last| last.written < position || last.replaces);
                if let Some(last) = last.filter(|last| last.written < position) {
                    let (section, pending) =
                        if value.is_some() { (REPLACED, &mut replaced) } else { (REMOVED, &mut removed) };
                    pending.push(section, key, &Lifetime { ended: Some(position), ..last });
                }
                last = value.map(|value| Lifetime { written: position, ended: None, replaces, value });
            }
            bytes.clear();
            last.iter().for_each(|last| last.write_value(&mut bytes));
            if last.is_some() || stored.is_some() {
                let value = last.is_some().then_some(&bytes[..]);
                newest
                    .as_mut()
                    .map_or_else(|| ended(&stored_key, value), |newest| newest(&stored_key, value))?;
            }
        }
        removed.drain(ended)?;
        replaced.drain(ended)?;
        ended(&MARKER, Some(marker))
    }

    /// Every newest key, as the keyspace has it.
    pub fn newest_section() -> KeyRange {
        KeyRange { start: vec![NEWEST], end: vec![NEWEST + 1] }
    }
}

fn ended_value(
    past: &dyn Keyspace,
    section: u8,
    key: &[u8],
    position: u64,
) -> Result<Option<Vec<u8>>, StoreError> {
    let Some(entry) = past.scan(&versions_of(section, key, 0..=position), SortOrder::Descending).next()
    else {
        return Ok(None);
    };
    let (key, stored) = entry?;
    let (_, version) = Lifetime::read_ended(&key, &stored)?;
    Ok(version.covers(position).then(|| version.value.into()))
}
