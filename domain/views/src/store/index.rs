//! Finding records, by id and by facet.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use techlog_model::{Id, Kind, Record, Ref, SortOrder, Stamp, Time};

use super::Intersection;
use super::Packed;
use crate::store::{Key, KeyRange, RecordTable, View, ViewName};

/// Something that records are looked up by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Facet {
    Asset,
    Model,
    Request,
    /// Any other record, as `kind:id`.
    Item,
    Status,
    Rule,
    Class,
    Type,
    Priority,
    Word,
    /// The current states of an item.
    CurrentOn,
    /// A digest that is equal for two statements of one link, or the name of a photo's object.
    Identity,
    /// A queue and a time, which are read by range.
    Waiting,
    /// The unfinished requests of a priority, so that listing them need not pass over the finished.
    UnfinishedAt,
    /// An asset's observations that have a name, a description or a class.
    ReportOn,
    /// An asset's observations that have a security level of their own.
    ClassifiedOn,
    /// A digest of a property's name and value.
    Property,
    /// An assignee's name, with its case folded.
    Assignee,
}

/// A record as its view keeps it: with the stamp of the event that made it, and under its index keys.
pub trait StoredRecord: Record + Packed {
    fn index_keys(&self) -> Vec<Key> {
        Vec::new()
    }

    /// Further keys, from fields that no event changes. An update is spared working them out.
    fn fixed_keys(&self) -> Vec<Key> {
        Vec::new()
    }

    /// What the filter `search` looks in.
    fn searched_text(&self) -> String {
        String::new()
    }

    /// A withdrawn record is found only by its id, or by asking for the withdrawn.
    fn is_withdrawn(&self) -> bool {
        false
    }
}

/// The keys of a record under each facet that has a value.
pub(crate) fn facet_keys<'v, R: Record>(
    record: &R,
    facets: impl IntoIterator<Item = (Facet, Option<&'v str>)>,
) -> Vec<Key> {
    let mut keys = Vec::with_capacity(8);
    keys.extend(
        facets
            .into_iter()
            .filter_map(|(facet, value)| Some(Key::facet(R::KIND, facet, value?).id(record.id()))),
    );
    keys
}

/// The facet under which records about `item` are found.
pub fn about(item: &Ref) -> (Facet, Id) {
    match item.kind {
        Kind::Asset => (Facet::Asset, item.id.clone()),
        Kind::Model => (Facet::Model, item.id.clone()),
        Kind::Request => (Facet::Request, item.id.clone()),
        kind => (Facet::Item, Id::new([kind.as_str(), ":", &item.id].concat())),
    }
}

pub(crate) fn words_of(text: &str) -> BTreeSet<Id> {
    text.to_lowercase().split(|c: char| !c.is_alphanumeric()).filter(|w| !w.is_empty()).map(Id::new).collect()
}

/// A value for `Facet::Waiting` that sorts by time within its queue.
pub(crate) fn time_value(queue: &str, time: Time) -> Id {
    Id::new(format!("{}:{queue}:{:016x}", queue.len(), (time - Time::MIN).micros()))
}

impl Key {
    pub(crate) fn record(kind: Kind, id: &str) -> Key {
        RecordTable::Record.of(kind).id(id)
    }

    /// The queues and the active episodes are in the view of what is current.
    pub(crate) fn facet(kind: Kind, facet: Facet, value: &str) -> Key {
        let table = match (kind, facet) {
            (Kind::Request | Kind::Envelope, Facet::Waiting) => {
                ViewName::Current.table(RecordTable::Facet as u8).kind(kind)
            }
            (Kind::Episode, Facet::Status) if value == "active" => {
                ViewName::Current.table(RecordTable::Facet as u8).kind(kind)
            }
            _ => RecordTable::Facet.of(kind),
        };
        table.byte(facet as u8).text(value)
    }

    /// The index key of a record of this kind which is about `item`.
    pub(crate) fn about(kind: Kind, item: &Ref, id: &str) -> Key {
        let (facet, value) = about(item);
        Key::facet(kind, facet, &value).id(id)
    }
}

