//! When each asset's exposure starts.
//!
//! A register that is imported with last year's work orders has faults from before its assets were known.
//! Counting from the import would divide one day among a year's faults, so an earlier start is assumed.
//!
//! That goes for each asset with such a fault, and for those that became known within a day of one. An asset
//! that was registered with an `at` is moved back only by a fault of its own, to that fault or to the date in
//! its properties.
//!
//! A historian often covers less time than the work orders. So an asset that came with a register and old work
//! has one start by those alone and another with its observations, and the earlier is taken.

use std::collections::BTreeSet;

use foldhash::HashMap;
use techlog_model::records::asset::Asset;
use techlog_model::records::observation::{ALL_ROWS, Row};
use techlog_model::records::request::Request;
use techlog_model::{Datum, Id, Kind, SortOrder, Span, Time, When, limits};

use crate::projectors::{CountedFault, FirstObservation, ServiceDates, observation_facet};
use crate::query::Reader;
use crate::store::Facet;

/// The first of these that holds a date is taken. Each may also be written with `date` before or after it.
const SERVICE_PROPERTIES: [&str; 7] =
    ["in_service", "commissioned", "commissioning", "start_up", "installed", "installation", "install"];
/// Assets that became known within this of each other came with the same import.
const SAME_IMPORT: Span = Span::days(1);
/// An asset's first observation is believed, unless this many of its model have a fault from before theirs.
const LEAST_WITH_OLD_WORK: usize = 3;
/// A period or a service that starts longer than this before the first old fault is not covered by the records.
const LONGEST_WITHOUT_FAULTS: Span = Span::days(365);

#[derive(Clone, Copy)]
pub(super) struct Start {
    pub at: Time,
    pub basis: StartBasis,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum StartBasis {
    /// Its first observation or registration.
    Known,
    /// A date among its properties.
    Property,
    /// The start of the old records, at which its age is unknown.
    Records,
}

pub(super) struct Starts<'a> {
    reader: &'a Reader<'a>,
    dates: HashMap<Id, ServiceDates>,
    /// The work from before its asset's registration, whatever has been observed.
    registered: OldWork,
    /// By model, the work from before all that is known of an asset that has been observed.
    observed: HashMap<Option<Id>, OldWork>,
    period_start: Time,
}

/// The assets that have a fault from before they became known.
#[derive(Default)]
struct OldWork {
    assets: BTreeSet<Id>,
    /// When they became known. `Time::MAX` stands for never.
    imports: BTreeSet<Time>,
    first_fault: Option<Time>,
}

impl OldWork {
    fn add(&mut self, asset: &Id, known: Time, raised_at: Time) {
        self.assets.insert(asset.clone());
        self.imports.insert(known);
        self.first_fault = self.first_fault.into_iter().chain([raised_at]).min();
    }
}

