//! Showing and listing observations.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use techlog_model::records::asset::Asset;
use techlog_model::records::consequence::Consequence;
use techlog_model::records::named::Party;
use techlog_model::records::observation::{About, File, Row, RowKey};
use techlog_model::records::relationship::{Graph, Relationship};
use techlog_model::{Id, Kind, Ref, Refusal, SortOrder, Time, Values, limits};

use super::tree::TreeTotals;
use super::{ShownNotes, ShownRecord, json};
use crate::projectors::{Dismissal, observation_facet};
use crate::query::{Filter, Page, Reader};
use crate::store::{Facet, Key, RecordTable, View};

/// An observation's own fields.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct ObservationFacts {
    pub id: Id,
    pub asset: Option<Id>,
    pub model: Option<Id>,
    pub at: Time,
    pub recorded_at: Time,
    pub values: Values,
    pub name: Option<String>,
    pub description: Option<String>,
    pub classes: Vec<Id>,
    pub late: bool,
    pub retracted: bool,
    pub about: Vec<About>,
    pub contexts: Vec<Ref>,
    pub observed_by: Vec<Id>,
    pub files: Vec<File>,
    pub observed_during: Option<Id>,
    pub observer: Option<Party>,
}

impl ObservationFacts {
    pub fn of(view: &dyn View, row: Row) -> ObservationFacts {
        let (id, observation) = (row.observation.id(), row.observation);
        let details = *observation.details.unwrap_or_default();
        ObservationFacts {
            retracted: view.retraction(&id).is_some(),
            id,
            model: observation.model.or_else(|| view.record::<Asset>(observation.asset.as_ref()?)?.model),
            asset: observation.asset,
            at: observation.at,
            recorded_at: row.stamp.recorded_at,
            values: observation.values,
            name: details.name,
            description: details.description,
            classes: details.classes,
            late: row.late,
            about: details.about,
            contexts: details.contexts,
            observed_by: details.observed_by,
            files: details.files,
            observed_during: details.observed_during,
            observer: details.observer,
        }
    }
}

#[derive(Default, Serialize, JsonSchema)]
pub(super) struct Links {
    /// The first 1,000.
    members: Vec<Id>,
    parents: Vec<Id>,
    relationships: Vec<Relationship>,
    consequences: Vec<Consequence>,
    /// The totals of a composite. In `show` only.
    #[serde(skip_serializing_if = "Option::is_none")]
    totals: Option<TreeTotals>,
    /// It is a report that no rule and no person has answered.
    untriaged: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    dismissed: Option<Dismissal>,
}

impl Reader<'_> {
    pub fn observation(&self, id: &Id) -> Result<Row, Refusal> {
        let item = Kind::Observation.with(id);
        self.view.observation(id).filter(|_| self.allows(&item)).ok_or_else(|| Refusal::not_found(&item))
    }

    pub fn allows_row(&self, row: &Row) -> bool {
        self.sees_everything() || self.allows(&Kind::Observation.with(&row.observation.id()))
    }

    pub(super) fn relatives(&self, id: &Id, members: bool) -> impl Iterator<Item = Id> {
        self.view
            .neighbours(Graph::Composition, members, id.clone())
            .filter(|id| self.allows(&Kind::Observation.with(id)))
    }

    pub(super) fn shown_observation(&self, row: Row, in_full: bool) -> Value {
        let (stamp, is_report) = (row.stamp.clone(), row.observation.is_report());
        let record = ObservationFacts::of(self.view, row);
        let untriaged = is_report && self.view.is_untriaged(&record.id);
        let item = Kind::Observation.with(&record.id);
        if !self.view.is_annotated(&item) {
            let notes = ShownNotes {
                classes: record.classes.clone(),
                security: self.security(&item),
                ..ShownNotes::default()
            };
            return json(ShownRecord {
                notes,
                record,
                links: Links { untriaged, ..Links::default() },
                stamp,
            });
        }
        let links = {
            let members: Vec<Id> = self.relatives(&item.id, true).take(limits::PAGE_RECORDS).collect();
            Links {
                totals: (in_full && !members.is_empty()).then(|| self.totals(&item.id)),
                members,
                parents: self.relatives(&item.id, false).take(limits::PAGE_RECORDS).collect(),
                relationships: self.linked(&item),
                consequences: self.linked(&item),
                untriaged,
                dismissed: self.view.dismissal(&item.id),
            }
        };
        json(ShownRecord { notes: self.notes(&item, &record.classes), record, links, stamp })
    }

    /// A search by class, words, status, item or asset is in time order. Any other goes asset by asset.
    pub fn observations(&self, filter: &Filter) -> Result<Page<Row>, Refusal> {
        let mut facets = filter.facets(Kind::Observation)?;
        let cursor = filter
            .resumed()?
            .map(|bytes| postcard::from_bytes::<(Id, RowKey)>(&bytes).map_err(|_| Filter::bad_cursor()))
            .transpose()?;
        let (from, to) = filter.period(self.settings.timezone)?;
        let search =
            Search { view: self.view, order: filter.order(), first: (from, 0), last: (to, u64::MAX), cursor };
        facets.retain(|(facet, value)| {
            !matches!(facet, Facet::Asset | Facet::Model)
                || ![&filter.asset, &filter.model].contains(&&Some(value.clone()))
        });
        let rows: Box<dyn Iterator<Item = (Id, Option<Row>)>> = match (facets.first(), &filter.asset) {
            (Some(facet), _) => Box::new(search.indexed(facet).map(|row| (Id::default(), Some(row)))),
            (None, Some(asset)) => Box::new(search.of_asset(asset).map(|row| (Id::default(), Some(row)))),
            (None, None) => Box::new(search.asset_by_asset(filter.model.as_ref())),
        };
        let has = |row: &Row, facet: &(Facet, Id)| {
            self.view.get(&observation_facet(facet).row(row.key())).is_some()
        };
        let fits = |row: &Row| {
            let observation = &row.observation;
            let model = || {
                observation
                    .model
                    .clone()
                    .or_else(|| self.view.record::<Asset>(observation.asset.as_ref()?)?.model)
            };
            facets.iter().skip(1).all(|facet| has(row, facet))
                && filter.asset.iter().all(|asset| {
                    observation.asset.as_ref() == Some(asset) || has(row, &(Facet::Asset, asset.clone()))
                })
                && filter.model.iter().all(|wanted| {
                    model().as_ref() == Some(wanted) || has(row, &(Facet::Model, wanted.clone()))
                })
                && self.allows_row(row)
        };
        let end =
            if search.order == SortOrder::Ascending { (Time::MAX, u64::MAX - 1) } else { (Time::MIN, 0) };
        let cursor = |asset: &Id, row: &Option<Row>| {
            postcard::to_stdvec(&(asset, row.as_ref().map_or(end, Row::key))).unwrap_or_default()
        };
        Ok(Page::fill(filter.page_size()?, rows.map(|(asset, row)| (cursor(&asset, &row), row.filter(fits)))))
    }
}

