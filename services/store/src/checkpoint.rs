//! Writes a layer to disk. The order of the steps is what lets any crash among them be recovered from.

use std::collections::BTreeSet;
use std::sync::Arc;

use techlog_views::store::ViewName;
use techlog_wire::chain::Tip;

use crate::StoreError;
use crate::disk::Disk;
use crate::layer::Layer;
use crate::manifest::{MANIFEST_KEY, Manifest, ViewEntry};
use crate::memory::Memories;
use crate::readings::{RecentReadings, Segment, SegmentCache};
use crate::stored_view::StoredView;

/// Small segments are merged once there are this many, into one that takes no more than this in memory.
const MERGED_AT_ONCE: usize = 4;
const MERGED_BYTES: usize = 32 << 20;

pub struct CheckpointJob {
    pub disk: Arc<dyn Disk>,
    pub cache: Arc<SegmentCache>,
    pub layer: Arc<Layer>,
    pub views: [Arc<StoredView>; ViewName::COUNT],
    pub tips: [Tip; ViewName::COUNT],
    pub memories: Memories,
    /// The worker's view stays in memory, and on disk where it was.
    pub leaves_worker: bool,
    pub written: DiskState,
}

/// What is on disk.
#[derive(Clone)]
pub struct DiskState {
    pub manifest: Manifest,
    pub segments: Vec<Arc<Segment>>,
}

impl CheckpointJob {
    pub fn write(mut self) -> Result<DiskState, StoreError> {
        let before = self.written.clone();
        self.write_readings()?;
        self.keep_memories()?;
        self.disk.sync_folder()?;
        let mut current = Vec::new();
        let left = self.leaves_worker.then_some(ViewName::Worker);
        ViewName::ALL
            .iter()
            .filter(|view| Some(**view) != left)
            .try_for_each(|view| self.write_keys(*view, &mut current))?;
        self.written.manifest.segments =
            self.written.segments.iter().map(|segment| segment.entry.clone()).collect();
        current.push((MANIFEST_KEY.into(), Some(self.written.manifest.to_bytes())));
        let changing = self.views[ViewName::Current as usize].changing.write();
        self.disk
            .current()?
            .write(&mut |sink| current.iter().try_for_each(|(key, value)| sink(key, value.as_deref())))?;
        drop(changing);
        self.disk.sync_current()?;
        // The old files can go only now, since a crash before this point would have needed them.
        let kept: BTreeSet<&String> = self.written.manifest.files().collect();
        before.segments.iter().filter(|old| !kept.contains(&old.entry.name)).for_each(|old| old.retire());
        let memories = ViewName::ALL.iter().filter_map(|view| before.manifest.view(*view).memory);
        memories.filter(|old| !kept.contains(&old.name)).for_each(|old| self.disk.remove_file(&old.name));
        Ok(self.written)
    }

    fn write_readings(&mut self) -> Result<(), StoreError> {
        let (DiskState { manifest, segments }, readings) = (&mut self.written, self.layer.readings.read());
        if readings.is_empty() {
            return Ok(());
        }
        // The newest segments are merged only while they are of a similar size, so that each reading is
        // written only a few times.
        let mut bytes = readings.size_bytes();
        let is_of_a_size = |segment: &&Arc<Segment>| {
            let fits =
                segment.entry.size_bytes <= 2 * bytes && bytes + segment.entry.size_bytes <= MERGED_BYTES;
            bytes += segment.entry.size_bytes;
            fits
        };
        let small = segments.iter().rev().take_while(is_of_a_size).count();
        let name = manifest.new_file("parquet");
        if small + 1 < MERGED_AT_ONCE {
            segments.push(Segment::write(&self.cache, name, &readings)?);
            return Ok(());
        }
        let mut merged = RecentReadings::default();
        segments.drain(segments.len() - small..).try_for_each(|segment| segment.read_into(&mut merged))?;
        readings.each_asset(|stored| {
            stored.iter().for_each(|(reading, recording)| merged.add(&reading, recording));
            Ok(())
        })?;
        segments.push(Segment::write(&self.cache, name, &merged)?);
        Ok(())
    }

    fn keep_memories(&mut self) -> Result<(), StoreError> {
        let (Memories { readings, worker }, manifest) =
            (std::mem::take(&mut self.memories), &mut self.written.manifest);
        for (view, memory) in [(ViewName::Readings, readings), (ViewName::Worker, worker)] {
            if let Some(file) = &memory {
                self.disk.sync_file(&file.name)?;
                manifest.set_view(view, ViewEntry { memory, ..manifest.view(view) });
            }
        }
        Ok(())
    }

    /// The newest keys of `ViewName::Current` are added to `current`, so that sled writes them together with
    /// the manifest.
    fn write_keys(
        &mut self,
        view: ViewName,
        current: &mut Vec<(Vec<u8>, Option<Vec<u8>>)>,
    ) -> Result<(), StoreError> {
        let (keys, stored) = (self.layer.keys[view as usize].read(), &self.views[view as usize]);
        let mut entry =
            ViewEntry { tip: self.tips[view as usize].clone(), ..self.written.manifest.view(view) };
        if !keys.is_empty() {
            entry.written = Some(entry.tip.position);
            let (keyspace, marker) = (
                self.disk.keyspace(&entry.keyspace_name(view))?,
                serde_json::to_vec(&entry).unwrap_or_default(),
            );
            let is_current = view == ViewName::Current;
            stored.attach(
                if is_current { self.disk.current()? } else { keyspace.clone() },
                keyspace.clone(),
                entry.tip.position,
            );
            let mut keep = |key: &[u8], value: Option<&[u8]>| {
                current.push((key.into(), value.map(<[u8]>::to_vec)));
                Ok(())
            };
            keyspace.write(&mut |sink| {
                stored.write(&keys, &marker, if is_current { Some(&mut keep) } else { None }, sink)
            })?;
        }
        self.written.manifest.set_view(view, entry);
        Ok(())
    }
}
