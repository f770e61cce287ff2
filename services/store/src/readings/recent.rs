//! The readings that are not yet on disk.
//!
//! They are kept in the order of their arrival, so that adding one touches little but the end of a list.

use techlog_model::readings::{Reading, Recording, StoredReadings};
use techlog_model::records::observation::ALL_ROWS;
use techlog_model::{AssetMap, SortOrder, Time};

use super::time_index::TimeIndex;
use crate::StoreError;
use crate::readings::{PositionSearch, TimeSearch};

/// The rough cost of one asset in memory, beyond its readings.
const ASSET_BYTES: usize = 160;

#[derive(Default)]
pub struct RecentReadings {
    /// The readings of all assets together. Its own field for an asset is left empty.
    all: StoredReadings,
    by_asset: AssetMap<TimeIndex>,
    bytes: usize,
    /// The earliest and the latest.
    times: Option<(Time, Time)>,
    /// The most values that any reading has.
    width: usize,
}

impl RecentReadings {
    /// Empty, with room for a few more than these are, which spares copying them as they grow.
    pub fn successor(&self) -> RecentReadings {
        let (mut all, roomy) = (StoredReadings::default(), |count: usize| count + count / 8);
        all.reserve(roomy(self.all.len()), roomy(self.all.cell_count()));
        RecentReadings {
            all,
            by_asset: AssetMap::with_capacity(self.by_asset.values().len()),
            ..RecentReadings::default()
        }
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn size_bytes(&self) -> usize {
        self.bytes
    }

    pub fn times(&self) -> Option<(Time, Time)> {
        self.times
    }

    pub fn width(&self) -> usize {
        self.width
    }

    #[inline]
    pub fn add(&mut self, reading: &Reading, recording: Recording) {
        let asset = self.by_asset.get_or_insert_with(reading.asset, || {
            self.bytes += ASSET_BYTES;
            TimeIndex::default()
        });
        self.bytes += asset.add((reading.at, recording.position), self.all.heads());
        self.bytes += StoredReadings::bytes_of(reading);
        let (first, last) = self.times.unwrap_or((reading.at, reading.at));
        self.times = Some((first.min(reading.at), last.max(reading.at)));
        self.width = self.width.max(reading.cells.len());
        self.all.push(reading, recording);
    }

    pub fn search(&self, search: &mut TimeSearch) {
        // If all of these are later than the position asked for, the search is skipped, since it would pass
        // over each in turn.
        if self.all.heads().first().is_some_and(|first| first.position <= search.position) {
            self.by_asset.get(search.asset).into_iter().for_each(|asset| self.search_among(asset, search));
        }
    }

    fn search_among(&self, asset: &TimeIndex, search: &mut TimeSearch) {
        let queued = asset.queued(&search.range, self.all.heads());
        // One asset's readings lie far apart in memory, so they are prefetched together.
        match search.order {
            SortOrder::Ascending => self.all.prefetch(queued.clone().take(search.limit)),
            SortOrder::Descending => self.all.prefetch(queued.clone().rev().take(search.limit)),
        }
        search.take(&self.all, queued);
        if !search.range.is_empty() {
            search.take(&self.all, asset.strays(search.range.clone()));
        }
    }

    pub fn gather(&self, asset: &str, found: &mut PositionSearch) {
        let Some(asset) = self.by_asset.get(asset) else { return };
        found.take(asset.all().map(|index| &self.all.heads()[index]));
    }

    /// Gives each asset's readings in time order, and the assets in the byte order of their ids.
    pub fn each_asset(
        &self,
        mut visit: impl FnMut(&StoredReadings) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        let mut assets: Vec<_> = self.by_asset.iter().collect();
        assets.sort_unstable_by_key(|(id, _)| *id);
        assets.into_iter().try_for_each(|(id, asset)| {
            let mut whole = TimeSearch::new(id, ALL_ROWS, SortOrder::Ascending, usize::MAX, u64::MAX);
            self.search_among(asset, &mut whole);
            visit(&whole.into_page())
        })
    }
}
