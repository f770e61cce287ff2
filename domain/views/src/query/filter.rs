//! Filters and pages. Every filter is answered from an index.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::records::message::Awaited;
use techlog_model::records::request::{Priority, Request};
use techlog_model::text::{excerpt, folded, suggestion};
use techlog_model::{Code, Id, Kind, Order, Ref, Refusal, Span, Time, When, limits};

use crate::projectors::DUE;
use crate::query::Reader;
use crate::query::assets::merged;
use crate::store::{Facet, Intersection, Key, StoredRecord, Table, View, Words, about, words_of};

/// How many records one page may examine. So a page can be short, or empty, and still have a next.
pub(super) const RECORDS_EXAMINED: usize = 20_000;

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Filter {
    pub asset: Option<Id>,
    pub model: Option<Id>,
    pub status: Option<Id>,
    pub rule: Option<Id>,
    pub class: Option<Id>,
    pub request: Option<Id>,
    /// Another record that these are about, as `kind:id`.
    pub item: Option<String>,
    /// A state's, message's, relationship's or event's type, or a rejection's code.
    #[serde(rename = "type")]
    pub of_type: Option<Id>,
    pub priority: Option<Id>,
    /// `name=value`: on assets that have this property, of their own or not.
    pub property: Option<String>,
    /// On assets that are fitted to this one, at any depth.
    pub parent: Option<Id>,
    /// Words that must all be in the text.
    pub text: Option<String>,
    /// Parts of words, in any case, that must all be in an asset's, a request's or an order's id or text.
    pub search: Option<String>,
    /// The person or team that a request is assigned to, in any case.
    pub assignee: Option<Id>,
    /// From this time on.
    pub from: Option<When>,
    /// Up to and including this time. A date means the end of that day.
    pub to: Option<When>,
    /// Last first.
    pub reverse: Option<bool>,
    #[schemars(range(min = 1, max = 1000))]
    pub limit: Option<usize>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
    /// A position or a recorded time: answer with what was known then. A whole number is always a position,
    /// never an epoch, and one past the end of the log is refused. A position counts with all that its input
    /// caused.
    #[serde(alias = "as-of")]
    pub as_of: Option<String>,
}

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

/// The filters that a kind takes beyond `class`, `from` and `to`, and its statuses.
fn vocabulary(kind: Kind) -> (&'static str, &'static str) {
    match kind {
        Kind::Asset => ("asset model property parent search", "active retired"),
        Kind::Observation => ("asset model item text", "untriaged dismissed"),
        Kind::Relationship => ("item type", ""),
        Kind::Consequence => ("item request", ""),
        Kind::Episode => {
            ("asset model rule request type item property parent", "active cleared held withdrawn")
        }
        Kind::State => ("asset model request item type", "current ended anticipated late withdrawn"),
        Kind::StateType => ("asset model item", ""),
        Kind::Ascription => ("item", "suspected confirmed ruled_out"),
        Kind::Condition => ("rule", ""),
        Kind::Evaluation => ("asset model rule request item", "true false unknown withdrawn"),
        Kind::Message => (
            "asset model request item type text",
            "draft approved queued sent failed acknowledged replaced withdrawn overdue",
        ),
        Kind::Envelope => ("item", "queued sent failed cancelled"),
        Kind::Request => (
            "asset model rule priority text property parent search assignee",
            "open accepted ordered completed rejected cancelled unfinished overdue flagged watching effective ineffective",
        ),
        Kind::Order => ("asset model request search", ""),
        Kind::Activity => ("asset item", "planned done"),
        Kind::Rule => ("", "active removed"),
        Kind::Shelf => ("asset rule", ""),
        Kind::Rejection => ("type", ""),
        Kind::Photo => ("item request", "attached removed"),
        Kind::Model | Kind::Person | Kind::Organisation | Kind::Document | Kind::Project | Kind::Resource => {
            ("", "")
        }
    }
}

pub(super) fn invalid(message: String) -> Refusal {
    Code::InvalidValue.because(message)
}

fn among(what: &str, value: &str, known: &str) -> Result<(), Refusal> {
    if known.split(' ').any(|word| word == value) {
        return Ok(());
    }
    let near = suggestion(value, known.split(' '));
    Err(invalid(format!(
        "`{}` is not a {what}{}",
        excerpt(value),
        if near.is_empty() { format!("; use {}", known.replace(' ', ", ")) } else { near }
    )))
}

impl Filter {
    pub fn page_size(&self) -> Result<usize, Refusal> {
        match self.limit.unwrap_or(limits::PAGE_RECORDS) {
            size @ 1..=limits::PAGE_RECORDS => Ok(size),
            size => Err(invalid(format!("a `limit` of {size} is outside 1 to {}", limits::PAGE_RECORDS))),
        }
    }

    pub(super) fn order(&self) -> Order {
        if self.reverse == Some(true) { Order::Descending } else { Order::Ascending }
    }

    pub(super) fn resumed(&self) -> Result<Option<Vec<u8>>, Refusal> {
        self.cursor.as_ref().map(hex::decode).transpose().map_err(|_| Filter::bad_cursor())
    }