impl<'a> Starts<'a> {
    pub fn read(reader: &'a Reader<'a>, period_start: Time) -> Starts<'a> {
        let dates = reader.view.service_dates().map(|dates| (dates.asset.clone(), dates)).collect();
        let (registered, observed) = Default::default();
        let mut starts = Starts { reader, dates, registered, observed, period_start };
        for (asset, raised_at) in first_faults(reader) {
            starts.note_first_fault(&asset, raised_at);
        }
        starts.observed.retain(|_, old_work| old_work.assets.len() >= LEAST_WITH_OLD_WORK);
        starts
    }

    fn note_first_fault(&mut self, asset: &Id, raised_at: Time) {
        let registered_at = self.registered_at(asset);
        if !is_early(raised_at, registered_at) || self.is_dated(asset) {
            return;
        }
        if !self.is_observed(asset) {
            return self.registered.add(asset, registered_at, raised_at);
        }
        if let Some(at) = self.first_old_order(asset).filter(|at| is_early(*at, registered_at)) {
            self.registered.add(asset, registered_at, at);
        }
        let known = self.known(asset);
        if is_early(raised_at, known) {
            let model = self.reader.view.record::<Asset>(asset).and_then(|it| it.model);
            self.observed.entry(model).or_default().add(asset, known, raised_at);
        }
    }

    /// Only work that was entered long after its time tells how far back another system's records go. A site
    /// may well have raised work of its own before it was given a register.
    fn first_old_order(&self, asset: &Id) -> Option<Time> {
        let view = self.reader.view;
        let is_old_order = |fault: &CountedFault| {
            let item = Kind::Request.with(&fault.request);
            view.stamp(&item).is_some_and(|stamp| fault.raised_at < stamp.recorded_at - SAME_IMPORT)
                && view.record::<Request>(&fault.request).is_some_and(|request| !request.raised_by_rule)
                && self.reader.allows(&item)
        };
        let mut faults = view.faults_of(asset);
        faults.sort_by_key(|fault| fault.raised_at);
        faults.into_iter().find(is_old_order).map(|fault| fault.raised_at)
    }

    /// From when the asset's faults are taken to be on record, if it came with this old work.
    fn records_begin(&self, old_work: &OldWork, asset: &Id, known: Time) -> Option<Time> {
        old_work.imports.range(known - SAME_IMPORT..=known + SAME_IMPORT).next()?;
        let first = old_work.first_fault.filter(|_| !self.is_dated(asset))?;
        Some(if self.period_start > first - LONGEST_WITHOUT_FAULTS {
            first.min(self.period_start)
        } else {
            first
        })
    }

    /// None for an asset that has only been named.
    pub fn of(&self, asset: &Asset, first_fault: Option<Time>) -> Option<Start> {
        let registered_at = self.registered_at(&asset.id);
        let with_register = self.records_begin(&self.registered, &asset.id, registered_at);
        let unobserved = || self.start(asset, first_fault, registered_at, with_register);
        if !self.is_observed(&asset.id) {
            return unobserved();
        }
        let known = self.known(&asset.id);
        let with_model = self
            .observed
            .get(&asset.model)
            .and_then(|old_work| self.records_begin(old_work, &asset.id, known));
        let by_register = (with_register.is_some() && registered_at < Time::MAX).then(unobserved).flatten();
        let observed = self.start(asset, first_fault, known, with_model);
        observed.into_iter().chain(by_register).min_by_key(|start| start.at)
    }

    fn start(
        &self,
        asset: &Asset,
        first_fault: Option<Time>,
        known: Time,
        records_begin: Option<Time>,
    ) -> Option<Start> {
        let early_fault = first_fault.filter(|raised_at| is_early(*raised_at, known));
        let assumed = records_begin.or(early_fault);
        let Some(assumed) = assumed.filter(|assumed| *assumed < known) else {
            let at = known.min(first_fault.unwrap_or(Time::MAX));
            return (at < Time::MAX).then_some(Start { at, basis: StartBasis::Known });
        };
        // The faults of an asset that is much older than the records are not all there, and its age is unknown.
        let stated = self.service_property(asset).filter(|at| {
            early_fault.is_none_or(|fault| *at <= fault) && *at > assumed - LONGEST_WITHOUT_FAULTS
        });
        Some(match stated {
            Some(at) => Start { at: at.min(known), basis: StartBasis::Property },
            None => Start { at: assumed, basis: StartBasis::Records },
        })
    }

    pub fn retirements(&self, asset: &Id) -> &[(Time, Option<Time>)] {
        self.dates.get(asset).map_or(&[], |dates| &dates.retirements)
    }

    /// The earlier of its first observation and its registration, or `Time::MAX` if it has neither.
    fn known(&self, asset: &Id) -> Time {
        let Some(dates) = self.dates.get(asset) else { return Time::MAX };
        let observed_at = match dates.first_observation() {
            FirstObservation::None => None,
            FirstObservation::At(at) if !self.may_have_hidden_observations(asset) => Some(at),
            FirstObservation::At(_) | FirstObservation::Untracked => self.search_first_observation(asset),
        };
        observed_at.into_iter().chain(dates.registered_at).min().unwrap_or(Time::MAX)
    }

    /// `Time::MAX` if it has never been registered.
    fn registered_at(&self, asset: &Id) -> Time {
        self.dates.get(asset).and_then(|dates| dates.registered_at).unwrap_or(Time::MAX)
    }

    fn is_observed(&self, asset: &Id) -> bool {
        self.dates
            .get(asset)
            .is_some_and(|dates| !matches!(dates.first_observation(), FirstObservation::None))
    }

    fn is_dated(&self, asset: &Id) -> bool {
        self.dates.get(asset).is_some_and(|dates| dates.is_registration_dated)
    }

    fn may_have_hidden_observations(&self, asset: &Id) -> bool {
        let classified = || observation_facet(&(Facet::ClassifiedOn, asset.clone())).all();
        !self.reader.sees_everything()
            && !self.reader.view.scan(&classified(), SortOrder::Ascending, 1).is_empty()
    }

    fn search_first_observation(&self, asset: &Id) -> Option<Time> {
        let view = self.reader.view;
        let stands =
            |row: &Row| view.retraction(&row.observation.id()).is_none() && self.reader.allows_row(row);
        view.each_row(asset, ALL_ROWS, SortOrder::Ascending).find(stands).map(|row| row.observation.at)
    }

    fn service_property(&self, asset: &Asset) -> Option<Time> {
        let dates = asset.properties.iter().filter_map(|(name, value)| {
            let bare = name.trim_start_matches("date_").trim_end_matches("_date");
            let rank = SERVICE_PROPERTIES.iter().position(|usual| *usual == bare)?;
            let Datum::Text(text) = &value.datum else { return None };
            Some((rank, text.parse::<When>().ok()?.resolve(self.reader.settings.timezone).ok()?))
        });
        dates.min().map(|(_, at)| at)
    }
}

/// Clocks differ a little, and a request that is sent with a registration is dated just before it is recorded.
fn is_early(fault: Time, known: Time) -> bool {
    fault < known - limits::CLOCK_AHEAD
}

/// Each asset's first fault that the reader may see, and perhaps its later ones.
fn first_faults<'a>(reader: &'a Reader) -> Box<dyn Iterator<Item = (Id, Time)> + 'a> {
    if reader.sees_everything() {
        return Box::new(reader.view.first_faults());
    }
    let seen = reader.view.faults().filter(|fault| reader.allows(&Kind::Request.with(&fault.request)));
    Box::new(seen.map(|fault| (fault.asset, fault.raised_at)))
}
