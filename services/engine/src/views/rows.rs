//! Observations as rows: their stored form, and the newest of each asset that are not yet on disk.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use foldhash::HashMap;
use techlog_domain::records::observation::Observation;
use techlog_domain::store::{KeyRange, Order, Row, RowKey, Stamp};
use techlog_domain::{Id, Time, Values};

const ROWS: u8 = 0x80;
const PLACE_BYTES: usize = 16;
/// A rough cost of one entry of a tail's index.
const INDEX_BYTES: usize = 48;

pub fn is_row(key: &[u8]) -> bool {
    key.first() == Some(&ROWS)
}

/// What the keys of one asset's rows, or of one table, have in common.
pub fn series(key: &[u8]) -> &[u8] {
    if is_row(key) { &key[..key.len().saturating_sub(PLACE_BYTES)] } else { &key[..key.len().min(1)] }
}

pub fn prefix(asset: &str) -> Vec<u8> {
    [&[ROWS][..], &(asset.len() as u16).to_be_bytes(), asset.as_bytes()].concat()
}

pub fn extend_key(key: &mut Vec<u8>, (at, position): RowKey) {
    key.extend((at - Time::MIN).micros().to_be_bytes());
    key.extend(position.to_be_bytes());
}

pub fn key_range(asset: &str, range: &RangeInclusive<RowKey>) -> KeyRange {
    let (mut start, mut end) = (prefix(asset), prefix(asset));
    extend_key(&mut start, *range.start());
    extend_key(&mut end, *range.end());
    end.push(0);
    KeyRange { start, end }
}

pub fn place(key: &[u8]) -> Option<RowKey> {
    let (at, position) = key.last_chunk::<PLACE_BYTES>()?.split_at(8);
    let at = Time::MIN + techlog_domain::Span::from_micros(i64::from_be_bytes(at.try_into().ok()?));
    Some((at, u64::from_be_bytes(position.try_into().ok()?)))
}

/// The details are JSON, since postcard cannot read what leaves fields out.
type Stored<'a> = (bool, Option<Id>, Option<Id>, Option<Id>, Option<Id>, &'a [u8], Time, Values);

fn encode(bytes: &mut Vec<u8>, stamp: &Stamp, late: bool, observation: &Observation) {
    let details =
        observation.details.as_ref().and_then(|details| serde_json::to_vec(details).ok()).unwrap_or_default();
    let Observation { own_id, model, values, .. } = observation;
    let stored = (late, &stamp.by, &stamp.actor, own_id, model, &details[..], stamp.recorded_at, values);
    *bytes = postcard::to_extend(&stored, std::mem::take(bytes))
        .expect("a row holds only what postcard can write");
}

pub fn decode(asset: &str, (at, position): RowKey, bytes: &[u8]) -> Option<Row> {
    let (late, by, actor, own_id, model, details, recorded_at, values): Stored =
        postcard::from_bytes(bytes).ok()?;
    let details = if details.is_empty() { None } else { Some(serde_json::from_slice(details).ok()?) };
    let observation =
        Observation { own_id, asset: (!asset.is_empty()).then(|| asset.into()), model, at, values, details };
    Some(Row { stamp: Stamp { position, recorded_at, by, actor }, late, observation })
}

/// Rows are only ever added, so they go here at once, and a reader skips those not yet committed.
#[derive(Default)]
pub struct Tails {
    by_asset: HashMap<Id, BTreeMap<RowKey, (u32, u32)>>,
    bytes: Vec<u8>,
    rows: usize,
}

impl Tails {
    pub fn size_bytes(&self) -> usize {
        self.bytes.len() + INDEX_BYTES * self.rows + 8 * INDEX_BYTES * self.by_asset.len()
    }

    pub fn add(&mut self, stamp: &Stamp, late: bool, observation: &Observation) {
        let start = self.bytes.len() as u32;
        encode(&mut self.bytes, stamp, late, observation);
        let (key, span) = ((observation.at, stamp.position), (start, self.bytes.len() as u32));
        match self.by_asset.get_mut(observation.asset_or_none()) {
            Some(tail) => drop(tail.insert(key, span)),
            None => {
                drop(self.by_asset.insert(observation.asset_or_none().into(), BTreeMap::from([(key, span)])))
            }
        }
        self.rows += 1;
    }

    pub fn remove(&mut self, asset: &str, key: RowKey) {
        self.by_asset.get_mut(asset).and_then(|tail| tail.remove(&key));
    }

    fn row(&self, (start, end): (u32, u32)) -> &[u8] {
        &self.bytes[start as usize..end as usize]
    }

    pub fn find(
        &self,
        asset: &str,
        range: RangeInclusive<RowKey>,
        order: Order,
        limit: usize,
        visible: u64,
    ) -> Vec<(RowKey, Vec<u8>)> {
        let rows = self.by_asset.get(asset).into_iter().flat_map(|tail| tail.range(range.clone()));
        let rows = rows
            .filter(|((_, position), _)| *position <= visible)
            .map(|(key, span)| (*key, self.row(*span).to_vec()));
        if order == Order::Ascending { rows.take(limit).collect() } else { rows.rev().take(limit).collect() }
    }

    /// Every row, in the order of its key on disk.
    pub fn each(&self, mut visit: impl FnMut(&[u8], &[u8]) -> Result<(), String>) -> Result<(), String> {
        let mut tails: Vec<_> = self.by_asset.iter().map(|(asset, tail)| (prefix(asset), tail)).collect();
        tails.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        for (mut key, tail) in tails {
            let prefix_bytes = key.len();
            for (place, span) in tail {
                key.truncate(prefix_bytes);
                extend_key(&mut key, *place);
                visit(&key, self.row(*span))?;
            }
        }
        Ok(())
    }
}
