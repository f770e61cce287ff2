//! sled, behind the few calls that the views need. No other module knows of it.
//!
//! It holds the directory of the pages. The pages' bytes are in a file beside it, since
//! sled evicts only after thousands of reads, whatever its cache size, and so would hold hundreds
//! of megabytes of them.

use std::path::Path;

use parking_lot::Mutex;

use super::heap::Heap;
pub use super::heap::Place;

pub type Pair = (Vec<u8>, Vec<u8>);

/// A value to set, or a key to remove.
pub type Edit = (Vec<u8>, Option<Vec<u8>>);

const CACHE_BYTES: u64 = 4 << 20;

pub trait Medium: Send + Sync {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, String>;

    /// The last entry below `key`.
    fn before(&self, key: &[u8]) -> Result<Option<Pair>, String>;

    /// The first entry above `key`.
    fn after(&self, key: &[u8]) -> Result<Option<Pair>, String>;

    /// Called once, before any page is added.
    fn keep_only(&self, pages: Vec<Place>) -> Result<(), String>;

    fn page(&self, place: Place) -> Result<Vec<u8>, String>;

    fn add_page(&self, bytes: &[u8]) -> Result<Place, String>;

    /// All or nothing, after a crash too. The pages that it names must have been synced.
    fn apply(&self, edits: Vec<Edit>, dropped_pages: Vec<Place>) -> Result<(), String>;

    fn sync(&self) -> Result<(), String>;
}

struct Sled {
    db: sled::Db,
    heap: Heap,
    /// Until the next sync, a crash would bring these back.
    dropped: Mutex<Vec<Place>>,
}

pub fn open(folder: &Path) -> Result<Box<dyn Medium>, String> {
    let config = sled::Config::new().path(folder).cache_capacity(CACHE_BYTES).flush_every_ms(None);
    let db = guarded(|| config.open())?;
    let heap = Heap::open(&folder.join("pages"));
    Ok(Box::new(Sled { db, heap: heap.map_err(|error| error.to_string())?, dropped: Mutex::default() }))
}

/// sled meets some kinds of damage with a panic.
fn guarded<T>(call: impl FnOnce() -> sled::Result<T>) -> Result<T, String> {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(call));
    outcome.map_err(|_| "the view files are damaged".to_owned())?.map_err(|error| error.to_string())
}

fn pair((key, value): (sled::IVec, sled::IVec)) -> Pair {
    (key.to_vec(), value.to_vec())
}

impl Medium for Sled {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, String> {
        Ok(guarded(|| self.db.get(key))?.map(|value| value.to_vec()))
    }

    fn before(&self, key: &[u8]) -> Result<Option<Pair>, String> {
        Ok(guarded(|| self.db.get_lt(key))?.map(pair))
    }

    fn after(&self, key: &[u8]) -> Result<Option<Pair>, String> {
        Ok(guarded(|| self.db.get_gt(key))?.map(pair))
    }

    fn keep_only(&self, pages: Vec<Place>) -> Result<(), String> {
        self.heap.keep_only(pages).map_err(|error| error.to_string())
    }

    fn page(&self, place: Place) -> Result<Vec<u8>, String> {
        self.heap.read(place).map_err(|error| error.to_string())
    }

    fn add_page(&self, bytes: &[u8]) -> Result<Place, String> {
        self.heap.write(bytes).map_err(|error| error.to_string())
    }

    fn apply(&self, edits: Vec<Edit>, dropped_pages: Vec<Place>) -> Result<(), String> {
        let mut batch = sled::Batch::default();
        for (key, value) in edits {
            match value {
                Some(value) => batch.insert(key, value),
                None => batch.remove(key),
            }
        }
        guarded(|| self.db.apply_batch(batch)).map(|()| self.dropped.lock().extend(dropped_pages))
    }

    fn sync(&self) -> Result<(), String> {
        self.heap.sync().map_err(|error| error.to_string())?;
        guarded(|| self.db.flush())?;
        self.dropped.lock().drain(..).for_each(|place| self.heap.free(place));
        Ok(())
    }
}
