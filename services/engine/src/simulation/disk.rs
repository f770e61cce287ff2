//! A disk in memory that forgets, at a power cut, whatever was not synced.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use techlog_domain::store::KeyRange;
use techlog_domain::{SortOrder, Time};
use techlog_store::disk::{Blob, Disk, Entries, Keyspace, Sink};
use techlog_store::{Folder, StoreError};

use super::chance::{Sabotage, SeededChance};

type KeyMap = BTreeMap<Blob, Blob>;

/// All that a disk holds.
#[derive(Clone, Default)]
pub struct DiskContents {
    current: KeyMap,
    pub keyspaces: BTreeMap<String, KeyMap>,
    files: BTreeMap<String, Vec<u8>>,
}

#[derive(Default)]
struct Cached {
    contents: DiskContents,
    synced_current: KeyMap,
    unsynced_files: BTreeSet<String>,
    /// Those whose names are not yet synced in the folder.
    unlisted_files: BTreeSet<String>,
    /// A power cut is due after so many more writes.
    writes_left: Option<usize>,
    /// What the disk held at that power cut. The process goes on for a moment, but none of its later writes
    /// survive.
    survived: Option<DiskContents>,
}

impl Cached {
    /// Each thing that was not synced is there or not, by chance.
    fn after_power_cut(&self, chance: &SeededChance) -> DiskContents {
        let (mut contents, is_lost) = (self.contents.clone(), || chance.below(4) > 0);
        if is_lost() {
            contents.current.clone_from(&self.synced_current);
        }
        contents.files.retain(|name, _| !(self.unlisted_files.contains(name) && is_lost()));
        let unsynced =
            contents.files.iter_mut().filter(|(name, _)| self.unsynced_files.contains(*name) && is_lost());
        unsynced.for_each(|(_, bytes)| bytes.truncate(bytes.len() / 2));
        contents
    }
}

#[derive(Clone)]
pub struct ForgetfulDisk {
    cached: Arc<Mutex<Cached>>,
    chance: SeededChance,
}

impl ForgetfulDisk {
    pub fn new(contents: DiskContents, chance: &SeededChance) -> ForgetfulDisk {
        let cached = Cached { synced_current: contents.current.clone(), contents, ..Cached::default() };
        ForgetfulDisk { cached: Arc::new(Mutex::new(cached)), chance: chance.clone() }
    }

    pub fn cut_power_after(&self, writes: usize) {
        self.cached.lock().writes_left = Some(writes);
    }

    pub fn has_lost_power(&self) -> bool {
        self.cached.lock().survived.is_some()
    }

    pub fn cut_power(&self) -> DiskContents {
        let cached = self.cached.lock();
        cached.survived.clone().unwrap_or_else(|| cached.after_power_cut(&self.chance))
    }

    fn write(&self, write: impl FnOnce(&mut Cached)) -> Result<(), StoreError> {
        let cached = &mut *self.cached.lock();
        if cached.writes_left == Some(0) && cached.survived.is_none() {
            cached.survived = Some(cached.after_power_cut(&self.chance));
        }
        cached.writes_left = cached.writes_left.and_then(|left| left.checked_sub(1));
        write(cached);
        Ok(())
    }

    fn sync(&self, unless: Sabotage, sync: impl FnOnce(&mut Cached)) -> Result<(), StoreError> {
        if self.chance.sabotage == Some(unless) { Ok(()) } else { self.write(sync) }
    }
}

/// A keyspace without a name is the one for what is current, which sled holds in the real store.
struct NamedKeyspace(ForgetfulDisk, Option<String>);

impl NamedKeyspace {
    fn read<T: Default>(&self, read: impl FnOnce(&KeyMap) -> T) -> T {
        let contents = &self.0.cached.lock().contents;
        self.1
            .as_ref()
            .map_or(Some(&contents.current), |name| contents.keyspaces.get(name))
            .map(read)
            .unwrap_or_default()
    }
}

impl Keyspace for NamedKeyspace {
    fn get(&self, key: &[u8]) -> Result<Option<Blob>, StoreError> {
        Ok(self.read(|keys| keys.get(key).cloned()))
    }

