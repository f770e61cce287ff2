//! What the log holds. These shapes are the stored format: a field may be added, never changed.

use serde::{Deserialize, Serialize};

use crate::records::settings::{Outage, Settings};
use crate::records::timer::TimerFired;
use crate::records::{
    activity, annotation, ascription, asset, clock, comment, condition, consequence, destination, envelope,
    episode, evaluation, loss, message, observation, order, photo, property, rejection, relationship,
    reminder, request, revision, rule, security, shelf, state, state_type, token,
};
use crate::{Id, Kind, Ref, Time};

macro_rules! events {
    ($($name:literal => $variant:ident($payload:ty) |$e:pat_param| $subject:expr;)+) => {
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        pub enum Event {
            $(#[serde(rename = $name)] $variant($payload),)+
        }

        impl Event {
            pub const TYPES: &[&str] = &[$($name),+];

            pub fn type_name(&self) -> &'static str {
                match self { $(Event::$variant(_) => $name,)+ }
            }

            /// The record that the event creates or is chiefly about.
            pub fn subject(&self) -> Option<Ref> {
                match self { $(Event::$variant($e) => $subject.into(),)+ }
            }
        }
    };
}

events! {
    "site.configured" => SiteConfigured(Box<Settings>) |_| None;
    "service.resumed" => ServiceResumed(Outage) |_| None;
    "clock.corrected" => ClockCorrected(clock::ClockCorrection) |_| None;
    "token.created" => TokenCreated(Box<token::TokenCreated>) |_| None;
    "token.revoked" => TokenRevoked(token::TokenRevoked) |_| None;
    "drop.noticed" => DropNoticed(loss::DropNoticed) |_| None;
    "drops.confirmed" => DropsConfirmed(loss::Drops) |_| None;
    "history.lost" => HistoryLost(loss::HistoryLost) |_| None;
    "numbers.skipped" => NumbersSkipped(loss::NumbersSkipped) |_| None;
    "timer.fired" => TimerFired(TimerFired) |e| e.timer.subject();
    "history.revised" => HistoryRevised(episode::HistoryRevised) |e| e.asset.as_ref().map(|id| Kind::Asset.with(id));
    "input.rejected" => InputRejected(Box<rejection::Rejection>) |e| Kind::Rejection.with(&e.id);
    "rules.applied" => RulesApplied(rule::AppliedRules) |_| None;
    "rule.shelved" => RuleShelved(Box<shelf::Shelf>) |e| Kind::Shelf.with(&e.id);
    "rule.unshelved" => RuleUnshelved(shelf::Unshelved) |e| e.shelves.first().map(|id| Kind::Shelf.with(id));
    "asset.registered" => AssetRegistered(Box<asset::AssetRegistered>) |e| Kind::Asset.with(&e.id);
    "item.registered" => ItemRegistered(Ref) |e| e.clone();
    "asset.retired" => AssetRetired(Change) |e| Kind::Asset.with(&e.id);
    "asset.reinstated" => AssetReinstated(Change) |e| Kind::Asset.with(&e.id);
    "asset.rebaselined" => AssetRebaselined(Change) |e| Kind::Asset.with(&e.id);
    "model.registered" => ModelRegistered(Box<property::ModelRegistered>) |e| Kind::Model.with(&e.id);
    "observation.recorded" => ObservationRecorded(observation::Observation) |e| Kind::Observation.with(&e.id());
    "observation.assigned" => ObservationAssigned(Box<annotation::AssignedToItem>) |e| e.record.clone();
    "observation.related" => ObservationsRelated(Box<relationship::Relationship>) |e| Kind::Relationship.with(&e.id);
    "observation.composed" => ObservationsComposed(Box<relationship::Relationship>) |e| Kind::Relationship.with(&e.id);
    "observation.retracted" => ObservationRetracted(Change) |e| Kind::Observation.with(&e.id);
    "observation.dismissed" => ObservationDismissed(Change) |e| Kind::Observation.with(&e.id);
    "consequence.recorded" => ConsequenceRecorded(Box<consequence::Consequence>) |e| Kind::Consequence.with(&e.id);
    "episode.fired" => EpisodeFired(Box<episode::Episode>) |e| Kind::Episode.with(&e.id);
    "episode.extended" => EpisodeExtended(episode::Extended) |e| Kind::Episode.with(&e.id);
    "episode.cleared" => EpisodeCleared(Change) |e| Kind::Episode.with(&e.id);
    "episode.held" => EpisodeHeld(episode::Held) |e| Kind::Episode.with(&e.id);
    "episode.attached" => EpisodeAttached(episode::Attached) |e| Kind::Episode.with(&e.id);
    "episode.revised" => EpisodeRevised(Box<episode::Revised>) |e| Kind::Episode.with(&e.id);
    "episode.withdrawn" => EpisodeWithdrawn(Change) |e| Kind::Episode.with(&e.id);
    "revision.applied" => RevisionRecorded(Box<revision::Revision>) |e| e.item.clone();
    "state_type.defined" => StateTypeDefined(state_type::StateType) |e| Kind::StateType.with(&e.id);
    "state_type.related" => StateTypesRelated(Box<relationship::Relationship>) |e| Kind::Relationship.with(&e.id);
    "state_type.assigned" => StateTypeAssigned(Box<annotation::AssignedToItem>) |e| e.record.clone();
    "state.observed" => StateObserved(Box<state::Observed>) |e| Kind::State.with(&e.state.id);
    "state.ascribed" => StateAscribed(Box<ascription::Ascription>) |e| Kind::Ascription.with(&e.id);
    "state.related" => StatesRelated(Box<relationship::Relationship>) |e| Kind::Relationship.with(&e.id);
    "state.transitioned" => StateTransitioned(Box<state::Transitioned>) |e| Kind::State.with(&e.to.state.id);
    "state.ended" => StateEnded(Change) |e| Kind::State.with(&e.id);
    "ascription.related" => AscriptionsRelated(Box<relationship::Relationship>) |e| Kind::Relationship.with(&e.id);
    "condition.defined" => ConditionDefined(Box<condition::Condition>) |e| Kind::Condition.with(&e.id);
    "evaluation.recorded" => EvaluationRecorded(Box<evaluation::Evaluation>) |e| Kind::Evaluation.with(&e.id);
    "evaluation.assigned" => EvaluationAssigned(Box<annotation::AssignedToItem>) |e| e.record.clone();
    "message.created" => MessageCreated(Box<message::Letter>) |e| Kind::Message.with(&e.id);
    "message.approved" => MessageApproved(Box<message::Approved>) |e| Kind::Message.with(&e.change.id);
    "message.queued" => MessageQueued(envelope::Queued) |e| Kind::Message.with(&e.message);
    "message.acknowledged" => MessageAcknowledged(Change) |e| Kind::Message.with(&e.id);
    "message.withdrawn" => MessageWithdrawn(Change) |e| Kind::Message.with(&e.id);
    "message.related" => MessagesRelated(Box<relationship::Relationship>) |e| Kind::Relationship.with(&e.id);
    "message.tracked" => MessageTracked(message::TrackMessage) |e| Kind::Message.with(&e.id);
    "envelope.recorded" => EnvelopeRecorded(Box<envelope::RecordEnvelope>) |e| Kind::Envelope.with(&e.id);
    "delivery.attempted" => DeliveryAttempted(Box<envelope::Attempt>) |e| Kind::Envelope.with(&e.envelope);
    "destination.retried" => DestinationRetried(destination::DestinationName) |_| None;
    "request.raised" => RequestRaised(Box<request::Request>) |e| Kind::Request.with(&e.id);
    "request.accepted" => RequestAccepted(Change) |e| Kind::Request.with(&e.id);
    "request.rejected" => RequestRejected(Change) |e| Kind::Request.with(&e.id);
    "request.cancelled" => RequestCancelled(Change) |e| Kind::Request.with(&e.id);
    "request.completed" => RequestCompleted(Box<request::Completed>) |e| Kind::Request.with(&e.change.id);
    "request.credited" => RequestCredited(Box<request::Credited>) |e| Kind::Request.with(&e.id);
    "request.reopened" => RequestReopened(Change) |e| Kind::Request.with(&e.id);
    "request.escalated" => RequestEscalated(request::Escalated) |e| Kind::Request.with(&e.id);
    "request.verified" => RequestVerified(request::Verified) |e| Kind::Request.with(&e.id);
    "request.flagged" => RequestFlagged(Change) |e| Kind::Request.with(&e.id);
    "request.revised" => RequestRevised(request::RepeatRevised) |e| Kind::Request.with(&e.id);
    "request.assigned" => RequestAssigned(Box<request::RequestAssigned>) |e| Kind::Request.with(&e.id);
    "request.prioritised" => RequestPrioritised(request::Prioritised) |e| Kind::Request.with(&e.id);
    "request.commented" => RequestCommented(Box<comment::Commented>) |e| Kind::Request.with(&e.id);
    "request.reminded" => RequestReminded(Box<reminder::Reminded>) |e| Kind::Request.with(&e.id);
    "order.extended" => OrderExtended(Box<order::OrderExtended>) |e| Kind::Order.with(&e.id);
    "order.issued" => OrderIssued(Box<order::WorkOrder>) |e| Kind::Order.with(&e.id);
    "order.completed" => OrderCompleted(Box<order::OrderCompleted>) |e| Kind::Order.with(&e.completed.change.id);
    "activity.recorded" => ActivityRecorded(Box<activity::Activity>) |e| Kind::Activity.with(&e.id);
    "photo.recorded" => PhotoRecorded(Box<photo::Photo>) |e| Kind::Photo.with(&e.id);
    "photo.removed" => PhotoRemoved(Change) |e| Kind::Photo.with(&e.id);
    "approval.assigned" => ApprovalAssigned(Box<annotation::Annotated>) |e| e.item.clone();
    "class.assigned" => ClassAssigned(Box<annotation::Annotated>) |e| e.item.clone();
    "date.assigned" => DateAssigned(Box<annotation::Annotated>) |e| e.item.clone();
    "party.assigned" => PartyAssigned(Box<annotation::Annotated>) |e| e.item.clone();
    "security.assigned" => SecurityAssigned(security::AssignSecurity) |e| e.item.clone();
}

