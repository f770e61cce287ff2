//! What the store records of itself: how far each view has come, and which files belong to it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use techlog_views::store::ViewName;
use techlog_wire::chain::Tip;

use crate::StoreError;
use crate::disk::Keyspace;
use crate::memory::MemoryFile;
use crate::readings::SegmentEntry;

/// The manifest's key in sled. It sorts after all the keys of `ViewName::Current`.
pub const MANIFEST_KEY: [u8; 1] = [u8::MAX];
/// Raise it with any change to how keys, versions or segments are stored. Every view is then rebuilt.
const STORE_LAYOUT: u32 = 1;

/// How far one view has come. Its keyspace has a copy from its last write, as a marker.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ViewEntry {
    pub layout: u32,
    /// How often the view has been started afresh. Each time has a keyspace of its own.
    pub generation: u64,
    pub tip: Tip,
    /// The position at which its keyspace was last written, if ever.
    pub written: Option<u64>,
    /// The file of what it keeps in memory.
    pub memory: Option<MemoryFile>,
}

impl ViewEntry {
    pub fn keyspace_name(&self, view: ViewName) -> String {
        format!("{view}-{}", self.generation)
    }

    pub fn afresh(&self, view: ViewName) -> ViewEntry {
        ViewEntry { layout: view.layout(), generation: self.generation + 1, ..ViewEntry::default() }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Manifest {
    layout: u32,
    views: BTreeMap<String, ViewEntry>,
    /// In the order of the log.
    pub segments: Vec<SegmentEntry>,
    /// No file has this number, or a higher one.
    pub next_file: u64,
}

impl Default for Manifest {
    fn default() -> Self {
        Manifest { layout: STORE_LAYOUT, views: BTreeMap::new(), segments: Vec::new(), next_file: 0 }
    }
}

impl Manifest {
    pub fn read(current: &dyn Keyspace) -> Result<Manifest, StoreError> {
        let Some(stored) = current.get(&MANIFEST_KEY)? else { return Ok(Manifest::default()) };
        let manifest = serde_json::from_slice::<Manifest>(&stored)
            .ok()
            .filter(|manifest| manifest.layout == STORE_LAYOUT);
        manifest.ok_or_else(|| StoreError::Damaged("they have another layout".into()))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("a manifest always makes JSON")
    }

    pub fn view(&self, view: ViewName) -> ViewEntry {
        self.views
            .get(view.as_str())
            .cloned()
            .unwrap_or(ViewEntry { layout: view.layout(), ..ViewEntry::default() })
    }

    pub fn set_view(&mut self, view: ViewName, entry: ViewEntry) {
        self.views.insert(view.as_str().into(), entry);
    }

    pub fn new_file(&mut self, ending: &str) -> String {
        self.next_file += 1;
        format!("{}.{ending}", self.next_file - 1)
    }

    pub fn files(&self) -> impl Iterator<Item = &String> {
        let memories = self.views.values().filter_map(|entry| Some(&entry.memory.as_ref()?.name));
        memories.chain(self.segments.iter().map(|segment| &segment.name))
    }
}
