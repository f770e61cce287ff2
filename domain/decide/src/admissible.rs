//! Whether the service could have written an input that a log holds. A replay asks this of each input.
//!
//! An event that moves a record is turned back into its command and decided again, so that the rules of each
//! life cycle are written only once.

use techlog_model::records::asset::{AssetRegistered, RebaselineAsset, RegisterAsset, RetireAsset};
use techlog_model::records::comment::{CommentOnRequest, Commented};
use techlog_model::records::envelope::{Queued, SendMessage};
use techlog_model::records::message::{ApproveMessage, MoveMessage};
use techlog_model::records::observation::{DismissReport, RetractObservation};
use techlog_model::records::order::{IssueOrder, OrderCompletion};
use techlog_model::records::photo::RemovePhoto;
use techlog_model::records::property::{ModelRegistered, RegisterModel};
use techlog_model::records::request::{
    AssignRequest, CompleteRequest, CreditRequest, MoveRequest, Request, RequestAssigned, RequestStatus,
};
use techlog_model::records::shelf::{UnshelveRule, Unshelved};
use techlog_model::records::state::{EndState, Observed, State, Transitioned};
use techlog_model::records::state_type::DefineStateType;
use techlog_model::{Cause, Change, Code, Declined, Event, Id, Kind, Record, Refusal, Time};

use crate::context::{Decision, DecisionContext};
use crate::{
    annotate, approve, assign_request, comment_on_request, complete_order, credit_request, define_state_type,
    dismiss_report, end_state, issue_order, move_message, move_request, prompt_destination, raise_request,
    rebaseline_asset, record_attempt, record_observation, record_photo, record_revision, register_asset,
    register_model, relate, remove_photo, reopen_request, report_drops, retire_asset, retract_observation,
    send_message, shelve_rule,
};

/// The rule semantics that brought `clock.corrected`.
const CLOCK_CORRECTED_SINCE: u32 = 2;
/// The rule semantics from which a completion cannot come before its fault.
const COMPLETION_CHECKED_SINCE: u32 = 3;

pub fn check_time(before: Time, cause: &Cause, semantics: u32) -> Result<(), Refusal> {
    let corrects = matches!(cause.input, Event::ClockCorrected(correction)
        if semantics >= CLOCK_CORRECTED_SINCE && (correction.from, correction.to) == (before, cause.recorded_at));
    if cause.recorded_at < before && !corrects {
        let message = format!("`recorded_at` goes back from {before} to {}", cause.recorded_at);
        return Err(Code::InvalidTime.because(message));
    }
    Ok(())
}

pub fn check_input(context: &DecisionContext, input: &Event, semantics: u32) -> Result<(), Refusal> {
    let checked = match input {
        Event::ObservationRecorded(observation) => record_observation::check_new(context, observation, true),
        _ => decide_again(context, input, semantics)
            .map_or_else(|| check_record(context, input), |decided| decided.map(drop)),
    };
    checked.map_err(|declined| match declined {
        Declined::Refused(refusal) => refusal,
        Declined::Duplicate(_) => Code::IdTaken.because("it repeats what was already recorded"),
    })
}

