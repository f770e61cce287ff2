//! Recognises an imported change that the site has already seen. What a record once was counts as seen, so
//! that an older file undoes nothing.

use techlog_model::records::asset::{Asset, RegisterAsset};
use techlog_model::records::comment::Comment;
use techlog_model::records::message::Message;
use techlog_model::records::request::{AssignRequest, Request, RequestStatus};
use techlog_model::records::state::State;
use techlog_model::text::excerpt;
use techlog_model::{Code, Command, Id, Record, Refusal, Time, When};

use crate::context::DecisionContext;
use crate::imported::matching;

/// The id of the record that has had this change. `by` is the command's.
pub(crate) fn already_seen(context: &DecisionContext, command: &Command, by: Option<&Id>) -> Option<Id> {
    let time = |when: Option<When>| context.past(when).ok();
    match command {
        Command::AcceptRequest(step) => {
            once(context, &step.id, |old: &Request| old.status != RequestStatus::Open)
        }
        Command::CompleteRequest(step) => {
            finished(context, &step.id, RequestStatus::Completed, context.past_end(step.at).ok())
        }
        Command::RejectRequest(step) => finished(context, &step.id, RequestStatus::Rejected, time(step.at)),
        Command::CancelRequest(step) => finished(context, &step.id, RequestStatus::Cancelled, time(step.at)),
        Command::AssignRequest(new) => once(context, &new.id, |old: &Request| is_assigned(context, old, new)),
        Command::PrioritiseRequest(new) => {
            once(context, &new.id, |old: &Request| old.priority == new.priority)
        }
        Command::CommentOnRequest(new) => matching(context, Some(&new.id), |old: &Request| {
            let is_same = |comment: &Comment| {
                (&comment.text, Some(comment.at)) == (&new.text, time(new.at))
                    && (by.is_none() || by == comment.by.as_ref().or(comment.actor.as_ref()))
            };
            context.facts.comments(&old.id).iter().any(is_same)
        }),
        Command::EndState(end) => {
            let id = end.id.as_ref()?;
            matching(context, Some(id), |old: &State| old.until.is_some())
                .or_else(|| once(context, id, |old: &State| old.until.is_some() && old.until == time(end.at)))
        }
        Command::TrackMessage(step) => matching(context, Some(&step.id), |old: &Message| {
            old.history
                .iter()
                .any(|taken| taken.status == step.status && context.any_time(step.at) == Ok(taken.at))
        }),
        Command::RegisterAsset(new) if new.properties.is_empty() && !new.removed => {
            let is_known_since =
                |at| context.facts.registered_at(&new.id).is_some_and(|known| Some(known) <= time(Some(at)));
            once(context, &new.id, |old: &Asset| is_registered(old, new))
                .filter(|_| new.at.is_none_or(is_known_since))
        }
        Command::RetireAsset(new) => {
            once(context, &new.id, |old: &Asset| old.retired_at.is_some() && old.retired_at == time(new.at))
        }
        Command::RebaselineAsset(new) => matching(context, Some(&new.id), |old: &Asset| {
            time(new.at).is_some_and(|at| old.rebaselined_at >= Some(at))
        }),
        // An import may raise a classification but never lower one, so a lower level counts as a duplicate.
        Command::AssignSecurity(new) => {
            let rank = |level: &Id| context.settings.security_levels.iter().position(|known| known == level);
            let (held, asked) = (context.facts.level(&new.item)?, rank(&new.level)?);
            rank(&held).is_none_or(|held| held >= asked).then(|| new.item.id.clone())
        }
        _ => None,
    }
}

/// Two makers may give the same serial number, and the file's records must not land on the other's asset.
pub(crate) fn check_same_asset(context: &DecisionContext, command: &Command) -> Result<(), Refusal> {
    let Command::RegisterAsset(new) = command else { return Ok(()) };
    let known = context.fetch::<Asset>(&new.id).ok().and_then(|asset| asset.model);
    let was_of =
        |model: &Id| context.facts.versions(&new.id).any(|old: Asset| old.model.as_ref() == Some(model));
    match known.zip(new.model.as_ref()).filter(|(_, model)| !was_of(model)) {
        Some((known, model)) => Err(Code::InvalidValue.because(format!(
            "the site's asset `{}` is a `{}`, not a `{}`; if it is the same one, register its new model first",
            excerpt(&new.id),
            excerpt(&known),
            excerpt(model)
        ))),
        None => Ok(()),
    }
}

/// The record's id, if it is or ever was so.
fn once<R: Record>(context: &DecisionContext, id: &Id, is_so: impl Fn(&R) -> bool) -> Option<Id> {
    matching(context, Some(id), |present: &R| {
        is_so(present) || context.facts.versions(id).any(|old| is_so(&old))
    })
}

fn finished(context: &DecisionContext, id: &Id, status: RequestStatus, at: Option<Time>) -> Option<Id> {
    matching(context, Some(id), |old: &Request| old.status == status)
        .or_else(|| once(context, id, |old: &Request| (old.status, old.finished_at) == (status, at)))
}

fn is_assigned(context: &DecisionContext, old: &Request, new: &AssignRequest) -> bool {
    new.to.as_ref().is_none_or(|to| *to == old.assignee)
        && new.due.is_none_or(|due| due.map(|due| context.any_end(due)).transpose() == Ok(old.due))
}

fn is_registered(old: &Asset, new: &RegisterAsset) -> bool {
    (new.name.is_none() || new.name == old.name)
        && (new.model.is_none() || new.model == old.model)
        && (new.fitted_to.is_none() || new.fitted_to == old.fitted_to)
}
