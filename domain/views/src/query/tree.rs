//! The tree of a composite observation, and its totals.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::records::consequence::Consequence;
use techlog_model::records::observation::Row;
use techlog_model::records::relationship::Graph;
use techlog_model::records::request::Request;
use techlog_model::{Id, Kind, Refusal, Time};

use super::ObservationFacts;
use crate::query::Reader;
use crate::query::page::RECORDS_EXAMINED;

/// The totals of a whole tree. An occurrence is an observation in it that has no members.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Totals")]
pub struct TreeTotals {
    pub occurrences: u64,
    pub assets: u64,
    pub first_at: Option<Time>,
    pub last_at: Option<Time>,
    /// The unfinished requests that any observation in the tree led to.
    pub unfinished_requests: u64,
}

/// A tree, written out from the top down.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Tree {
    pub totals: TreeTotals,
    /// The first 20,000.
    pub branches: Vec<Branch>,
    pub complete: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Branch {
    pub depth: usize,
    pub observation: ObservationFacts,
    pub requests: Vec<Id>,
    /// It is in the tree more than once, and its members are listed only at its first place.
    pub repeated: bool,
}

impl Reader<'_> {
    fn requests_from(&self, id: &Id) -> impl Iterator<Item = Request> {
        let consequences = self.view.about::<Consequence>(&Kind::Observation.with(id));
        consequences
            .filter(|c| c.requests.kind == Kind::Request)
            .filter_map(|c| self.record(&c.requests.id).ok())
    }

    pub(super) fn totals(&self, root: &Id) -> TreeTotals {
        let (mut totals, mut assets, mut requests) =
            (TreeTotals::default(), BTreeSet::new(), BTreeSet::new());
        for id in self.view.reachable(Graph::Composition, true, root.clone()).chain([root.clone()]) {
            requests.extend(self.requests_from(&id).filter(|r| r.status.is_unfinished()).map(|r| r.id));
            let single = self.view.neighbours(Graph::Composition, true, id.clone()).next().is_none();
            if let Some(Row { observation, .. }) = single.then(|| self.view.observation(&id)).flatten() {
                totals.occurrences += 1;
                totals.first_at =
                    Some(totals.first_at.map_or(observation.at, |first| first.min(observation.at)));
                totals.last_at = totals.last_at.max(Some(observation.at));
                assets.extend(observation.asset);
            }
        }
        TreeTotals { assets: assets.len() as u64, unfinished_requests: requests.len() as u64, ..totals }
    }

    pub fn tree(&self, root: &Id) -> Result<Tree, Refusal> {
        let (mut waiting, mut seen, mut branches) =
            (vec![(0, self.observation(root)?)], BTreeSet::new(), Vec::new());
        while let Some((depth, row)) = waiting.pop_if(|_| branches.len() < RECORDS_EXAMINED) {
            let observation = ObservationFacts::of(self.view, row);
            let repeated = !seen.insert(observation.id.clone());
            let members =
                self.relatives(&observation.id, true).take(if repeated { 0 } else { RECORDS_EXAMINED });
            let mut members: Vec<Row> = members.filter_map(|id| self.view.observation(&id)).collect();
            members.sort_by_key(|row| std::cmp::Reverse(row.key()));
            waiting.extend(members.into_iter().map(|row| (depth + 1, row)));
            let requests = self.requests_from(&observation.id).map(|request| request.id).collect();
            branches.push(Branch { depth, observation, requests, repeated });
        }
        Ok(Tree { totals: self.totals(root), branches, complete: waiting.is_empty() })
    }
}
