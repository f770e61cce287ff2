//! All that the worker may read of the past.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, RangeInclusive};

use techlog_model::Value;
use techlog_model::readings::{Reading, Recording, StoredReadings};
use techlog_model::records::consequence::Consequence;
use techlog_model::records::episode::{Episode, EpisodeSeries};
use techlog_model::records::fault::{Fault, FaultRequests};
use techlog_model::records::notice::Notice;
use techlog_model::records::observation::{Row, RowKey};
use techlog_model::records::property::PropertyValue;
use techlog_model::records::recurrence::Member;
use techlog_model::records::request::Request;
use techlog_model::records::shelf::Shelf;
use techlog_model::records::state::StatePeriod;
use techlog_model::records::timer::TimerFired;
use techlog_model::{AnyRecord, Id, Kind, Record, Ref, SortOrder, Time, limits};

/// Which episodes to find. A field that is not given does not narrow the search.
#[derive(Default)]
pub struct EpisodeSearch<'a> {
    /// `active` or `held`.
    pub status: Option<&'static str>,
    /// An asset, a model or a request.
    pub about: Option<Ref>,
    pub rule: Option<&'a Id>,
    pub newest_first: bool,
}

/// The records, as of the log's present position. That includes what the current cause has derived so far.
pub trait History {
    fn any_record(&self, kind: Kind, id: &Id) -> Option<AnyRecord>;
    /// The position of the event that made the record.
    fn made_at(&self, item: &Ref) -> Option<u64>;
    /// The id that the next record of this kind takes.
    fn next_id(&self, kind: Kind) -> Id;

    fn readings(
        &self,
        asset: &str,
        range: RangeInclusive<RowKey>,
        order: SortOrder,
        limit: usize,
    ) -> StoredReadings;
    /// The keys of the asset's observations that have a name, a description or a class, the latest first.
    fn report_keys(&self, asset: &Id) -> Box<dyn Iterator<Item = RowKey> + '_>;
    /// The classes that were given to an observation after the fact.
    fn assigned_classes(&self, observation: &Id) -> Vec<Id>;
    fn has_observation_of_class(&self, class: &Id) -> bool;
    fn observation(&self, id: &Id) -> Option<Row>;
    /// The asset's retracted observations in a range, each with the position of its retraction.
    fn retracted(&self, asset: &str, range: RangeInclusive<RowKey>) -> BTreeMap<RowKey, u64>;
    /// The members of a composite or, if not `members`, the composites of a member.
    fn composition(&self, observation: &Id, members: bool) -> Box<dyn Iterator<Item = Id> + '_>;
    fn is_member(&self, composite: &Id, observation: &Id) -> bool;

    /// What the asset is fitted to, at any depth, the nearest first.
    fn parents(&self, asset: &Id) -> Vec<Id>;
    /// What is fitted to the asset, at any depth.
    fn fitted(&self, asset: &Id) -> Vec<Id>;
    /// The assets and models whose properties the asset has. An earlier one's hide a later one's.
    fn property_owners(&self, asset: &Id) -> Vec<Ref>;
    /// An asset's or a model's present value of a property, whether its own or inherited.
    fn property(&self, item: &Ref, name: &Id) -> Option<Value>;
    /// The latest values that the property was given, in time order.
    fn property_values(&self, owner: &Ref, name: &Id) -> Vec<PropertyValue>;

    /// When the asset is or was in a state of this type. Of each type's ended states, the latest `most` are given.
    fn periods(&self, asset: &Id, state_type: &Id, most: usize) -> Vec<StatePeriod>;
    /// The type, and every type that contains it.
    fn with_containers(&self, state_type: &Id) -> Vec<Id>;

    /// The standing episodes of a series whose `since` is within `times`.
    fn episodes(
        &self,
        series: &EpisodeSeries,
        times: RangeInclusive<Time>,
        order: SortOrder,
    ) -> Box<dyn Iterator<Item = Episode> + '_>;
    fn find_episodes(&self, search: EpisodeSearch) -> Box<dyn Iterator<Item = Episode> + '_>;
    /// The shelves on exactly this rule and asset that end after `at`.
    fn shelves_ending_after(&self, rule: Option<&Id>, asset: Option<&Id>, at: Time) -> Vec<Shelf>;

    fn fault_requests(&self, fault: &Fault) -> FaultRequests;
    /// An unfinished request of the rule on the subject, of whatever class.
    fn unfinished_request(&self, rule: &Id, subject: &Ref) -> Option<Request>;
    fn watched_requests(&self) -> Box<dyn Iterator<Item = Request> + '_>;
    fn unfinished_requests(&self, asset: Option<&Id>) -> Vec<Id>;
    /// The changes to requests since this position.
    fn notices_after(&self, position: u64) -> Vec<Notice>;
    /// The messages that were given up on their way to the destination, and may have a further envelope.
    fn undelivered(&self, destination: &Id, most: usize) -> Vec<Id>;
    fn has_order_from(&self, destination: &Id, request: &Id) -> bool;
    fn is_dismissed(&self, report: &Id) -> bool;
    /// Those that lead from an observation, or to a request.
    fn consequences(&self, item: &Ref) -> Box<dyn Iterator<Item = Consequence> + '_>;

    fn members(
        &self,
        series: &EpisodeSeries,
        range: RangeInclusive<RowKey>,
        order: SortOrder,
    ) -> Box<dyn Iterator<Item = Member> + '_>;
    /// Each series that counts the observation, with the member that it is there.
    fn memberships(&self, observation: &Id) -> Vec<(EpisodeSeries, Member)>;
    /// The classes of which the series' subject has members.
    fn member_classes(&self, series: &EpisodeSeries) -> Vec<Option<Id>>;
    /// The latest member's time of each of the assets that were last seen in the series.
    fn recent_assets(&self, series: &EpisodeSeries) -> Vec<(Time, Id)>;
    /// Whether this version of a `recurs` rule has a member on any subject.
    fn has_members(&self, rule: &Id, version: u32) -> bool;
    fn first_timer(&self) -> Option<TimerFired>;
}

/// How far back a value is looked for, or a meter counted again, in one go.
pub(crate) const READINGS_SEARCHED: usize = 10 * limits::WINDOW_SAMPLES;

impl dyn History + '_ {
    pub(crate) fn record<R: Record>(&self, id: &Id) -> Option<R> {
        self.any_record(R::KIND, id)?.into_record()
    }

    pub(crate) fn row(&self, asset: &str, key: RowKey) -> Option<Row> {
        let page = self.readings(asset, key..=key, SortOrder::Ascending, 1);
        (!page.is_empty()).then(|| page.row(0))
    }

    /// Visits the asset's observations until `visit` says to stop, or `most` have been seen.
    pub(crate) fn search_readings(
        &self,
        asset: &str,
        (range, order, most): (RangeInclusive<RowKey>, SortOrder, usize),
        mut visit: impl FnMut(&Reading, Recording) -> ControlFlow<()>,
    ) {
        let mut seen = 0;
        for page in
            StoredReadings::pages(range, order, |range, limit| self.readings(asset, range, order, limit))
        {
            for (reading, recording) in page.iter() {
                seen += 1;
                if seen > most || visit(&reading, recording).is_break() {
                    return;
                }
            }
        }
    }

    pub(crate) fn is_retracted(&self, observation: &Id) -> bool {
        let row = self.observation(observation);
        row.is_some_and(|row| {
            !self.retracted(row.observation.asset_or_none(), row.key()..=row.key()).is_empty()
        })
    }
}
