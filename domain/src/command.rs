//! What can be asked of a site.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::desk::{Decision, Desk};
use crate::records::{
    activity, annotation, ascription, asset, condition, consequence, envelope, evaluation, loss, message,
    named, observation, order, rejection, relationship, request, rule, settings, shelf, state, state_type,
    token,
};
use crate::{Id, Kind, Ref, Time};

macro_rules! commands {
    ($($name:literal => $variant:ident($payload:ty) $decide:path,)+) => {
        /// Serde's form is `{"<type>": {…}}`. The wire puts `type` among the fields.
        #[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
        #[expect(clippy::large_enum_variant, reason = "nearly every command is a reading; a box would cost each an allocation")]
        pub enum Command {
            #[serde(rename = "observation.record")]
            RecordObservation(observation::RecordObservation),
            $(#[serde(rename = $name)] $variant(Box<$payload>),)+
        }

        impl Command {
            pub const TYPES: &[&str] = &["observation.record", $($name),+];

            pub fn type_name(&self) -> &'static str {
                match self {
                    Command::RecordObservation(_) => "observation.record",
                    $(Command::$variant(_) => $name,)+
                }
            }

            /// `newest` gives the time of the newest observation of an asset.
            pub(crate) fn decide(self, desk: &Desk, newest: impl Fn(&str) -> Option<Time>) -> Decision {
                match self {
                    Command::RecordObservation(command) => command.decide(desk, newest),
                    $(Command::$variant(command) => $decide(desk, *command),)+
                }
            }
        }
    };
}

commands! {
    "asset.register" => RegisterAsset(asset::RegisterAsset) asset::register,
    "asset.retire" => RetireAsset(asset::RetireAsset) asset::retire,
    "observation.assign" => AssignObservation(annotation::Assign) annotation::assign_observation,
    "observation.relate" => RelateObservations(relationship::RelateObservations) relationship::relate_observations,
    "observation.retract" => RetractObservation(observation::RetractObservation) observation::retract,
    "consequence.record" => RecordConsequence(consequence::RecordConsequence) consequence::record,
    "state_type.define" => DefineStateType(state_type::DefineStateType) state_type::define,
    "state_type.relate" => RelateStateTypes(relationship::RelateSets) relationship::relate_state_types,
    "state_type.assign" => AssignStateType(annotation::Assign) annotation::assign_state_type,
    "state.observe" => ObserveState(state::ObserveState) state::observe,
    "state.ascribe" => AscribeState(ascription::AscribeState) ascription::ascribe,
    "state.relate" => RelateStates(relationship::RelateSets) relationship::relate_states,
    "state.transition" => TransitionState(state::TransitionState) state::transition,
    "state.end" => EndState(state::EndState) state::end,
    "ascription.relate" => RelateAscriptions(relationship::RelateSets) relationship::relate_ascriptions,
    "condition.define" => DefineCondition(condition::DefineCondition) condition::define,
    "evaluation.record" => RecordEvaluation(evaluation::RecordEvaluation) evaluation::record,
    "evaluation.assign" => AssignEvaluation(annotation::Assign) annotation::assign_evaluation,
    "message.create" => CreateMessage(message::CreateMessage) message::create,
    "message.approve" => ApproveMessage(message::MoveMessage) message::approve,
    "message.send" => SendMessage(envelope::SendMessage) envelope::send,
    "message.acknowledge" => AcknowledgeMessage(message::MoveMessage) message::acknowledge,
    "message.withdraw" => WithdrawMessage(message::MoveMessage) message::withdraw,
    "message.relate" => RelateMessages(relationship::RelateMessages) relationship::relate_messages,
    "request.raise" => RaiseRequest(request::RaiseRequest) request::raise,
    "request.accept" => AcceptRequest(request::MoveRequest) request::accept,
    "request.reject" => RejectRequest(request::MoveRequest) request::reject,
    "request.cancel" => CancelRequest(request::MoveRequest) request::cancel,
    "request.complete" => CompleteRequest(request::MoveRequest) request::complete,
    "order.issue" => IssueOrder(order::IssueOrder) order::issue,
    "activity.record" => RecordActivity(activity::RecordActivity) activity::record,
    "rule.shelve" => ShelveRule(shelf::ShelveRule) shelf::shelve,
    "rule.unshelve" => UnshelveRule(shelf::UnshelveRule) shelf::unshelve,
    "approval.assign" => AssignApproval(annotation::AssignApproval) annotation::assign_approval,
    "class.assign" => AssignClass(annotation::AssignClass) annotation::assign_class,
    "date.assign" => AssignDate(annotation::AssignDate) annotation::assign_date,
    "party.assign" => AssignParty(annotation::AssignParty) annotation::assign_party,
    "security.assign" => AssignSecurity(crate::records::security::AssignSecurity) crate::records::security::assign,
    "item.register" => RegisterItem(Ref) named::register,
    "message.track" => TrackMessage(message::TrackMessage) message::track,
    "envelope.record" => RecordEnvelope(envelope::RecordEnvelope) envelope::record,
}

impl Command {
    /// The record that the command creates under an id of the sender's choice. Observations are
    /// told apart by their content instead.
    pub(crate) fn creates(&self) -> Option<Ref> {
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

/// A command with the fields that any command may carry.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Submission {
    pub command: Command,
    pub by: Option<Id>,
    pub key: Option<Id>,
    /// The classification of the record that the command creates.
    pub security: Option<Id>,
}

impl From<Command> for Submission {
    fn from(command: Command) -> Self {
        Submission { command, by: None, key: None, security: None }
    }
}

/// What the way in knows of a command, beyond what the command says.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Origin {
    pub actor: Option<Id>,
    /// None is no limit.
    pub clearance: Option<Id>,
    /// Old history: requests are raised, but nothing is sent out about them.
    pub quiet: bool,
    /// Records that another system has already judged: no rule runs on them.
    pub unjudged: bool,
}

/// What only the service itself, or its administrator, asks of a site.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Duty {
    Configure(settings::Settings),
    ApplyRules(rule::ApplyRules),
    RecordAttempt(envelope::Attempt),
    Reject(rejection::Rejection),
    Resume {
        down_since: Time,
    },
    /// Takes the log's time back to the present.
    CorrectClock,
    RecordToken(token::TokenChange),
    NoticeDrop {
        reason: String,
    },
    ConfirmDrops,
    RecordLostHistory(loss::HistoryLost),
    SkipNumbers(u32),
}
