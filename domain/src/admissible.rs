//! Whether the service could have written an input that a log holds. A replay asks this of each.
//!
//! A move is turned back into its command and decided again, so each life cycle stands in one place.
//! They are the same in every rule semantics so far. When one changes, pass the commit's semantics down to it.

use crate::desk::{Decision, Desk};
use crate::event::Change;
use crate::receipt::Declined;
use crate::records::message::MoveMessage;
use crate::records::observation::RetractObservation;
use crate::records::request::{MoveRequest, Request};
use crate::records::state::{EndState, Observed, Transitioned};
use crate::records::{
    annotation, asset, envelope, loss, message, observation, order, relationship, request, shelf, state,
    state_type,
};
use crate::store::Record;
use crate::{Cause, Code, Event, Id, Kind, Refusal, Time};

/// The rule semantics that brought `clock.corrected`.
const CLOCK_CORRECTED_SINCE: u32 = 2;

pub(crate) fn check_time(before: Time, cause: &Cause, semantics: u32) -> Result<(), Refusal> {
    let corrects = matches!(cause.input, Event::ClockCorrected(correction)
        if semantics >= CLOCK_CORRECTED_SINCE && (correction.from, correction.to) == (before, cause.recorded_at));
    if cause.recorded_at < before && !corrects {
        let message = format!("`recorded_at` goes back from {before} to {}", cause.recorded_at);
        return Err(Code::InvalidTime.because(message));
    }
    Ok(())
}

/// `newest` gives the time of the newest observation of an asset.
pub(crate) fn check_input(
    desk: &Desk,
    input: &Event,
    newest: impl Fn(&str) -> Option<Time>,
) -> Result<(), Refusal> {
    let checked = match input {
        Event::ObservationRecorded(observation) => {
            observation::check_new(desk, observation, true, newest(observation.asset_or_none()))
        }
        _ => decide_again(desk, input).map_or_else(|| check_record(desk, input), |decided| decided.map(drop)),
    };
    checked.map_err(|declined| match declined {
        Declined::Refused(refusal) => refusal,
        Declined::Duplicate(_) => Code::IdTaken.because("it repeats what was already recorded"),
    })
}

