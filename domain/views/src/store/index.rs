//! Finding records: by id, by facet, and along the edges between them.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::rc::Rc;

use techlog_model::records::relationship::Graph;
use techlog_model::{Id, Kind, Order, Record, Ref, Stamp, Time};

use super::Packed;
use crate::store::{Entry, Key, KeyRange, Table, View, ViewName};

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
        Table::Record.of(kind).id(id)
    }

    /// The queues and the active episodes are in the view of what is current.
    pub(crate) fn facet(kind: Kind, facet: Facet, value: &str) -> Key {
        let table = match (kind, facet) {
            (Kind::Request | Kind::Envelope, Facet::Waiting) => {
                ViewName::Current.table(Table::Facet as u8).kind(kind)
            }
            (Kind::Episode, Facet::Status) if value == "active" => {
                ViewName::Current.table(Table::Facet as u8).kind(kind)
            }
            _ => Table::Facet.of(kind),
        };
        table.byte(facet as u8).text(value)
    }

    /// The index key of a record of this kind which is about `item`.
    pub(crate) fn about(kind: Kind, item: &Ref, id: &str) -> Key {
        let (facet, value) = about(item);
        Key::facet(kind, facet, &value).id(id)
    }

    pub(crate) fn edges(graph: Graph, forward: bool) -> Key {
        let view = if graph == Graph::Fitting { ViewName::Assets } else { ViewName::Observations };
        view.table(EDGES).byte(graph as u8).byte(forward.into())
    }
}

const EDGES: u8 = 249;

/// Walks the ids under one prefix, and can leap ahead.
struct Walk<'a> {
    view: &'a dyn View,
    prefix: Key,
    order: Order,
    /// The entries that have been fetched, in reverse so that the next can be popped.
    page: Vec<Entry>,
    page_size: usize,
    exhausted: bool,
}

impl Walk<'_> {
    /// The first entry whose key, less the prefix, is at `from` or beyond it.
    fn leap(&mut self, from: &[u8]) -> Option<(&[u8], &[u8])> {
        let (order, skipped) = (self.order, self.prefix.len());
        let is_passed = |(key, _): &mut Entry| order.compare(&key[skipped..], from).is_lt();
        while self.page.pop_if(is_passed).is_some() {}
        if self.page.is_empty() && !self.exhausted {
            let (mut range, key) = (self.prefix.all(), [&self.prefix[..], from].concat());
            match order {
                Order::Ascending => range.start = key,
                Order::Descending => range.end = [&key[..], &[0]].concat(),
            }
            self.page = self.view.scan(&range, order, self.page_size);
            self.page.reverse();
            self.exhausted = self.page.len() < self.page_size;
            self.page_size = (self.page_size * 2).min(64);
        }
        self.page.last().map(|(key, value)| (&key[skipped..], &value[..]))
    }
}

/// The ids of a kind that have every facet, as [`Key::id`] writes them. It is a leapfrog join: each index in
/// turn skips ahead to the candidate that the others have reached.
pub(crate) struct Intersection<'a> {
    walks: Vec<Walk<'a>>,
    /// Limits the search to the blocks of a hundred ids that have a record in this period.
    period: Option<(Walk<'a>, Time, Time)>,
    /// These ids are searched, and no others.
    among: Option<SortedIds>,
    order: Order,
    from: Vec<u8>,
}

/// Ids in the form that [`Key::id`] writes, in ascending order.
pub(crate) type SortedIds = Rc<Vec<Vec<u8>>>;

/// Greater than any id's key, since no text has this byte.
const BEYOND: u8 = u8::MAX;

impl<'a> Intersection<'a> {
    pub fn new(view: &'a dyn View, kind: Kind, facets: &[(Facet, Id)], order: Order) -> Self {
        let prefixes = facets.iter().map(|(facet, value)| Key::facet(kind, *facet, value));
        let prefixes = prefixes.chain(facets.is_empty().then(|| Table::Record.of(kind)));
        let walk = |prefix| Walk { view, prefix, order, page: Vec::new(), page_size: 2, exhausted: false };
        let from = if order == Order::Ascending { Vec::new() } else { vec![BEYOND] };
        Intersection { walks: prefixes.map(walk).collect(), period: None, among: None, order, from }
    }

    pub fn within(mut self, kind: Kind, from: Time, to: Time) -> Self {
        let (view, prefix, order) = (self.walks[0].view, Table::Period.of(kind), self.order);
        self.period =
            Some((Walk { view, prefix, order, page: Vec::new(), page_size: 2, exhausted: false }, from, to));
        self
    }

    pub fn among(self, among: Option<SortedIds>) -> Self {
        Intersection { among, ..self }
    }

    /// The first id to be searched that is the candidate or beyond it.
    fn leap_to_listed(&self, candidate: Vec<u8>) -> Option<Vec<u8>> {
        let Some(listed) = &self.among else { return Some(candidate) };
        let place = match self.order {
            Order::Ascending => listed.partition_point(|id| *id < candidate),
            Order::Descending => listed.partition_point(|id| *id <= candidate).checked_sub(1)?,
        };
        listed.get(place).cloned()
    }

    pub fn resume_after(&mut self, id: &[u8]) {
        self.from = step_past(id, self.order);
    }

