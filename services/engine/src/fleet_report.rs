//! The report of a period, which joins the views' figures to the rules worker's blind spots.

use techlog_domain::query::Filter;
use techlog_domain::{Origin, Refusal};
use techlog_wire::answers::FleetReport;

use crate::Engine;

impl Engine {
    pub async fn fleet_report(&self, filter: Filter, origin: &Origin) -> Result<FleetReport, Refusal> {
        let undated = Filter { from: None, to: None, ..filter.clone() };
        let figures =
            self.query(None, origin.clearance.clone(), move |reader| reader.fleet_figures(&filter)).await?;
        let blind_spots = self.all_blind_spots(&undated, origin).await?.into();
        Ok(FleetReport { site: self.link().site().into(), figures, blind_spots })
    }
}
