//! A segment: the readings of one stretch of the log, in a Parquet file that never changes.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use quick_cache::sync::Cache;
use quick_cache::{OptionsBuilder, Weighter};
use serde::{Deserialize, Serialize};
use techlog_model::Time;
use techlog_model::readings::{Recording, StoredReadings};
use techlog_model::records::observation::{ALL_ROWS, RowKey};

use super::columns::{Footer, GroupEntry, SegmentWriter};
use crate::disk::{Disk, guarded};
use crate::readings::{PositionSearch, RecentReadings, TimeSearch};
use crate::{StoreError, damaged};

/// A row group is the least that is read, so it ends at this many rows or at this much memory.
const GROUP_ROWS: usize = 8_192;
const GROUP_BYTES: usize = 1 << 20;
/// A sender that repeats all its readings is checked against each group of a segment in turn, so the cache
/// must hold them all.
const CACHED_GROUP_BYTES: u64 = 80 << 20;
const CACHED_FOOTER_BYTES: u64 = 24 << 20;

/// What the list of segments says of one.
#[derive(Clone, Serialize, Deserialize)]
pub struct SegmentEntry {
    pub name: String,
    footer: Range<u64>,
    footer_checksum: u32,
    pub times: (Time, Time),
    positions: (u64, u64),
    /// What its readings take in memory.
    pub size_bytes: usize,
}

#[derive(Clone)]
struct ByBytes;

impl<K, V> Weighter<K, (Arc<V>, u64)> for ByBytes {
    fn weight(&self, _: &K, (_, bytes): &(Arc<V>, u64)) -> u64 {
        *bytes
    }
}

type CacheByBytes<K, V> = Cache<K, (Arc<V>, u64), ByBytes>;

fn cache<K: Eq + std::hash::Hash, V>(bytes: u64) -> CacheByBytes<K, V> {
    let options =
        OptionsBuilder::new().shards(1).estimated_items_capacity(256).weight_capacity(bytes).build();
    Cache::with_options(
        options.expect("these options are valid"),
        ByBytes,
        Default::default(),
        Default::default(),
    )
}

/// What has lately been read from any segment of one store.
pub struct SegmentCache {
    disk: Arc<dyn Disk>,
    footers: CacheByBytes<u64, Footer>,
    groups: CacheByBytes<(u64, usize), Vec<StoredReadings>>,
    /// Gives each open segment a key in the caches.
    opened: AtomicU64,
}

impl SegmentCache {
    pub fn new(disk: Arc<dyn Disk>) -> Arc<SegmentCache> {
        Arc::new(SegmentCache {
            disk,
            footers: cache(CACHED_FOOTER_BYTES),
            groups: cache(CACHED_GROUP_BYTES),
            opened: AtomicU64::new(0),
        })
    }
}

pub struct Segment {
    pub entry: SegmentEntry,
    cache: Arc<SegmentCache>,
    number: u64,
    /// Its file is to go once no query holds it.
    is_retired: AtomicBool,
}

impl Segment {
    pub fn open(cache: &Arc<SegmentCache>, entry: SegmentEntry) -> Arc<Segment> {
        let number = cache.opened.fetch_add(1, Ordering::Relaxed);
        Arc::new(Segment { entry, cache: cache.clone(), number, is_retired: AtomicBool::new(false) })
    }

    /// Syncs the file, but not its folder.
    pub fn write(
        cache: &Arc<SegmentCache>,
        name: String,
        readings: &RecentReadings,
    ) -> Result<Arc<Segment>, StoreError> {
        let mut writer = SegmentWriter::new(readings.width())?;
        let times = readings.times().unwrap_or((Time::MAX, Time::MIN));
        let (mut positions, mut group_bytes) = ((u64::MAX, 0), 0);
        readings.each_asset(|stored| {
            let mut start = 0;
            for (index, (reading, Recording { position, .. })) in stored.iter().enumerate() {
                positions = (positions.0.min(position), positions.1.max(position));
                group_bytes += StoredReadings::bytes_of(&reading);
                let is_full = writer.rows() + index + 1 - start == GROUP_ROWS || group_bytes >= GROUP_BYTES;
                if is_full || index + 1 == stored.len() {
                    writer.push(stored, std::mem::replace(&mut start, index + 1)..index + 1);
                }
                if is_full {
                    writer.end_group()?;
                    group_bytes = 0;
                }
            }
            Ok(())
        })?;
        let (file, footer_start) = writer.finish()?;
        cache.disk.append_to_file(&name, &file)?;
        cache.disk.sync_file(&name)?;
        let (footer, footer_checksum) =
            (footer_start..file.len() as u64, crc32fast::hash(&file[footer_start as usize..]));
        Ok(Segment::open(
            cache,
            SegmentEntry {
                name,
                footer,
                footer_checksum,
                times,
                positions,
                size_bytes: readings.size_bytes(),
            },
        ))
    }

