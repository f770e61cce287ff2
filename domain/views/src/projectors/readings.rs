//! Projects observations into each asset's readings, in time order, and marks those that are late.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use techlog_model::readings::{Field, Layout, Reading, Recording, Shape, ShapeCache, StoredReadings};
use techlog_model::records::observation::{Row, RowKey};
use techlog_model::{AssetMap, Event, Id, SortOrder, Stamp, Time, limits};

use crate::store::{Store, View};

/// How far back the value before a retracted one is looked for.
const ROWS_SEARCHED: usize = 10_000;

/// Who sent an observation, and how.
pub struct Provenance<'a> {
    pub stamp: &'a Stamp,
    pub unjudged: bool,
}

/// What the other projectors would otherwise have to look up for every reading.
#[derive(Clone, Copy)]
pub(crate) struct Novelty {
    pub may_name_new_item: bool,
    pub may_share_its_instant: bool,
    pub may_be_earliest: bool,
}

impl Novelty {
    pub const UNKNOWN: Novelty =
        Novelty { may_name_new_item: true, may_share_its_instant: true, may_be_earliest: true };

    pub fn is_plain(self) -> bool {
        !self.may_name_new_item && !self.may_share_its_instant && !self.may_be_earliest
    }
}

/// The times of an asset's newest observation, and of its newest value of each metric.
#[derive(Serialize, Deserialize)]
struct AssetTimes {
    newest: Time,
    /// The earliest since this process began. It only spares look-ups, so no checkpoint needs it.
    #[serde(skip)]
    earliest: Option<Time>,
    model: Option<Id>,
    /// The last reading that was not late. Most assets send one shape, so this is all that changes.
    #[serde(with = "shared_shape")]
    last: Option<(Arc<Shape>, Time)>,
    /// The newest time of each metric, not counting the reading in `last`.
    metrics: BTreeMap<Id, Time>,
}

mod shared_shape {
    use super::*;

    pub fn serialize<S: serde::Serializer>(
        last: &Option<(Arc<Shape>, Time)>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        last.as_ref().map(|(shape, at)| (&**shape, at)).serialize(serializer)
    }

    pub fn deserialize<'de, D: serde::Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Option<(Arc<Shape>, Time)>, D::Error> {
        Ok(Option::<(Shape, Time)>::deserialize(deserializer)?.map(|(shape, at)| (shape.into(), at)))
    }
}

impl AssetTimes {
    /// Says whether any of the values is late.
    #[inline]
    fn note(&mut self, shape: &Arc<Shape>, at: Time) -> bool {
        match &mut self.last {
            Some((last, time)) if *time <= at && (Arc::ptr_eq(last, shape) || last == shape) => {
                if !Arc::ptr_eq(last, shape) {
                    *last = shape.clone();
                }
                *time = at;
                false
            }
            _ => self.note_another_shape(shape, at),
        }
    }

    fn note_another_shape(&mut self, shape: &Arc<Shape>, at: Time) -> bool {
        self.spread_last();
        let late = shape
            .fields
            .iter()
            .any(|field| self.metrics.get(&field.metric).is_some_and(|newest| at < *newest));
        self.last = Some((shape.clone(), at));
        if late {
            self.spread_last();
        }
        late
    }

    fn spread_last(&mut self) {
        let Some((shape, at)) = self.last.take() else { return };
        for Field { metric, .. } in &shape.fields {
            let has_room = self.metrics.len() < limits::HELD_METRICS_PER_ASSET;
            match self.metrics.get_mut(metric) {
                Some(newest) => *newest = at.max(*newest),
                None if has_room => drop(self.metrics.insert(metric.clone(), at)),
                None => {}
            }
        }
    }
}

/// The newest times of each asset, kept in memory because every reading touches them.
#[derive(Default)]
pub struct NewestReadings {
    assets: AssetMap<AssetTimes>,
    layouts: ShapeCache<LastLayouts>,
}

/// A shape, with its last layout for readings on time and that for late ones.
type LastLayouts = (Arc<Shape>, [Option<Arc<Layout>>; 2]);

impl NewestReadings {
    pub fn from_bytes(bytes: &[u8]) -> Option<NewestReadings> {
        Some(NewestReadings { assets: postcard::from_bytes(bytes).ok()?, ..NewestReadings::default() })
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        postcard::to_stdvec(&self.assets).expect("postcard can write times and names")
    }

    /// The time of the asset's newest observation.
    #[inline]
    pub fn of(&self, asset: &str) -> Option<Time> {
        self.assets.get(asset).map(|times| times.newest)
    }