impl dyn View + '_ {
    pub fn record<R: StoredRecord>(&self, id: &str) -> Option<R> {
        self.record_at(id, u64::MAX)
    }

    pub(crate) fn record_at<R: StoredRecord>(&self, id: &str, position: u64) -> Option<R> {
        self.unpack::<(Stamp, R)>(&self.get_at(&Key::record(R::KIND, id), position)?)
            .map(|(_, record)| record)
    }

    /// Every form that the record has had, the oldest first.
    pub fn record_versions<'v, R: StoredRecord>(
        &'v self,
        id: &'v str,
    ) -> impl Iterator<Item = R> + use<'v, R> {
        let view: &'v dyn View = self;
        let positions = view.versions(&Key::record(R::KIND, id), 0, usize::MAX);
        positions.into_iter().filter_map(move |position| view.record_at(id, position))
    }

    /// The stamp of the event that made the record.
    pub fn stamp(&self, item: &Ref) -> Option<Stamp> {
        self.read(&Key::record(item.kind, &item.id))
    }

    pub fn exists(&self, item: &Ref) -> bool {
        match item.kind {
            Kind::Observation => self.observation(&item.id).is_some(),
            kind => self.get(&Key::record(kind, &item.id)).is_some(),
        }
    }

    pub fn all<R: StoredRecord>(&self) -> impl Iterator<Item = R> {
        self.all_in_order(SortOrder::Ascending)
    }

    pub fn all_in_order<R: StoredRecord>(&self, order: SortOrder) -> impl Iterator<Item = R> {
        let records =
            self.values::<(Stamp, R)>(RecordTable::Record.of(R::KIND).all(), order).map(|(_, record)| record);
        records.filter(|record| !record.is_withdrawn())
    }

    /// The ids that follow `prefix` in the keys.
    pub(crate) fn ids_under(&self, prefix: Key, order: SortOrder) -> impl Iterator<Item = Id> {
        self.entries(prefix.all(), order).map(move |(key, _)| Key::read_id(&key[prefix.len()..]))
    }

    pub fn ids(&self, kind: Kind, (facet, value): (Facet, Id), order: SortOrder) -> impl Iterator<Item = Id> {
        self.ids_under(Key::facet(kind, facet, &value), order)
    }

    /// The range of a queue's keys between two times, and the length of the prefix that comes before each id.
    pub(crate) fn queue_range(kind: Kind, queue: &str, times: RangeInclusive<Time>) -> (KeyRange, usize) {
        let key = |time: &Time| Key::facet(kind, Facet::Waiting, &time_value(queue, *time));
        (key(times.start()).through(&key(times.end())), key(times.start()).len())
    }

    pub(crate) fn queued(
        &self,
        kind: Kind,
        queue: &str,
        times: RangeInclusive<Time>,
    ) -> impl Iterator<Item = Id> + use<'_> {
        let (view, (range, skipped)): (&dyn View, _) = (self, <dyn View>::queue_range(kind, queue, times));
        view.entries(range, SortOrder::Ascending).map(move |(key, _)| Key::read_id(&key[skipped..]))
    }

    pub fn find<R: StoredRecord>(&self, facet: (Facet, Id), order: SortOrder) -> impl Iterator<Item = R> {
        self.ids(R::KIND, facet, order)
            .filter_map(|id| self.record::<R>(&id))
            .filter(|record| !record.is_withdrawn())
    }

    /// The records about `item`, in the order of their ids.
    pub fn about<R: StoredRecord>(&self, item: &Ref) -> impl Iterator<Item = R> + use<'_, R> {
        let view: &dyn View = self;
        view.find(about(item), SortOrder::Ascending)
    }

    pub fn find_with<R: StoredRecord>(
        &self,
        facets: Vec<(Facet, Id)>,
        order: SortOrder,
    ) -> impl Iterator<Item = R> {
        let ids = Intersection::new(self, R::KIND, &facets, order);
        ids.filter_map(|id| self.record::<R>(&Key::read_id(&id))).filter(|record| !record.is_withdrawn())
    }
}