impl Event {
    /// Whether the event creates a record, which a command's `security` can then classify.
    pub fn creates_record(&self) -> bool {
        let verb = self.type_name().rsplit('.').next().unwrap_or_default();
        [
            "registered",
            "recorded",
            "related",
            "defined",
            "observed",
            "ascribed",
            "transitioned",
            "created",
            "raised",
            "issued",
            "shelved",
        ]
        .contains(&verb)
    }

    /// The ids of the records that the event creates, for the kinds whose ids can be generated.
    pub fn created(&self) -> [Option<(Kind, &Id)>; 2] {
        fn with_ascription(observed: &state::Observed) -> [Option<(Kind, &Id)>; 2] {
            let ascription =
                observed.ascription.as_ref().map(|ascription| (Kind::Ascription, &ascription.id));
            [Some((Kind::State, &observed.state.id)), ascription]
        }
        let created = match self {
            Event::StateObserved(observed) => return with_ascription(observed),
            Event::StateTransitioned(transitioned) => return with_ascription(&transitioned.to),
            Event::EvaluationRecorded(record) => (Kind::Evaluation, &record.id),
            Event::EpisodeFired(record) => (Kind::Episode, &record.id),
            Event::ConsequenceRecorded(record) => (Kind::Consequence, &record.id),
            Event::RequestRaised(record) => (Kind::Request, &record.id),
            Event::MessageCreated(record) => (Kind::Message, &record.id),
            Event::MessageQueued(queued) => (Kind::Envelope, &queued.envelope),
            Event::EnvelopeRecorded(record) => (Kind::Envelope, &record.id),
            Event::StateAscribed(record) => (Kind::Ascription, &record.id),
            Event::ConditionDefined(record) => (Kind::Condition, &record.id),
            Event::OrderIssued(record) => (Kind::Order, &record.id),
            Event::ActivityRecorded(record) => (Kind::Activity, &record.id),
            Event::RuleShelved(record) => (Kind::Shelf, &record.id),
            Event::InputRejected(record) => (Kind::Rejection, &record.id),
            Event::PhotoRecorded(record) => (Kind::Photo, &record.id),
            Event::ObservationsComposed(_) => return [None, None],
            other => return [other.relationship().map(|link| (Kind::Relationship, &link.id)), None],
        };
        [Some(created), None]
    }

