//! The writer's hold on the views: changes are open, then sealed into a commit, then stored.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::thread::JoinHandle;

use techlog_domain::records::observation::Observation;
use techlog_domain::store::{Entry, KeyRange, Order, Row, RowKey, Stamp, Store, View};

use super::Views;
use super::changes::Changes;

pub struct Draft {
    views: Arc<Views>,
    /// Oldest first.
    sealed: VecDeque<Changes>,
    open: Changes,
    flushing: Option<JoinHandle<()>>,
    /// Hides the rows of an instant, so that the simulation can show that it notices duplicates.
    #[cfg(test)]
    pub forgets_rows: bool,
}

impl Draft {
    pub fn new(views: Arc<Views>) -> Draft {
        Draft {
            views,
            sealed: VecDeque::new(),
            open: Changes::default(),
            flushing: None,
            #[cfg(test)]
            forgets_rows: false,
        }
    }

    pub fn views(&self) -> &Arc<Views> {
        &self.views
    }

    /// All that is not yet on its way to disk.
    pub fn size_bytes(&self) -> usize {
        let recent = self.views.recent.read();
        recent.open.keys.size_bytes() + recent.open.rows.size_bytes() + self.open.size_bytes()
    }

    pub fn has_sealed(&self) -> bool {
        !self.sealed.is_empty()
    }

    pub fn seal(&mut self) {
        self.sealed.push_back(std::mem::take(&mut self.open));
    }

    /// The oldest sealed changes, which reach `position`, are in the log.
    pub fn reveal(&mut self, position: u64) {
        let mut recent = self.views.recent.write();
        recent.open.keys.absorb(self.sealed.pop_front().unwrap_or_default());
        recent.visible = position;
    }

    /// Writes all that is revealed to disk, in the background. Nothing may be open or sealed.
    pub fn flush(&mut self) {
        self.await_flush();
        if self.views.damage().is_some() {
            return;
        }
        let mut recent = self.views.recent.write();
        let (layer, views) = (Arc::new(std::mem::take(&mut recent.open)), self.views.clone());
        recent.frozen = Some(layer.clone());
        self.flushing = Some(std::thread::spawn(move || match views.flush(&layer) {
            Ok(()) => views.recent.write().frozen = None,
            Err(cause) => views.note_damage(format!("the views cannot be written: {cause}")),
        }));
    }

    pub fn await_flush(&mut self) {
        if self.flushing.take().is_some_and(|thread| thread.join().is_err()) {
            self.views.note_damage("writing the views failed".into());
        }
    }

    /// Goes back to the last checkpoint.
    pub fn discard(mut self) -> Arc<Views> {
        self.await_flush();
        let mut recent = self.views.recent.write();
        (recent.open, recent.epoch) = (Default::default(), recent.epoch + 1);
        self.views.clone()
    }

    fn scan_layers(&self, sealed: usize, range: &KeyRange, order: Order, limit: usize) -> Vec<Entry> {
        match sealed.checked_sub(1) {
            Some(top) => self.sealed[top]
                .scan_over(range, order, limit, &|range, limit| self.scan_layers(top, range, order, limit)),
            None => self.views.scan(range, order, limit),
        }
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        self.await_flush();
    }
}

impl View for Draft {
    fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        let changed =
            [&self.open].into_iter().chain(self.sealed.iter().rev()).find_map(|changes| changes.get(key));
        changed.unwrap_or_else(|| self.views.get(key))
    }

    fn scan(&self, range: &KeyRange, order: Order, limit: usize) -> Vec<Entry> {
        self.open.scan_over(range, order, limit, &|range, limit| {
            self.scan_layers(self.sealed.len(), range, order, limit)
        })
    }

    fn rows(&self, asset: &str, range: RangeInclusive<RowKey>, order: Order, limit: usize) -> Vec<Row> {
        #[cfg(test)]
        if self.forgets_rows && range.start().1 == 0 && range.start().0 == range.end().0 {
            return Vec::new();
        }
        self.views.rows_through(Some(u64::MAX), asset, range, order, limit)
    }

    fn note_damage(&self, cause: String) {
        self.views.note_damage(cause);
    }
}

impl Store for Draft {
    fn set(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        self.open.set(&key, value.as_deref());
    }

    fn add_row(&mut self, stamp: &Stamp, late: bool, observation: &Observation) {
        self.views.recent.write().open.rows.add(stamp, late, observation);
    }

    fn remove_row(&mut self, asset: &str, key: RowKey) {
        self.views.recent.write().open.rows.remove(asset, key);
    }
}
