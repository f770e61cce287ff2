//! Observations as rows: their keys and their stored form.

use std::ops::RangeInclusive;

use techlog_domain::records::observation::Observation;
use techlog_domain::store::{KeyRange, Row, RowKey, Stamp};
use techlog_domain::{Id, Time, Values};

const ROWS: u8 = 0x80;
const PLACE_BYTES: usize = 16;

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

pub fn encode(bytes: &mut Vec<u8>, stamp: &Stamp, late: bool, observation: &Observation) {
    let details =
        observation.details.as_ref().and_then(|details| serde_json::to_vec(details).ok()).unwrap_or_default();
    let Observation { own_id, model, values, .. } = observation;
    let stored = (late, &stamp.by, &stamp.actor, own_id, model, &details[..], stamp.recorded_at, values);
    postcard::to_io(&stored, bytes).expect("a row holds only what postcard can write");
}

pub fn decode(asset: &str, (at, position): RowKey, bytes: &[u8]) -> Option<Row> {
    let (late, by, actor, own_id, model, details, recorded_at, values): Stored =
        postcard::from_bytes(bytes).ok()?;
    let details = if details.is_empty() { None } else { Some(serde_json::from_slice(details).ok()?) };
    let observation =
        Observation { own_id, asset: (!asset.is_empty()).then(|| asset.into()), model, at, values, details };
    Some(Row { stamp: Stamp { position, recorded_at, by, actor }, late, observation })
}
