//! All that the views hold at one time: the layers in memory, over what is on disk.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::Arc;

use techlog_model::SortOrder;
use techlog_model::readings::StoredReadings;
use techlog_model::records::observation::RowKey;
use techlog_views::store::{KeyRange, KeyValue, ViewName};

use crate::StoreError;
use crate::layer::Layer;
use crate::readings::{PositionSearch, Segment, TimeSearch};
use crate::stored_view::StoredView;

#[derive(Clone)]
pub struct Stack {
    /// The one that is being written, and then any that is on its way to disk.
    pub layers: Vec<Arc<Layer>>,
    pub views: [Arc<StoredView>; ViewName::COUNT],
    pub segments: Vec<Arc<Segment>>,
}

type Changes = Vec<(Vec<u8>, Option<Vec<u8>>)>;

impl Stack {
    pub fn get(&self, key: &[u8], position: u64) -> Result<Option<Vec<u8>>, StoreError> {
        let view = ViewName::of_key(key) as usize;
        for layer in &self.layers {
            let keys = layer.keys[view].read();
            if let Some(value) = keys.chain(key).and_then(|chain| keys.value(chain, position)) {
                return Ok(value.map(<[u8]>::to_vec));
            }
        }
        self.views[view].get(key, position)
    }

    pub fn scan(
        &self,
        range: &KeyRange,
        order: SortOrder,
        limit: usize,
        position: u64,
    ) -> Result<Vec<KeyValue>, StoreError> {
        self.scan_from(0, range, order, limit, position)
    }

    /// Reads the layer `depth`, over all that is below it.
    fn scan_from(
        &self,
        depth: usize,
        range: &KeyRange,
        order: SortOrder,
        limit: usize,
        position: u64,
    ) -> Result<Vec<KeyValue>, StoreError> {
        if range.is_empty() || limit == 0 {
            return Ok(Vec::new());
        }
        let view = ViewName::of_key(&range.start) as usize;
        let Some(layer) = self.layers.get(depth) else {
            return self.views[view].scan(range, order, limit, position);
        };
        let changes: Changes = layer.keys[view].read().scan(range, order, limit, position);
        // Each removal may hide one entry below.
        let removals = changes.iter().filter(|(_, value)| value.is_none()).count();
        let below = self.scan_from(depth + 1, range, order, limit.saturating_add(removals), position)?;
        if changes.is_empty() {
            return Ok(below);
        }
        let (mut below, mut found) = (below.into_iter().peekable(), Vec::with_capacity(changes.len()));
        for (key, value) in changes {
            found.extend(std::iter::from_fn(|| {
                below.next_if(|(lower, _)| order.compare(lower, &key).is_lt())
            }));
            below.next_if(|(lower, _)| *lower == key);
            found.extend(value.map(|value| (key, value)));
        }
        found.extend(below);
        found.truncate(limit);
        Ok(found)
    }

    pub fn versions(
        &self,
        key: &[u8],
        written: RangeInclusive<u64>,
        limit: usize,
    ) -> Result<Vec<u64>, StoreError> {
        if written.is_empty() {
            return Ok(Vec::new());
        }
        let view = ViewName::of_key(key) as usize;
        let mut positions = BTreeSet::from_iter(self.views[view].versions(key, written.clone(), limit)?);
        for layer in &self.layers {
            let keys = layer.keys[view].read();
            let versions = keys.chain(key).into_iter().flat_map(|chain| keys.versions(chain));
            positions.extend(
                versions
                    .filter(|(position, value)| value.is_some() && written.contains(position))
                    .map(|(position, _)| position),
            );
        }
        Ok(positions.into_iter().take(limit).collect())
    }

    pub fn readings(&self, mut search: TimeSearch) -> Result<StoredReadings, StoreError> {
        enum Source<'a> {
            Memory(&'a Layer),
            Disk(&'a Segment),
        }
        let in_memory =
            self.layers.iter().filter_map(|it| Some((it.readings.read().times()?, Source::Memory(it))));
        let on_disk = self.segments.iter().map(|it| (it.entry.times, Source::Disk(it)));
        let in_range = |((first, last), _): &(_, _)| search.meets((*first, 0), (*last, u64::MAX));
        let mut sources = Vec::from_iter(on_disk.chain(in_memory).filter(in_range));
        // A full page narrows the search of the rest, so the nearest in time go first. After a backlog, that is
        // not the order in which they were stored.
        match search.order {
            SortOrder::Ascending => sources.sort_by_key(|((first, _), _)| *first),
            SortOrder::Descending => sources.sort_by_key(|((_, last), _)| std::cmp::Reverse(*last)),
        }
        for (_, source) in sources {
            match source {
                Source::Memory(layer) => layer.readings.read().search(&mut search),
                Source::Disk(segment) => segment.search(&mut search)?,
            }
        }
        Ok(search.into_page())
    }

    pub fn keys_by_position(
        &self,
        asset: &str,
        positions: RangeInclusive<u64>,
        order: SortOrder,
        limit: usize,
    ) -> Result<Vec<RowKey>, StoreError> {
        let mut found = PositionSearch::new(positions, order, limit);
        let in_memory = |found: &mut PositionSearch| {
            self.layers.iter().for_each(|layer| layer.readings.read().gather(asset, found))
        };
        in_memory(&mut found);
        order.apply(self.segments.iter()).try_for_each(|segment| segment.gather(asset, &mut found))?;
        Ok(found.into_keys())
    }
}
