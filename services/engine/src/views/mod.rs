//! The views: checkpoints on disk, and in memory what has been committed since.
//!
//! [`Views`] shows only what is committed. The one [`Draft`] also sees what is merely decided.

mod arena;
mod changes;
mod disk;
mod draft;
mod folder;
mod heap;
pub mod medium;
mod page;
mod rows;
mod tails;
#[cfg(test)]
mod tests;

use std::ops::{Bound, RangeInclusive};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use changes::Changes;
use disk::Disk;
pub use draft::Draft;
pub use folder::Folder;
use medium::Medium;
use parking_lot::RwLock;
use tails::Tails;
use techlog_domain::store::{Entry, KeyRange, Order, Row, RowKey, View};

#[derive(Default)]
struct Layer {
    keys: Changes,
    rows: Tails,
}

#[derive(Default)]
struct Recent {
    open: Layer,
    /// On its way to disk.
    frozen: Option<Arc<Layer>>,
    /// The last committed position.
    visible: u64,
    /// How often the views have gone back to their checkpoint.
    epoch: u64,
}

pub struct Views {
    recent: RwLock<Recent>,
    disk: Disk,
    damage: OnceLock<String>,
    /// Dropped after the disk, which it holds.
    _scratch: Option<tempfile::TempDir>,
}

impl Views {
    pub fn open(medium: Box<dyn Medium>, scratch: Option<tempfile::TempDir>) -> Result<Arc<Views>, String> {
        Ok(Arc::new(Views {
            recent: RwLock::default(),
            disk: Disk::open(medium)?,
            damage: OnceLock::new(),
            _scratch: scratch,
        }))
    }

    /// Empty views in a folder of their own inside `parent`, which goes when they do.
    pub fn scratch(parent: &Path) -> Result<Arc<Views>, String> {
        let made = std::fs::create_dir_all(parent)
            .and_then(|()| tempfile::Builder::new().prefix("techlog-").tempdir_in(parent));
        let folder =
            made.map_err(|error| format!("cannot make a folder in {}: {error}", parent.display()))?;
        Views::open(medium::open(folder.path())?, Some(folder))
    }

    /// Once there is any, nothing that was read from these views can be trusted.
    pub fn damage(&self) -> Option<&str> {
        self.damage.get().map(String::as_str)
    }

    /// A read that spans a change of this may have seen the past.
    pub fn epoch(&self) -> u64 {
        self.recent.read().epoch
    }

    fn or_damaged<T: Default>(&self, read: Result<T, String>) -> T {
        read.map_err(|cause| self.note_damage(cause)).unwrap_or_default()
    }

    fn rows_through(
        &self,
        visible: Option<u64>,
        asset: &str,
        range: RangeInclusive<RowKey>,
        order: Order,
        limit: usize,
    ) -> Vec<Row> {
        if range.is_empty() {
            return Vec::new();
        }
        let recent = self.recent.read();
        let layers = [&recent.open].into_iter().chain(recent.frozen.as_deref());
        let visible = visible.unwrap_or(recent.visible);
        let newer: Vec<_> =
            layers.flat_map(|layer| layer.rows.find(asset, range.clone(), order, limit, visible)).collect();
        drop(recent);
        let decode = |key: &[u8], bytes: &[u8]| rows::decode(asset, rows::place(key)?, bytes);
        let mut found =
            self.or_damaged(self.disk.scan(&rows::key_range(asset, &range), order, limit, decode));
        let last = found.last().filter(|_| found.len() == limit).and_then(|row| row.as_ref().map(Row::key));
        let beyond = |key: RowKey| last.is_some_and(|last| (key > last) == (order == Order::Ascending));
        let stored = found.len();
        found.extend(
            newer
                .iter()
                .filter(|(key, _)| !beyond(*key))
                .map(|(key, bytes)| rows::decode(asset, *key, bytes)),
        );
        let decoded = found.into_iter().collect::<Option<Vec<Row>>>();
        let mut found = self.or_damaged(decoded.ok_or_else(|| "a row of the views is damaged".into()));
        if found.len() > stored {
            found.sort_by(|a, b| {
                if order == Order::Ascending { a.key().cmp(&b.key()) } else { b.key().cmp(&a.key()) }
            });
            // A checkpoint that is just ending has its rows in both places.
            found.dedup_by_key(|row| row.key());
            found.truncate(limit);
        }
        found
    }

    /// Writes the frozen layer in one step. The engine's own keys sort after the rows.
    fn flush(&self, layer: &Layer) -> Result<(), String> {
        let (mut rewrite, first_row) = (self.disk.rewrite(), &rows::prefix("")[..]);
        layer
            .keys
            .within(Bound::Unbounded, Bound::Excluded(first_row))
            .try_for_each(|(key, value)| rewrite.set(key, value))?;
        layer.rows.each(|key, row| rewrite.set(key, Some(row)))?;
        layer
            .keys
            .within(Bound::Included(first_row), Bound::Unbounded)
            .try_for_each(|(key, value)| rewrite.set(key, value))?;
        rewrite.finish()
    }
}

impl View for Views {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        let recent = self.recent.read();
        let changed = recent.open.keys.get(key).or_else(|| recent.frozen.as_ref()?.keys.get(key));
        drop(recent);
        changed.unwrap_or_else(|| self.or_damaged(self.disk.get(key)))
    }

    fn scan(&self, range: &KeyRange, order: Order, limit: usize) -> Vec<Entry> {
        let recent = self.recent.read();
        let stored = |range: &KeyRange, limit| {
            self.or_damaged(self.disk.scan(range, order, limit, |key, value| (key.to_vec(), value.to_vec())))
        };
        recent.open.keys.scan_over(range, order, limit, &|range, limit| match &recent.frozen {
            Some(frozen) => frozen.keys.scan_over(range, order, limit, &stored),
            None => stored(range, limit),
        })
    }

    fn rows(&self, asset: &str, range: RangeInclusive<RowKey>, order: Order, limit: usize) -> Vec<Row> {
        self.rows_through(None, asset, range, order, limit)
    }

    fn note_damage(&self, cause: String) {
        self.damage.get_or_init(|| cause);
    }
}
