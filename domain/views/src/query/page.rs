//! Pages of records, each answered from an index.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::records::message::{Awaited, MessageStatus};
use techlog_model::records::request::{Priority, Request};
use techlog_model::text::folded;
use techlog_model::{Id, Kind, Refusal, SortOrder, Span, Time};

use super::Filter;
use crate::projectors::DUE;
use crate::query::Reader;
use crate::store::{Facet, Intersection, Key, RecordTable, SearchWords, StoredRecord, View};

/// How many records one page may examine. So a page can be short, or empty, and still have a next.
pub(super) const RECORDS_EXAMINED: usize = 20_000;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "PageOf{T}")]
pub struct Page<T> {
    pub items: Vec<T>,
    pub next: Option<String>,
}

impl<T> Page<T> {
    pub fn map<U>(self, change: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(change).collect(), next: self.next }
    }

    /// Fills a page from candidates, each with the cursor that resumes after it.
    pub(super) fn fill(limit: usize, candidates: impl Iterator<Item = (Vec<u8>, Option<T>)>) -> Page<T> {
        let (mut items, mut last) = (Vec::new(), Vec::new());
        for (examined, (cursor, item)) in candidates.enumerate() {
            if examined == RECORDS_EXAMINED || items.len() == limit && item.is_some() {
                return Page { items, next: Some(hex::encode(last)) };
            }
            items.extend(item);
            last = cursor;
        }
        Page { items, next: None }
    }
}

impl Filter {
    /// The items of each page from this filter's cursor on. A page is fetched when it is reached, and none
    /// after a failure.
    pub fn pages<T, E>(
        self,
        mut fetch: impl FnMut(&Filter) -> Result<Page<T>, E>,
    ) -> impl Iterator<Item = Result<Vec<T>, E>> {
        let mut next = Some(self);
        std::iter::from_fn(move || {
            let filter = next.take()?;
            Some(fetch(&filter).map(|page| {
                next = page.next.map(|cursor| Filter { cursor: Some(cursor), ..filter });
                page.items
            }))
        })
    }
}

