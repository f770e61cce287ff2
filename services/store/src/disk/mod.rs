//! The few calls that the store makes of a disk. A simulation stands in for them.

mod files;
mod fjall;
mod sled;

use std::ops::Range;
use std::sync::Arc;

pub use files::LocalDisk;
use techlog_model::SortOrder;
use techlog_views::store::KeyRange;

use crate::StoreError;

/// A key or a value as a library gives it, shared without a copy.
pub type Blob = ::fjall::Slice;

pub type Entries<'a> = Box<dyn Iterator<Item = Result<(Blob, Blob), StoreError>> + 'a>;

/// Takes a value to set, or a key to remove.
pub type Sink<'a> = dyn FnMut(&[u8], Option<&[u8]>) -> Result<(), StoreError> + 'a;

/// Ordered keys.
pub trait Keyspace: Send + Sync {
    fn get(&self, key: &[u8]) -> Result<Option<Blob>, StoreError>;

    fn scan(&self, range: &KeyRange, order: SortOrder) -> Entries<'_>;

    /// Writes what `fill` gives, which is in the order of its keys. That is all or nothing, after a crash too.
    fn write(&self, fill: &mut dyn FnMut(&mut Sink) -> Result<(), StoreError>) -> Result<(), StoreError>;
}

pub trait Disk: Send + Sync {
    /// What is written to it outlasts a crash only after [`Disk::sync_current`].
    fn current(&self) -> Result<Arc<dyn Keyspace>, StoreError>;
    fn sync_current(&self) -> Result<(), StoreError>;

    /// Made if it is not there. A write to it is synced when it returns.
    fn keyspace(&self, name: &str) -> Result<Arc<dyn Keyspace>, StoreError>;
    fn keyspaces(&self) -> Result<Vec<String>, StoreError>;
    /// A handle to the keyspace that is open already can still be read afterwards.
    fn remove_keyspace(&self, name: &str) -> Result<(), StoreError>;

    /// Made if it is not there. It outlasts a crash only once both it and its folder are synced.
    fn append_to_file(&self, name: &str, bytes: &[u8]) -> Result<(), StoreError>;
    fn sync_file(&self, name: &str) -> Result<(), StoreError>;
    fn sync_folder(&self) -> Result<(), StoreError>;
    fn read_file(&self, name: &str, range: Range<u64>) -> Result<Vec<u8>, StoreError>;
    fn files(&self) -> Result<Vec<String>, StoreError>;
    fn remove_file(&self, name: &str);

    fn in_background(&self, work: Box<dyn FnOnce() + Send>);
}

/// sled and Parquet meet some kinds of damage with a panic.
pub(crate) fn guarded<T>(call: impl FnOnce() -> Result<T, StoreError>) -> Result<T, StoreError> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(call))
        .unwrap_or_else(|_| Err(crate::damaged("a file of the views")))
}
