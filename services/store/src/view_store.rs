//! The one handle that writes the views.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock, mpsc};

use techlog_model::SortOrder;
use techlog_model::readings::{Reading, Recording, StoredReadings};
use techlog_model::records::observation::RowKey;
use techlog_views::store::{KeyRange, KeyValue, ReadError, Store, View, ViewName, Write};
use techlog_wire::chain::Tip;

use crate::StoreError;
use crate::checkpoint::{CheckpointJob, DiskState};
use crate::disk::{Disk, LocalDisk};
use crate::layer::Layer;
use crate::manifest::{MANIFEST_KEY, Manifest, ViewEntry};
use crate::memory::{Memories, MemoryFile};
use crate::readings::{Segment, SegmentCache, TimeSearch};
use crate::snapshot::Snapshot;
use crate::stack::Stack;
use crate::stored_view::StoredView;

pub struct ViewStore {
    disk: Arc<dyn Disk>,
    cache: Arc<SegmentCache>,
    written: DiskState,
    stack: Arc<Stack>,
    /// By view, the last commit that it has taken.
    tips: [Tip; ViewName::COUNT],
    /// The furthest commit of which anything is on disk.
    furthest: Tip,
    place: (u64, ViewName),
    key_bytes: usize,
    writing: Option<mpsc::Receiver<Result<DiskState, StoreError>>>,
    /// Once this is set, nothing that was read or decided since the last checkpoint can be trusted.
    damage: Arc<OnceLock<String>>,
}

impl ViewStore {
    fn empty(disk: Arc<dyn Disk>) -> ViewStore {
        ViewStore {
            cache: SegmentCache::new(disk.clone()),
            disk,
            written: DiskState { manifest: Manifest::default(), segments: Vec::new() },
            stack: Arc::new(Stack {
                layers: vec![Arc::default()],
                views: Default::default(),
                segments: Vec::new(),
            }),
            tips: Default::default(),
            furthest: Tip::default(),
            place: (0, ViewName::Worker),
            key_bytes: 0,
            writing: None,
            damage: Arc::default(),
        }
    }

    /// Empty views in a folder of their own inside `parent`, which goes when they do.
    pub fn scratch(parent: &Path) -> Result<ViewStore, StoreError> {
        Ok(ViewStore::empty(Arc::new(LocalDisk::scratch(parent)?)))
    }

    /// Takes up from what the disk has. A view that is missing, or has another layout, starts afresh.
    pub fn open(disk: Arc<dyn Disk>) -> Result<ViewStore, StoreError> {
        let (mut store, mut manifest) = (ViewStore::empty(disk.clone()), Manifest::read(&*disk.current()?)?);
        let (keyspaces, mut unusable) = (disk.keyspaces()?, Vec::new());
        // Until the next checkpoint, another start may have to go back to these.
        let listed: BTreeSet<String> = manifest.files().cloned().collect();
        for view in ViewName::ALL {
            let name = manifest.view(*view).keyspace_name(*view);
            if !store.take_up(&mut manifest, *view, keyspaces.contains(&name).then_some(name))? {
                tracing::warn!("rebuilding the view of {view}: it is incomplete, or has another layout");
                unusable.push(*view);
            }
        }
        // A checkpoint that was cut short may have left files, and a marker may name one.
        let (files, kept): (_, BTreeSet<String>) = (disk.files()?, manifest.files().cloned().collect());
        let is_stray = |name: &&String| !kept.contains(*name) && !listed.contains(*name);
        files.iter().filter(is_stray).for_each(|name| disk.remove_file(name));
        let numbers = files.iter().filter_map(|name| name.split('.').next()?.parse::<u64>().ok());
        manifest.next_file = numbers.fold(manifest.next_file, |next, number| next.max(number + 1));
        if let Some(missing) = kept.iter().find(|name| !files.contains(name)) {
            return Err(StoreError::Damaged(format!("the views' file {missing} is missing")));
        }
        let segments: Vec<_> =
            manifest.segments.iter().map(|entry| Segment::open(&store.cache, entry.clone())).collect();
        Arc::make_mut(&mut store.stack).segments.clone_from(&segments);
        store.written = DiskState { manifest, segments };
        store.start_afresh(&unusable)?;
        Ok(store)
    }

    /// Says whether the view can be used. Its keyspace may be ahead of the manifest, which is written last.
    fn take_up(
        &mut self,
        manifest: &mut Manifest,
        view: ViewName,
        keyspace: Option<String>,
    ) -> Result<bool, StoreError> {
        let (listed, keyspace) =
            (manifest.view(view), keyspace.map(|name| self.disk.keyspace(&name)).transpose()?);
        let marker = keyspace.as_deref().map(StoredView::marker).transpose()?.flatten();
        let marker: Option<ViewEntry> = marker.and_then(|marker| serde_json::from_slice(&marker).ok());
        if marker.iter().chain([&listed]).any(|entry| entry.layout != view.layout())
            || marker.as_ref().and_then(|marker| marker.written) < listed.written
        {
            return Ok(false);
        }
        let furthest = marker
            .clone()
            .filter(|marker| marker.tip.position > listed.tip.position)
            .unwrap_or(listed.clone());
        if let Some(keyspace) = keyspace.filter(|_| marker.is_some()) {
            let newest = if view == ViewName::Current { self.disk.current()? } else { keyspace.clone() };
            self.stack.views[view as usize].attach(newest, keyspace, furthest.tip.position);
        }
        if furthest.tip.sequence > self.furthest.sequence {
            self.furthest = furthest.tip.clone();
        }
        // The newest keys of what is current are written with the manifest, so they are never ahead of it.
        let entry = if view == ViewName::Current { listed } else { furthest };
        self.tips[view as usize] = entry.tip.clone();
        manifest.set_view(view, entry);
        Ok(true)
    }

