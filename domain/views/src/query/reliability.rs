//! Reliability figures, from the work requests. `docs/rules.md` defines each.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::records::request::Request;
use techlog_model::{Id, Refusal};

use super::links::share;
use crate::projectors::{Counted, FaultTotals, Grouping};
use crate::query::{Filter, Reader};

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct Reliability {
    /// The asset, model or class.
    pub id: Id,
    pub assets: u64,
    pub faults: u64,
    pub unfinished: u64,
    pub repairs: u64,
    pub mean_seconds_between_faults: Option<f64>,
    pub mean_seconds_to_repair: Option<f64>,
    pub first_time_fix_rate: Option<f64>,
}

fn figures((id, totals): (Id, FaultTotals)) -> Reliability {
    let [assets, faults, repairs] = [totals.assets, totals.faults, totals.repairs].map(|count| count as u64);
    let mean = |total: f64, count: u64| (count > 0).then(|| total / count as f64);
    Reliability {
        id,
        assets,
        faults,
        unfinished: faults - repairs,
        repairs,
        mean_seconds_between_faults: mean(totals.span_seconds(), faults - assets),
        mean_seconds_to_repair: mean(totals.repair_seconds(), repairs),
        first_time_fix_rate: share(totals.first_fixes_that_held as u64, totals.first_fixes as u64),
    }
}

impl Reader<'_> {
    /// The worst offenders first. `filter` chooses among the requests, and limits the rows.
    pub fn reliability(&self, grouping: Grouping, filter: &Filter) -> Result<Vec<Reliability>, Refusal> {
        let size = filter.page_size()?;
        let is_of_all = filter.named().next().is_none() && filter.from.is_none() && filter.to.is_none();
        let mut rows: Vec<Reliability> = match is_of_all && self.sees_everything() {
            true => self.view.fault_totals(grouping).map(figures).collect(),
            false => self.add_up(grouping, filter)?.into_iter().map(figures).collect(),
        };
        rows.sort_by_key(|row| std::cmp::Reverse(row.faults));
        rows.truncate(size);
        Ok(rows)
    }

    /// The totals of the requests that the filter and the reader's clearance choose.
    fn add_up(&self, grouping: Grouping, filter: &Filter) -> Result<BTreeMap<Id, FaultTotals>, Refusal> {
        let (mut totals, mut spans) = (BTreeMap::<Id, FaultTotals>::new(), BTreeMap::new());
        let mut filter = Filter { limit: None, cursor: None, ..filter.clone() };
        // A request may count for a model that it does not name itself.
        let model = filter.model.take();
        loop {
            let page = self.page::<Request>(&filter)?;
            let faults = page.items.iter().filter_map(|request| Counted::of(self.view, request));
            for counted in faults.filter(|counted| model.is_none() || counted.model == model) {
                for group in counted.groups(grouping) {
                    totals.entry(group.clone()).or_default().add(&counted, 1);
                    let at = counted.raised_at;
                    let (first, last) =
                        spans.entry((group.clone(), counted.asset.clone())).or_insert((at, at));
                    (*first, *last) = (at.min(*first), at.max(*last));
                }
            }
            filter.cursor = page.next;
            if filter.cursor.is_none() {
                break;
            }
        }
        spans.into_iter().for_each(|((group, _), span)| totals.entry(group).or_default().add_asset(span, 1));
        Ok(totals)
    }
}
