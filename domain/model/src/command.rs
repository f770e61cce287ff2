//! The commands that senders can give a site, by name.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::records::{
    activity, annotation, ascription, asset, comment, condition, consequence, destination, envelope,
    evaluation, message, observation, order, photo, property, relationship, request, revision, security,
    shelf, state, state_type,
};
use crate::{Id, Kind, Ref, When};

macro_rules! commands {
    ($($(#[$doc:meta])* $name:literal => $variant:ident($payload:ty),)+) => {
        /// Serde's form is `{"<type>": {…}}`. The wire puts `type` among the fields.
        #[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
        pub enum Command {
            $($(#[$doc])* #[serde(rename = $name)] $variant(Box<$payload>),)+
        }

        impl Command {
            pub const TYPES: &[&str] = &[$($name),+];

            pub fn type_name(&self) -> &'static str {
                match self {
                    $(Command::$variant(_) => $name,)+
                }
            }
        }
    };
}

// The manual describes a command by its comment here or, if it has none, by that of its struct.
commands! {
    "observation.record" => RecordObservation(observation::RecordObservation),
    "asset.register" => RegisterAsset(asset::RegisterAsset),
    /// Takes an asset out of service. It keeps its history, and no rule runs on it.
    "asset.retire" => RetireAsset(asset::RetireAsset),
    /// Puts a retired asset back in service.
    "asset.reinstate" => ReinstateAsset(asset::RetireAsset),
    "asset.rebaseline" => RebaselineAsset(asset::RebaselineAsset),
    "model.register" => RegisterModel(property::RegisterModel),
    /// Says that the observation `id` is also about an item.
    "observation.assign" => AssignObservation(annotation::Assign),
    "observation.relate" => RelateObservations(relationship::RelateObservations),
    "observation.retract" => RetractObservation(observation::RetractObservation),
    "observation.dismiss" => DismissReport(observation::DismissReport),
    "consequence.record" => RecordConsequence(consequence::RecordConsequence),
    "state_type.define" => DefineStateType(state_type::DefineStateType),
    /// Links state types. The names `contains`, `causes` and `leads to` have an effect.
    "state_type.relate" => RelateStateTypes(relationship::RelateSets),
    /// Assigns the state type `id` to an item. A condition in the role `criterion` says when it holds.
    "state_type.assign" => AssignStateType(annotation::Assign),
    "state.observe" => ObserveState(state::ObserveState),
    "state.ascribe" => AscribeState(ascription::AscribeState),
    /// Links states, as when one `precedes` another.
    "state.relate" => RelateStates(relationship::RelateSets),
    "state.transition" => TransitionState(state::TransitionState),
    "state.end" => EndState(state::EndState),
    /// Links ascriptions, as when a finding `corrects` an earlier one.
    "ascription.relate" => RelateAscriptions(relationship::RelateSets),
    "condition.define" => DefineCondition(condition::DefineCondition),
    "evaluation.record" => RecordEvaluation(evaluation::RecordEvaluation),
    /// Says that the evaluation `id` bears on an item.
    "evaluation.assign" => AssignEvaluation(annotation::Assign),
    "message.create" => CreateMessage(message::CreateMessage),
    "message.approve" => ApproveMessage(message::ApproveMessage),
    "message.send" => SendMessage(envelope::SendMessage),
    /// Says that the other party has the message.
    "message.acknowledge" => AcknowledgeMessage(message::MoveMessage),
    /// Takes back a message that has not been sent.
    "message.withdraw" => WithdrawMessage(message::MoveMessage),
    "message.relate" => RelateMessages(relationship::RelateMessages),
    /// Sends a destination a message that tests it.
    "destination.test" => TestDestination(destination::DestinationName),
    /// Sends a destination what it has missed, and ends its pause.
    "destination.retry" => RetryDestination(destination::DestinationName),
    "request.raise" => RaiseRequest(request::RaiseRequest),
    /// Agrees that the work is to be done.
    "request.accept" => AcceptRequest(request::MoveRequest),
    /// Says that there was no fault, or that it calls for no work.
    "request.reject" => RejectRequest(request::MoveRequest),
    /// Calls the work off.
    "request.cancel" => CancelRequest(request::MoveRequest),
    /// Says that the work is done. Its rule then watches whether the fix worked.
    "request.complete" => CompleteRequest(request::CompleteRequest),
    "request.credit" => CreditRequest(request::CreditRequest),
    /// Takes back a completion, a rejection or a cancellation.
    "request.reopen" => ReopenRequest(request::MoveRequest),
    "request.assign" => AssignRequest(request::AssignRequest),
    "request.prioritise" => PrioritiseRequest(request::Prioritised),
    "request.comment" => CommentOnRequest(comment::CommentOnRequest),
    "order.issue" => IssueOrder(order::IssueOrder),
    /// Completes an order, and each of its requests that is unfinished. One with the same `at`, note and
    /// failure code as the last is a duplicate. A request that was already completed by hand still takes the
    /// order's failure code, if it has none.
    "order.complete" => CompleteOrder(request::CompleteRequest),
    "activity.record" => RecordActivity(activity::RecordActivity),
    "rule.shelve" => ShelveRule(shelf::ShelveRule),
    "rule.unshelve" => UnshelveRule(shelf::UnshelveRule),
    "approval.assign" => AssignApproval(annotation::AssignApproval),
    "class.assign" => AssignClass(annotation::AssignClass),
    "date.assign" => AssignDate(annotation::AssignDate),
    "party.assign" => AssignParty(annotation::AssignParty),
    "security.assign" => AssignSecurity(security::AssignSecurity),
    "photo.remove" => RemovePhoto(photo::RemovePhoto),
    /// Brings a model, person, organisation, document, project or resource into being. Naming it does that too.
    "item.register" => RegisterItem(Ref),
    "message.track" => TrackMessage(message::TrackMessage<When>),
    "envelope.record" => RecordEnvelope(envelope::RecordEnvelope<When>),
    "revision.record" => RecordRevision(revision::Revision),
}

impl Command {
    /// A hash by which a repeat of the command is recognised. The log stores it, so it must never change.
    pub fn digest(&self, security: &Option<Id>) -> Id {
        let mut written = serde_json::json!((self, security));
        write_dates_as_midnight(&mut written);
        crate::digest(&written)
    }

    /// The time at which the command says that something happened. None for a plan, which lies in the future.
    pub fn stated_time(&self) -> Option<When> {
        match self {
            Command::RecordObservation(record) => record.at,
            Command::ObserveState(state) if state.anticipated => None,
            Command::RecordActivity(activity) if activity.planned => None,
            other => {
                serde_json::from_value(serde_json::to_value(other).ok()?[other.type_name()]["at"].take()).ok()
            }
        }
    }

    /// The record that the command creates under an id of the sender's choice. Observations are
    /// told apart by their content instead.
    pub fn creates(&self) -> Option<Ref> {
        let (kind, id) = match self {
            Command::RelateObservations(c) => (Kind::Relationship, &c.id),
            Command::RelateMessages(c) => (Kind::Relationship, &c.id),
            Command::RelateStateTypes(c) | Command::RelateStates(c) | Command::RelateAscriptions(c) => {
                (Kind::Relationship, &c.id)
            }
            Command::DefineStateType(c) => return Some(Kind::StateType.with(&c.id)),
            Command::RecordConsequence(c) => (Kind::Consequence, &c.id),
            Command::ObserveState(c) => (Kind::State, &c.id),
            Command::AscribeState(c) => (Kind::Ascription, &c.id),
            Command::DefineCondition(c) => (Kind::Condition, &c.id),
            Command::RecordEvaluation(c) => (Kind::Evaluation, &c.id),
            Command::CreateMessage(c) => (Kind::Message, &c.id),
            Command::RaiseRequest(c) => (Kind::Request, &c.id),
            Command::IssueOrder(c) => (Kind::Order, &c.id),
            Command::RecordActivity(c) => (Kind::Activity, &c.id),
            Command::ShelveRule(c) => (Kind::Shelf, &c.id),
            _ => return None,
        };
        id.as_ref().map(|id| kind.with(id))
    }
}

/// Release 0.1.0 read a date as its midnight in these fields, so its digests match only if we do the same.
fn write_dates_as_midnight(written: &mut serde_json::Value) {
    written.as_array_mut().into_iter().flatten().for_each(write_dates_as_midnight);
    for (name, field) in written.as_object_mut().into_iter().flatten() {
        match (name.as_str(), field.as_str().map(str::parse::<When>)) {
            ("at" | "from" | "until" | "queued_at" | "last_attempt_at", Some(Ok(date @ When::Date(_)))) => {
                *field = serde_json::json!(date.date_as_midnight())
            }
            ("values", _) => {}
            _ => write_dates_as_midnight(field),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_date_has_the_digest_that_its_midnight_had_in_the_first_release() {
        let command = |at: &str| {
            serde_json::from_value::<Command>(json!({"request.complete": {"id": "WR-1", "at": at}}))
        };
        let midnight = command("2026-01-05T00:00").unwrap();
        assert_eq!(command("2026-01-05").unwrap().digest(&None), crate::digest(&(midnight, None::<Id>)));
    }
}
