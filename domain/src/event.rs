//! What the log holds. These shapes are the stored format: a field may be added, never changed.

use serde::{Deserialize, Serialize};

use crate::records::settings::{Outage, Settings};
use crate::records::{
    activity, annotation, ascription, asset, clock, condition, consequence, envelope, episode, evaluation,
    loss, message, named, observation, order, rejection, relationship, request, rule, security, shelf, state,
    state_type, token,
};
use crate::store::{Ledger, Stamp};
use crate::worker::TimerFired;
use crate::{Id, Kind, Ref, Time};

macro_rules! events {
    ($($name:literal => $variant:ident($payload:ty) $evolve:path, |$e:pat_param| $subject:expr;)+) => {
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

            pub(crate) fn evolve(&self, ledger: &mut Ledger) {
                match self { $(Event::$variant(event) => $evolve(ledger, event),)+ }
            }
        }
    };
}

events! {
    "site.configured" => SiteConfigured(Box<Settings>) Settings::configured, |_| None;
    "service.resumed" => ServiceResumed(Outage) Outage::ended, |_| None;
    "clock.corrected" => ClockCorrected(clock::ClockCorrection) clock::corrected, |_| None;
    "token.created" => TokenCreated(Box<token::TokenCreated>) token::created, |_| None;
    "token.revoked" => TokenRevoked(token::TokenRevoked) token::revoked, |_| None;
    "drop.noticed" => DropNoticed(loss::DropNoticed) loss::drop_noticed, |_| None;
    "drops.confirmed" => DropsConfirmed(loss::Drops) loss::drops_confirmed, |_| None;
    "history.lost" => HistoryLost(loss::HistoryLost) loss::history_lost, |_| None;
    "numbers.skipped" => NumbersSkipped(loss::NumbersSkipped) loss::numbers_skipped, |_| None;
    "timer.fired" => TimerFired(TimerFired) TimerFired::evolve, |e| e.timer.subject();
    "input.rejected" => InputRejected(Box<rejection::Rejection>) rejection::rejected, |e| Kind::Rejection.with(&e.id);
    "rules.applied" => RulesApplied(rule::Applied) rule::applied, |_| None;
    "rule.shelved" => RuleShelved(Box<shelf::Shelf>) shelf::shelved, |e| Kind::Shelf.with(&e.id);
    "rule.unshelved" => RuleUnshelved(shelf::Unshelved) shelf::unshelved, |e| e.shelves.first().map(|id| Kind::Shelf.with(id));
    "asset.registered" => AssetRegistered(Box<asset::Asset>) asset::registered, |e| Kind::Asset.with(&e.id);
    "item.registered" => ItemRegistered(Ref) named::registered, |e| e.clone();
    "asset.retired" => AssetRetired(Change) asset::retired, |e| Kind::Asset.with(&e.id);
    "observation.recorded" => ObservationRecorded(observation::Observation) observation::derived, |e| Kind::Observation.with(&e.id());
    "observation.assigned" => ObservationAssigned(Box<annotation::Assigned>) annotation::assigned, |e| e.record.clone();
    "observation.related" => ObservationsRelated(Box<relationship::Relationship>) relationship::related, |e| Kind::Relationship.with(&e.id);
    "observation.retracted" => ObservationRetracted(Change) observation::retracted, |e| Kind::Observation.with(&e.id);
    "consequence.recorded" => ConsequenceRecorded(Box<consequence::Consequence>) consequence::recorded, |e| Kind::Consequence.with(&e.id);
    "episode.fired" => EpisodeFired(Box<episode::Episode>) episode::fired, |e| Kind::Episode.with(&e.id);
    "episode.extended" => EpisodeExtended(episode::Extended) episode::extended, |e| Kind::Episode.with(&e.id);
    "episode.cleared" => EpisodeCleared(Change) episode::cleared, |e| Kind::Episode.with(&e.id);
    "episode.held" => EpisodeHeld(episode::Held) episode::held, |e| Kind::Episode.with(&e.id);
    "episode.attached" => EpisodeAttached(episode::Attached) episode::attached, |e| Kind::Episode.with(&e.id);
    "state_type.defined" => StateTypeDefined(state_type::StateType) state_type::defined, |e| Kind::StateType.with(&e.id);
    "state_type.related" => StateTypesRelated(Box<relationship::Relationship>) relationship::related, |e| Kind::Relationship.with(&e.id);
    "state_type.assigned" => StateTypeAssigned(Box<annotation::Assigned>) annotation::assigned, |e| e.record.clone();
    "state.observed" => StateObserved(Box<state::Observed>) state::observed, |e| Kind::State.with(&e.state.id);
    "state.ascribed" => StateAscribed(Box<ascription::Ascription>) ascription::ascribed, |e| Kind::Ascription.with(&e.id);
    "state.related" => StatesRelated(Box<relationship::Relationship>) relationship::related, |e| Kind::Relationship.with(&e.id);
    "state.transitioned" => StateTransitioned(Box<state::Transitioned>) state::transitioned, |e| Kind::State.with(&e.to.state.id);
    "state.ended" => StateEnded(Change) state::ended, |e| Kind::State.with(&e.id);
    "ascription.related" => AscriptionsRelated(Box<relationship::Relationship>) relationship::related, |e| Kind::Relationship.with(&e.id);
    "condition.defined" => ConditionDefined(Box<condition::Condition>) condition::defined, |e| Kind::Condition.with(&e.id);
    "evaluation.recorded" => EvaluationRecorded(Box<evaluation::Evaluation>) evaluation::recorded, |e| Kind::Evaluation.with(&e.id);
    "evaluation.assigned" => EvaluationAssigned(Box<annotation::Assigned>) annotation::assigned, |e| e.record.clone();
    "message.created" => MessageCreated(Box<message::Letter>) message::created, |e| Kind::Message.with(&e.id);
    "message.approved" => MessageApproved(Change) message::approved, |e| Kind::Message.with(&e.id);
    "message.queued" => MessageQueued(envelope::Queued) envelope::queued, |e| Kind::Message.with(&e.message);
    "message.acknowledged" => MessageAcknowledged(Change) message::acknowledged, |e| Kind::Message.with(&e.id);
    "message.withdrawn" => MessageWithdrawn(Change) message::withdrawn, |e| Kind::Message.with(&e.id);
    "message.related" => MessagesRelated(Box<relationship::Relationship>) relationship::related, |e| Kind::Relationship.with(&e.id);
    "message.tracked" => MessageTracked(message::TrackMessage) message::tracked, |e| Kind::Message.with(&e.id);
    "envelope.recorded" => EnvelopeRecorded(Box<envelope::RecordEnvelope>) envelope::recorded, |e| Kind::Envelope.with(&e.id);
    "delivery.attempted" => DeliveryAttempted(envelope::Attempt) envelope::attempted, |e| Kind::Envelope.with(&e.envelope);
    "request.raised" => RequestRaised(Box<request::Request>) request::raised, |e| Kind::Request.with(&e.id);
    "request.accepted" => RequestAccepted(Change) request::accepted, |e| Kind::Request.with(&e.id);
    "request.rejected" => RequestRejected(Change) request::rejected, |e| Kind::Request.with(&e.id);
    "request.cancelled" => RequestCancelled(Change) request::cancelled, |e| Kind::Request.with(&e.id);
    "request.completed" => RequestCompleted(Change) request::completed, |e| Kind::Request.with(&e.id);
    "request.escalated" => RequestEscalated(request::Escalated) request::escalated, |e| Kind::Request.with(&e.id);
    "request.verified" => RequestVerified(request::Verified) request::verified, |e| Kind::Request.with(&e.id);
    "request.flagged" => RequestFlagged(Change) request::flagged, |e| Kind::Request.with(&e.id);
    "order.issued" => OrderIssued(Box<order::WorkOrder>) order::issued, |e| Kind::Order.with(&e.id);
    "activity.recorded" => ActivityRecorded(Box<activity::Activity>) activity::recorded, |e| Kind::Activity.with(&e.id);
    "approval.assigned" => ApprovalAssigned(Box<annotation::Annotated>) annotation::annotated, |e| e.item.clone();
    "class.assigned" => ClassAssigned(Box<annotation::Annotated>) annotation::annotated, |e| e.item.clone();
    "date.assigned" => DateAssigned(Box<annotation::Annotated>) annotation::annotated, |e| e.item.clone();
    "party.assigned" => PartyAssigned(Box<annotation::Annotated>) annotation::annotated, |e| e.item.clone();
    "security.assigned" => SecurityAssigned(security::AssignSecurity) security::assigned, |e| e.item.clone();
}

