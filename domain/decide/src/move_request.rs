//! Accepts, rejects, cancels or completes a request.

use techlog_model::records::request::{MoveRequest, Request, RequestStatus};
use techlog_model::{Change, Event, Refusal};

use crate::context::{Decision, DecisionContext};

fn moving(
    context: &DecisionContext,
    MoveRequest { id, at, note }: MoveRequest,
    next: RequestStatus,
) -> Result<Change, Refusal> {
    context.fetch::<Request>(&id)?.check_move(next)?;
    Ok(Change { id, at: context.past(at)?, note })
}

pub(crate) fn accept(context: &DecisionContext, command: MoveRequest) -> Decision {
    Ok(Event::RequestAccepted(moving(context, command, RequestStatus::Accepted)?))
}

pub(crate) fn reject(context: &DecisionContext, command: MoveRequest) -> Decision {
    Ok(Event::RequestRejected(moving(context, command, RequestStatus::Rejected)?))
}

pub(crate) fn cancel(context: &DecisionContext, command: MoveRequest) -> Decision {
    Ok(Event::RequestCancelled(moving(context, command, RequestStatus::Cancelled)?))
}

pub(crate) fn complete(context: &DecisionContext, command: MoveRequest) -> Decision {
    Ok(Event::RequestCompleted(moving(context, command, RequestStatus::Completed)?))
}
