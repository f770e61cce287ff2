//! Projects the trees of observations: their ids and indexes, retractions, relationships and consequences.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use techlog_model::readings::{Reading, StoredReadings};
use techlog_model::records::consequence::Consequence;
use techlog_model::records::observation::{Row, RowKey, SEARCHED_PER_INSTANT};
use techlog_model::records::relationship::{Graph, Relationship};
use techlog_model::{Change, Event, Id, Kind, Record, SortOrder, content_id};

use super::readings::Novelty;
use crate::projectors::Projected;
use crate::store::{
    Facet, Key, StoredRecord, View, ViewName, ViewWriter, about, facet_keys, pack_as_json, pack_fields,
    words_of,
};

const IDS: u8 = 0;
const FACETS: u8 = 1;
const RETRACTIONS: u8 = 2;
const RETRACTED_ROWS: u8 = 3;
pub(super) const REPORTS: u8 = 4;
pub(super) const DISMISSALS: u8 = 5;

pack_fields!(Consequence { id, name, role, observation, requests } Change { id, at, note });
pack_as_json!(Relationship);

/// An observation's asset and its place among that asset's.
pub(super) type Pointer = (Id, RowKey);

impl StoredRecord for Consequence {
    fn index_keys(&self) -> Vec<Key> {
        self.sources().iter().map(|item| Key::about(Kind::Consequence, item, &self.id)).collect()
    }
}

impl StoredRecord for Relationship {
    fn index_keys(&self) -> Vec<Key> {
        let mut keys =
            facet_keys(self, [(Facet::Type, Some(&*self.name)), (Facet::Identity, Some(&*self.identity()))]);
        keys.extend(self.sources().iter().map(|item| Key::about(Kind::Relationship, item, &self.id)));
        keys
    }
}

fn table(table: u8) -> Key {
    ViewName::Observations.table(table)
}

pub(crate) fn facet_key((facet, value): &(Facet, Id)) -> Key {
    table(FACETS).byte(*facet as u8).text(value)
}

pub(super) fn index(writer: &mut ViewWriter, facet: (Facet, Id), asset: &str, key: RowKey) {
    writer.write(facet_key(&facet).row(key), &(Id::new(asset), key));
}

pub(super) fn project(writer: &mut ViewWriter, projected: Projected) {
    let classified = projected.classification().filter(|assigned| assigned.item.kind == Kind::Observation);
    if let Some(row) = classified.and_then(|assigned| writer.view().observation(&assigned.item.id)) {
        let asset = row.observation.asset_or_none();
        index(writer, (Facet::ClassifiedOn, asset.into()), asset, row.key());
    }
    match projected.event {
        Event::ConsequenceRecorded(consequence) => writer.insert(&**consequence),
        Event::ObservationRetracted(change) => retract(writer, change),
        Event::EpisodeRevised(revised) => {
            if let Some(composite) = &revised.observation {
                revised
                    .left
                    .iter()
                    .for_each(|member| writer.link(Graph::Composition, composite, member, false));
            }
        }
        Event::ObservationsComposed(link) => {
            writer.put(&**link);
            add_edges(writer, link);
        }
        other => other.relationship().into_iter().for_each(|link| {
            writer.insert(link);
            add_edges(writer, link);
        }),
    }
    super::triage::project(writer, projected);
}

pub(super) fn project_reading(writer: &mut ViewWriter, reading: &Reading, novelty: Novelty) {
    let (asset, key) = (reading.asset, (reading.at, writer.stamp.position));
    let crowded =
        || writer.view().at_instant(asset, reading.at, SEARCHED_PER_INSTANT + 1).len() > SEARCHED_PER_INSTANT;
    if reading.own_id.is_some() || novelty.may_share_its_instant && crowded() {
        writer.write(table(IDS).id(&reading.id()), &(asset.clone(), key));
    }
    let Some(details) = reading.details else { return };
    let words = details.name.iter().chain(&details.description).flat_map(|text| words_of(text));
    let classes = details.classes.iter().map(|class| (Facet::Class, class.clone()));
    let is_report = details.name.is_some() || details.description.is_some() || !details.classes.is_empty();
    let facets =
        words.map(|word| (Facet::Word, word)).chain(classes).chain(details.items().map(|item| about(&item)));
    for facet in facets.chain(is_report.then(|| (Facet::ReportOn, asset.clone()))) {
        index(writer, facet, asset, key);
    }
}

