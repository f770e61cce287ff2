//! Raises a request by hand.

use std::borrow::Cow;

use techlog_model::records::asset::Asset;
use techlog_model::records::request::{Finished, RaiseRequest, Request};
use techlog_model::text::{excerpt, shortened};
use techlog_model::{Code, Event, Id, Kind, Refusal, limits};

use crate::context::{Decision, DecisionContext};

pub(crate) fn raise(context: &DecisionContext, mut command: RaiseRequest) -> Decision {
    context.only_imported("`finished`", command.finished.is_some())?;
    context.only_imported(
        "`assignee` or `due` on `request.raise`",
        command.assignee.is_some() || command.due.is_some(),
    )?;
    check_report(context, &command.observation)?;
    if let Some(report) = command.observation.as_ref().and_then(|id| context.facts.observation(id))
        && context.facts.allows(&Kind::Observation.with(&report.observation.id()))
        && command.asset.is_none()
        && command.model.is_none()
    {
        (command.asset, command.model) = (report.observation.asset, report.observation.model);
    }
    match techlog_model::records::request::subject(&command.asset, &command.model) {
        Some(about) => context.require(&about)?,
        // An imported request may name no subject, because PLCS allows that.
        None if context.imported => {}
        None => return Err(no_subject(&command.observation).into()),
    }
    context.require_ids(Kind::Request, &command.repeat_of)?;
    if command.title.trim().is_empty() {
        return Err(Code::InvalidValue.because("`title` is empty; say what is to be done").into());
    }
    if let Cow::Owned(short) = shortened(&command.title, limits::TITLE_CHARS) {
        let whole = std::mem::replace(&mut command.title, short);
        command.description =
            Some([whole].into_iter().chain(command.description).collect::<Vec<_>>().join("\n\n"));
    }
    let known = command.asset.as_ref().and_then(|id| context.facts.record::<Asset>(id)?.model);
    command.model = if context.imported { command.model.or(known) } else { known.or(command.model) };
    let (id, at) = (context.fresh_id(Kind::Request, command.id.clone())?, context.past(command.at)?);
    let (finished, due) = (command.finished.take(), command.due.map(|due| context.any_end(due)).transpose()?);
    let request = Request { due, ..command.raised(id, at) };
    if let Some(finished) = finished {
        return Ok(Event::RequestRaised(finish(context, request, finished)?.into()));
    }
    check_only_unfinished(context, &request)?;
    Ok(Event::RequestRaised(request.into()))
}

fn no_subject(report: &Option<Id>) -> Refusal {
    Code::MissingField.because(match report {
        Some(report) => format!(
            "the report `{}` names no asset or model, and a request needs one; add the `asset` to be \
             worked on, which may be a new one that stands for a tool or a facility",
            excerpt(report)
        ),
        None => "a request needs an `asset` or a `model`".into(),
    })
}

/// The report must exist, except in an import. There it may come later, since it may have been made during
/// the very work that the request led to.
pub(crate) fn check_report(context: &DecisionContext, report: &Option<Id>) -> Result<(), Refusal> {
    context.require_ids(Kind::Observation, report.as_ref().filter(|_| !context.imported))
}

fn finish(context: &DecisionContext, request: Request, finished: Finished) -> Result<Request, Refusal> {
    let Finished { status, at, note, outcome } = finished;
    if status.is_unfinished() {
        return Err(Code::InvalidValue.because("`finished.status` is completed, rejected or cancelled"));
    }
    Ok(Request { status, finished_at: Some(context.past(at)?), note, outcome, ..request })
}

/// Refuses a second unfinished request for the same fault.
pub(crate) fn check_only_unfinished(context: &DecisionContext, new: &Request) -> Result<(), Refusal> {
    let other = context.unfinished_like(new);
    let advice = if context.imported { "and import again" } else { "or leave `rule` out" };
    match other.filter(|_| new.status.is_unfinished()) {
        Some(other) => Err(Code::ForbiddenMove.because(format!(
            "{} is unfinished for this rule and subject; finish it, {advice}",
            excerpt(&other)
        ))),
        None => Ok(()),
    }
}