impl Reader<'_> {
    /// A page of records, in the order of their ids.
    pub fn page<R: StoredRecord>(&self, filter: &Filter) -> Result<Page<R>, Refusal> {
        let (from, to) = filter.period(self.settings.timezone)?;
        let withdrawn = filter.status.as_deref() == Some("withdrawn") && R::KIND != Kind::Message;
        let words = filter.search.as_deref().map(SearchWords::new);
        let wanted = |record: &R| {
            record.time().is_none_or(|time| from <= time && time <= to)
                && record.is_withdrawn() == withdrawn
                && words.as_ref().is_none_or(|words| words.fit(record))
                && self.allows(&R::KIND.with(record.id()))
        };
        let candidates = self.candidates(R::KIND, filter)?;
        let found =
            candidates.map(|(cursor, id)| (cursor, id.and_then(|id| self.view.record(&id)).filter(wanted)));
        Ok(Page::fill(filter.page_size()?, found))
    }

    /// Visits all that the filter chooses, whatever its paging.
    pub(super) fn each_record<R: StoredRecord>(
        &self,
        filter: &Filter,
        mut visit: impl FnMut(R),
    ) -> Result<(), Refusal> {
        let whole = Filter { limit: None, cursor: None, ..filter.clone() };
        for records in whole.pages(|filter| self.page::<R>(filter)) {
            records?.into_iter().for_each(&mut visit);
        }
        Ok(())
    }

    /// The unfinished requests of a priority, the oldest first. Of the filter, only the paging counts.
    pub fn queue(&self, priority: Priority, paging: &Filter) -> Result<Page<Request>, Refusal> {
        let queued = self.in_queue(
            Kind::Request,
            priority.as_str(),
            Time::MAX,
            paging.resumed()?,
            SortOrder::Ascending,
        );
        Ok(Page::fill(paging.page_size()?, queued.map(|(cursor, id)| (cursor, self.record(&id).ok()))))
    }

    /// How many unfinished requests are assigned to the name, up to `most`.
    pub fn count_assigned(&self, name: &str, most: usize) -> usize {
        let facets = [(Facet::Assignee, Id::new(folded(name))), (Facet::Status, "unfinished".into())];
        let ids =
            Intersection::new(self.view, Kind::Request, &facets, SortOrder::Ascending).take(RECORDS_EXAMINED);
        ids.filter(|id| self.allows(&Kind::Request.with(&Key::read_id(id)))).take(most).count()
    }

    /// How many messages are drafts, up to `most`.
    pub fn count_drafts(&self, most: usize) -> usize {
        let drafts = (Facet::Status, MessageStatus::Draft.as_str().into());
        let ids = self.view.ids(Kind::Message, drafts, SortOrder::Descending).take(RECORDS_EXAMINED);
        ids.filter(|id| self.allows(&Kind::Message.with(id))).take(most).count()
    }

    /// How many requests are past their due date, up to `most`.
    pub fn count_overdue(&self, most: usize) -> usize {
        self.count_queued(DUE, self.now, most)
    }

    /// How many requests of this priority are unfinished, up to `most`.
    pub fn count_unfinished(&self, priority: Priority, most: usize) -> usize {
        self.count_queued(priority.as_str(), Time::MAX, most)
    }

    fn count_queued(&self, queue: &str, until: Time, most: usize) -> usize {
        let ids = self.view.queued(Kind::Request, queue, Time::MIN..=until);
        ids.take(RECORDS_EXAMINED).filter(|id| self.allows(&Kind::Request.with(id))).take(most).count()
    }

    /// The records that have been in the queue since `until` or earlier, each with its cursor.
    fn in_queue(
        &self,
        kind: Kind,
        queue: &str,
        until: Time,
        cursor: Option<Vec<u8>>,
        order: SortOrder,
    ) -> impl Iterator<Item = (Vec<u8>, Id)> + use<'_> {
        let (mut range, skipped) = <dyn View>::queue_range(kind, queue, Time::MIN..=until);
        cursor.iter().for_each(|key| range.resume_after(key, order));
        let view: &dyn View = self.view;
        view.entries(range, order).map(move |(key, _)| (key.clone(), Key::read_id(&key[skipped..])))
    }

    fn candidates(&self, kind: Kind, filter: &Filter) -> Result<Candidates<'_>, Refusal> {
        let (order, cursor, mut facets) = (filter.order(), filter.resumed()?, filter.facets(kind)?);
        if facets.pop_if(|last| *last == (Facet::Status, "overdue".into())).is_some() {
            return Ok(self.overdue(kind, (facets, self.chosen_assets(filter)?), cursor, order));
        }
        let search = filter.search.as_deref().filter(|search| !search.trim().is_empty());
        let found = search.map(|search| self.found_by(kind, search));
        let is_timed =
            || !self.view.scan(&RecordTable::Period.of(kind).all(), SortOrder::Ascending, 1).is_empty();
        let is_by_time = (filter.from.is_some() || filter.to.is_some()) && is_timed();
        let (from, to) = filter.period(self.settings.timezone)?;
        let find = move |facets: &[(Facet, Id)]| {
            let ids = Intersection::new(self.view, kind, facets, order).among(found.clone());
            let mut ids = if is_by_time { ids.within(kind, from, to) } else { ids };
            cursor.iter().for_each(|id| ids.resume_after(id));
            ids
        };
        let candidate = |key: Vec<u8>| (key.clone(), Some(Key::read_id(&key)));
        let Some(assets) = self.chosen_assets(filter)? else {
            return Ok(Box::new(find(&facets).map(candidate)));
        };
        let of_asset = move |asset| find(&[&[(Facet::Asset, asset)], &facets[..]].concat());
        Ok(Box::new(merged(assets.into_iter().map(of_asset), order).map(candidate)))
    }

    /// Messages or requests, the longest overdue first.
    fn overdue(
        &self,
        kind: Kind,
        (facets, assets): (Vec<(Facet, Id)>, Option<BTreeSet<Id>>),
        cursor: Option<Vec<u8>>,
        order: SortOrder,
    ) -> Candidates<'_> {
        // The two queues are in the order of their keys, so that one cursor serves both.
        let of_messages = [Awaited::Acknowledgement, Awaited::Sending]
            .map(|awaited| (awaited.as_str(), self.now - self.patience(awaited)));
        let queues = if kind == Kind::Message { of_messages.into() } else { vec![(DUE, self.now)] };
        let queued = order
            .apply(queues.into_iter())
            .flat_map(move |(queue, until)| self.in_queue(kind, queue, until, cursor.clone(), order));
        let fits = move |id: &Id| {
            let has = |(facet, value): &(Facet, Id)| {
                self.view.get(&Key::facet(kind, *facet, value).id(id)).is_some()
            };
            let asset = || self.view.record::<Request>(id).and_then(|request| request.asset);
            facets.iter().all(has)
                && assets.as_ref().is_none_or(|assets| asset().is_some_and(|id| assets.contains(&id)))
        };
        Box::new(queued.map(move |(cursor, id)| (cursor, Some(id).filter(&fits))))
    }

    /// How long a message may wait before it is overdue.
    pub(super) fn patience(&self, awaited: Awaited) -> Span {
        match awaited {
            Awaited::Sending => self.settings.unsent_overdue_after,
            Awaited::Acknowledgement => self.settings.unacknowledged_overdue_after,
        }
    }
}

/// The records to examine, each with its cursor. The id is None if the record is already known not to fit.
type Candidates<'a> = Box<dyn Iterator<Item = (Vec<u8>, Option<Id>)> + 'a>;

/// Merges lists of keys that are each in this order, and have no key in common.
fn merged<L: Iterator<Item = Vec<u8>>>(
    lists: impl Iterator<Item = L>,
    order: SortOrder,
) -> impl Iterator<Item = Vec<u8>> {
    let mut heads = BTreeMap::from_iter(lists.filter_map(|mut list| Some((list.next()?, list))));
    std::iter::from_fn(move || {
        let (key, mut list) =
            if order == SortOrder::Ascending { heads.pop_first() } else { heads.pop_last() }?;
        heads.extend(list.next().map(|next| (next, list)));
        Some(key)
    })
}