    /// Throws these views away, so that they are built again from the log. Nothing may have been written
    /// since the last checkpoint.
    pub fn start_afresh(&mut self, views: &[ViewName]) -> Result<(), StoreError> {
        self.await_checkpoint();
        let (DiskState { manifest, segments }, stack) = (&mut self.written, Arc::make_mut(&mut self.stack));
        let (mut retired, current) = (Vec::new(), self.disk.current()?);
        for view in views {
            manifest.set_view(*view, manifest.view(*view).afresh(*view));
            std::mem::take(&mut stack.views[*view as usize]).is_retired.store(true, Ordering::SeqCst);
            self.tips[*view as usize] = Tip::default();
        }
        if views.contains(&ViewName::Readings) {
            (retired, stack.segments, manifest.segments) = (std::mem::take(segments), Vec::new(), Vec::new());
        }
        if !views.is_empty() {
            let stale = current
                .scan(&StoredView::newest_section(), SortOrder::Ascending)
                .take_while(|_| views.contains(&ViewName::Current));
            let stale = stale.collect::<Result<Vec<_>, _>>()?;
            current.write(&mut |sink| {
                stale.iter().try_for_each(|(key, _)| sink(key, None))?;
                sink(&MANIFEST_KEY, Some(&manifest.to_bytes()))
            })?;
            self.disk.sync_current()?;
        }
        retired.iter().for_each(|segment| segment.retire());
        let wanted: Vec<String> =
            ViewName::ALL.iter().map(|view| manifest.view(*view).keyspace_name(*view)).collect();
        self.disk
            .keyspaces()?
            .iter()
            .filter(|name| !wanted.contains(name))
            .try_for_each(|name| self.disk.remove_keyspace(name))
    }

    /// Goes back to the last checkpoint.
    pub fn discard(&mut self) {
        self.await_checkpoint();
        if self.damage().is_none() {
            Arc::make_mut(&mut self.stack).layers = vec![Arc::default()];
            (self.tips, self.key_bytes) =
                (std::array::from_fn(|view| self.written.manifest.view(ViewName::ALL[view]).tip), 0);
        }
    }

    /// What the view had in memory at its last checkpoint.
    pub fn memory(&self, view: ViewName) -> Result<Option<Vec<u8>>, StoreError> {
        self.written.manifest.view(view).memory.map(|file| file.read(&*self.disk)).transpose()
    }

    /// Writes what the view has in memory, for a checkpoint at its tip. None if it has not moved since the last.
    pub fn write_memory(
        &mut self,
        view: ViewName,
        write: impl FnOnce(&mut dyn FnMut(&[u8])),
    ) -> Option<MemoryFile> {
        self.await_checkpoint();
        if self.damage().is_some() || self.written.manifest.view(view).tip.position >= self.tip(view).position
        {
            return None;
        }
        let written = MemoryFile::write(&*self.disk, self.written.manifest.new_file(view.as_str()), write);
        written.map_err(|error| self.fail_to_write(&error)).ok()
    }

    fn fail_to_write(&self, error: &StoreError) {
        self.fail(ReadError::Damaged(format!("the views cannot be written: {error}")));
    }

    pub fn tip(&self, view: ViewName) -> &Tip {
        &self.tips[view as usize]
    }

    /// The furthest commit of which the disk held anything when it was opened. If the log has that commit,
    /// all on disk is of this log.
    pub fn furthest_on_disk(&self) -> &Tip {
        &self.furthest
    }

    /// The view has taken the log as far as `tip`, unless it is further already.
    pub fn advance(&mut self, view: ViewName, tip: &Tip) {
        if self.tips[view as usize].sequence < tip.sequence {
            self.tips[view as usize].clone_from(tip);
        }
    }

    pub fn snapshot(&self, position: u64) -> Snapshot {
        let reached = self.tips.each_ref().map(|tip| tip.position);
        Snapshot { stack: self.stack.clone(), position, reached, damage: self.damage.clone() }
    }

    pub fn damage(&self) -> Option<&str> {
        self.damage.get().map(String::as_str)
    }

    /// The memory taken by everything that no checkpoint has begun to write.
    pub fn size_bytes(&self) -> usize {
        self.key_bytes + self.stack.layers[0].readings.read().size_bytes()
    }

    /// Writes all that is in memory to disk, in the background. No view may hold anything beyond its tip.
    pub fn checkpoint(&mut self, memories: Memories) {
        self.write_layer(memories, false);
    }

