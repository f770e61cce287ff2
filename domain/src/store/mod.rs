//! What the records need of storage: ordered keys, and each asset's observations in time order.

mod index;
mod key;
mod ledger;
#[cfg(test)]
mod memory;

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

pub use index::{Facet, Record};
pub(crate) use index::{Graph, about, time_value, words_of};
pub use key::KeyRange;
pub(crate) use key::{Key, Table};
pub(crate) use ledger::Ledger;
pub use ledger::Stamp;
#[cfg(test)]
pub(crate) use memory::Memory;

use crate::Time;
use crate::records::observation::Observation;

pub type Entry = (Vec<u8>, Vec<u8>);

/// An observation's time and position, which order an asset's rows.
pub type RowKey = (Time, u64);

pub const ALL_ROWS: RangeInclusive<RowKey> = (Time::MIN, 0)..=(Time::MAX, u64::MAX);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Order {
    #[default]
    Ascending,
    Descending,
}

/// An observation with the facts of its recording.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Row {
    pub stamp: Stamp,
    pub late: bool,
    pub observation: Observation,
}

impl Row {
    pub fn key(&self) -> RowKey {
        (self.observation.at, self.stamp.position)
    }
}

/// Reads never fail here. A store that cannot read notes the damage and answers "nothing", and its
/// owner throws away whatever was decided or read meanwhile.
pub trait View {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>>;

    fn scan(&self, range: &KeyRange, order: Order, limit: usize) -> Vec<Entry>;

    /// Observations without an asset are under the empty id.
    fn rows(&self, asset: &str, range: RangeInclusive<RowKey>, order: Order, limit: usize) -> Vec<Row>;

    fn note_damage(&self, cause: String);
}

/// No key that the domain sets starts with a byte above 127: those are the store's own.
pub trait Store: View {
    fn set(&mut self, key: Vec<u8>, value: Option<Vec<u8>>);

    fn add_row(&mut self, stamp: &Stamp, late: bool, observation: &Observation);

    /// Only ever called for a row of the cause in hand.
    fn remove_row(&mut self, asset: &str, key: RowKey);
}

/// Pages start small, since most walks stop early.
const FIRST_PAGE: usize = 4;
const LARGEST_PAGE: usize = 4096;

fn paged<T>(mut fetch: impl FnMut(usize) -> Vec<T>) -> impl Iterator<Item = T> {
    let mut size = Some(FIRST_PAGE);
    std::iter::from_fn(move || {
        let asked = size?;
        let page = fetch(asked);
        size = (page.len() == asked).then_some((asked * 4).min(LARGEST_PAGE));
        Some(page)
    })
    .flatten()
}

impl dyn View + '_ {
    pub(crate) fn entries(&self, mut range: KeyRange, order: Order) -> impl Iterator<Item = Entry> {
        paged(move |limit| {
            let page = self.scan(&range, order, limit);
            if let Some((last, _)) = page.last() {
                range.resume_after(last, order);
            }
            page
        })
    }

    pub fn each_row(
        &self,
        asset: &str,
        range: RangeInclusive<RowKey>,
        order: Order,
    ) -> impl Iterator<Item = Row> + use<'_> {
        let view: &dyn View = self;
        let (asset, (mut first, mut last)) = (crate::Id::new(asset), range.into_inner());
        paged(move |limit| {
            let page = view.rows(&asset, first..=last, order, limit);
            if let Some((at, position)) = page.last().map(Row::key) {
                match order {
                    Order::Ascending => first = (at, position + 1),
                    Order::Descending => last = (at, position.saturating_sub(1)),
                }
            }
            page
        })
    }

    pub(crate) fn decode<T: serde::de::DeserializeOwned>(&self, bytes: &[u8]) -> Option<T> {
        serde_json::from_slice(bytes).map_err(|error| self.note_damage(error.to_string())).ok()
    }

    pub(crate) fn read<T: serde::de::DeserializeOwned>(&self, key: &Key) -> Option<T> {
        self.decode(&self.get(key)?)
    }
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(1024);
    serde_json::to_writer(&mut bytes, value).expect("records have only text keys, so they always make JSON");
    bytes
}
