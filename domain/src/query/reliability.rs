//! Reliability figures, from the work requests. `docs/rules.md` defines each.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::links::share;
use super::{Filter, Reader};
use crate::records::consequence::Consequence;
use crate::records::request::{Outcome, Request, RequestStatus};
use crate::records::rule::RuleRecord;
use crate::reference::words;
use crate::{Id, Kind, Refusal, Time};

words!(Grouping { Asset = "asset", Model = "model", Class = "class" });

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

#[derive(Default)]
struct Sums {
    /// By asset: its first and last fault.
    spans: BTreeMap<Id, (Time, Time)>,
    faults: u64,
    unfinished: u64,
    repairs: u64,
    repair_seconds: f64,
    first_fixes: u64,
    first_fixes_that_held: u64,
}

impl Sums {
    fn add(&mut self, asset: &Id, request: &Request) {
        let at = request.raised_at;
        let (first, last) = self.spans.entry(asset.clone()).or_insert((at, at));
        (*first, *last) = (at.min(*first), at.max(*last));
        self.faults += 1;
        self.unfinished += u64::from(request.status.is_unfinished());
        if let Some(done) = request.finished_at {
            self.repairs += 1;
            self.repair_seconds += (done - at).as_seconds().max(0.0);
        }
        if request.repeat_of.is_none()
            && matches!(request.outcome, Some(Outcome::Effective | Outcome::Ineffective))
        {
            self.first_fixes += 1;
            self.first_fixes_that_held += u64::from(request.outcome == Some(Outcome::Effective));
        }
    }

    fn figures(self, id: Id) -> Reliability {
        let assets = self.spans.len() as u64;
        let between: f64 = self.spans.values().map(|(first, last)| (*last - *first).as_seconds()).sum();
        let mean = |total: f64, count: u64| (count > 0).then(|| total / count as f64);
        Reliability {
            id,
            assets,
            faults: self.faults,
            unfinished: self.unfinished,
            repairs: self.repairs,
            mean_seconds_between_faults: mean(between, self.faults - assets),
            mean_seconds_to_repair: mean(self.repair_seconds, self.repairs),
            first_time_fix_rate: share(self.first_fixes_that_held, self.first_fixes),
        }
    }
}

impl Reader<'_> {
    /// The worst offenders first. `filter` chooses among the requests, and limits the rows.
    pub fn reliability(&self, grouping: Grouping, filter: &Filter) -> Result<Vec<Reliability>, Refusal> {
        let services: Vec<Id> = self
            .view
            .all::<RuleRecord>()
            .filter(|rule| rule.trigger.as_str() == "every")
            .map(|rule| rule.id)
            .collect();
        let is_fault = |request: &&Request| {
            !matches!(request.status, RequestStatus::Rejected | RequestStatus::Cancelled)
                && request.rule.as_ref().is_none_or(|rule| !services.contains(rule))
        };
        let (size, mut sums) = (filter.page_size()?, BTreeMap::<Id, Sums>::new());
        let mut filter = Filter { limit: None, cursor: None, ..filter.clone() };
        loop {
            let page = self.page::<Request>(&filter)?;
            for (asset, request) in
                page.items.iter().filter(is_fault).filter_map(|r| Some((r.asset.as_ref()?, r)))
            {
                self.groups(grouping, request)
                    .into_iter()
                    .for_each(|id| sums.entry(id).or_default().add(asset, request));
            }
            filter.cursor = page.next;
            if filter.cursor.is_none() {
                break;
            }
        }
        let mut rows: Vec<Reliability> = sums.into_iter().map(|(id, sums)| sums.figures(id)).collect();
        rows.sort_by_key(|row| std::cmp::Reverse(row.faults));
        rows.truncate(size);
        Ok(rows)
    }

    fn groups(&self, grouping: Grouping, request: &Request) -> Vec<Id> {
        match grouping {
            Grouping::Asset => request.asset.iter().cloned().collect(),
            Grouping::Model => request.model.iter().cloned().collect(),
            Grouping::Class => {
                let first = || self.view.about::<Consequence>(&Kind::Request.with(&request.id)).next();
                let reported = || {
                    self.view.observation(&first()?.observation).map(|row| row.observation.classes().to_vec())
                };
                let classes = request
                    .class
                    .clone()
                    .map(|class| vec![class])
                    .or_else(reported)
                    .filter(|classes| !classes.is_empty());
                classes.unwrap_or_else(|| vec![request.rule.clone().unwrap_or("unclassified".into())])
            }
        }
    }
}