impl Event {
    /// Whether a command's `security` has a record to go on.
    pub(crate) fn creates_record(&self) -> bool {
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

    /// Whether it says more than how the site was set up, so that a restore must not replace it.
    pub(crate) fn is_history(&self) -> bool {
        use Event::*;
        !matches!(self, SiteConfigured(_) | TokenCreated(_) | TokenRevoked(_) | ClockCorrected(_))
    }

    /// Whether only the rules worker can make this event, so that it is never a cause's input.
    pub(crate) fn is_derived_only(&self, imported: bool) -> bool {
        match self {
            Event::EvaluationRecorded(evaluation) => evaluation.rule.is_some() && !imported,
            Event::RequestRaised(request) => request.episodes > 0,
            Event::RequestEscalated(_) | Event::RequestVerified(_) | Event::RequestFlagged(_) => true,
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
    pub(crate) fn new(id: &Id, at: Time) -> Change {
        Change { id: id.clone(), at, note: None }
    }
}

pub(crate) fn is_false(flag: &bool) -> bool {
    !flag
}

/// One input event and every event derived from it. Each event takes the next position.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cause {
    pub recorded_at: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub by: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub actor: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<Id>,
    /// A hash of the command, kept when it has a key or chose its record's id, to know it again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub digest: Option<Id>,
    /// The classification of the record that `input` creates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub security: Option<Id>,
    #[serde(default, skip_serializing_if = "is_false")]
    pub quiet: bool,
    #[serde(default, skip_serializing_if = "is_false")]
    pub unjudged: bool,
    pub input: Event,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub derived: Vec<Event>,
}

impl Cause {
    pub(crate) fn new(recorded_at: Time, input: Event) -> Cause {
        Cause {
            recorded_at,
            by: None,
            actor: None,
            key: None,
            digest: None,
            security: None,
            quiet: false,
            unjudged: false,
            input,
            derived: Vec::new(),
        }
    }

    pub fn events(&self) -> impl Iterator<Item = &Event> {
        std::iter::once(&self.input).chain(&self.derived)
    }

    pub fn stamp(&self, position: u64) -> Stamp {
        Stamp { position, recorded_at: self.recorded_at, by: self.by.clone(), actor: self.actor.clone() }
    }
}