fn retract(writer: &mut ViewWriter, change: &Change) {
    writer.write(table(RETRACTIONS).id(&change.id), change);
    if let Some(row) = writer.view().observation(&change.id) {
        let key = table(RETRACTED_ROWS).text(row.observation.asset_or_none()).row(row.key());
        writer.write(key, &(row.key(), writer.stamp.position));
    }
    let parents: Vec<Id> = writer.view().neighbours(Graph::Composition, false, change.id.clone()).collect();
    parents.iter().for_each(|parent| writer.link(Graph::Composition, parent, &change.id, false));
}

fn add_edges(writer: &mut ViewWriter, relationship: &Relationship) {
    for (graph, from, to) in relationship.edges() {
        let left = relationship.is_composition() && writer.view().retraction(to).is_some();
        writer.link(graph, from, to, !left);
    }
}

impl dyn View + '_ {
    pub fn observation(&self, id: &str) -> Option<Row> {
        let by_content = content_id::parts(id).and_then(|(tag, at)| {
            self.assets_tagged(tag).find_map(|asset| {
                let among = |page: StoredReadings| {
                    let found = page.iter().position(|(reading, _)| reading.id().as_str() == id)?;
                    Some(page.row(found))
                };
                // Most are alone in their instant, and the search for the newest can stop at the first.
                among(self.readings(&asset, (at, 0)..=(at, u64::MAX), SortOrder::Descending, 1))
                    .or_else(|| among(self.at_instant(&asset, at, SEARCHED_PER_INSTANT)))
            })
        });
        by_content.or_else(|| self.row_at_pointer(&self.get(&table(IDS).id(id))?))
    }

    /// Whether an observation with this very content is there.
    pub fn is_recorded(&self, reading: &Reading) -> bool {
        let page = self.at_instant(reading.asset, reading.at, SEARCHED_PER_INSTANT);
        page.iter().any(|(stored, _)| stored.is_same_as(reading))
            || page.len() == SEARCHED_PER_INSTANT && self.get(&table(IDS).id(&reading.id())).is_some()
    }

    /// The row that an index entry points at.
    pub(crate) fn row_at_pointer(&self, pointer: &[u8]) -> Option<Row> {
        let (asset, key): Pointer = self.unpack(pointer)?;
        self.row(&asset, key)
    }

    pub fn retraction(&self, id: &str) -> Option<Change> {
        self.read(&table(RETRACTIONS).id(id))
    }

    /// The asset's retracted observations in a range, each with the position of its retraction.
    pub fn retracted_rows(&self, asset: &str, range: RangeInclusive<RowKey>) -> BTreeMap<RowKey, u64> {
        let key = |row: &RowKey| table(RETRACTED_ROWS).text(asset).row(*row);
        self.values(key(range.start()).through(&key(range.end())), SortOrder::Ascending).collect()
    }

    pub fn same_relationship(&self, relationship: &Relationship) -> Option<Id> {
        self.ids(Kind::Relationship, (Facet::Identity, relationship.identity()), SortOrder::Ascending).next()
    }

    /// A consequence with the same observation, work and role.
    pub fn same_consequence(&self, new: &Consequence) -> Option<Id> {
        let mut alike =
            self.find_with::<Consequence>(new.sources().iter().map(about).collect(), SortOrder::Ascending);
        alike.find(|old| old.role == new.role).map(|old| old.id)
    }
}

impl dyn View + '_ {
    /// The keys of the asset's observations that have a name, a description or a class, the latest first.
    pub fn report_keys(&self, asset: &Id) -> impl Iterator<Item = RowKey> + use<'_> {
        let view: &dyn View = self;
        let reports = facet_key(&(Facet::ReportOn, asset.clone())).all();
        view.values::<Pointer>(reports, SortOrder::Descending).map(|(_, key)| key)
    }

    /// Each class that any observation has, once.
    pub(crate) fn observation_classes(&self) -> impl Iterator<Item = Id> + use<'_> {
        let (view, prefix): (&dyn View, _) = (self, table(FACETS).byte(Facet::Class as u8));
        let mut range = prefix.all();
        std::iter::from_fn(move || {
            let (key, _) = view.scan(&range, SortOrder::Ascending, 1).pop()?;
            let class = Key::read_id(key[prefix.len()..].split(|byte| *byte == 0).next()?);
            range.start = prefix.clone().text(&class).all().end;
            Some(class)
        })
    }

    pub fn has_observation_of_class(&self, class: &Id) -> bool {
        !self.scan(&facet_key(&(Facet::Class, class.clone())).all(), SortOrder::Ascending, 1).is_empty()
    }
}
