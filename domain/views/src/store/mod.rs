//! What the views need of storage: ordered keys in versions, and each asset's readings in time order.

mod graph;
mod index;
mod intersection;
mod key;
mod memory;
mod packing;
mod texts;
mod writer;

use std::ops::RangeInclusive;

pub use index::{Facet, StoredRecord, about};
pub(crate) use index::{facet_keys, time_value, words_of};
pub(crate) use intersection::{Intersection, SortedIds};
pub(crate) use key::{Key, RecordTable};
pub use key::{KeyRange, ViewName};
pub use memory::MemoryStore;
pub(crate) use packing::{Packed, pack_as_json, pack_fields};
use techlog_model::SortOrder;
use techlog_model::readings::{Reading, Recording, StoredReadings};
use techlog_model::records::observation::RowKey;
pub(crate) use texts::SearchWords;
pub use writer::ViewWriter;

pub type KeyValue = (Vec<u8>, Vec<u8>);

/// Why a view gave no answer.
#[derive(Clone, Debug, thiserror::Error)]
pub enum ReadError {
    #[error("{0}")]
    Damaged(String),
    #[error("the view of {0} is being rebuilt from the log")]
    Rebuilding(ViewName),
    #[error("whoever asked has gone")]
    Abandoned,
}

/// All the views, as of one position.
///
/// A read that fails gives nothing, and the view keeps the failure. Whoever lends a view must ask
/// for that failure afterwards, and give it in place of all that was read or decided meanwhile.
pub trait View {
    /// As of `position`, if that is earlier than the view's own.
    fn get_at(&self, key: &[u8], position: u64) -> Option<Vec<u8>>;

    /// The range must lie within one view.
    fn scan(&self, range: &KeyRange, order: SortOrder, limit: usize) -> Vec<KeyValue>;

    /// The positions after `after` at which the key was written, oldest first.
    fn versions(&self, key: &[u8], after: u64, limit: usize) -> Vec<u64>;

    /// Observations without an asset are under the empty id.
    fn readings(
        &self,
        asset: &str,
        range: RangeInclusive<RowKey>,
        order: SortOrder,
        limit: usize,
    ) -> StoredReadings;

    /// The asset's observations within a range of positions, in the order of the log.
    fn keys_by_position(
        &self,
        asset: &str,
        positions: RangeInclusive<u64>,
        order: SortOrder,
        limit: usize,
    ) -> Vec<RowKey>;

    fn fail(&self, error: ReadError);
}

/// What becomes of a key.
#[derive(Clone, Copy)]
pub enum Write<'a> {
    /// The key is known to have no value, which spares the store a look-up.
    Add(&'a [u8]),
    Set(&'a [u8]),
    Remove,
}

/// Where the projectors write.
pub trait Store: View {
    /// Writes now make versions at `position`, and reads are as of it. The views that come after
    /// `projecting` are read as of the event before, so that a view comes out the same whether it is
    /// built alone or with the others.
    fn seek(&mut self, position: u64, projecting: ViewName);

    /// The position up to which the view had its events when the store was opened.
    fn opened_at(&self, view: ViewName) -> u64;

    fn write(&mut self, key: &[u8], write: Write);

    fn add_reading(&mut self, reading: &Reading, recording: Recording);
}

/// Pages start small, since most walks stop early.
const FIRST_PAGE: usize = 4;
const LARGEST_PAGE: usize = 4096;

impl dyn View + '_ {
    pub(crate) fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.get_at(key, u64::MAX)
    }

    pub(crate) fn entries(&self, mut range: KeyRange, order: SortOrder) -> impl Iterator<Item = KeyValue> {
        let mut size = Some(FIRST_PAGE);
        let pages = std::iter::from_fn(move || {
            let asked = size?;
            let page = self.scan(&range, order, asked);
            size = (page.len() == asked).then_some((asked * 4).min(LARGEST_PAGE));
            range.resume_after(&page.last()?.0, order);
            Some(page)
        });
        pages.flatten()
    }

    pub(crate) fn unpack<T: Packed>(&self, mut bytes: &[u8]) -> Option<T> {
        T::unpack(&mut bytes).or_else(|| {
            self.fail(ReadError::Damaged(format!("a stored {} cannot be read", std::any::type_name::<T>())));
            None
        })
    }

    pub(crate) fn read<T: Packed>(&self, key: &Key) -> Option<T> {
        self.unpack(&self.get(key)?)
    }

    pub(crate) fn values<T: Packed>(&self, range: KeyRange, order: SortOrder) -> impl Iterator<Item = T> {
        self.entries(range, order).filter_map(|(_, bytes)| self.unpack(&bytes))
    }
}
