//! Says who is to do a request, by when, and how urgently.

use techlog_model::records::request::{AssignRequest, Prioritised, Request, RequestAssigned};
use techlog_model::text::excerpt;
use techlog_model::{Code, Declined, Event, Id, Refusal};

use crate::context::{Decision, DecisionContext};

fn unfinished(context: &DecisionContext, id: &Id) -> Result<Request, Refusal> {
    let request: Request = context.fetch(id)?;
    if request.status.is_unfinished() {
        return Ok(request);
    }
    let (id, status) = (excerpt(id), request.status);
    Err(Code::ForbiddenMove.because(format!("the request `{id}` is {status}; reopen it first")))
}

pub(crate) fn assign(context: &DecisionContext, AssignRequest { id, to, due }: AssignRequest) -> Decision {
    if to.is_none() && due.is_none() {
        return Err(Code::MissingField.because("give `to`, `due` or both; null takes one away").into());
    }
    let request = unfinished(context, &id)?;
    let assignee = to.unwrap_or(request.assignee.clone());
    let due = match due {
        Some(given) => given.map(|when| context.any_end(when)).transpose()?,
        None => request.due,
    };
    if (&assignee, due) == (&request.assignee, request.due) {
        return Err(Declined::duplicate(&id));
    }
    Ok(Event::RequestAssigned(RequestAssigned { id, assignee, due }.into()))
}

pub(crate) fn prioritise(context: &DecisionContext, command: Prioritised) -> Decision {
    if unfinished(context, &command.id)?.priority == command.priority {
        return Err(Declined::duplicate(&command.id));
    }
    Ok(Event::RequestPrioritised(command))
}