/// None if the event moves nothing.
fn decide_again(desk: &Desk, input: &Event) -> Option<Decision> {
    let of_request =
        |Change { id, at, .. }: &Change| MoveRequest { id: id.clone(), at: Some((*at).into()), note: None };
    let of_message =
        |Change { id, at, .. }: &Change| MoveMessage { id: id.clone(), at: Some((*at).into()), note: None };
    Some(match input {
        Event::RequestAccepted(change) => request::accept(desk, of_request(change)),
        Event::RequestRejected(change) => request::reject(desk, of_request(change)),
        Event::RequestCancelled(change) => request::cancel(desk, of_request(change)),
        Event::RequestCompleted(change) => request::complete(desk, of_request(change)),
        Event::MessageApproved(change) => message::approve(desk, of_message(change)),
        Event::MessageAcknowledged(change) => message::acknowledge(desk, of_message(change)),
        Event::MessageWithdrawn(change) => message::withdraw(desk, of_message(change)),
        Event::MessageTracked(step) => message::track(desk, step.clone()),
        Event::EnvelopeRecorded(recorded) => envelope::record(desk, (**recorded).clone()),
        Event::DeliveryAttempted(attempt) => envelope::record_attempt(desk, attempt.clone()),
        Event::StateEnded(Change { id, at, .. }) => state::end(desk, ending(id, *at)),
        Event::AssetRetired(Change { id, .. }) => {
            asset::retire(desk, asset::RetireAsset { id: id.clone(), at: None, note: None })
        }
        Event::AssetRegistered(registered) => {
            let asset::Asset { id, name, model, fitted_to, .. } = (**registered).clone();
            asset::register(
                desk,
                asset::RegisterAsset { removed: fitted_to.is_none(), id, name, model, fitted_to },
            )
        }
        Event::ObservationRetracted(Change { id, .. }) => {
            observation::retract(desk, RetractObservation { id: id.clone(), at: None, note: None })
        }
        Event::OrderIssued(issued) => {
            let (id, requests) = (Some(issued.id.clone()), issued.requests.clone());
            order::issue(desk, order::IssueOrder { id, requests, name: None, description: None, at: None })
        }
        Event::StateTypeDefined(defined) => {
            let (id, provisional) = (defined.id.clone(), !defined.defined);
            state_type::define(
                desk,
                state_type::DefineStateType { id, provisional, name: None, description: None },
            )
        }
        Event::DropsConfirmed(_) => loss::confirm_drops(desk),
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
fn check_record(desk: &Desk, input: &Event) -> Result<(), Declined> {
    match input {
        Event::RequestRaised(raised) => new_request(desk, raised),
        Event::MessageQueued(envelope::Queued { message, envelope, destination }) => {
            desk.fresh_id(Kind::Envelope, Some(envelope.clone()))?;
            let command =
                envelope::SendMessage { id: message.clone(), destination: Some(destination.clone()) };
            envelope::send(desk, command).map(drop)
        }
        Event::MessageCreated(letter) => {
            desk.fresh_id(Kind::Message, Some(letter.id.clone()))?;
            let contents: Vec<_> = letter.contents.iter().filter_map(message::Content::item).collect();
            Ok(desk.require_all(contents.iter().chain(&letter.defined_by))?)
        }
        Event::StateObserved(observed) => new_state(desk, observed),
        Event::StateTransitioned(transitioned) => {
            let Transitioned { from, to } = &**transitioned;
            state::end(desk, ending(from, to.state.since))?;
            let old = desk.fetch::<state::State>(from)?;
            to.state.confirmed().try_for_each(|next| state::check_leads_to(desk, &old, next))?;
            new_state(desk, to)
        }
        Event::RuleUnshelved(shelf::Unshelved { shelves, at }) => shelves.iter().try_for_each(|id| {
            let command =
                shelf::UnshelveRule { id: Some(id.clone()), at: Some((*at).into()), rule: None, asset: None };
            shelf::unshelve(desk, command).map(drop)
        }),
        Event::ObservationsRelated(link)
        | Event::StateTypesRelated(link)
        | Event::StatesRelated(link)
        | Event::AscriptionsRelated(link)
        | Event::MessagesRelated(link) => {
            desk.fresh_id(Kind::Relationship, Some(link.id.clone()))?;
            relationship::check(desk, link)
        }
        Event::ObservationAssigned(assigned)
        | Event::StateTypeAssigned(assigned)
        | Event::EvaluationAssigned(assigned) => Ok(desk.require_all([&assigned.record, &assigned.to.item])?),
        Event::ApprovalAssigned(note)
        | Event::ClassAssigned(note)
        | Event::DateAssigned(note)
        | Event::PartyAssigned(note) => {
            annotation::annotate(desk, note.item.clone(), note.note.clone()).map(drop)
        }
        Event::SecurityAssigned(assigned) => Ok(desk.require(&assigned.item)?),
        Event::RuleShelved(record) => new_record(desk, &**record),
        Event::InputRejected(record) => new_record(desk, &**record),
        Event::ConsequenceRecorded(record) => new_record(desk, &**record),
        Event::StateAscribed(record) => new_record(desk, &**record),
        Event::ConditionDefined(record) => new_record(desk, &**record),
        Event::EvaluationRecorded(record) => new_record(desk, &**record),
        Event::ActivityRecorded(record) => new_record(desk, &**record),
        _ => Ok(()),
    }
}

fn new_record<R: Record>(desk: &Desk, record: &R) -> Result<(), Declined> {
    desk.fresh_id(R::KIND, Some(record.id().clone()))?;
    Ok(desk.require_all(&record.sources())?)
}

fn new_state(desk: &Desk, Observed { state, ascription }: &Observed) -> Result<(), Declined> {
    if let Some(ascription) = ascription {
        desk.fresh_id(Kind::Ascription, Some(ascription.id.clone()))?;
    }
    new_record(desk, state)
}

fn new_request(desk: &Desk, request: &Request) -> Result<(), Declined> {
    desk.fresh_id(Kind::Request, Some(request.id.clone()))?;
    desk.require_ids(Kind::Request, &request.repeat_of)?;
    desk.only_imported("a request that does not begin open", request.status != request::RequestStatus::Open)?;
    Ok(request::check_only_unfinished(desk, request)?)
}
