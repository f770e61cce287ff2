//! Issues a work order for requests.

use techlog_model::records::order::{IssueOrder, OrderCompletion, WorkOrder};
use techlog_model::records::request::{Request, RequestStatus};
use techlog_model::{Declined, Event, Kind, Refusal};

use crate::context::{Decision, DecisionContext, set_of};

pub(crate) fn issue(context: &DecisionContext, command: IssueOrder) -> Decision {
    let IssueOrder { id, mut name, description, requests, at, completed, destination } = command;
    context.only_imported("`completed` or `destination`", completed.is_some() || destination.is_some())?;
    let requests = set_of("requests", requests)?;
    // A maintenance system may give its order's number in its answer, and then tell of it again.
    let is_known =
        |old: &WorkOrder| old.destination.is_some() && requests.iter().all(|id| old.requests.contains(id));
    if let Some(known) = id.as_ref().and_then(|id| context.fetch(id).ok()).filter(is_known) {
        return Err(Declined::duplicate(&known.id));
    }
    for id in &requests {
        let request: Request = context.fetch(id)?;
        // Another system's order may be of a request that has been finished since.
        if !context.imported {
            check_orderable(&request)?;
        }
        name.get_or_insert(request.title);
    }
    let (id, name, issued_at) =
        (context.fresh_id(Kind::Order, id)?, name.unwrap_or_default(), context.past(at)?);
    let (completed_at, note, failure_code) = match completed {
        Some(OrderCompletion { at, note, failure_code }) => {
            (Some(context.past_end(Some(at))?), note, failure_code)
        }
        None => (None, None, None),
    };
    let order = WorkOrder {
        id,
        name,
        description,
        requests,
        issued_at,
        completed_at,
        note,
        failure_code,
        destination,
    };
    Ok(Event::OrderIssued(order.into()))
}

/// A request that is already ordered may be in a further order.
fn check_orderable(request: &Request) -> Result<(), Refusal> {
    if request.status == RequestStatus::Ordered { Ok(()) } else { request.check_move(RequestStatus::Ordered) }
}
