//! Projects the totals behind the reliability figures, for each asset, model and class.

use std::collections::BTreeSet;

use techlog_model::records::consequence::Consequence;
use techlog_model::records::order::WorkOrder;
use techlog_model::records::request::{Outcome, RepeatRevised, Request, Verified};
use techlog_model::records::rule::RuleRecord;
use techlog_model::{Change, Event, Id, Kind, SortOrder, Span, Time, words};

use super::NotableCause;
use crate::store::{Facet, Key, View, ViewName, ViewWriter, pack_fields};

/// By asset and then by request, so that an asset's faults are read together.
const COUNTED: u8 = 0;
const TOTALS: u8 = 1;
const TIMES: u8 = 2;
const SPANS: u8 = 3;
/// By asset, the model that was registered after its first request, as when old work is imported first.
const LATER_MODELS: u8 = 4;

words!(Grouping { Asset = "asset", Model = "model", Class = "class" });

/// What one request adds to the figures.
#[derive(Clone, PartialEq)]
pub(crate) struct CountedFault {
    pub request: Id,
    pub asset: Id,
    pub model: Option<Id>,
    pub classes: Vec<Id>,
    /// Whether a consequence leads to it. Until one does, a new consequence may still change its classes.
    has_evidence: bool,
    pub raised_at: Time,
    pub finished_at: Option<Time>,
    /// Whether it held, if this was a first repair and that is known.
    first_fix_held: Option<bool>,
}

#[derive(Clone, Default)]
pub(crate) struct FaultTotals {
    pub assets: i64,
    pub faults: i64,
    pub repairs: i64,
    /// Leaves out those that were done before their request was raised, since nobody knows how long they took.
    pub timed_repairs: i64,
    /// In whole seconds and in microseconds, since a fleet's sum of microseconds could overflow.
    repair_time: (i64, i64),
    /// The sum, over the assets, of the time from the first fault to the last.
    spans: (i64, i64),
    pub first_fixes: i64,
    pub first_fixes_that_held: i64,
}

pack_fields!(
    CountedFault { request, asset, model, classes, has_evidence, raised_at, finished_at, first_fix_held }
    FaultTotals { assets, faults, repairs, timed_repairs, repair_time, spans, first_fixes, first_fixes_that_held }
);

fn add_span((seconds, micros): &mut (i64, i64), span: Span, sign: i64) {
    *seconds += sign * (span.micros() / 1_000_000);
    *micros += sign * (span.micros() % 1_000_000);
}

fn seconds((seconds, micros): (i64, i64)) -> f64 {
    seconds as f64 + micros as f64 / 1e6
}

impl FaultTotals {
    /// With a `sign` of -1, takes the request out again.
    pub fn add(&mut self, counted: &CountedFault, sign: i64) {
        self.faults += sign;
        self.repairs += sign * i64::from(counted.finished_at.is_some());
        if let Some(done) = counted.finished_at.filter(|done| *done >= counted.raised_at) {
            self.timed_repairs += sign;
            add_span(&mut self.repair_time, done - counted.raised_at, sign);
        }
        self.first_fixes += sign * i64::from(counted.first_fix_held.is_some());
        self.first_fixes_that_held += sign * i64::from(counted.first_fix_held == Some(true));
    }

    /// Counts an asset, given the times of its first and last fault.
    pub fn add_asset(&mut self, (first, last): (Time, Time), sign: i64) {
        self.assets += sign;
        add_span(&mut self.spans, last - first, sign);
    }

    pub fn repair_seconds(&self) -> f64 {
        seconds(self.repair_time)
    }

    pub fn span_seconds(&self) -> f64 {
        seconds(self.spans)
    }
}