/// Decides the event's command again. None if the event does not move an existing record.
fn decide_again(context: &DecisionContext, input: &Event, semantics: u32) -> Option<Decision> {
    let of_request =
        |Change { id, at, .. }: &Change| MoveRequest { id: id.clone(), at: Some((*at).into()), note: None };
    let of_message =
        |Change { id, at, .. }: &Change| MoveMessage { id: id.clone(), at: Some((*at).into()), note: None };
    Some(match input {
        Event::RequestAccepted(change) => move_request::accept(context, of_request(change)),
        Event::RequestRejected(change) => move_request::reject(context, of_request(change)),
        Event::RequestCancelled(change) => move_request::cancel(context, of_request(change)),
        Event::RequestReopened(change) => reopen_request::reopen(context, of_request(change)),
        Event::RequestCompleted(completed) if semantics < COMPLETION_CHECKED_SINCE => {
            let moved =
                move_request::moving(context, of_request(&completed.change), RequestStatus::Completed);
            moved.map(|_| input.clone()).map_err(Declined::from)
        }
        Event::RequestCompleted(completed) => {
            let MoveRequest { id, at, note } = of_request(&completed.change);
            move_request::complete(context, CompleteRequest { id, at, note, failure_code: None })
        }
        Event::RequestCredited(credited) => credit_request::credit(
            context,
            CreditRequest { id: credited.id.clone(), rule: credited.rule.clone() },
        ),
        Event::RequestAssigned(assigned) => {
            let RequestAssigned { id, assignee, due } = (**assigned).clone();
            assign_request::assign(
                context,
                AssignRequest { id, to: Some(assignee), due: Some(due.map(Into::into)) },
            )
        }
        Event::RequestPrioritised(prioritised) => assign_request::prioritise(context, prioritised.clone()),
        Event::RequestCommented(commented) => {
            let Commented { id, text, .. } = (**commented).clone();
            comment_on_request::comment(context, CommentOnRequest { id, text, at: None })
        }
        Event::ObservationDismissed(Change { id, note, .. }) => {
            let reason = note.clone().unwrap_or_default();
            dismiss_report::dismiss(context, DismissReport { id: id.clone(), reason, at: None })
        }
        Event::MessageApproved(approved) => {
            let MoveMessage { id, at, note } = of_message(&approved.change);
            approve::approve_message(context, ApproveMessage { id, at, note, approver: None })
        }
        Event::ObservationsComposed(link) => relate::compose(context, &link.id)
            .unwrap_or_else(|| Err(Code::InvalidValue.because("it does not link observations").into())),
        Event::RevisionRecorded(revision) => record_revision::record(context, (**revision).clone()),
        Event::MessageAcknowledged(change) => move_message::acknowledge(context, of_message(change)),
        Event::MessageWithdrawn(change) => move_message::withdraw(context, of_message(change)),
        Event::MessageTracked(step) => move_message::track(context, step.clone()),
        Event::EnvelopeRecorded(recorded) => send_message::record(context, (**recorded).clone()),
        Event::DeliveryAttempted(attempt) => record_attempt::record_attempt(context, (**attempt).clone()),
        Event::DestinationRetried(destination) => prompt_destination::retry(context, destination.clone()),
        Event::StateEnded(Change { id, at, .. }) => end_state::end(context, ending(id, *at)),
        Event::AssetRetired(Change { id, .. }) => {
            retire_asset::retire(context, RetireAsset { id: id.clone(), at: None, note: None })
        }
        Event::AssetRegistered(registered) => {
            let AssetRegistered { id, name, model, fitted_to, properties, at, .. } = (**registered).clone();
            let at = at.map(Into::into);
            register_asset::register(
                context,
                RegisterAsset { removed: fitted_to.is_none(), id, name, model, fitted_to, properties, at },
            )
        }
        Event::AssetReinstated(Change { id, .. }) => {
            retire_asset::reinstate(context, RetireAsset { id: id.clone(), at: None, note: None })
        }
        Event::AssetRebaselined(Change { id, .. }) => {
            rebaseline_asset::rebaseline(context, RebaselineAsset { id: id.clone(), at: None, note: None })
        }
        Event::ModelRegistered(registered) => {
            let ModelRegistered { id, properties, at } = (**registered).clone();
            register_model::register(context, RegisterModel { id, properties, at: Some(at.into()) })
        }
        Event::ObservationRetracted(Change { id, .. }) => {
            retract_observation::retract(context, RetractObservation { id: id.clone(), at: None, note: None })
        }
        Event::OrderIssued(issued) => {
            let (id, requests) = (Some(issued.id.clone()), issued.requests.clone());
            let completed = issued.completed_at.map(|at| OrderCompletion {
                at: at.into(),
                note: None,
                failure_code: None,
            });
            issue_order::issue(context, IssueOrder { id, requests, completed, ..IssueOrder::default() })
        }
        Event::OrderCompleted(order) => {
            let (Change { id, at, note }, failure_code) =
                (order.completed.change.clone(), order.completed.failure_code.clone());
            let command = CompleteRequest { id, at: Some(at.into()), note, failure_code };
            let other =
                || Code::InvalidValue.because("it names other requests than the order's unfinished ones");
            complete_order::complete(context, command)
                .and_then(|decided| if decided == *input { Ok(decided) } else { Err(other().into()) })
        }
        Event::StateTypeDefined(defined) => {
            let (id, provisional) = (defined.id.clone(), !defined.defined);
            define_state_type::define(
                context,
                DefineStateType { id, provisional, name: None, description: None },
            )
        }
        Event::PhotoRemoved(Change { id, .. }) => {
            remove_photo::remove(context, RemovePhoto { id: id.clone(), at: None, note: None })
        }
        Event::DropsConfirmed(_) => report_drops::confirm_drops(context),
        _ => return None,
    })
}

