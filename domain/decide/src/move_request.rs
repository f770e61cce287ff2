//! Accepts, rejects, cancels or completes a request.

use techlog_model::records::request::{CompleteRequest, Completed, MoveRequest, Request, RequestStatus};
use techlog_model::records::rule::RuleRecord;
use techlog_model::text::excerpt;
use techlog_model::{Change, Code, Event, Refusal};

use crate::context::{Decision, DecisionContext};

pub(crate) fn moving(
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

pub(crate) fn complete(context: &DecisionContext, command: CompleteRequest) -> Decision {
    let CompleteRequest { id, at, note, failure_code } = command;
    let change = moving(context, MoveRequest { id, at: None, note }, RequestStatus::Completed)?;
    let change = Change { at: context.past_end(at)?, ..change };
    check_follows_fault(context, &change)?;
    Ok(Event::RequestCompleted(Completed { change, failure_code }.into()))
}

/// Refuses a completion from before the fault began. Services and requests raised by hand are exempt.
pub(crate) fn check_follows_fault(
    context: &DecisionContext,
    Change { id, at, .. }: &Change,
) -> Result<(), Refusal> {
    let request: Request = context.fetch(id)?;
    let rule = request.rule.as_ref().and_then(|id| context.facts.record::<RuleRecord>(id));
    let is_fault = request.raised_by_rule && !rule.is_some_and(|rule| rule.is_service());
    match is_fault.then(|| context.facts.fault_began_at(id)).flatten() {
        Some(since) if *at < since => Err(Code::InvalidTime.because(format!(
            "`{}` cannot be completed at {at}, before its fault began at {since}; check the date and zone",
            excerpt(id)
        ))),
        _ => Ok(()),
    }
}
