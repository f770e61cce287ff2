//! Answers the rules worker's questions from the views.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use techlog_model::Value;
use techlog_model::readings::StoredReadings;
use techlog_model::records::annotation::Note;
use techlog_model::records::consequence::Consequence;
use techlog_model::records::episode::{Episode, EpisodeSeries};
use techlog_model::records::fault::{Fault, FaultRequests};
use techlog_model::records::notice::Notice;
use techlog_model::records::observation::{Row, RowKey};
use techlog_model::records::property::PropertyValue;
use techlog_model::records::recurrence::Member;
use techlog_model::records::relationship::Graph;
use techlog_model::records::request::{Outcome, Request};
use techlog_model::records::shelf::Shelf;
use techlog_model::records::state::StatePeriod;
use techlog_model::records::timer::TimerFired;
use techlog_model::{AnyRecord, Id, Kind, Ref, SortOrder, Time, limits};
use techlog_views::query;
use techlog_views::store::{Facet, about};
use techlog_worker::{EpisodeSearch, History};

use crate::derivation::Derivation;

impl History for Derivation<'_> {
    fn any_record(&self, kind: Kind, id: &Id) -> Option<AnyRecord> {
        query::any_record(self.view(), kind, id)
    }

    fn made_at(&self, item: &Ref) -> Option<u64> {
        self.view().stamp(item).map(|stamp| stamp.position)
    }

    fn next_id(&self, kind: Kind) -> Id {
        self.numbers.next_id(kind)
    }

    fn readings(
        &self,
        asset: &str,
        range: RangeInclusive<RowKey>,
        order: SortOrder,
        limit: usize,
    ) -> StoredReadings {
        self.view().readings(asset, range, order, limit)
    }

    fn report_keys(&self, asset: &Id) -> Box<dyn Iterator<Item = RowKey> + '_> {
        Box::new(self.view().report_keys(asset))
    }

    fn assigned_classes(&self, observation: &Id) -> Vec<Id> {
        let notes = self.view().notes(&Kind::Observation.with(observation)).into_iter();
        notes.filter_map(|note| if let Note::Class(class) = note { Some(class) } else { None }).collect()
    }

    fn has_observation_of_class(&self, class: &Id) -> bool {
        self.view().has_observation_of_class(class)
    }

    fn observation(&self, id: &Id) -> Option<Row> {
        self.view().observation(id)
    }

    fn retracted(&self, asset: &str, range: RangeInclusive<RowKey>) -> BTreeMap<RowKey, u64> {
        self.view().retracted_rows(asset, range)
    }

    fn composition(&self, observation: &Id, members: bool) -> Box<dyn Iterator<Item = Id> + '_> {
        Box::new(self.view().neighbours(Graph::Composition, members, observation.clone()))
    }

    fn is_member(&self, composite: &Id, observation: &Id) -> bool {
        self.view().has_edge(Graph::Composition, composite, observation)
    }

    fn parents(&self, asset: &Id) -> Vec<Id> {
        self.view().with_parents(asset).skip(1).map(|parent| parent.id).collect()
    }

    fn fitted(&self, asset: &Id) -> Vec<Id> {
        self.view().reachable(Graph::Fitting, true, asset.clone()).collect()
    }

    fn property_owners(&self, asset: &Id) -> Vec<Ref> {
        self.view().property_owners(asset).collect()
    }

    fn property(&self, item: &Ref, name: &Id) -> Option<Value> {
        self.view().property(item, name).map(|(_, value)| value)
    }

    fn property_values(&self, owner: &Ref, name: &Id) -> Vec<PropertyValue> {
        let latest = self.view().property_values(owner, name, Time::MIN..=Time::MAX);
        let mut values = Vec::from_iter(latest.take(limits::PROPERTY_VALUES_RECALLED));
        values.reverse();
        values
    }

    fn periods(&self, asset: &Id, state_type: &Id, most: usize) -> Vec<StatePeriod> {
        self.view().periods(asset, state_type, most)
    }

    fn with_containers(&self, state_type: &Id) -> Vec<Id> {
        self.view().with_containers(state_type)
    }

    fn episodes(
        &self,
        series: &EpisodeSeries,
        times: RangeInclusive<Time>,
        order: SortOrder,
    ) -> Box<dyn Iterator<Item = Episode> + '_> {
        Box::new(self.view().episodes_of(series, times, order))
    }

    fn find_episodes(&self, search: EpisodeSearch) -> Box<dyn Iterator<Item = Episode> + '_> {
        let (status, rule) = (
            search.status.map(|status| (Facet::Status, status.into())),
            search.rule.map(|id| (Facet::Rule, id.clone())),
        );
        Box::new(self.view().find_with(
            status.into_iter().chain(search.about.as_ref().map(about)).chain(rule).collect(),
            if search.newest_first { SortOrder::Descending } else { SortOrder::Ascending },
        ))
    }

    fn shelves_ending_after(&self, rule: Option<&Id>, asset: Option<&Id>, at: Time) -> Vec<Shelf> {
        self.view().shelves_ending_after(rule, asset, at)
    }

    fn fault_requests(&self, fault: &Fault) -> FaultRequests {
        self.view().fault_requests(fault)
    }

    fn unfinished_request(&self, rule: &Id, subject: &Ref) -> Option<Request> {
        let facets = vec![(Facet::Status, "unfinished".into()), about(subject), (Facet::Rule, rule.clone())];
        self.view().find_with(facets, SortOrder::Ascending).next()
    }

    fn watched_requests(&self) -> Box<dyn Iterator<Item = Request> + '_> {
        Box::new(self.view().find((Facet::Status, Outcome::Watching.as_str().into()), SortOrder::Ascending))
    }

    fn unfinished_requests(&self, asset: Option<&Id>) -> Vec<Id> {
        let unfinished = (Facet::Status, "unfinished".into());
        let Some(asset) = asset else {
            return self.view().ids(Kind::Request, unfinished, SortOrder::Ascending).collect();
        };
        let facets = vec![(Facet::Asset, asset.clone()), unfinished];
        self.view().find_with::<Request>(facets, SortOrder::Ascending).map(|request| request.id).collect()
    }

    fn notices_after(&self, position: u64) -> Vec<Notice> {
        self.view().notices_after(position, usize::MAX)
    }

    fn undelivered(&self, destination: &Id, most: usize) -> Vec<Id> {
        let has_room = |message: &Id| self.view().envelopes_of(message).len() < limits::ENVELOPES_PER_MESSAGE;
        self.view().undelivered(destination).filter(has_room).take(most).collect()
    }

    fn has_order_from(&self, destination: &Id, request: &Id) -> bool {
        !self.view().orders_from(destination, request).is_empty()
    }

    fn is_dismissed(&self, report: &Id) -> bool {
        self.view().dismissal(report).is_some()
    }

    fn consequences(&self, item: &Ref) -> Box<dyn Iterator<Item = Consequence> + '_> {
        Box::new(self.view().about(item))
    }

    fn members(
        &self,
        series: &EpisodeSeries,
        range: RangeInclusive<RowKey>,
        order: SortOrder,
    ) -> Box<dyn Iterator<Item = Member> + '_> {
        Box::new(self.view().members(series, range, order))
    }

    fn memberships(&self, observation: &Id) -> Vec<(EpisodeSeries, Member)> {
        self.view().memberships(observation)
    }

    fn member_classes(&self, series: &EpisodeSeries) -> Vec<Option<Id>> {
        self.view().member_classes(series)
    }

    fn recent_assets(&self, series: &EpisodeSeries) -> Vec<(Time, Id)> {
        self.view().recent_assets(series)
    }

    fn has_members(&self, rule: &Id, version: u32) -> bool {
        self.view().has_members(rule, version)
    }

    fn first_timer(&self) -> Option<TimerFired> {
        self.view().first_timer()
    }
}