    pub fn retire(&self) {
        self.is_retired.store(true, Ordering::Relaxed);
    }

    /// Parquet itself would not notice a changed bit.
    fn read_checked(&self, range: Range<u64>, checksum: u32) -> Result<Vec<u8>, StoreError> {
        let bytes = self.cache.disk.read_file(&self.entry.name, range)?;
        if crc32fast::hash(&bytes) == checksum {
            Ok(bytes)
        } else {
            Err(damaged(format_args!("the views' file {}", self.entry.name)))
        }
    }

    fn footer(&self) -> Result<Arc<Footer>, StoreError> {
        let read = || {
            let footer = guarded(|| {
                Footer::read(self.read_checked(self.entry.footer.clone(), self.entry.footer_checksum)?)
            })?;
            let bytes = footer.size_bytes() as u64;
            Ok((Arc::new(footer), bytes))
        };
        self.cache.footers.get_or_insert_with(&self.number, read).map(|(footer, _)| footer)
    }

    fn read_group(&self, footer: &Footer, index: usize) -> Result<Vec<StoredReadings>, StoreError> {
        let group = &footer.groups[index];
        guarded(|| footer.read_group(index, self.read_checked(group.bytes.clone(), group.checksum)?))
    }

    /// Gives `visit` the asset's readings in one group, if it has any there.
    fn visit_group(
        &self,
        (footer, index): (&Footer, usize),
        asset: &str,
        visit: impl FnOnce(&StoredReadings),
    ) -> Result<(), StoreError> {
        let read = || {
            let assets = self.read_group(footer, index)?;
            let bytes: usize = assets.iter().map(StoredReadings::size_bytes).sum();
            Ok::<_, StoreError>((Arc::new(assets), bytes as u64))
        };
        let (assets, _) = self.cache.groups.get_or_insert_with(&(self.number, index), read)?;
        assets
            .binary_search_by(|stored| stored.asset().as_str().cmp(asset))
            .into_iter()
            .zip([visit])
            .for_each(|(place, visit)| visit(&assets[place]));
        Ok(())
    }

    pub fn search(&self, search: &mut TimeSearch) -> Result<(), StoreError> {
        let SegmentEntry { times, positions, .. } = self.entry;
        if positions.0 > search.position || !search.meets((times.0, positions.0), (times.1, positions.1)) {
            return Ok(());
        }
        let (footer, asset) = (self.footer()?, search.asset);
        for index in search.order.apply(groups_of(&footer, asset, &search.range)) {
            let group = &footer.groups[index];
            // The range narrows as the page fills.
            if ends_before(group, asset, &search.range) || begins_after(group, asset, &search.range) {
                break;
            }
            if group.positions.0 <= search.position {
                self.visit_group((&footer, index), asset, |stored| search.take_sorted(stored))?;
            }
        }
        Ok(())
    }

    pub fn gather(&self, asset: &str, found: &mut PositionSearch) -> Result<(), StoreError> {
        if !found.meets(self.entry.positions) {
            return Ok(());
        }
        let footer = self.footer()?;
        for index in found.order.apply(groups_of(&footer, asset, &ALL_ROWS)) {
            if found.meets(footer.groups[index].positions) {
                self.visit_group((&footer, index), asset, |stored| found.take(stored.heads().iter()))?;
            }
        }
        Ok(())
    }

    /// Adds all of the segment's readings to `readings`, for merging with other segments.
    pub fn read_into(&self, readings: &mut RecentReadings) -> Result<(), StoreError> {
        let footer = self.footer()?;
        for index in 0..footer.groups.len() {
            let assets = self.read_group(&footer, index)?;
            assets
                .iter()
                .flat_map(StoredReadings::iter)
                .for_each(|(reading, recording)| readings.add(&reading, recording));
        }
        Ok(())
    }
}

fn ends_before(group: &GroupEntry, asset: &str, range: &RangeInclusive<RowKey>) -> bool {
    (group.last.0.as_str(), group.last.1) < (asset, *range.start())
}

fn begins_after(group: &GroupEntry, asset: &str, range: &RangeInclusive<RowKey>) -> bool {
    (group.first.0.as_str(), group.first.1) > (asset, *range.end())
}

/// The groups that may have the asset's readings in a range. Most searches find one or none.
fn groups_of(footer: &Footer, asset: &str, range: &RangeInclusive<RowKey>) -> Range<usize> {
    if footer.groups.last().is_none_or(|last| ends_before(last, asset, range)) {
        return 0..0;
    }
    let start = footer.groups.partition_point(|group| ends_before(group, asset, range));
    start
        ..start + footer.groups[start..].iter().take_while(|group| !begins_after(group, asset, range)).count()
}

impl Drop for Segment {
    fn drop(&mut self) {
        if *self.is_retired.get_mut() {
            self.cache.disk.remove_file(&self.entry.name);
        }
    }
}
