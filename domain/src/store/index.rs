//! Finding records: by id, by facet, and along the edges between them.

use std::collections::BTreeSet;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Key, Order, Table, View};
use crate::{Id, Kind, Ref, Time};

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
    CurrentOn,
    UnfinishedOn,
    CompletedOn,
    /// Valued by a time, and read by range.
    Waiting,
    /// Valued by a priority: the work queue, which need not pass over finished requests.
    UnfinishedAt,
    /// Valued by an asset: its observations that say more than values.
    ReportOn,
    /// Valued by an asset: its observations that have a security level of their own.
    ClassifiedOn,
}

pub trait Record: Serialize + DeserializeOwned {
    const KIND: Kind;

    fn id(&self) -> &Id;

    fn facets(&self) -> Vec<(Facet, Id)> {
        Vec::new()
    }

    /// The records whose security classification this one takes.
    fn sources(&self) -> Vec<Ref> {
        Vec::new()
    }

    /// What `from` and `to` filter on.
    fn time(&self) -> Option<Time> {
        None
    }
}

/// The facet under which records about `item` are found.
pub(crate) fn about(item: &Ref) -> (Facet, Id) {
    match item.kind {
        Kind::Asset => (Facet::Asset, item.id.clone()),
        Kind::Model => (Facet::Model, item.id.clone()),
        Kind::Request => (Facet::Request, item.id.clone()),
        _ => (Facet::Item, Id::new(item.to_string())),
    }
}

pub(crate) fn words_of(text: &str) -> BTreeSet<Id> {
    text.to_lowercase().split(|c: char| !c.is_alphanumeric()).filter(|w| !w.is_empty()).map(Id::new).collect()
}

/// A value for `Facet::Waiting` that sorts by time within its queue.
pub(crate) fn time_value(queue: &str, time: Time) -> Id {
    Id::new(format!("{}:{queue}:{:016x}", queue.len(), (time - Time::MIN).micros()))
}

/// Links that are walked in both directions.
#[derive(Clone, Copy)]
pub(crate) enum Graph {
    /// From a composite to a member.
    Composition,
    /// From an asset to one fitted to it.
    Fitting,
    Contains,
    Causes,
    LeadsTo,
}

impl Graph {
    pub fn keys(self, forward: bool) -> Key {
        Table::Edge.key().byte(self as u8).byte(forward.into())
    }

    pub fn key(self, forward: bool, from: &str) -> Key {
        self.keys(forward).id(from)
    }
}

impl Key {
    pub(crate) fn record(kind: Kind, id: &str) -> Key {
        Table::Record.key().kind(kind).id(id)
    }

    pub(crate) fn facet(kind: Kind, facet: Facet, value: &str) -> Key {
        Table::Facet.key().kind(kind).byte(facet as u8).text(value)
    }
}

fn id_of(bytes: &[u8]) -> Id {
    Id::new(String::from_utf8_lossy(bytes))
}

impl dyn View + '_ {
    pub fn record<R: Record>(&self, id: &str) -> Option<R> {
        self.read(&Key::record(R::KIND, id))
    }

    pub fn exists(&self, item: &Ref) -> bool {
        match item.kind {
            Kind::Observation => self.observation(&item.id).is_some(),
            kind => self.get(&Key::record(kind, &item.id)).is_some(),
        }
    }

    pub fn all<R: Record>(&self) -> impl Iterator<Item = R> {
        let range = Table::Record.key().kind(R::KIND).all();
        self.entries(range, Order::Ascending).filter_map(|(_, bytes)| self.decode(&bytes))
    }

    pub(crate) fn ids(
        &self,
        kind: Kind,
        (facet, value): (Facet, Id),
        order: Order,
    ) -> impl Iterator<Item = Id> {
        self.entries(Key::facet(kind, facet, &value).all(), order).map(|(_, id)| id_of(&id))
    }

    pub(crate) fn find<R: Record>(&self, facet: (Facet, Id), order: Order) -> impl Iterator<Item = R> {
        self.ids(R::KIND, facet, order).filter_map(|id| self.record(&id))
    }

    /// The records about `item`, in the order of their ids.
    pub fn about<R: Record>(&self, item: &Ref) -> impl Iterator<Item = R> + use<'_, R> {
        let view: &dyn View = self;
        view.find(about(item), Order::Ascending)
    }

    /// The first id after `after` that has every facet. Each index in turn leaps to the others' candidate.
    pub(crate) fn next_with(
        &self,
        kind: Kind,
        facets: &[(Facet, Id)],
        after: Option<&Id>,
        order: Order,
    ) -> Option<Id> {
        let (mut candidate, mut agreed) = (after.cloned(), 0);
        for (facet, value) in facets.iter().cycle() {
            let prefix = Key::facet(kind, *facet, value);
            let mut range = prefix.all();
            if let Some(id) = &candidate {
                let key = prefix.id(id);
                if agreed > 0 && self.get(&key).is_some() {
                    agreed += 1;
                    if agreed == facets.len() {
                        break;
                    }
                    continue;
                }
                range.resume_after(&key, order);
            }
            candidate = Some(id_of(&self.scan(&range, order, 1).pop()?.1));
            agreed = 1;
            if facets.len() == 1 {
                break;
            }
        }
        candidate
    }

    pub(crate) fn find_with<R: Record>(&self, facets: Vec<(Facet, Id)>) -> impl Iterator<Item = R> {
        let next = move |after: Option<&Id>| self.next_with(R::KIND, &facets, after, Order::Ascending);
        std::iter::successors(next(None), move |id| next(Some(id))).filter_map(|id| self.record(&id))
    }

    /// The id that the next record of this kind takes.
    pub(crate) fn next_id(&self, kind: Kind) -> Id {
        let last: u64 = self.read(&Table::Counter.key().kind(kind)).unwrap_or(0);
        Id::new(format!("{}{}", kind.prefix().unwrap_or_default(), last + 1))
    }

    pub(crate) fn neighbours(&self, graph: Graph, forward: bool, from: Id) -> impl Iterator<Item = Id> {
        self.entries(graph.key(forward, &from).all(), Order::Ascending).map(|(_, id)| id_of(&id))
    }

    /// Everything reachable from `start`, itself excepted, each once and without recursion.
    pub(crate) fn reachable(&self, graph: Graph, forward: bool, start: Id) -> impl Iterator<Item = Id> {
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
    pub(crate) fn would_close_cycle(&self, graph: Graph, from: &Id, to: &Id) -> bool {
        let (below, above) =
            (self.reachable(graph, true, to.clone()), self.reachable(graph, false, from.clone()));
        from == to || below.zip(above).any(|(lower, upper)| lower == *from || upper == *to)
    }
}
