//! sled, behind the few calls that the views need. No other module knows of it.

use std::path::Path;

pub type Pair = (Vec<u8>, Vec<u8>);

/// A value to set, or a key to remove.
pub type Edit = (Vec<u8>, Option<Vec<u8>>);

/// Pages are cached above, already unpacked.
const CACHE_BYTES: u64 = 4 << 20;

pub trait Medium: Send + Sync {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, String>;

    /// The last entry below `key`.
    fn before(&self, key: &[u8]) -> Result<Option<Pair>, String>;

    /// The first entry above `key`.
    fn after(&self, key: &[u8]) -> Result<Option<Pair>, String>;

    /// All or nothing, after a crash too.
    fn apply(&self, edits: Vec<Edit>) -> Result<(), String>;

    fn sync(&self) -> Result<(), String>;
}

pub fn open(folder: &Path) -> Result<Box<dyn Medium>, String> {
    let config = sled::Config::new().path(folder).cache_capacity(CACHE_BYTES).flush_every_ms(None);
    Ok(Box::new(guarded(|| config.open())?))
}

/// sled meets some kinds of damage with a panic.
fn guarded<T>(call: impl FnOnce() -> sled::Result<T>) -> Result<T, String> {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(call));
    outcome.map_err(|_| "the view files are damaged".to_owned())?.map_err(|error| error.to_string())
}

fn pair((key, value): (sled::IVec, sled::IVec)) -> Pair {
    (key.to_vec(), value.to_vec())
}

impl Medium for sled::Db {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, String> {
        Ok(guarded(|| sled::Tree::get(self, key))?.map(|value| value.to_vec()))
    }

    fn before(&self, key: &[u8]) -> Result<Option<Pair>, String> {
        Ok(guarded(|| self.get_lt(key))?.map(pair))
    }

    fn after(&self, key: &[u8]) -> Result<Option<Pair>, String> {
        Ok(guarded(|| self.get_gt(key))?.map(pair))
    }

    fn apply(&self, mut edits: Vec<Edit>) -> Result<(), String> {
        if let [(key, Some(value))] = &mut edits[..] {
            return guarded(|| self.insert(key, std::mem::take(value))).map(drop);
        }
        let mut batch = sled::Batch::default();
        for (key, value) in edits {
            match value {
                Some(value) => batch.insert(key, value),
                None => batch.remove(key),
            }
        }
        guarded(|| self.apply_batch(batch))
    }

    fn sync(&self) -> Result<(), String> {
        guarded(|| self.flush()).map(drop)
    }
}
