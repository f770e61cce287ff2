//! Writing records, with their indexes kept in step.

use techlog_model::records::relationship::Graph;
use techlog_model::{Id, Span, Stamp, Time};

use super::Packed;
use crate::store::{Key, RecordTable, Store, StoredRecord, View, Write};

/// A period is widened in steps of this, so that few records change it.
const PERIOD_STEP: Span = Span::minutes(60);

pub struct ViewWriter<'a> {
    store: &'a mut dyn Store,
    /// Of the event that is being projected.
    pub stamp: &'a Stamp,
    /// Kept between writes to spare allocations.
    buffer: &'a mut Vec<u8>,
}

impl<'a> ViewWriter<'a> {
    pub(crate) fn new(store: &'a mut dyn Store, stamp: &'a Stamp, buffer: &'a mut Vec<u8>) -> Self {
        ViewWriter { store, stamp, buffer }
    }

    pub fn view(&self) -> &dyn View {
        self.store
    }

    /// The record as it stood before this event.
    pub(crate) fn before<R: StoredRecord>(&self, id: &str) -> Option<R> {
        self.view().record_at(id, self.stamp.position - 1)
    }

    pub(crate) fn write(&mut self, key: Key, value: &impl Packed) {
        self.buffer.clear();
        value.pack(self.buffer);
        self.store.write(&key, Write::Set(self.buffer));
    }

    /// Writes a key that has no value, and may be there already.
    pub(crate) fn mark(&mut self, key: Key) {
        if self.view().get(&key).is_none() {
            self.add(&key);
        }
    }

    /// Writes a key that has no value, and is known not to be there.
    pub(crate) fn add(&mut self, key: &Key) {
        self.add_bytes(key, &[]);
    }

    pub(crate) fn add_bytes(&mut self, key: &Key, value: &[u8]) {
        self.store.write(key, Write::Add(value));
    }

    pub(crate) fn remove(&mut self, key: &Key) {
        self.store.write(key, Write::Remove);
    }

    /// For a record that is known to be new.
    pub(crate) fn insert<R: StoredRecord>(&mut self, record: &R) {
        self.buffer.clear();
        self.stamp.pack(self.buffer);
        record.pack(self.buffer);
        self.store.write(&Key::record(R::KIND, record.id()), Write::Add(self.buffer));
        record.index_keys().iter().chain(&record.fixed_keys()).for_each(|key| self.add(key));
        self.note_time(record);
    }

    /// Inserts the record, or replaces the one of its id.
    pub(crate) fn put<R: StoredRecord>(&mut self, record: &R) {
        if self.update(record.id(), |old: &mut R| old.clone_from(record)).is_none() {
            self.insert(record);
        }
    }

    /// Changes a record if it exists, and gives it back as it now is.
    pub(crate) fn update<R: StoredRecord>(&mut self, id: &str, change: impl FnOnce(&mut R)) -> Option<R> {
        let mut before = (Vec::new(), None);
        let record = self.update_unindexed(id, |record: &mut R| {
            before = (record.index_keys(), record.time());
            let fixed = cfg!(debug_assertions).then(|| record.fixed_keys());
            change(record);
            assert!(
                fixed.is_none_or(|fixed| fixed == record.fixed_keys()),
                "a fixed key of {id} has changed"
            );
        })?;
        self.reindex(before.0, record.index_keys());
        if record.time() != before.1 {
            self.note_time(&record);
        }
        Some(record)
    }

    /// For a change that bears on no index key, nor on the record's time.
    pub(crate) fn update_unindexed<R: StoredRecord>(
        &mut self,
        id: &str,
        change: impl FnOnce(&mut R),
    ) -> Option<R> {
        let key = Key::record(R::KIND, id);
        let mut stored: (Stamp, R) = self.view().read(&key)?;
        change(&mut stored.1);
        self.write(key, &stored);
        Some(stored.1)
    }

    pub(crate) fn reindex(&mut self, mut before: Vec<Key>, mut after: Vec<Key>) {
        before.sort_unstable();
        after.sort_unstable();
        before.iter().filter(|key| after.binary_search(key).is_err()).for_each(|key| self.remove(key));
        after.iter().filter(|key| before.binary_search(key).is_err()).for_each(|key| self.add(key));
    }

    fn note_time<R: StoredRecord>(&mut self, record: &R) {
        let Some(time) = record.time() else { return };
        let key = RecordTable::Period.of(R::KIND).hundred(record.id());
        let (first, last) = self.view().read(&key).unwrap_or((Time::MAX, Time::MIN));
        if time < first || last < time {
            self.write(key, &(first.min(time - PERIOD_STEP), last.max(time + PERIOD_STEP)));
        }
    }

    /// Changes each record of a kind for which `mend` says that it did something.
    pub(crate) fn mend_all<R: StoredRecord>(&mut self, mend: impl Fn(&mut R) -> bool) {
        for id in self.ids_to_mend(&mend) {
            self.update(&id, |record: &mut R| _ = mend(record));
        }
    }

    pub(crate) fn ids_to_mend<R: StoredRecord>(&self, mend: impl Fn(&mut R) -> bool) -> Vec<Id> {
        self.view()
            .all::<R>()
            .filter_map(|mut record| mend(&mut record).then(|| record.id().clone()))
            .collect()
    }

    pub(crate) fn link(&mut self, graph: Graph, from: &Id, to: &Id, present: bool) {
        for key in [Key::edges(graph, true).id(from).id(to), Key::edges(graph, false).id(to).id(from)] {
            if present { self.mark(key) } else { self.remove(&key) }
        }
    }
}
