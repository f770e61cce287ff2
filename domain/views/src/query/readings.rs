//! One asset's observations: its readings in bulk, and its reports.

use techlog_model::readings::Reading;
use techlog_model::records::relationship::Graph;
use techlog_model::{Id, Kind, SortOrder, Time, content_id};

use crate::projectors::observation_facet;
use crate::query::page::RECORDS_EXAMINED;
use crate::query::{ObservationFacts, Reader};
use crate::store::{Facet, Key};

impl Reader<'_> {
    /// Visits the asset's observations in time order, less those that are retracted or classified.
    ///
    /// Working out an id and looking it up costs more than all else, so a plain reading is spared that
    /// unless some reading of this asset may be classified.
    pub fn each_reading(&self, asset: &Id, from: Time, to: Time, mut visit: impl FnMut(&Reading)) {
        if !self.allows(&Kind::Asset.with(asset)) {
            return;
        }
        let (range, start) = ((from, 0)..=(to, u64::MAX), content_id::start(asset));
        let retracted = self.view.retracted_rows(asset, range.clone());
        let composites = Key::edges(Graph::Composition, true).bytes(start.as_bytes()).all();
        let some_classified = !self.sees_everything()
            && (self.view.has_classified_observation(&start)
                || !self.view.scan(&composites, SortOrder::Ascending, 1).is_empty());
        for page in self.view.reading_pages(asset, range, SortOrder::Ascending) {
            for (reading, recording) in page.iter() {
                let plain = self.sees_everything() || reading.own_id.is_none() && !some_classified;
                let allowed = plain || self.allows(&Kind::Observation.with(&reading.id()));
                if allowed && !retracted.contains_key(&(reading.at, recording.position)) {
                    visit(&reading);
                }
            }
        }
    }

    /// The asset's latest observations that have a name, a description or a class.
    pub fn reports(&self, asset: &Id, most: usize) -> Vec<ObservationFacts> {
        let pointers = self
            .view
            .entries(observation_facet(&(Facet::ReportOn, asset.clone())).all(), SortOrder::Descending);
        let rows =
            pointers.take(RECORDS_EXAMINED).filter_map(|(_, pointer)| self.view.row_at_pointer(&pointer));
        rows.filter(|row| self.allows_row(row))
            .take(most)
            .map(|row| ObservationFacts::of(self.view, row))
            .collect()
    }
}
