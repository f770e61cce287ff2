//! Work orders, each of which answers one or more requests.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::request::{self, Request, RequestStatus};
use crate::desk::{Decision, Desk, set_of};
use crate::event::Change;
use crate::store::{Facet, Ledger, Record, about};
use crate::{Event, Id, Kind, Ref, Time, When};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct WorkOrder {
    pub id: Id,
    pub name: String,
    pub description: Option<String>,
    pub requests: Vec<Id>,
    pub issued_at: Time,
}

impl Record for WorkOrder {
    const KIND: Kind = Kind::Order;

    fn id(&self) -> &Id {
        &self.id
    }

    fn facets(&self) -> Vec<(Facet, Id)> {
        self.sources().iter().map(about).collect()
    }

    fn sources(&self) -> Vec<Ref> {
        self.requests.iter().map(|id| Kind::Request.with(id)).collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.issued_at)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct IssueOrder {
    pub id: Option<Id>,
    /// The default is the first request's title.
    pub name: Option<String>,
    pub description: Option<String>,
    pub requests: Vec<Id>,
    pub at: Option<When>,
}

pub(crate) fn issue(
    desk: &Desk,
    IssueOrder { id, mut name, description, requests, at }: IssueOrder,
) -> Decision {
    let requests = set_of("requests", requests)?;
    for id in &requests {
        let request: Request = desk.fetch(id)?;
        // Another system's order may be of a request that has been finished since.
        if !desk.imported {
            request::check_orderable(&request)?;
        }
        name.get_or_insert(request.title);
    }
    let (id, name, issued_at) = (desk.fresh_id(Kind::Order, id)?, name.unwrap_or_default(), desk.past(at)?);
    Ok(Event::OrderIssued(WorkOrder { id, name, description, requests, issued_at }.into()))
}

pub(crate) fn issued(ledger: &mut Ledger, order: &WorkOrder) {
    ledger.insert(order);
    for id in &order.requests {
        let Some(request) = ledger.view().record::<Request>(id) else { continue };
        if request.status.is_unfinished() {
            request::moved(ledger, &Change::new(id, order.issued_at), RequestStatus::Ordered);
        }
        if let Some(subject) = request.subject() {
            ledger.index::<WorkOrder>(about(&subject), &order.id);
        }
    }
}