    pub fn bad_cursor() -> Refusal {
        invalid("`cursor` is not the `next` of an earlier page".into())
    }

    pub fn period(&self, zone: chrono_tz::Tz) -> Result<(Time, Time), Refusal> {
        let from = self.from.map_or(Ok(Time::MIN), |from| from.resolve(zone));
        let to = self.to.map_or(Ok(Time::MAX), |to| to.resolve_end(zone));
        from.and_then(|from| Ok((from, to?))).map_err(|cause| Code::InvalidTime.because(cause))
    }

    /// The names of the filters that are set, beyond the time range and the paging.
    pub fn named(&self) -> impl Iterator<Item = &'static str> {
        let ids = [
            ("asset", &self.asset),
            ("model", &self.model),
            ("status", &self.status),
            ("rule", &self.rule),
            ("class", &self.class),
            ("request", &self.request),
            ("type", &self.of_type),
            ("priority", &self.priority),
            ("parent", &self.parent),
            ("assignee", &self.assignee),
        ];
        let texts = [
            ("item", &self.item),
            ("text", &self.text),
            ("property", &self.property),
            ("search", &self.search),
        ];
        ids.map(|(name, id)| id.as_ref().map(|_| name))
            .into_iter()
            .chain(texts.map(|(name, text)| text.as_ref().map(|_| name)))
            .flatten()
    }

    pub(super) fn facets(&self, kind: Kind) -> Result<Vec<(Facet, Id)>, Refusal> {
        let (filters, statuses) = vocabulary(kind);
        let allowed: Vec<&str> = filters
            .split_whitespace()
            .chain((!statuses.is_empty()).then_some("status"))
            .chain(["class"])
            .collect();
        if let Some(name) = self.named().find(|name| !allowed.contains(name)) {
            return Err(invalid(format!(
                "{} have no `{name}` filter; they have {}",
                kind.plural(),
                allowed.join(", ")
            )));
        }
        self.status
            .iter()
            .try_for_each(|status| among(&format!("status of {}", kind.plural()), status, statuses))?;
        self.priority
            .iter()
            .try_for_each(|priority| among("priority", priority, "low normal high urgent"))?;
        let item = self.item.as_deref().map(str::parse::<Ref>).transpose().map_err(invalid)?;
        let words = self.text.iter().flat_map(|text| words_of(text)).map(|word| (Facet::Word, word));
        let assignee = self.assignee.as_deref().map(|name| Id::new(folded(name)));
        let fields = [
            (Facet::Assignee, &assignee),
            (Facet::Class, &self.class),
            (Facet::Request, &self.request),
            (Facet::Asset, &self.asset),
            (Facet::Model, &self.model),
            (Facet::Rule, &self.rule),
            (Facet::Type, &self.of_type),
            (Facet::Priority, &self.priority),
            (Facet::Status, &self.status),
        ];
        let fields = fields.into_iter().filter_map(|(facet, value)| Some((facet, value.clone()?)));
        let mut facets: Vec<_> = item.iter().map(about).chain(words).chain(fields).collect();
        if let [.., (facet @ Facet::Priority, _), (Facet::Status, status)] = &mut facets[..]
            && status.as_str() == "unfinished"
        {
            *facet = Facet::UnfinishedAt;
            facets.pop();
        }
        Ok(facets)
    }
}

impl Reader<'_> {
    /// A page of records, in the order of their ids.
    pub fn page<R: StoredRecord>(&self, filter: &Filter) -> Result<Page<R>, Refusal> {
        let (from, to) = filter.period(self.settings.timezone)?;
        let withdrawn = filter.status.as_deref() == Some("withdrawn") && R::KIND != Kind::Message;
        let words = filter.search.as_deref().map(Words::new);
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
        let mut filter = Filter { limit: None, cursor: None, ..filter.clone() };
        loop {
            let page = self.page::<R>(&filter)?;
            page.items.into_iter().for_each(&mut visit);
            filter.cursor = page.next;
            if filter.cursor.is_none() {
                return Ok(());
            }
        }
    }

    /// The unfinished requests of a priority, the oldest first. Of the filter, only the paging counts.
    pub fn queue(&self, priority: Priority, paging: &Filter) -> Result<Page<Request>, Refusal> {
        let queued =
            self.in_queue(Kind::Request, priority.as_str(), Time::MAX, paging.resumed()?, Order::Ascending);
        Ok(Page::fill(paging.page_size()?, queued.map(|(cursor, id)| (cursor, self.record(&id).ok()))))
    }

    /// How many unfinished requests are assigned to the name, up to `most`.
    pub fn count_assigned(&self, name: &str, most: usize) -> usize {
        let facets = [(Facet::Assignee, Id::new(folded(name))), (Facet::Status, "unfinished".into())];
        let ids =
            Intersection::new(self.view, Kind::Request, &facets, Order::Ascending).take(RECORDS_EXAMINED);
        ids.filter(|id| self.allows(&Kind::Request.with(&Key::read_id(id)))).take(most).count()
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
        order: Order,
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
        let is_timed = || !self.view.scan(&Table::Period.of(kind).all(), Order::Ascending, 1).is_empty();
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
        order: Order,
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
