//! A disk for the views that can fail in the middle of a checkpoint.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::views::medium::{Edit, Medium, Pair};

#[derive(Default)]
struct Platter {
    entries: BTreeMap<Vec<u8>, Vec<u8>>,
    pages: BTreeMap<u64, Vec<u8>>,
    writes_left: Option<usize>,
}

impl Platter {
    fn wear(&mut self) -> Result<(), String> {
        if let Some(left) = &mut self.writes_left {
            *left = left.checked_sub(1).ok_or("the disk has failed")?;
        }
        Ok(())
    }
}

/// Its clones share their contents, so those outlive a process.
#[derive(Clone, Default)]
pub struct FaultyDisk(Arc<Mutex<Platter>>);

impl FaultyDisk {
    pub fn fail_after(&self, writes: Option<usize>) {
        self.0.lock().writes_left = writes;
    }
}

fn pair((key, value): (&Vec<u8>, &Vec<u8>)) -> Pair {
    (key.clone(), value.clone())
}

impl Medium for FaultyDisk {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, String> {
        Ok(self.0.lock().entries.get(key).cloned())
    }

    fn before(&self, key: &[u8]) -> Result<Option<Pair>, String> {
        Ok(self.0.lock().entries.range::<[u8], _>((Unbounded, Excluded(key))).next_back().map(pair))
    }

    fn after(&self, key: &[u8]) -> Result<Option<Pair>, String> {
        Ok(self.0.lock().entries.range::<[u8], _>((Excluded(key), Unbounded)).next().map(pair))
    }

    fn page(&self, number: u64) -> Result<Option<Vec<u8>>, String> {
        Ok(self.0.lock().pages.get(&number).cloned())
    }

    fn add_page(&self, number: u64, bytes: &[u8]) -> Result<(), String> {
        let mut platter = self.0.lock();
        platter.wear().map(|()| drop(platter.pages.insert(number, bytes.into())))
    }

    fn apply(&self, edits: Vec<Edit>, dropped_pages: &[u64]) -> Result<(), String> {
        let mut platter = self.0.lock();
        platter.wear()?;
        platter.pages.retain(|number, _| !dropped_pages.contains(number));
        for (key, value) in edits {
            match value {
                Some(value) => platter.entries.insert(key, value),
                None => platter.entries.remove(&key),
            };
        }
        Ok(())
    }

    fn sync(&self) -> Result<(), String> {
        Ok(())
    }
}