impl CountedFault {
    /// None for a request that is no fault: one that was turned down, planned work, a service, or a change of design.
    pub fn of(view: &dyn View, request: &Request) -> Option<CountedFault> {
        let rule = request.rule.as_ref().and_then(|id| view.record::<RuleRecord>(id));
        if request.status.is_dismissed() || request.planned || rule.is_some_and(|rule| rule.is_service()) {
            return None;
        }
        let evidence = view.about::<Consequence>(&Kind::Request.with(&request.id)).next();
        let reported =
            || Some(view.observation(&evidence.as_ref()?.observation)?.observation.details?.classes);
        let classes = request
            .failure_code
            .clone()
            .or(request.class.clone())
            .map(|class| vec![class])
            .or_else(reported)
            .filter(|classes| !classes.is_empty());
        let outcome =
            request.outcome.filter(|outcome| *outcome != Outcome::Watching && request.repeat_of.is_none());
        let asset = request.asset.clone()?;
        Some(CountedFault {
            request: request.id.clone(),
            model: request.model.clone().or_else(|| view.read(&table(LATER_MODELS).id(&asset))),
            asset,
            classes: classes.unwrap_or_else(|| vec![request.rule.clone().unwrap_or("unclassified".into())]),
            has_evidence: evidence.is_some(),
            raised_at: request.raised_at,
            finished_at: request.finished_at,
            first_fix_held: outcome.map(|outcome| outcome == Outcome::Effective),
        })
    }

    pub fn groups(&self, grouping: Grouping) -> &[Id] {
        match grouping {
            Grouping::Asset => std::slice::from_ref(&self.asset),
            Grouping::Model => self.model.as_slice(),
            Grouping::Class => &self.classes,
        }
    }
}

fn table(table: u8) -> Key {
    ViewName::Reliability.table(table)
}

/// None for a request that is on no asset.
fn counted_key(request: &Request) -> Option<Key> {
    Some(table(COUNTED).id(request.asset.as_ref()?).id(&request.id))
}

pub(super) fn project(writer: &mut ViewWriter, cause: NotableCause) {
    let requests: BTreeSet<Id> = cause.events().flat_map(|event| concerned(writer, event, cause)).collect();
    if let Err(Event::AssetRegistered(asset)) = cause.input
        && let Some(model) = asset.model.as_ref().filter(|_| !requests.is_empty())
    {
        writer.write(table(LATER_MODELS).id(&asset.id), model);
    }
    for id in requests {
        let Some(request) = writer.view().record::<Request>(&id) else { continue };
        let Some(key) = counted_key(&request) else { continue };
        let before: Option<CountedFault> = writer.view().read(&key);
        let after = CountedFault::of(writer.view(), &request);
        if before == after {
            continue;
        }
        match &after {
            Some(counted) => writer.write(key, counted),
            None => writer.remove(&key),
        }
        for grouping in Grouping::ALL {
            let groups: BTreeSet<&Id> =
                before.iter().chain(&after).flat_map(|counted| counted.groups(*grouping)).collect();
            for group in groups {
                let within = [&before, &after].map(|counted| {
                    counted.as_ref().filter(|counted| counted.groups(*grouping).contains(group))
                });
                recount(writer, (*grouping, group), &id, within);
            }
        }
    }
}

/// The requests whose part in the figures the event may change.
fn concerned(writer: &ViewWriter, event: &Event, cause: NotableCause) -> Vec<Id> {
    let view = writer.view();
    match event {
        Event::RequestRaised(request) => vec![request.id.clone()],
        Event::RequestCompleted(completed) => vec![completed.change.id.clone()],
        Event::OrderCompleted(order) => view
            .record::<WorkOrder>(&order.completed.change.id)
            .map(|order| order.requests)
            .unwrap_or_default(),
        Event::AssetRegistered(asset) if asset.model.is_some() => {
            view.ids(Kind::Request, (Facet::Asset, asset.id.clone()), SortOrder::Ascending).collect()
        }
        Event::RequestCredited(credited) => vec![credited.id.clone()],
        Event::RequestRejected(Change { id, .. })
        | Event::RequestCancelled(Change { id, .. })
        | Event::RequestReopened(Change { id, .. })
        | Event::RequestVerified(Verified { id, .. })
        | Event::RequestRevised(RepeatRevised { id, .. }) => vec![id.clone()],
        Event::ConsequenceRecorded(consequence) if consequence.requests.kind == Kind::Request => {
            let key = view.record(&consequence.requests.id).and_then(|request| counted_key(&request));
            let counted: Option<CountedFault> = key.and_then(|key| view.read(&key));
            let may_be_first =
                counted.is_some_and(|counted| !counted.has_evidence || cause.input == Err(event));
            Vec::from_iter(may_be_first.then(|| consequence.requests.id.clone()))
        }
        Event::ClockCorrected(_) => view.faults().map(|fault| fault.request).collect(),
        Event::RulesApplied(applied) => {
            let is_service = |id: &Id, position| {
                view.record_at::<RuleRecord>(id, position).is_some_and(|rule| rule.is_service())
            };
            let changed = applied
                .versions
                .keys()
                .filter(|id| is_service(id, cause.position - 1) != is_service(id, cause.position));
            changed
                .flat_map(|id| view.ids(Kind::Request, (Facet::Rule, id.clone()), SortOrder::Ascending))
                .collect()
        }
        _ => Vec::new(),
    }
}