    /// A checkpoint that leaves out the rules worker, whose state costs the most to write. After a crash the
    /// worker takes up from further back than the other views.
    pub fn checkpoint_all_but_worker(&mut self, readings: Option<MemoryFile>) {
        self.write_layer(Memories { readings, worker: None }, true);
    }

    fn write_layer(&mut self, memories: Memories, leaves_worker: bool) {
        self.await_checkpoint();
        if self.damage().is_some() {
            return;
        }
        let (stack, (done, writing)) = (Arc::make_mut(&mut self.stack), mpsc::channel());
        let (disk, cache, tips, written) =
            (self.disk.clone(), self.cache.clone(), self.tips.clone(), self.written.clone());
        let checkpoint = CheckpointJob {
            disk,
            cache,
            layer: stack.layers[0].clone(),
            views: stack.views.clone(),
            tips,
            memories,
            leaves_worker,
            written,
        };
        let mut next =
            Layer { readings: stack.layers[0].readings.read().successor().into(), ..Layer::default() };
        if leaves_worker {
            next.keys[ViewName::Worker as usize] = stack.layers[0].keys[ViewName::Worker as usize].clone();
        }
        stack.layers.insert(0, next.into());
        (self.key_bytes, self.writing) = (0, Some(writing));
        self.disk.in_background(Box::new(move || drop(done.send(checkpoint.write()))));
    }

    /// Frees the memory of a checkpoint that has been written. Says whether there was one.
    pub fn poll_checkpoint(&mut self) -> bool {
        match self.writing.as_ref().map(mpsc::Receiver::try_recv) {
            None | Some(Err(mpsc::TryRecvError::Empty)) => return false,
            Some(outcome) => self.finish_checkpoint(outcome.ok()),
        }
        true
    }

    pub fn await_checkpoint(&mut self) {
        if let Some(outcome) = self.writing.as_ref().map(mpsc::Receiver::recv) {
            self.finish_checkpoint(outcome.ok());
        }
    }

    fn finish_checkpoint(&mut self, outcome: Option<Result<DiskState, StoreError>>) {
        self.writing = None;
        match outcome.unwrap_or_else(|| Err(StoreError::Unavailable("the checkpoint stopped".into()))) {
            Ok(written) => {
                let stack = Arc::make_mut(&mut self.stack);
                stack.layers.truncate(1);
                stack.segments.clone_from(&written.segments);
                self.written = written;
            }
            Err(error) => self.fail_to_write(&error),
        }
    }

    #[inline]
    fn position_in(&self, view: ViewName) -> u64 {
        self.place.0.saturating_sub((view > self.place.1).into())
    }

    fn or_damaged<T: Default>(&self, read: Result<T, StoreError>) -> T {
        read.map_err(|error| self.fail(ReadError::Damaged(error.to_string()))).unwrap_or_default()
    }
}

impl Drop for ViewStore {
    fn drop(&mut self) {
        self.await_checkpoint();
    }
}

impl View for ViewStore {
    fn get_at(&self, key: &[u8], position: u64) -> Option<Vec<u8>> {
        self.or_damaged(self.stack.get(key, position.min(self.position_in(ViewName::of_key(key)))))
    }

    fn scan(&self, range: &KeyRange, order: SortOrder, limit: usize) -> Vec<KeyValue> {
        self.or_damaged(self.stack.scan(
            range,
            order,
            limit,
            self.position_in(ViewName::of_key(&range.start)),
        ))
    }

    fn versions(&self, key: &[u8], after: u64, limit: usize) -> Vec<u64> {
        self.or_damaged(self.stack.versions(
            key,
            after.saturating_add(1)..=self.position_in(ViewName::of_key(key)),
            limit,
        ))
    }

    fn readings(
        &self,
        asset: &str,
        range: RangeInclusive<RowKey>,
        order: SortOrder,
        limit: usize,
    ) -> StoredReadings {
        self.or_damaged(self.stack.readings(TimeSearch::new(asset, range, order, limit, self.place.0)))
    }

    fn keys_by_position(
        &self,
        asset: &str,
        positions: RangeInclusive<u64>,
        order: SortOrder,
        limit: usize,
    ) -> Vec<RowKey> {
        self.or_damaged(self.stack.keys_by_position(
            asset,
            *positions.start()..=self.place.0.min(*positions.end()),
            order,
            limit,
        ))
    }

    fn fail(&self, error: ReadError) {
        self.damage.get_or_init(|| error.to_string());
    }
}

impl Store for ViewStore {
    #[inline]
    fn seek(&mut self, position: u64, projecting: ViewName) {
        self.place = (position, projecting);
    }

    fn opened_at(&self, view: ViewName) -> u64 {
        self.tip(view).position
    }

    fn write(&mut self, key: &[u8], write: Write) {
        self.key_bytes +=
            self.stack.layers[0].keys[ViewName::of_key(key) as usize].write().write(key, self.place.0, write);
    }

    fn add_reading(&mut self, reading: &Reading, recording: Recording) {
        self.stack.layers[0].readings.write().add(reading, recording);
    }
}
