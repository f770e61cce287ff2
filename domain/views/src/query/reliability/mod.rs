//! Reliability figures, from the work requests and the assets' time in service. `docs/reliability.md`
//! explains them, and [`Reliability`] defines each.

mod exposure;
mod figures;
mod lives;
mod starts;
mod weibull;

use std::collections::BTreeMap;

use exposure::{Exposure, ExposureQuery, Exposures};
pub use figures::{FailurePattern, Reliability};
use techlog_model::records::request::Request;
use techlog_model::{Code, Id, Refusal, Time};

use crate::projectors::{AsOf, CountedFault, FaultTotals, Grouping};
use crate::query::{Filter, Reader};

type TotalsByRow = Vec<(Id, FaultTotals)>;

/// The totals of each row, in the order of their ids.
#[derive(Default)]
struct RowTotals {
    totals: BTreeMap<Id, FaultTotals>,
    /// By row and asset, the times of the first and last fault.
    spans: BTreeMap<(Id, Id), (Time, Time)>,
}

impl RowTotals {
    fn add(&mut self, grouping: Grouping, fault: &CountedFault) {
        for group in fault.groups(grouping) {
            self.totals.entry(group.clone()).or_default().add(fault, 1);
            let at = fault.raised_at;
            let (first, last) = self.spans.entry((group.clone(), fault.asset.clone())).or_insert((at, at));
            (*first, *last) = (at.min(*first), at.max(*last));
        }
    }

    fn finish(mut self) -> TotalsByRow {
        for ((group, _), span) in self.spans {
            self.totals.entry(group).or_default().add_asset(span, 1);
        }
        self.totals.into_iter().collect()
    }
}

/// Keeps those with the most faults, the worst first.
fn worst(mut totals: TotalsByRow, most: usize) -> TotalsByRow {
    totals.sort_by_key(|(_, totals)| std::cmp::Reverse(totals.faults));
    totals.truncate(most);
    totals
}

fn exposures_for(
    query: &ExposureQuery,
    grouping: Grouping,
    totals: &TotalsByRow,
) -> Result<Exposures, Refusal> {
    match grouping {
        Grouping::Asset => Ok(query.of_assets(totals.iter().map(|(asset, _)| asset))),
        Grouping::Model | Grouping::Class => query.of_models(grouping),
    }
}

fn rows(grouping: Grouping, totals: TotalsByRow, exposures: &Exposures) -> Vec<Reliability> {
    let row = |(id, totals): (Id, FaultTotals)| {
        let exposed: Vec<&Exposure> = match grouping {
            Grouping::Class => {
                exposures.values().filter(|model| model.fault_ages.contains_key(&id)).collect()
            }
            Grouping::Asset | Grouping::Model => exposures.get(&Some(id.clone())).into_iter().collect(),
        };
        Reliability::new(id, &totals, &exposed)
    };
    totals.into_iter().map(row).collect()
}

impl Reader<'_> {
    /// The worst offenders first. `filter` chooses among the requests and the assets, and limits the rows.
    pub fn reliability(&self, grouping: Grouping, filter: &Filter) -> Result<Vec<Reliability>, Refusal> {
        let size = filter.page_size()?;
        let is_of_all = filter.named().next().is_none() && filter.from.is_none() && filter.to.is_none();
        let (totals, chosen) = if is_of_all && self.sees_everything() {
            (self.view.fault_totals(grouping).collect(), None)
        } else {
            let mut totals = RowTotals::default();
            let mut chosen = foldhash::HashSet::default();
            self.each_fault(filter, |_, fault| {
                totals.add(grouping, &fault);
                chosen.insert(fault.request);
            })?;
            (totals.finish(), Some(chosen))
        };
        let totals = worst(totals, size);
        if totals.is_empty() {
            return Ok(Vec::new());
        }
        let exposures = exposures_for(&ExposureQuery::new(self, filter, chosen)?, grouping, &totals)?;
        Ok(rows(grouping, totals, &exposures))
    }

    /// The figures of the filter's faults by each grouping, with how many rows there are before all but
    /// `most` are dropped. Models that ran without a fault have a row too.
    pub(super) fn reliability_of(
        &self,
        filter: &Filter,
        faults: &[&CountedFault],
        most: usize,
    ) -> Result<BTreeMap<Grouping, (Vec<Reliability>, usize)>, Refusal> {
        let chosen = faults.iter().map(|fault| fault.request.clone()).collect();
        let query = ExposureQuery::new(self, filter, Some(chosen))?;
        let mut figures = BTreeMap::new();
        for &grouping in Grouping::ALL {
            let mut sums = RowTotals::default();
            faults.iter().for_each(|fault| sums.add(grouping, fault));
            let of_models = (grouping == Grouping::Model).then(|| query.of_models(grouping)).transpose()?;
            let exposed = of_models.iter().flatten().filter(|(_, exposure)| exposure.assets > 0);
            for model in exposed.filter_map(|(model, _)| model.clone()) {
                sums.totals.entry(model).or_default();
            }
            let count = sums.totals.len();
            let totals = worst(sums.finish(), most);
            let exposures = of_models.map_or_else(|| exposures_for(&query, grouping, &totals), Ok)?;
            figures.insert(grouping, (rows(grouping, totals, &exposures), count));
        }
        Ok(figures)
    }

    /// Visits the faults that the filter and the reader's clearance choose.
    pub(super) fn each_fault(
        &self,
        filter: &Filter,
        mut visit: impl FnMut(Request, CountedFault),
    ) -> Result<(), Refusal> {
        // A request may count for a model that it does not name itself.
        self.each_record(&Filter { model: None, ..filter.clone() }, |request: Request| {
            let fault = CountedFault::of(self.view, &request);
            if let Some(fault) = fault.filter(|fault| filter.model.is_none() || fault.model == filter.model) {
                visit(request, fault);
            }
        })
    }

    /// The filter's period, less what has not happened yet.
    pub fn period_until_now(&self, filter: &Filter) -> Result<(Time, Time), Refusal> {
        let zone = self.settings.timezone;
        let (from, to) = filter.period(zone)?;
        // The reader's `now` can be the present even if a past moment was asked for, so `as_of` is applied
        // here too.
        let now = match filter.as_of.as_deref().map(|text| AsOf::parse(text, u64::MAX, zone)).transpose()? {
            Some(AsOf::Time(time)) => time.min(self.now),
            Some(AsOf::Position(_)) => self.recorded_at,
            None => self.now,
        };
        match from <= to {
            true => Ok((from, to.min(now))),
            false => Err(Code::InvalidTime.because("the period ends before it starts; swap `from` and `to`")),
        }
    }
}
