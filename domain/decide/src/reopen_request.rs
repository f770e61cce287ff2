//! Takes back a mistaken completion, rejection or cancellation.

use techlog_model::records::request::{MoveRequest, Request};
use techlog_model::text::excerpt;
use techlog_model::{Change, Code, Event, Kind};

use crate::context::{Decision, DecisionContext};

pub(crate) fn reopen(context: &DecisionContext, MoveRequest { id, at, note }: MoveRequest) -> Decision {
    let request: Request = context.fetch(&id)?;
    if request.status.is_unfinished() {
        let message =
            format!("the request `{}` is {}, so there is nothing to reopen", excerpt(&id), request.status);
        return Err(Code::ForbiddenMove.because(message).into());
    }
    if let Some(other) = context.unfinished_like(&request) {
        let other = match context.facts.allows(&Kind::Request.with(&other)) {
            true => excerpt(&other).to_string(),
            false => "another request".into(),
        };
        let message = format!(
            "{other} is unfinished for the same fault, and one fault has one request; \
             use that one, or cancel it and then reopen `{}`",
            excerpt(&id)
        );
        return Err(Code::ForbiddenMove.because(message).into());
    }
    Ok(Event::RequestReopened(Change { id, at: context.past(at)?, note }))
}
