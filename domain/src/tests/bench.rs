//! A site on a store that counts what is read and written.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde_json::{Value, json};

use crate::readings::{Reading, Recording, StoredReadings};
use crate::records::message::Message;
use crate::records::observation::RowKey;
use crate::records::request::Request;
use crate::store::{KeyRange, KeyValue, MemoryStore, ReadError, Store, View, ViewName, Write};
use crate::tests::given::time;
use crate::{
    Code, Command, CommandTimes, Id, Origin, Projectors, Site, SortOrder, SystemCommand, outline_rules,
};

/// Counts what is read and written.
#[derive(Default)]
pub struct Metered {
    memory: MemoryStore,
    pub touched: Cell<usize>,
}

impl Metered {
    fn counted<T>(&self, found: Vec<T>) -> Vec<T> {
        self.touched.set(self.touched.get() + 1 + found.len());
        found
    }
}

impl View for Metered {
    fn get_at(&self, key: &[u8], position: u64) -> Option<Vec<u8>> {
        self.touched.set(self.touched.get() + 1);
        self.memory.get_at(key, position)
    }

    fn scan(&self, range: &KeyRange, order: SortOrder, limit: usize) -> Vec<KeyValue> {
        self.counted(self.memory.scan(range, order, limit))
    }

    fn versions(&self, key: &[u8], after: u64, limit: usize) -> Vec<u64> {
        self.counted(self.memory.versions(key, after, limit))
    }

    fn readings(
        &self,
        asset: &str,
        range: RangeInclusive<RowKey>,
        order: SortOrder,
        limit: usize,
    ) -> StoredReadings {
        let page = self.memory.readings(asset, range, order, limit);
        self.counted(page.heads().to_vec());
        page
    }

    fn keys_by_position(
        &self,
        asset: &str,
        positions: RangeInclusive<u64>,
        order: SortOrder,
        limit: usize,
    ) -> Vec<RowKey> {
        self.counted(self.memory.keys_by_position(asset, positions, order, limit))
    }

    fn fail(&self, error: ReadError) {
        self.memory.fail(error);
    }
}

impl Store for Metered {
    fn seek(&mut self, position: u64, projecting: ViewName) {
        self.memory.seek(position, projecting);
    }

    fn opened_at(&self, view: ViewName) -> u64 {
        self.memory.opened_at(view)
    }

    fn write(&mut self, key: &[u8], write: Write) {
        *self.touched.get_mut() += 1;
        self.memory.write(key, write);
    }

    fn add_reading(&mut self, reading: &Reading, recording: Recording) {
        self.memory.add_reading(reading, recording);
    }
}

/// A bare site, for tests that need refusals or counts of reads, or are too large for a `Story`.
pub struct Bench {
    pub site: Site,
    pub projectors: Projectors<Metered>,
    pub origin: Origin,
}

impl Bench {
    pub fn new() -> Bench {
        let projectors = Projectors::new(Metered::default(), Default::default(), outline_rules);
        Bench { site: Site::default(), projectors, origin: Origin::default() }
    }

    /// The code of its refusal, if it is refused.
    pub fn give(&mut self, name: &str, fields: Value) -> Option<Code> {
        let command: Command = serde_json::from_value(json!({name: fields})).unwrap();
        let handled = self.site.handle(
            &mut self.projectors,
            command.into(),
            &self.origin,
            CommandTimes::at(time("10:00")),
        );
        Some(handled.err()?.error?.code)
    }

    pub fn perform(&mut self, command: SystemCommand) {
        let _ = self.site.perform(&mut self.projectors, command, &Origin::default(), time("10:00"));
    }

    pub fn view(&self) -> &dyn View {
        &self.projectors.store
    }

    pub fn statuses(&self) -> BTreeMap<Id, &'static str> {
        let messages = self.view().all().map(|message: Message| (message.letter.id, message.status.as_str()));
        messages
            .chain(self.view().all().map(|request: Request| (request.id, request.status.as_str())))
            .collect()
    }
}