struct Search<'a> {
    view: &'a dyn View,
    order: SortOrder,
    first: RowKey,
    last: RowKey,
    /// The asset is empty unless the search goes asset by asset.
    cursor: Option<(Id, RowKey)>,
}

impl<'a> Search<'a> {
    fn bounds(&self, asset: &str) -> (RowKey, RowKey) {
        match (self.cursor.as_ref().filter(|(at_asset, _)| at_asset.as_str() == asset), self.order) {
            (None, _) => (self.first, self.last),
            (Some((_, (at, position))), SortOrder::Ascending) => {
                (self.first.max((*at, position.saturating_add(1))), self.last)
            }
            (Some((_, (at, position))), SortOrder::Descending) => {
                (self.first, self.last.min((*at, position.saturating_sub(1))))
            }
        }
    }

    fn indexed(&self, facet: &(Facet, Id)) -> impl Iterator<Item = Row> + use<'a> {
        let (view, (first, last)) = (self.view, self.bounds(""));
        let key = |row: RowKey| observation_facet(facet).row(row);
        view.entries(key(first).through(&key(last)), self.order)
            .filter_map(move |(_, pointer)| view.row_at_pointer(&pointer))
    }

    /// Its own observations, merged with the others that name it.
    fn of_asset(&self, asset: &Id) -> impl Iterator<Item = Row> {
        let (first, last) = self.bounds("");
        let mut own = self.view.each_row(asset, first..=last, self.order).peekable();
        let mut others = self
            .indexed(&(Facet::Asset, asset.clone()))
            .filter(move |row| row.observation.asset.as_ref() != Some(asset))
            .peekable();
        std::iter::from_fn(move || {
            let comes_first =
                |row: &Row, other: &Row| (row.key() < other.key()) == (self.order == SortOrder::Ascending);
            own.next_if(|row| others.peek().is_none_or(|other| comes_first(row, other)))
                .or_else(|| others.next())
        })
    }

    /// After each asset's rows comes a None, so that assets without any still count toward a page's work.
    fn asset_by_asset(&self, model: Option<&Id>) -> impl Iterator<Item = (Id, Option<Row>)> {
        let prefix = model.map_or(RecordTable::Record.of(Kind::Asset), |model| {
            Key::facet(Kind::Asset, Facet::Model, model)
        });
        let (mut range, resumed) =
            (prefix.all(), self.cursor.as_ref().map(|(asset, _)| asset.clone()).unwrap_or_default());
        if !resumed.is_empty() {
            range.resume_after(&prefix.clone().id(&resumed), self.order);
        }
        let later =
            self.view.entries(range, self.order).map(move |(key, _)| Key::read_id(&key[prefix.len()..]));
        std::iter::once(resumed).chain(later).flat_map(|asset| {
            let (first, last) = self.bounds(&asset);
            let rows = self.view.each_row(&asset, first..=last, self.order);
            rows.map(Some).chain([None]).map(move |row| (asset.clone(), row))
        })
    }
}
