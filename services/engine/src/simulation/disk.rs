//! A disk for the views that can fail in the middle of a checkpoint.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::views::medium::{Edit, Medium, Pair, Place};

#[derive(Default)]
struct Platter {
    entries: BTreeMap<Vec<u8>, Vec<u8>>,
    pages: BTreeMap<Place, Vec<u8>>,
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

    fn keep_only(&self, pages: Vec<Place>) -> Result<(), String> {
        self.0.lock().pages.retain(|place, _| pages.contains(place));
        Ok(())
    }

    fn page(&self, place: Place) -> Result<Vec<u8>, String> {
        self.0.lock().pages.get(&place).cloned().ok_or("there is no such page".into())
    }

    fn add_page(&self, bytes: &[u8]) -> Result<Place, String> {
        let mut platter = self.0.lock();
        platter.wear()?;
        let place = (
            platter.pages.keys().next_back().map_or(0, |(offset, length)| offset + length),
            bytes.len() as u64,
        );
        platter.pages.insert(place, bytes.into());
        Ok(place)
    }

    fn apply(&self, edits: Vec<Edit>, dropped_pages: Vec<Place>) -> Result<(), String> {
        let mut platter = self.0.lock();
        platter.wear()?;
        platter.pages.retain(|place, _| !dropped_pages.contains(place));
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
