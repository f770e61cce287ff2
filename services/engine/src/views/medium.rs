//! sled, behind the few calls that the views need. No other module knows of it.
//!
//! It holds the directory and each page's place. The pages' bytes are in a file beside it, since
//! sled evicts only after thousands of reads, whatever its cache size, and so would hold hundreds
//! of megabytes of them.

use std::path::Path;

use parking_lot::Mutex;

use super::heap::{Heap, Place};

pub type Pair = (Vec<u8>, Vec<u8>);

/// A value to set, or a key to remove.
pub type Edit = (Vec<u8>, Option<Vec<u8>>);

const CACHE_BYTES: u64 = 16 << 20;
const PLACES: u8 = b'p';
const DAMAGED: &str = "the view files are damaged";

pub trait Medium: Send + Sync {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, String>;

    /// The last entry below `key`.
    fn before(&self, key: &[u8]) -> Result<Option<Pair>, String>;

    /// The first entry above `key`.
    fn after(&self, key: &[u8]) -> Result<Option<Pair>, String>;

    fn page(&self, number: u64) -> Result<Option<Vec<u8>>, String>;

    fn add_page(&self, number: u64, bytes: &[u8]) -> Result<(), String>;

    /// All or nothing, after a crash too. The pages that it names must have been synced.
    fn apply(&self, edits: Vec<Edit>, dropped_pages: &[u64]) -> Result<(), String>;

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
    let stored: Vec<_> = guarded(|| db.scan_prefix([PLACES]).values().collect())?;
    let places = stored.iter().map(|bytes| place(bytes)).collect::<Result<_, _>>()?;
    let heap = Heap::open(&folder.join("pages"), places);
    Ok(Box::new(Sled { db, heap: heap.map_err(|error| error.to_string())?, dropped: Mutex::default() }))
}

/// sled meets some kinds of damage with a panic.
fn guarded<T>(call: impl FnOnce() -> sled::Result<T>) -> Result<T, String> {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(call));
    outcome.map_err(|_| DAMAGED.to_owned())?.map_err(|error| error.to_string())
}

fn pair((key, value): (sled::IVec, sled::IVec)) -> Pair {
    (key.to_vec(), value.to_vec())
}

fn place_key(number: u64) -> Vec<u8> {
    [&[PLACES][..], &number.to_be_bytes()].concat()
}

fn place(bytes: &[u8]) -> Result<Place, String> {
    postcard::from_bytes(bytes).map_err(|_| DAMAGED.into())
}

impl Sled {
    fn place_of(&self, number: u64) -> Result<Option<Place>, String> {
        guarded(|| self.db.get(place_key(number)))?.map(|bytes| place(&bytes)).transpose()
    }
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

    /// Each ends in its number, since stale files could name a place that another page has taken.
    fn page(&self, number: u64) -> Result<Option<Vec<u8>>, String> {
        let Some(place) = self.place_of(number)? else { return Ok(None) };
        let mut bytes = self.heap.read(place).map_err(|error| error.to_string())?;
        let named = bytes.split_off(bytes.len().saturating_sub(size_of::<u64>()));
        Ok((named == number.to_be_bytes()).then_some(bytes))
    }

    fn add_page(&self, number: u64, bytes: &[u8]) -> Result<(), String> {
        let written = self.heap.write(&[bytes, &number.to_be_bytes()].concat());
        let written = postcard::to_stdvec(&written.map_err(|error| error.to_string())?);
        let written = written.map_err(|error| error.to_string())?;
        // A checkpoint that was cut off leaves pages whose numbers come again.
        let left_over = guarded(|| self.db.insert(place_key(number), written))?;
        self.dropped.lock().extend(left_over.map(|bytes| place(&bytes)).transpose()?);
        Ok(())
    }

    fn apply(&self, edits: Vec<Edit>, dropped_pages: &[u64]) -> Result<(), String> {
        let (mut batch, mut dropped) = (sled::Batch::default(), Vec::new());
        for (key, value) in edits {
            match value {
                Some(value) => batch.insert(key, value),
                None => batch.remove(key),
            }
        }
        for &number in dropped_pages {
            dropped.extend(self.place_of(number)?);
            batch.remove(place_key(number));
        }
        guarded(|| self.db.apply_batch(batch)).map(|()| self.dropped.lock().append(&mut dropped))
    }

    fn sync(&self) -> Result<(), String> {
        self.heap.sync().map_err(|error| error.to_string())?;
        guarded(|| self.db.flush())?;
        self.dropped.lock().drain(..).for_each(|place| self.heap.free(place));
        Ok(())
    }
}
