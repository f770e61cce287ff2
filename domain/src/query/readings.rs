//! One asset's observations: its readings in bulk, and its reports.

use std::collections::BTreeSet;

use super::filter::RECORDS_EXAMINED;
use super::{ObservationFacts, Reader};
use crate::event::Change;
use crate::records::content_id;
use crate::records::observation::{Observation, facet_key};
use crate::store::{Facet, Graph, Key, Order, Table};
use crate::{Id, Kind, Time};

impl Reader<'_> {
    /// Visits the asset's observations in time order, less those that are retracted or classified.
    ///
    /// Working out an id and looking it up costs more than all else, so a plain reading is spared that
    /// unless some reading of this asset is retracted at its time, or is classified.
    pub fn each_reading(&self, asset: &Id, from: Time, to: Time, mut visit: impl FnMut(&Observation)) {
        if !self.allows(&Kind::Asset.with(asset)) {
            return;
        }
        let start = content_id::start(asset);
        let within = |table: Key| self.view.entries(table.bytes(start.as_bytes()).all(), Order::Ascending);
        let retractions =
            within(Table::Retraction.key()).filter_map(|(_, bytes)| self.view.decode::<Change>(&bytes));
        let retracted: BTreeSet<Time> =
            retractions.filter_map(|change| Some(content_id::parts(&change.id)?.1)).collect();
        let some_classified = !self.sees_everything()
            && [Table::Security.key().kind(Kind::Observation), Graph::Composition.keys(true)]
                .into_iter()
                .any(|table| within(table).next().is_some());
        for row in self.view.each_row(asset, (from, 0)..=(to, u64::MAX), Order::Ascending) {
            let observation = &row.observation;
            let plain =
                observation.own_id.is_none() && !some_classified && !retracted.contains(&observation.at);
            if plain || self.allows_row(&row) && self.view.retraction(&observation.id()).is_none() {
                visit(observation);
            }
        }
    }

    /// The asset's latest observations that have a name, a description or a class.
    pub fn reports(&self, asset: &Id, most: usize) -> Vec<ObservationFacts> {
        let pointers =
            self.view.entries(facet_key(&(Facet::ReportOn, asset.clone())).all(), Order::Descending);
        let rows = pointers.take(RECORDS_EXAMINED).filter_map(|(_, pointer)| self.view.follow(&pointer));
        rows.filter(|row| self.allows_row(row))
            .take(most)
            .map(|row| ObservationFacts::of(self.view, row))
            .collect()
    }
}