fn ending(id: &Id, at: Time) -> EndState {
    EndState {
        id: Some(id.clone()),
        at: Some(at.into()),
        item: None,
        asset: None,
        state_type: None,
        note: None,
    }
}

/// A new record needs a free id, and all that it refers to.
fn check_record(context: &DecisionContext, input: &Event) -> Result<(), Declined> {
    match input {
        Event::RequestRaised(raised) => new_request(context, raised),
        Event::MessageQueued(Queued { message, envelope, destination }) => {
            context.fresh_id(Kind::Envelope, Some(envelope.clone()))?;
            let command = SendMessage { id: message.clone(), destination: Some(destination.clone()) };
            send_message::send(context, command).map(drop)
        }
        Event::MessageCreated(letter) => {
            context.fresh_id(Kind::Message, Some(letter.id.clone()))?;
            Ok(context.require_all(&Vec::from_iter(letter.items()))?)
        }
        Event::StateObserved(observed) => new_state(context, observed),
        Event::StateTransitioned(transitioned) => {
            let Transitioned { from, to } = &**transitioned;
            end_state::end(context, ending(from, to.state.since))?;
            let old = context.fetch::<State>(from)?;
            to.state.confirmed().try_for_each(|next| end_state::check_leads_to(context, &old, next))?;
            new_state(context, to)
        }
        Event::RuleUnshelved(Unshelved { shelves, at }) => shelves.iter().try_for_each(|id| {
            let command =
                UnshelveRule { id: Some(id.clone()), at: Some((*at).into()), rule: None, asset: None };
            shelve_rule::unshelve(context, command).map(drop)
        }),
        Event::ObservationsRelated(link)
        | Event::StateTypesRelated(link)
        | Event::StatesRelated(link)
        | Event::AscriptionsRelated(link)
        | Event::MessagesRelated(link) => {
            context.fresh_id(Kind::Relationship, Some(link.id.clone()))?;
            relate::check(context, link)
        }
        Event::ObservationAssigned(assigned)
        | Event::StateTypeAssigned(assigned)
        | Event::EvaluationAssigned(assigned) => {
            Ok(context.require_all([&assigned.record, &assigned.to.item])?)
        }
        Event::ApprovalAssigned(note)
        | Event::ClassAssigned(note)
        | Event::DateAssigned(note)
        | Event::PartyAssigned(note) => {
            annotate::annotate(context, note.item.clone(), note.note.clone()).map(drop)
        }
        Event::SecurityAssigned(assigned) => Ok(context.require(&assigned.item)?),
        Event::PhotoRecorded(photo) => record_photo::check_new(context, photo, None),
        Event::RuleShelved(record) => new_record(context, &**record),
        Event::InputRejected(record) => new_record(context, &**record),
        Event::ConsequenceRecorded(record) => new_record(context, &**record),
        Event::StateAscribed(record) => new_record(context, &**record),
        Event::ConditionDefined(record) => new_record(context, &**record),
        Event::EvaluationRecorded(record) => new_record(context, &**record),
        Event::ActivityRecorded(record) => new_record(context, &**record),
        _ => Ok(()),
    }
}

fn new_record<R: Record>(context: &DecisionContext, record: &R) -> Result<(), Declined> {
    context.fresh_id(R::KIND, Some(record.id().clone()))?;
    Ok(context.require_all(&record.sources())?)
}

fn new_state(context: &DecisionContext, Observed { state, ascription }: &Observed) -> Result<(), Declined> {
    if let Some(ascription) = ascription {
        context.fresh_id(Kind::Ascription, Some(ascription.id.clone()))?;
    }
    new_record(context, state)
}

fn new_request(context: &DecisionContext, request: &Request) -> Result<(), Declined> {
    context.fresh_id(Kind::Request, Some(request.id.clone()))?;
    context.require_ids(Kind::Request, &request.repeat_of)?;
    raise_request::check_report(context, &request.observation)?;
    context.only_imported("a request that does not begin open", request.status != RequestStatus::Open)?;
    Ok(raise_request::check_only_unfinished(context, request)?)
}
