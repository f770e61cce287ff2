//! Gathers the exposure and the lives of the assets that a filter chooses.
//!
//! For the figures of a class, assets without a model count as one model. An asset whose model has changed
//! counts for its present one, and for any under which it had a fault in the period.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashSet;
use techlog_model::records::asset::Asset;
use techlog_model::records::evaluation::Evaluation;
use techlog_model::records::rule::RuleRecord;
use techlog_model::{Id, Kind, Record, Refusal, SortOrder, Time};

use super::lives::{Life, ServiceClock};
use super::starts::{StartBasis, Starts};
use crate::projectors::{CountedFault, Grouping};
use crate::query::{Filter, Reader};
use crate::store::{Facet, Intersection};

/// What one asset, or the assets of one model, went through in the period.
#[derive(Default)]
pub(super) struct Exposure {
    pub assets: u64,
    pub assumed_starts: u64,
    pub seconds: f64,
    pub lives: Vec<Life>,
    /// For each row, the ages at which its faults ended lives. Each class that these assets ever had has an
    /// entry.
    pub fault_ages: BTreeMap<Id, Vec<f64>>,
}

/// By asset if the rows are of assets, and otherwise by model.
pub(super) type Exposures = BTreeMap<Option<Id>, Exposure>;

pub(super) struct ExposureQuery<'a> {
    reader: &'a Reader<'a>,
    filter: &'a Filter,
    period: (Time, Time),
    starts: Starts<'a>,
    /// The requests that the filter chooses, unless that is all. Any other fault censors the life that it ends.
    chosen: Option<HashSet<Id>>,
    /// The filter's rule, if it records a result for each asset that it watches.
    watching_rule: Option<Id>,
}

impl<'a> ExposureQuery<'a> {
    pub fn new(
        reader: &'a Reader<'a>,
        filter: &'a Filter,
        chosen: Option<HashSet<Id>>,
    ) -> Result<Self, Refusal> {
        let period = reader.period_until_now(filter)?;
        let rule = filter.rule.as_ref().and_then(|id| reader.record::<RuleRecord>(id).ok());
        let watching_rule = rule.filter(|rule| rule.trigger.as_str() == "when").map(|rule| rule.id);
        Ok(ExposureQuery {
            reader,
            filter,
            period,
            starts: Starts::read(reader, period.0),
            chosen,
            watching_rule,
        })
    }

    /// The exposure of each of these assets, which the filter is known to choose.
    pub fn of_assets<'i>(&self, assets: impl Iterator<Item = &'i Id>) -> Exposures {
        let mut exposures = Exposures::new();
        for asset in assets.filter_map(|id| self.reader.view.record::<Asset>(id)) {
            let faults = self.visible(self.reader.view.faults_of(&asset.id));
            self.add(exposures.entry(Some(asset.id.clone())).or_default(), Grouping::Asset, &asset, &faults);
        }
        exposures
    }

    /// The exposure of each model, for rows of models or of classes.
    pub fn of_models(&self, grouping: Grouping) -> Result<Exposures, Refusal> {
        let mut exposures = Exposures::new();
        self.each_asset(|asset, faults| {
            let faults = self.visible(faults);
            let chosen = Vec::from_iter(faults.iter().filter(|fault| self.is_chosen(fault)));
            if chosen.is_empty() && !self.could_have_had_a_fault(asset) {
                return;
            }
            // A fault stays with the model that its asset had then.
            let earlier_models =
                chosen.iter().map(|fault| &fault.model).filter(|_| grouping == Grouping::Model);
            for model in BTreeSet::from_iter(earlier_models.chain([&asset.model])) {
                self.add(exposures.entry(model.clone()).or_default(), grouping, asset, &faults);
            }
        })?;
        Ok(exposures)
    }

    /// Visits those that the filter's `asset`, `property` and `parent` choose, each with all its faults.
    fn each_asset(&self, mut visit: impl FnMut(&Asset, Vec<CountedFault>)) -> Result<(), Refusal> {
        let view = self.reader.view;
        let sets = [self.reader.chosen_assets(self.filter)?, self.filter.asset.clone().map(|id| [id].into())];
        if let Some(ids) = sets.into_iter().flatten().reduce(|one, other| &one & &other) {
            let assets = ids.iter().filter_map(|id| view.record::<Asset>(id));
            assets.for_each(|asset| visit(&asset, view.faults_of(&asset.id)));
            return Ok(());
        }
        // Assets and faults come in the same order, and one pass over each costs a tenth of a search for each
        // asset.
        let mut faults = view.faults().peekable();
        for asset in view.all::<Asset>() {
            visit(&asset, std::iter::from_fn(|| faults.next_if(|fault| fault.asset == asset.id)).collect());
        }
        Ok(())
    }

    fn could_have_had_a_fault(&self, asset: &Asset) -> bool {
        let is_watched = |rule: &Id| {
            let facets = [(Facet::Asset, asset.id.clone()), (Facet::Rule, rule.clone())];
            Intersection::new(self.reader.view, Evaluation::KIND, &facets, SortOrder::Ascending)
                .next()
                .is_some()
        };
        (self.filter.model.is_none() || self.filter.model == asset.model)
            && self.reader.allows(&Kind::Asset.with(&asset.id))
            && self.watching_rule.as_ref().is_none_or(is_watched)
    }

    /// The faults that the reader may see, in time order.
    fn visible(&self, mut faults: Vec<CountedFault>) -> Vec<CountedFault> {
        faults.retain(|fault| self.reader.allows(&Kind::Request.with(&fault.request)));
        faults.sort_by_key(|fault| fault.raised_at);
        faults
    }

    fn is_chosen(&self, fault: &CountedFault) -> bool {
        self.chosen.as_ref().is_none_or(|chosen| chosen.contains(&fault.request))
    }

    fn add(&self, exposure: &mut Exposure, grouping: Grouping, asset: &Asset, faults: &[CountedFault]) {
        for row in faults.iter().flat_map(|fault| fault.groups(grouping)) {
            exposure.fault_ages.entry(row.clone()).or_default();
        }
        let Some(start) = self.starts.of(asset, faults.first().map(|first| first.raised_at)) else { return };
        let clock = ServiceClock::new(start.at, self.starts.retirements(&asset.id));
        let seconds = clock.between(self.period.0, self.period.1).as_seconds();
        if seconds == 0.0 {
            return;
        }
        exposure.seconds += seconds;
        exposure.assets += 1;
        exposure.assumed_starts += u64::from(start.basis != StartBasis::Known);
        let first_began = (start.basis != StartBasis::Records).then_some(start.at);
        for (life, fault) in clock.lives(first_began, faults, self.period) {
            exposure.lives.push(life);
            let chosen = fault.filter(|fault| self.is_chosen(fault));
            for row in chosen.into_iter().flat_map(|fault| fault.groups(grouping)) {
                exposure.fault_ages.entry(row.clone()).or_default().push(life.end_age);
            }
        }
    }
}
