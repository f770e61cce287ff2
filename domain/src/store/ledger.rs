//! Writing records, with their indexes and history kept in step.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Facet, Graph, Key, Record, RowKey, Store, Table, View, encode};
use crate::records::observation::Observation;
use crate::{Id, Kind, Ref, Time};

/// Where an event stands in the log, and who brought it about.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Stamp {
    pub position: u64,
    pub recorded_at: Time,
    /// Who the sender said it was. This is only a claim.
    pub by: Option<Id>,
    /// The name that the sender was authenticated as.
    pub actor: Option<Id>,
}

enum Undo {
    Key(Vec<u8>, Option<Vec<u8>>),
    Row(Id, RowKey),
}

pub(crate) struct Ledger<'a> {
    store: &'a mut dyn Store,
    pub stamp: Stamp,
    journal: Option<Vec<Undo>>,
}

impl<'a> Ledger<'a> {
    pub fn new(store: &'a mut dyn Store, stamp: Stamp) -> Self {
        Ledger { store, stamp, journal: None }
    }

    pub fn view(&self) -> &dyn View {
        self.store
    }

    /// From here on, what events write can be taken back.
    pub fn start_journal(&mut self) {
        self.journal = Some(Vec::new());
    }

    pub fn roll_back(&mut self) {
        for undo in self.journal.take().into_iter().flatten().rev() {
            match undo {
                Undo::Key(key, old) => self.store.set(key, old),
                Undo::Row(asset, key) => self.store.remove_row(&asset, key),
            }
        }
    }

    pub fn set(&mut self, key: Key, value: Option<Vec<u8>>) {
        if let Some(journal) = &mut self.journal {
            journal.push(Undo::Key(key.to_vec(), self.store.get(&key)));
        }
        self.store.set(key.into(), value);
    }

    /// The rules worker's own memory, which like the rest of it is never rolled back.
    pub fn jot(&mut self, key: impl Into<Vec<u8>>, value: Option<Vec<u8>>) {
        self.store.set(key.into(), value);
    }

    pub fn write(&mut self, key: Key, value: &impl Serialize) {
        self.set(key, Some(encode(value)));
    }

    pub fn add_row(&mut self, late: bool, observation: &Observation) {
        if let Some(journal) = &mut self.journal {
            journal
                .push(Undo::Row(observation.asset_or_none().into(), (observation.at, self.stamp.position)));
        }
        self.store.add_row(&self.stamp, late, observation);
    }

    pub fn insert<R: Record>(&mut self, record: &R) {
        self.save(record, &[]);
        if R::KIND.prefix().is_some_and(|prefix| record.id().starts_with(prefix)) {
            self.skip_numbers(R::KIND, 0);
        }
    }

    /// Users may choose ids of the generated form, so the counter then moves on until it stands before a free one.
    pub fn skip_numbers(&mut self, kind: Kind, mut count: u64) {
        let counter = Table::Counter.key().kind(kind);
        while count > 0 || self.view().get(&Key::record(kind, &self.view().next_id(kind))).is_some() {
            let last: u64 = self.view().read(&counter).unwrap_or(0);
            self.write(counter.clone(), &(last + std::mem::take(&mut count).max(1)));
        }
    }

    /// Changes a record if it exists, and gives it back as it now is.
    pub fn update<R: Record>(&mut self, id: &str, change: impl FnOnce(&mut R)) -> Option<R> {
        let mut record: R = self.view().record(id)?;
        let before = record.facets();
        change(&mut record);
        self.save(&record, &before);
        Some(record)
    }

    fn save<R: Record>(&mut self, record: &R, before: &[(Facet, Id)]) {
        let (id, mut after) = (record.id(), record.facets());
        after.sort_unstable();
        let mut kept = vec![false; after.len()];
        for old in before {
            match after.binary_search(old) {
                Ok(index) => kept[index] = true,
                Err(_) => self.set(Key::facet(R::KIND, old.0, &old.1).id(id), None),
            }
        }
        for ((facet, value), _) in after.iter().zip(kept).filter(|(_, kept)| !kept) {
            self.index::<R>((*facet, value.clone()), id);
        }
        self.write(Key::record(R::KIND, id), record);
        self.touch(&R::KIND.with(id));
    }

    /// Makes a record findable by a facet that is not one of its own fields.
    pub fn index<R: Record>(&mut self, (facet, value): (Facet, Id), id: &Id) {
        self.set(Key::facet(R::KIND, facet, &value).id(id), Some(id.as_bytes().into()));
    }

    /// Puts the event in hand into the item's history.
    pub fn touch(&mut self, item: &Ref) {
        let stamp = postcard::to_stdvec(&self.stamp).ok();
        self.set(Table::History.key().item(item).number(self.stamp.position), stamp);
    }

    pub fn link(&mut self, graph: Graph, from: &Id, to: &Id, present: bool) {
        self.set(graph.key(true, from).id(to), present.then(|| to.as_bytes().into()));
        self.set(graph.key(false, to).id(from), present.then(|| from.as_bytes().into()));
    }
}

impl dyn View + '_ {
    /// The stamps of the events that made or changed `item`, oldest first. An observation's own
    /// recording is in its row instead.
    pub fn stamps(&self, item: &Ref, after: u64) -> impl Iterator<Item = Stamp> + use<'_> {
        let view: &dyn View = self;
        let key = Table::History.key().item(item);
        let range = key.clone().number(after.saturating_add(1)).through(&key);
        view.entries(range, super::Order::Ascending)
            .filter_map(|(_, bytes)| postcard::from_bytes(&bytes).ok())
    }
}
