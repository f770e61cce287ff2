//! Recognises an imported record that the site already has, so that importing a file twice changes nothing.
//! It applies only to commands on which no rule runs.

use techlog_model::records::activity::Activity;
use techlog_model::records::ascription::Ascription;
use techlog_model::records::asset::Asset;
use techlog_model::records::condition::Condition;
use techlog_model::records::consequence::Consequence;
use techlog_model::records::envelope::Envelope;
use techlog_model::records::evaluation::Evaluation;
use techlog_model::records::message::Message;
use techlog_model::records::order::WorkOrder;
use techlog_model::records::relationship::Relationship;
use techlog_model::records::request::{Request, RequestStatus};
use techlog_model::records::state::State;
use techlog_model::records::state_type::StateType;
use techlog_model::text::shortened;
use techlog_model::{Command, Id, Record, Time, When, limits};

use crate::context::DecisionContext;
use crate::observe_state::holders_named;

/// The id of the record that already matches the command. Only the fields that never change are compared,
/// since either system may have changed the others since.
pub(crate) fn already_there(context: &DecisionContext, command: &Command) -> Option<Id> {
    let same_time =
        |when: Option<When>, time: Time| when.is_some_and(|when| context.any_time(when) == Ok(time));
    match command {
        Command::DefineStateType(new) => matching(context, Some(&new.id), |old: &StateType| {
            new.provisional
                || old.defined && new.name.as_ref() == Some(&old.name) && new.description == old.description
        }),
        Command::DefineCondition(new) => matching(context, new.id.as_ref(), |old: &Condition| {
            new.description == old.description && new.parameters == old.parameters
        }),
        Command::RecordEvaluation(new) => matching(context, new.id.as_ref(), |old: &Evaluation| {
            (&new.condition, &new.asset) == (&old.condition, &old.asset) && same_time(new.at, old.at)
        }),
        Command::ObserveState(new) => matching(context, new.id.as_ref(), |old: &State| {
            let began_then = |state: &State| same_time(new.at, state.since);
            holders_named(context, new).is_ok_and(|holders| holders == old.holders())
                && new.name.as_ref() == Some(&old.name)
                && (began_then(old)
                    || context.facts.unrevised_state(&old.id).as_ref().is_some_and(began_then))
        }),
        Command::AscribeState(new) => matching(context, new.id.as_ref(), |old: &Ascription| {
            (&new.state, &new.state_type, new.status) == (&old.state, &old.state_type, old.status)
                && same_time(new.at, old.at)
        }),
        Command::RecordConsequence(new) => matching(context, new.id.as_ref(), |old: &Consequence| {
            (&new.observation, &new.requests) == (&old.observation, &old.requests)
        }),
        Command::RaiseRequest(new) => matching(context, new.id.as_ref(), |old: &Request| {
            let title = |title| shortened(title, limits::TITLE_CHARS);
            // It may have been credited to a rule since.
            (title(&new.title), &new.asset) == (title(&old.title), &old.asset)
                && (new.rule.is_none() && !old.raised_by_rule || new.rule == old.rule)
                && same_time(new.at, old.raised_at)
        }),
        Command::IssueOrder(new) => matching(context, new.id.as_ref(), |old: &WorkOrder| {
            new.requests == old.requests && same_time(new.at, old.issued_at)
        }),
        Command::RecordActivity(new) => matching(context, new.id.as_ref(), |old: &Activity| {
            (&new.name, &new.asset, new.planned) == (&old.name, &old.asset, old.planned)
                && same_time(new.at, old.at)
        }),
        Command::CreateMessage(new) => matching(context, new.id.as_ref(), |Message { letter, .. }| {
            (&new.message_type, &new.purpose) == (&letter.message_type, &letter.purpose)
                && same_time(new.at, letter.created_at)
        }),
        Command::RecordEnvelope(new) => matching(context, Some(&new.id), |old: &Envelope| {
            (&new.message, &new.destination) == (&old.message, &old.destination)
                && same_time(Some(new.queued_at), old.queued_at)
        }),
        _ => already_linked(context, command).or_else(|| already_moved(context, command)),
    }
}

fn already_linked(context: &DecisionContext, command: &Command) -> Option<Id> {
    let (id, name, relating, related) = match command {
        Command::RelateObservations(new) => {
            (&new.id, &new.role, vec![new.relating.clone()], vec![new.related.clone()])
        }
        Command::RelateMessages(new) => {
            (&new.id, &new.relation_type, vec![new.relating.clone()], vec![new.related.clone()])
        }
        Command::RelateStateTypes(new) | Command::RelateStates(new) | Command::RelateAscriptions(new) => {
            (&new.id, &new.name, new.relating.clone().into(), new.related.clone().into())
        }
        _ => return None,
    };
    matching(context, id.as_ref(), |old: &Relationship| {
        (name, &relating, &related) == (&old.name, &old.relating, &old.related)
    })
}

fn already_moved(context: &DecisionContext, command: &Command) -> Option<Id> {
    let request_is = |id, status| matching(context, Some(id), |old: &Request| old.status == status);
    match command {
        Command::AcceptRequest(step) => {
            matching(context, Some(&step.id), |old: &Request| old.status != RequestStatus::Open)
        }
        Command::CompleteRequest(step) => request_is(&step.id, RequestStatus::Completed),
        Command::RejectRequest(step) => request_is(&step.id, RequestStatus::Rejected),
        Command::CancelRequest(step) => request_is(&step.id, RequestStatus::Cancelled),
        Command::EndState(end) => matching(context, end.id.as_ref(), |old: &State| old.until.is_some()),
        Command::TrackMessage(step) => matching(context, Some(&step.id), |old: &Message| {
            old.history
                .iter()
                .any(|taken| taken.status == step.status && context.any_time(step.at) == Ok(taken.at))
        }),
        Command::CommentOnRequest(new) => matching(context, Some(&new.id), |old: &Request| {
            context.past(new.at).is_ok_and(|at| context.facts.has_comment(&old.id, &new.text, at))
        }),
        Command::RebaselineAsset(new) => matching(context, Some(&new.id), |old: &Asset| {
            context.past(new.at).is_ok_and(|at| old.rebaselined_at >= Some(at))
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

fn matching<R: Record>(
    context: &DecisionContext,
    id: Option<&Id>,
    same: impl FnOnce(&R) -> bool,
) -> Option<Id> {
    context.fetch::<R>(id?).ok().filter(same).map(|record| record.id().clone())
}
