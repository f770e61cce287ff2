//! Each asset's readings that are not yet on disk.

use std::collections::BTreeMap;

use foldhash::HashMap;
use techlog_model::readings::{Reading, Recording, StoredReadings};
use techlog_model::records::observation::{ALL_ROWS, RowKey};
use techlog_model::{Id, Order, Time};

use crate::StoreError;
use crate::readings::{ByPosition, Search};

/// Rough costs beyond the readings themselves.
const ASSET_BYTES: usize = 400;
const STRAY_BYTES: usize = 48;
/// No room is made beforehand for more values of a reading than this.
const USUAL_VALUES: usize = 8;

/// Most readings come in time order, and a list takes those for far less than a tree.
struct AssetReadings {
    ordered: StoredReadings,
    /// The key of the last of those, kept here so that adding one reads nothing else.
    last: RowKey,
    /// In the order of their arrival, with their places by time.
    strays: Option<Box<(StoredReadings, BTreeMap<RowKey, usize>)>>,
}

#[derive(Default)]
pub struct RecentReadings {
    by_asset: HashMap<Id, AssetReadings>,
    bytes: usize,
    /// The most values that any reading has.
    width: usize,
    readings: usize,
    /// For so many more assets, room for so many readings is made at once, which spares copying them.
    expected: (usize, usize),
}

impl RecentReadings {
    /// Empty, and ready for as many as these are.
    pub fn successor(&self) -> RecentReadings {
        let (assets, mut next) = (self.by_asset.len(), RecentReadings::default());
        next.by_asset.reserve(assets);
        next.expected = (assets, self.readings.div_ceil(assets.max(1)) + 1);
        next
    }

    pub fn is_empty(&self) -> bool {
        self.by_asset.is_empty()
    }

    pub fn size_bytes(&self) -> usize {
        self.bytes
    }

    pub fn width(&self) -> usize {
        self.width
    }

    #[inline]
    pub fn add(&mut self, reading: &Reading, recording: Recording) {
        let (key, empty) = ((reading.at, recording.position), || StoredReadings::new(reading.asset.clone()));
        let asset = match self.by_asset.get_mut(reading.asset) {
            Some(asset) => asset,
            None => {
                self.bytes += ASSET_BYTES;
                let mut new = AssetReadings { ordered: empty(), last: (Time::MIN, 0), strays: None };
                if let (assets @ 1.., readings) = &mut self.expected {
                    *assets -= 1;
                    new.ordered.reserve(*readings, *readings * reading.cells.len().min(USUAL_VALUES));
                }
                self.by_asset.entry(reading.asset.clone()).or_insert(new)
            }
        };
        self.bytes += StoredReadings::bytes_of(reading);
        self.readings += 1;
        self.width = self.width.max(reading.cells.len());
        if asset.last < key {
            asset.last = key;
            return asset.ordered.push(reading, recording);
        }
        let (strays, places) =
            &mut **asset.strays.get_or_insert_with(|| Box::new((empty(), BTreeMap::new())));
        places.insert(key, strays.len());
        strays.push(reading, recording);
        self.bytes += STRAY_BYTES;
    }

    pub fn prefetch(&self, assets: &[Id]) {
        assets
            .iter()
            .filter_map(|asset| self.by_asset.get(asset))
            .for_each(|asset| asset.ordered.prefetch_end());
    }

    pub fn search(&self, search: &mut Search) {
        let Some(asset) = self.by_asset.get(search.asset) else { return };
        search.take_sorted(&asset.ordered);
        if let Some((strays, places)) = asset.strays.as_deref().filter(|_| !search.range.is_empty()) {
            search.take(strays, places.range(search.range.clone()).map(|(_, index)| *index));
        }
    }

    pub fn gather(&self, asset: &str, found: &mut ByPosition) {
        let Some(asset) = self.by_asset.get(asset) else { return };
        found.take(&asset.ordered);
        asset.strays.iter().for_each(|strays| found.take(&strays.0));
    }

    /// Gives each asset's readings in time order, and the assets in the byte order of their ids.
    pub fn each_asset(
        &self,
        mut visit: impl FnMut(&StoredReadings) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        let mut assets: Vec<_> = self.by_asset.iter().collect();
        assets.sort_unstable_by_key(|(id, _)| *id);
        assets.into_iter().try_for_each(|(id, asset)| {
            if asset.strays.is_none() {
                return visit(&asset.ordered);
            }
            let mut all = Search::new(id, ALL_ROWS, Order::Ascending, usize::MAX, u64::MAX);
            self.search(&mut all);
            visit(&all.into_page())
        })
    }
}