    /// The candidate if its block of a hundred meets the period, or else the edge of the next block that
    /// does.
    fn leap_to_period(&mut self, candidate: &[u8]) -> Option<Vec<u8>> {
        let Some((walk, from, to)) = &mut self.period else { return Some(candidate.into()) };
        let (view, order) = (walk.view, self.order);
        let mut next = walk.prefix.clone().hundred(&Key::read_id(candidate))[walk.prefix.len()..].to_vec();
        loop {
            let (hundred, times) = walk.leap(&next)?;
            let (first, last): (Time, Time) = view.unpack(times)?;
            match (first <= *to && *from <= last, order) {
                (true, _) if candidate.starts_with(hundred) => return Some(candidate.into()),
                (true, Order::Ascending) => return Some(hundred.into()),
                (true, Order::Descending) => return Some([hundred, &[BEYOND]].concat()),
                (false, _) => next = step_past(hundred, order),
            }
        }
    }
}

/// The nearest place beyond a key, given that no key is the start of another.
fn step_past(key: &[u8], order: Order) -> Vec<u8> {
    match (order, key.split_last()) {
        (Order::Ascending, _) => [key, &[0]].concat(),
        (Order::Descending, Some((last @ 1.., start))) => [start, &[last - 1, BEYOND]].concat(),
        (Order::Descending, last) => last.map_or(Vec::new(), |(_, start)| start.into()),
    }
}

impl Iterator for Intersection<'_> {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        let (mut agreed, mut turn) = (0, 0);
        loop {
            let walks = self.walks.len();
            let (found, _) = self.walks[turn % walks].leap(&self.from)?;
            agreed = if found == self.from { agreed + 1 } else { 1 };
            let found = found.to_vec();
            turn += 1;
            let in_period = self.leap_to_period(&found)?;
            self.from = self.leap_to_listed(in_period)?;
            if self.from != found {
                agreed = 0;
            } else if agreed == walks {
                self.resume_after(&found);
                return Some(found);
            }
        }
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
        self.all_in_order(Order::Ascending)
    }

    pub fn all_in_order<R: StoredRecord>(&self, order: Order) -> impl Iterator<Item = R> {
        let records =
            self.values::<(Stamp, R)>(Table::Record.of(R::KIND).all(), order).map(|(_, record)| record);
        records.filter(|record| !record.is_withdrawn())
    }

    /// The ids that follow `prefix` in the keys.
    pub(crate) fn ids_under(&self, prefix: Key, order: Order) -> impl Iterator<Item = Id> {
        self.entries(prefix.all(), order).map(move |(key, _)| Key::read_id(&key[prefix.len()..]))
    }

    pub fn ids(&self, kind: Kind, (facet, value): (Facet, Id), order: Order) -> impl Iterator<Item = Id> {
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
        view.entries(range, Order::Ascending).map(move |(key, _)| Key::read_id(&key[skipped..]))
    }

    pub fn find<R: StoredRecord>(&self, facet: (Facet, Id), order: Order) -> impl Iterator<Item = R> {
        self.ids(R::KIND, facet, order)
            .filter_map(|id| self.record::<R>(&id))
            .filter(|record| !record.is_withdrawn())
    }

    /// The records about `item`, in the order of their ids.
    pub fn about<R: StoredRecord>(&self, item: &Ref) -> impl Iterator<Item = R> + use<'_, R> {
        let view: &dyn View = self;
        view.find(about(item), Order::Ascending)
    }

    pub fn find_with<R: StoredRecord>(
        &self,
        facets: Vec<(Facet, Id)>,
        order: Order,
    ) -> impl Iterator<Item = R> {
        let ids = Intersection::new(self, R::KIND, &facets, order);
        ids.filter_map(|id| self.record::<R>(&Key::read_id(&id))).filter(|record| !record.is_withdrawn())
    }

    pub fn neighbours(&self, graph: Graph, forward: bool, from: Id) -> impl Iterator<Item = Id> {
        self.ids_under(Key::edges(graph, forward).id(&from), Order::Ascending)
    }

    pub fn has_edge(&self, graph: Graph, from: &Id, to: &Id) -> bool {
        self.get(&Key::edges(graph, true).id(from).id(to)).is_some()
    }

    /// Everything reachable from `start`, itself excepted, each once and without recursion.
    pub fn reachable(&self, graph: Graph, forward: bool, start: Id) -> impl Iterator<Item = Id> {
        let mut seen = BTreeSet::from([start.clone()]);
        let mut waiting = Vec::new();
        let mut current = self.neighbours(graph, forward, start);
        std::iter::from_fn(move || {
            loop {
                match current.next() {
                    Some(id) if seen.insert(id.clone()) => {
                        waiting.push(id.clone());
                        return Some(id);
                    }
                    Some(_) => {}
                    None => current = self.neighbours(graph, forward, waiting.pop()?),
                }
            }
        })
    }

    /// Searches from both ends in step, so the cost is that of the smaller side: adding to either
    /// end of a deep or wide tree takes constant time.
    pub fn would_close_cycle(&self, graph: Graph, from: &Id, to: &Id) -> bool {
        let (below, above) =
            (self.reachable(graph, true, to.clone()), self.reachable(graph, false, from.clone()));
        from == to || below.zip(above).any(|(lower, upper)| lower == *from || upper == *to)
    }
}