    /// The relationship that the event creates, or turns into a composition.
    pub fn relationship(&self) -> Option<&relationship::Relationship> {
        match self {
            Event::ObservationsRelated(link)
            | Event::ObservationsComposed(link)
            | Event::StateTypesRelated(link)
            | Event::StatesRelated(link)
            | Event::AscriptionsRelated(link)
            | Event::MessagesRelated(link) => Some(link),
            _ => None,
        }
    }

    /// The note that it adds, and the record that takes it.
    pub fn annotation(&self) -> Option<annotation::Annotated> {
        match self {
            Event::ObservationAssigned(assigned)
            | Event::StateTypeAssigned(assigned)
            | Event::EvaluationAssigned(assigned) => {
                let note = annotation::Note::Assignment(assigned.to.clone());
                Some(annotation::Annotated { item: assigned.record.clone(), note })
            }
            Event::ApprovalAssigned(annotated)
            | Event::ClassAssigned(annotated)
            | Event::DateAssigned(annotated)
            | Event::PartyAssigned(annotated) => Some((**annotated).clone()),
            Event::MessageApproved(approved) => {
                let note = annotation::Note::Approval(approved.approval.clone()?);
                Some(annotation::Annotated { item: self.subject()?, note })
            }
            _ => None,
        }
    }

    /// Whether it says more than how the site was set up, so that a restore must not replace it.
    pub fn is_history(&self) -> bool {
        use Event::*;
        !matches!(self, SiteConfigured(_) | TokenCreated(_) | TokenRevoked(_) | ClockCorrected(_))
    }

    /// Whether only the rules worker can make this event, so that it is never a cause's input.
    pub fn is_derived_only(&self, imported: bool) -> bool {
        match self {
            Event::EvaluationRecorded(evaluation) => evaluation.rule.is_some() && !imported,
            Event::RequestRaised(request) => request.episodes > 0,
            Event::RequestEscalated(_)
            | Event::RequestVerified(_)
            | Event::RequestFlagged(_)
            | Event::RequestRevised(_)
            | Event::RequestReminded(_)
            | Event::OrderExtended(_) => true,
            Event::OrderIssued(order) => order.destination.is_some() && !imported,
            Event::ObservationRecorded(_) => false,
            other => other.type_name().starts_with("episode."),
        }
    }
}

/// Something happened to the record `id`. The event's name says what.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub id: Id,
    pub at: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
}

impl Change {
    pub fn new(id: &Id, at: Time) -> Change {
        Change { id: id.clone(), at, note: None }
    }
}

pub fn is_false(flag: &bool) -> bool {
    !flag
}