    fn scan(&self, range: &KeyRange, order: SortOrder) -> Entries<'_> {
        let range = Blob::new(&range.start)..Blob::new(&range.end);
        let found: Vec<_> = self
            .read(|keys| keys.range(range).map(|(key, value)| Ok((key.clone(), value.clone()))).collect());
        Box::new(order.apply(found.into_iter()))
    }

    fn write(&self, fill: &mut dyn FnMut(&mut Sink) -> Result<(), StoreError>) -> Result<(), StoreError> {
        let mut changes = Vec::new();
        fill(&mut |key, value| {
            changes.push((Blob::new(key), value.map(Blob::new)));
            Ok(())
        })?;
        assert!(changes.is_sorted_by(|a, b| a.0 < b.0), "keys are written in their order");
        self.0.write(|Cached { contents, .. }| {
            let keys = self
                .1
                .clone()
                .map_or(&mut contents.current, |name| contents.keyspaces.entry(name).or_default());
            for (key, value) in changes {
                keys.remove(&key);
                keys.extend(value.map(|value| (key, value)));
            }
        })
    }
}

impl Disk for ForgetfulDisk {
    fn current(&self) -> Result<Arc<dyn Keyspace>, StoreError> {
        Ok(Arc::new(NamedKeyspace(self.clone(), None)))
    }

    fn sync_current(&self) -> Result<(), StoreError> {
        self.sync(Sabotage::NoSledSync, |cached| cached.synced_current.clone_from(&cached.contents.current))
    }

    fn keyspace(&self, name: &str) -> Result<Arc<dyn Keyspace>, StoreError> {
        self.cached.lock().contents.keyspaces.entry(name.into()).or_default();
        Ok(Arc::new(NamedKeyspace(self.clone(), Some(name.into()))))
    }

    fn keyspaces(&self) -> Result<Vec<String>, StoreError> {
        Ok(self.cached.lock().contents.keyspaces.keys().cloned().collect())
    }

    fn remove_keyspace(&self, name: &str) -> Result<(), StoreError> {
        self.write(|cached| drop(cached.contents.keyspaces.remove(name)))
    }

    fn append_to_file(&self, name: &str, bytes: &[u8]) -> Result<(), StoreError> {
        self.write(|cached| {
            cached.contents.files.entry(name.into()).or_default().extend_from_slice(bytes);
            cached.unsynced_files.insert(name.into());
            cached.unlisted_files.insert(name.into());
        })
    }

    fn sync_file(&self, name: &str) -> Result<(), StoreError> {
        self.sync(Sabotage::NoFileSync, |cached| cached.unsynced_files.retain(|other| other != name))
    }

    fn sync_folder(&self) -> Result<(), StoreError> {
        self.sync(Sabotage::NoFolderSync, |cached| cached.unlisted_files.clear())
    }

    fn read_file(&self, name: &str, range: Range<u64>) -> Result<Vec<u8>, StoreError> {
        let files = &self.cached.lock().contents.files;
        let bytes = files.get(name).and_then(|bytes| bytes.get(range.start as usize..range.end as usize));
        bytes.map(Vec::from).ok_or_else(|| StoreError::Damaged(format!("{name} is missing or cut short")))
    }

    fn files(&self) -> Result<Vec<String>, StoreError> {
        Ok(self.cached.lock().contents.files.keys().cloned().collect())
    }

    fn remove_file(&self, name: &str) {
        let _ = self.write(|cached| drop(cached.contents.files.remove(name)));
    }

    fn in_background(&self, work: Box<dyn FnOnce() + Send>) {
        work();
    }
}

/// The service should never have cause to give up the disk that it began with.
#[derive(Clone)]
pub struct WatchedFolder {
    pub disk: ForgetfulDisk,
    given_up: Arc<Mutex<bool>>,
}

impl WatchedFolder {
    pub fn new(disk: ForgetfulDisk) -> WatchedFolder {
        WatchedFolder { disk, given_up: Arc::default() }
    }

    pub fn is_given_up(&self) -> bool {
        *self.given_up.lock()
    }
}

impl Folder for WatchedFolder {
    fn existing(&self) -> Option<Arc<dyn Disk>> {
        Some(Arc::new(self.disk.clone()))
    }

    fn renew(&self, _now: Time) -> Arc<dyn Disk> {
        *self.given_up.lock() = true;
        Arc::new(ForgetfulDisk::new(DiskContents::default(), &self.disk.chance))
    }

    fn set_aside(&self, _now: Time) -> PathBuf {
        PathBuf::new()
    }
}
