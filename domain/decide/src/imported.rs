//! Recognises an imported record that the site already has, so that importing a file twice changes nothing.
//! It applies only to commands on which no rule runs.

use techlog_model::records::activity::Activity;
use techlog_model::records::ascription::Ascription;
use techlog_model::records::condition::Condition;
use techlog_model::records::consequence::Consequence;
use techlog_model::records::envelope::Envelope;
use techlog_model::records::evaluation::Evaluation;
use techlog_model::records::message::Message;
use techlog_model::records::order::WorkOrder;
use techlog_model::records::relationship::Relationship;
use techlog_model::records::request::Request;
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
            new.name.as_ref().is_none_or(|name| *name == old.name)
                && new.description == old.description
                && new.parameters == old.parameters
        }),
        Command::RecordEvaluation(new) => matching(context, new.id.as_ref(), |old: &Evaluation| {
            (&new.condition, &new.asset, new.result.into()) == (&old.condition, &old.asset, old.result)
                && new
                    .parameters
                    .iter()
                    .map(|used| &used.value)
                    .eq(old.parameters.iter().map(|used| &used.value))
                && same_time(new.at, old.at)
        }),
        Command::ObserveState(new) => matching(context, new.id.as_ref(), |old: &State| {
            holders_named(context, new).is_ok_and(|holders| holders == old.holders())
                && new.name.as_ref() == Some(&old.name)
                && context.facts.versions(&old.id).any(|version: State| same_time(new.at, version.since))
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
                && new
                    .contents
                    .iter()
                    .map(|content| &content.id)
                    .eq(letter.contents.iter().map(|content| &content.id))
                && same_time(new.at, letter.created_at)
        }),
        Command::RecordEnvelope(new) => matching(context, Some(&new.id), |old: &Envelope| {
            (&new.message, &new.destination) == (&old.message, &old.destination)
                && same_time(Some(new.queued_at), old.queued_at)
        }),
        _ => already_linked(context, command),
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

pub(crate) fn matching<R: Record>(
    context: &DecisionContext,
    id: Option<&Id>,
    same: impl FnOnce(&R) -> bool,
) -> Option<Id> {
    context.fetch::<R>(id?).ok().filter(same).map(|record| record.id().clone())
}