    #[inline]
    pub(crate) fn record(
        &mut self,
        store: &mut dyn Store,
        reading: &Reading,
        Provenance { stamp, unjudged }: Provenance,
    ) -> Novelty {
        let (shape, layouts) = self.layouts.get(reading.shape, || (reading.shape.clone(), [None, None]));
        let mut is_new = false;
        let times = self.assets.get_or_insert_with(reading.asset, || {
            is_new = true;
            AssetTimes {
                newest: reading.at,
                earliest: None,
                model: None,
                last: None,
                metrics: BTreeMap::new(),
            }
        });
        let earliest = times.earliest.unwrap_or(times.newest);
        times.earliest = Some(earliest.min(reading.at));
        let mut novelty = Novelty {
            may_name_new_item: is_new,
            may_share_its_instant: !is_new && reading.at <= times.newest,
            may_be_earliest: is_new || reading.at < earliest,
        };
        if shape.model.is_some() && shape.model != times.model {
            (times.model, novelty.may_name_new_item) = (shape.model.clone(), true);
        }
        times.newest = times.newest.max(reading.at);
        let late = times.note(shape, reading.at);
        let known = &mut layouts[usize::from(late)];
        known.take_if(|known| {
            known.by != stamp.by || known.actor != stamp.actor || known.unjudged != unjudged
        });
        let layout = known.get_or_insert_with(|| {
            Arc::new(Layout {
                shape: shape.clone(),
                by: stamp.by.clone(),
                actor: stamp.actor.clone(),
                unjudged,
                late,
            })
        });
        store.add_reading(
            reading,
            Recording { position: stamp.position, recorded_at: stamp.recorded_at, layout },
        );
        novelty
    }

    /// A value that is taken back, or that a wrong clock stamped, must not make the true ones look late.
    pub(crate) fn project(&mut self, view: &dyn View, event: &Event) {
        match event {
            Event::ObservationRetracted(change) => {
                view.observation(&change.id).iter().for_each(|row| self.forget(view, row))
            }
            Event::ClockCorrected(correction) => {
                for times in self.assets.values_mut() {
                    times.spread_last();
                    times.metrics.retain(|_, at| !correction.is_wrong(*at));
                }
            }
            _ => {}
        }
    }

    fn forget(&mut self, view: &dyn View, retracted: &Row) {
        let (asset, at) = (retracted.observation.asset_or_none(), retracted.observation.at);
        let Some(times) = self.assets.get_mut(asset) else { return };
        times.spread_last();
        for (metric, _) in retracted.observation.values.iter() {
            if times.metrics.get(metric) != Some(&at) {
                continue;
            }
            let stands = |row: &Row| {
                row.key() != retracted.key()
                    && row.observation.values.get(metric).is_some()
                    && view.retraction(&row.observation.id()).is_none()
            };
            let earlier = view.each_row(asset, (Time::MIN, 0)..=(at, u64::MAX), SortOrder::Descending);
            match earlier.take(ROWS_SEARCHED).find(stands) {
                Some(row) => times.metrics.insert(metric.clone(), row.observation.at),
                None => times.metrics.remove(metric),
            };
        }
    }
}

impl dyn View + '_ {
    pub fn reading_pages(
        &self,
        asset: &str,
        range: RangeInclusive<RowKey>,
        order: SortOrder,
    ) -> impl Iterator<Item = StoredReadings> + use<'_> {
        let (view, asset): (&dyn View, _) = (self, Id::new(asset));
        StoredReadings::pages(range, order, move |range, limit| view.readings(&asset, range, order, limit))
    }

    pub fn each_row(
        &self,
        asset: &str,
        range: RangeInclusive<RowKey>,
        order: SortOrder,
    ) -> impl Iterator<Item = Row> + use<'_> {
        self.reading_pages(asset, range, order)
            .flat_map(|page| (0..page.len()).map(move |index| page.row(index)))
    }

    pub fn row(&self, asset: &str, key: RowKey) -> Option<Row> {
        let page = self.readings(asset, key..=key, SortOrder::Ascending, 1);
        (!page.is_empty()).then(|| page.row(0))
    }

    /// The time of the asset's last observation in a range.
    pub fn last_observed_at(&self, asset: &str, times: RangeInclusive<Time>) -> Option<Time> {
        let page =
            self.readings(asset, (*times.start(), 0)..=(*times.end(), u64::MAX), SortOrder::Descending, 1);
        page.heads().first().map(|head| head.at)
    }

    pub(crate) fn at_instant(&self, asset: &str, at: Time, limit: usize) -> StoredReadings {
        self.readings(asset, (at, 0)..=(at, u64::MAX), SortOrder::Ascending, limit)
    }
}