/// Takes a request's old part out of a group's totals, and puts its new part in.
fn recount(
    writer: &mut ViewWriter,
    (grouping, group): (Grouping, &Id),
    request: &Id,
    [before, after]: [Option<&CountedFault>; 2],
) {
    let key = table(TOTALS).byte(grouping as u8).text(group);
    let mut totals =
        writer.view().read::<(Id, FaultTotals)>(&key).map(|(_, totals)| totals).unwrap_or_default();
    before.into_iter().for_each(|counted| totals.add(counted, -1));
    after.into_iter().for_each(|counted| totals.add(counted, 1));
    if let Some(CountedFault { asset, .. }) = before.or(after)
        && before.map(|counted| counted.raised_at) != after.map(|counted| counted.raised_at)
    {
        let [faults, span_key] =
            [TIMES, SPANS].map(|of| table(of).byte(grouping as u8).text(group).text(asset));
        let keys = |counted: Option<&CountedFault>| {
            Vec::from_iter(counted.map(|counted| faults.clone().time(counted.raised_at).id(request)))
        };
        writer.reindex(keys(before), keys(after));
        let old: Option<(Time, Time)> = writer.view().read(&span_key);
        let new = match (before, after.map(|counted| counted.raised_at)) {
            (None, Some(at)) => Some(old.map_or((at, at), |(first, last)| (first.min(at), last.max(at)))),
            _ => span_of(writer.view(), &faults),
        };
        old.into_iter().for_each(|span| totals.add_asset(span, -1));
        new.into_iter().for_each(|span| totals.add_asset(span, 1));
        match new {
            Some(span) => writer.write(span_key, &span),
            None => writer.remove(&span_key),
        }
    }
    if totals.faults > 0 { writer.write(key, &(group.clone(), totals)) } else { writer.remove(&key) }
}

/// The times of the first and last of one asset's faults in one group.
fn span_of(view: &dyn View, faults: &Key) -> Option<(Time, Time)> {
    let edge = |order| {
        let (key, _) = view.scan(&faults.all(), order, 1).pop()?;
        Some(
            Time::MIN
                + Span::from_micros(Key::read_number(key.get(..faults.len() + size_of::<u64>())?) as i64),
        )
    };
    Some((edge(SortOrder::Ascending)?, edge(SortOrder::Descending)?))
}

impl dyn View + '_ {
    /// The totals of each group over all time, in the byte order of the groups' ids.
    pub(crate) fn fault_totals(&self, grouping: Grouping) -> impl Iterator<Item = (Id, FaultTotals)> {
        self.values(table(TOTALS).byte(grouping as u8).all(), SortOrder::Ascending)
    }

    /// Every fault, asset by asset, in the order of the assets' records.
    pub(crate) fn faults(&self) -> impl Iterator<Item = CountedFault> {
        self.values(table(COUNTED).all(), SortOrder::Ascending)
    }

    pub(crate) fn faults_of(&self, asset: &Id) -> Vec<CountedFault> {
        self.values(table(COUNTED).id(asset).all(), SortOrder::Ascending).collect()
    }

    /// Each asset that has a fault, with the time of its first.
    pub(crate) fn first_faults(&self) -> impl Iterator<Item = (Id, Time)> {
        let spans = table(SPANS).byte(Grouping::Asset as u8);
        self.entries(spans.all(), SortOrder::Ascending).filter_map(move |(key, span)| {
            let asset = Key::read_id(key[spans.len()..].split(|byte| *byte == 0).next()?);
            Some((asset, self.unpack::<(Time, Time)>(&span)?.0))
        })
    }
}
