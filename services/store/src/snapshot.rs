//! The views as they stood at one position. Nothing that is written later changes what one shows.

use std::cell::OnceCell;
use std::ops::RangeInclusive;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use techlog_model::SortOrder;
use techlog_model::readings::StoredReadings;
use techlog_model::records::observation::RowKey;
use techlog_views::store::{KeyRange, KeyValue, ReadError, View, ViewName};

use crate::readings::TimeSearch;
use crate::stack::Stack;
use crate::{Abandoned, StoreError};

#[derive(Clone)]
pub struct Snapshot {
    pub(crate) stack: Arc<Stack>,
    pub(crate) position: u64,
    /// By view, how far it had come. One that is being rebuilt is short of `position`.
    pub(crate) reached: [u64; ViewName::COUNT],
    pub(crate) damage: Arc<OnceLock<String>>,
}

impl Snapshot {
    pub fn position(&self) -> u64 {
        self.position
    }

    /// The views as of an earlier position.
    pub fn as_of(&self, position: u64) -> Snapshot {
        Snapshot { position: position.min(self.position), ..self.clone() }
    }

    /// The views that are behind, each with the position that it has reached.
    pub fn rebuilding(&self) -> impl Iterator<Item = (ViewName, u64)> {
        ViewName::ALL.iter().copied().zip(self.reached).filter(|(_, reached)| *reached < self.position)
    }

    /// This is the only way to the views, so that no answer outlives a read that failed.
    pub fn read<T>(&self, abandoned: &Abandoned, read: impl FnOnce(&dyn View) -> T) -> Result<T, ReadError> {
        let view = SnapshotView { snapshot: self, abandoned, failure: OnceCell::new() };
        let answer = read(&view);
        let retired = ViewName::ALL
            .iter()
            .zip(&self.stack.views)
            .find(|(_, view)| view.is_retired.load(Ordering::SeqCst));
        let damage = self.damage.get().cloned().map(ReadError::Damaged);
        view.failure
            .into_inner()
            .or(damage)
            .or(retired.map(|(view, _)| ReadError::Rebuilding(*view)))
            .map_or(Ok(answer), Err)
    }
}

struct SnapshotView<'a> {
    snapshot: &'a Snapshot,
    abandoned: &'a Abandoned,
    failure: OnceCell<ReadError>,
}

impl SnapshotView<'_> {
    /// After a failure there are no records, so any walk over them soon ends.
    fn read<T: Default>(&self, view: ViewName, read: impl FnOnce(&Stack, u64) -> Result<T, StoreError>) -> T {
        let Snapshot { stack, position, reached, .. } = self.snapshot;
        if self.abandoned.is_set() {
            self.fail(ReadError::Abandoned);
        } else if reached[view as usize] < *position {
            self.fail(ReadError::Rebuilding(view));
        }
        let answer = self.failure.get().is_none().then(|| read(stack, *position));
        answer
            .and_then(|answer| answer.map_err(|error| self.fail(ReadError::Damaged(error.to_string()))).ok())
            .unwrap_or_default()
    }
}

impl View for SnapshotView<'_> {
    fn get_at(&self, key: &[u8], then: u64) -> Option<Vec<u8>> {
        self.read(ViewName::of_key(key), |stack, position| stack.get(key, position.min(then)))
    }

    fn scan(&self, range: &KeyRange, order: SortOrder, limit: usize) -> Vec<KeyValue> {
        if range.is_empty() {
            return Vec::new();
        }
        self.read(ViewName::of_key(&range.start), |stack, position| stack.scan(range, order, limit, position))
    }

    fn versions(&self, key: &[u8], after: u64, limit: usize) -> Vec<u64> {
        self.read(ViewName::of_key(key), |stack, position| {
            stack.versions(key, after.saturating_add(1)..=position, limit)
        })
    }

    fn readings(
        &self,
        asset: &str,
        range: RangeInclusive<RowKey>,
        order: SortOrder,
        limit: usize,
    ) -> StoredReadings {
        self.read(ViewName::Readings, |stack, position| {
            stack.readings(TimeSearch::new(asset, range, order, limit, position))
        })
    }

    fn keys_by_position(
        &self,
        asset: &str,
        positions: RangeInclusive<u64>,
        order: SortOrder,
        limit: usize,
    ) -> Vec<RowKey> {
        let (first, last) = positions.into_inner();
        self.read(ViewName::Readings, |stack, position| {
            stack.keys_by_position(asset, first..=last.min(position), order, limit)
        })
    }

    fn fail(&self, error: ReadError) {
        if let ReadError::Damaged(cause) = &error {
            self.snapshot.damage.get_or_init(|| cause.clone());
        }
        self.failure.get_or_init(|| error);
    }
}
