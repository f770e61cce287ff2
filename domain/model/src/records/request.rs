//! Work requests and their life cycle.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

use crate::event::is_false;
use crate::records::fault::Fault;
use crate::records::reminder::Reminder;
use crate::text::{excerpt, folded};
use crate::{Change, Code, Id, Kind, Record, Ref, Refusal, Time, When, words};

words!(RequestStatus {
    Open = "open",
    Accepted = "accepted",
    Ordered = "ordered",
    Completed = "completed",
    Rejected = "rejected",
    Cancelled = "cancelled",
});

words!(Outcome { Watching = "watching", Effective = "effective", Ineffective = "ineffective" });

words!(#[derive(Default)] Priority { Low = "low", #[default] Normal = "normal", High = "high", Urgent = "urgent" });

impl RequestStatus {
    /// A person has said that the work is not to be done.
    pub fn is_dismissed(self) -> bool {
        matches!(self, RequestStatus::Rejected | RequestStatus::Cancelled)
    }

    pub fn is_unfinished(self) -> bool {
        self <= RequestStatus::Ordered
    }

    pub fn can_become(self, next: RequestStatus) -> bool {
        self.is_unfinished() && next > self
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Request {
    pub id: Id,
    pub rule: Option<Id>,
    pub group: Option<Id>,
    /// Null for a request to change a design.
    pub asset: Option<Id>,
    pub model: Option<Id>,
    pub class: Option<Id>,
    pub title: String,
    pub description: Option<String>,
    pub priority: Priority,
    pub status: RequestStatus,
    pub raised_at: Time,
    /// When it was completed, rejected or cancelled.
    pub finished_at: Option<Time>,
    pub note: Option<String>,
    pub episodes: u64,
    pub repeat_of: Option<Id>,
    pub outcome: Option<Outcome>,
    /// All of its evidence is retracted or withdrawn, so a person should consider cancelling it.
    pub evidence_retracted: bool,
    /// It is unfinished and its asset is retired, so a person should consider cancelling it.
    #[serde(default, skip_serializing_if = "is_false")]
    pub asset_retired: bool,
    /// A person or a team.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub assignee: Option<Id>,
    /// When the work is to be done by. A service that is raised ahead of its day begins with that day.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub due: Option<Time>,
    /// What was found to be wrong.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure_code: Option<Id>,
    /// Work that no fault called for, which the reliability figures leave out.
    #[serde(default, skip_serializing_if = "is_false")]
    pub planned: bool,
    /// The report that a person raised it on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub observation: Option<Id>,
    /// The reminders given since it was raised or reopened. A change of due date drops those for being
    /// overdue.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reminders: Vec<Reminder>,
    /// False for old history, about which nothing is sent out until it is assigned.
    pub notify: bool,
    /// When its raising or reopening was recorded, which late data does not move. The views fill this in.
    #[serde(skip)]
    pub waiting_since: Time,
    /// The priority that its rules had given it, if a person has changed that since. The views fill this in.
    #[serde(skip)]
    pub overruled: Option<Priority>,
    /// Whether a person has assigned it, changed its priority or commented on it. The views fill this in.
    #[serde(skip)]
    pub attended: bool,
    /// Whether the rules worker raised it, and not a person. The views fill this in.
    #[serde(skip)]
    pub raised_by_rule: bool,
}

pub fn subject(asset: &Option<Id>, model: &Option<Id>) -> Option<Ref> {
    asset.as_ref().map(|id| Kind::Asset.with(id)).or_else(|| model.as_ref().map(|id| Kind::Model.with(id)))
}

impl Request {
    /// Whether a rule raised it on episodes that have all been withdrawn since.
    pub fn is_groundless(&self) -> bool {
        self.raised_by_rule && self.episodes == 0
    }

    /// Whether a person should consider cancelling it.
    pub fn is_flagged(&self) -> bool {
        self.status.is_unfinished() && (self.evidence_retracted || self.asset_retired)
    }

    pub fn is_overdue(&self, now: Time) -> bool {
        self.status.is_unfinished() && self.due.is_some_and(|due| due <= now)
    }

    /// Names are typed by hand, so their case does not count.
    pub fn is_assigned_to(&self, name: &str) -> bool {
        self.assignee.as_ref().is_some_and(|assignee| folded(assignee) == folded(name))
    }

    /// Whether it was cancelled after losing all its episodes. Figures and backtests leave such a request
    /// out.
    pub fn is_withdrawn_with_its_episodes(&self) -> bool {
        self.is_groundless() && self.status == RequestStatus::Cancelled
    }

    pub fn subject(&self) -> Option<Ref> {
        subject(&self.asset, &self.model)
    }

    /// The faults that it is filed under: its group's, and also its rule's, so that it is still found after
    /// the rule's group changes.
    pub fn faults(&self) -> Vec<Fault> {
        let (Some(rule), Some(subject)) = (&self.rule, self.subject()) else { return Vec::new() };
        let groups = self.group.iter().map(Some).chain([None]);
        groups.map(|group| Fault::new(rule, group, &subject, self.class.as_ref())).collect()
    }

    pub fn check_move(&self, next: RequestStatus) -> Result<(), Refusal> {
        if self.status.can_become(next) {
            return Ok(());
        }
        let open: Vec<&str> =
            RequestStatus::ALL.iter().filter(|s| self.status.can_become(**s)).map(|s| s.as_str()).collect();
        let allowed = match open.is_empty() {
            true => "raise a new request, or reopen this one if that was a mistake".into(),
            false => format!("it can only become {}", open.join(", ")),
        };
        Err(Code::ForbiddenMove.because(format!(
            "the request `{}` is {}; {allowed}",
            excerpt(&self.id),
            self.status
        )))
    }
}

impl Record for Request {
    const KIND: Kind = Kind::Request;

    fn id(&self) -> &Id {
        &self.id
    }

    fn sources(&self) -> Vec<Ref> {
        let rule = self.rule.iter().map(|rule| Kind::Rule.with(rule));
        let report = self.observation.iter().map(|id| Kind::Observation.with(id));
        self.subject().into_iter().chain(rule).chain(report).collect()
    }

    fn time(&self) -> Option<Time> {
        Some(self.raised_at)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Escalated {
    pub id: Id,
    pub priority: Priority,
}

/// Changes who is to do a request, or by when. A field that is left out stays, and null takes it away.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssignRequest {
    pub id: Id,
    /// A person or a team.
    #[serde(
        default,
        alias = "assignee",
        deserialize_with = "given",
        skip_serializing_if = "Option::is_none"
    )]
    pub to: Option<Option<Id>>,
    /// A date with no time means the end of that day.
    #[serde(default, deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    pub due: Option<Option<When>>,
}

/// Tells a null from a field that is left out.
fn given<'de, T: Deserialize<'de>, D: Deserializer<'de>>(field: D) -> Result<Option<T>, D::Error> {
    T::deserialize(field).map(Some)
}

/// The assignee and the due date after the change, whichever of them it touched.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RequestAssigned {
    pub id: Id,
    pub assignee: Option<Id>,
    pub due: Option<Time>,
}

/// Changes a request's priority. A rule that fires again does not take a lower one back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Prioritised {
    pub id: Id,
    pub priority: Priority,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Verified {
    pub id: Id,
    pub outcome: Outcome,
    pub at: Time,
}

/// A revision changed whether the request repeats an earlier repair.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RepeatRevised {
    pub id: Id,
    pub repeat_of: Option<Id>,
}

/// Raises a request by hand: a repair of an `asset`, or a change to the design of a `model`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RaiseRequest {
    /// For a request that another system numbered. The default is the next `WR-` number.
    pub id: Option<Id>,
    pub asset: Option<Id>,
    pub model: Option<Id>,
    pub title: String,
    pub description: Option<String>,
    #[serde(default)]
    pub priority: Priority,
    pub at: Option<When>,
    /// Makes it this rule's request, so that the rule raises no second one for the same fault.
    pub rule: Option<Id>,
    /// The rule's group.
    pub group: Option<Id>,
    /// The kind of fault.
    pub class: Option<Id>,
    /// The earlier request whose fix did not hold.
    pub repeat_of: Option<Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure_code: Option<Id>,
    /// Work that no fault called for, such as an inspection. The reliability figures leave it out.
    #[serde(default, skip_serializing_if = "is_false")]
    pub planned: bool,
    /// The report that calls for it, which is then answered. Its asset or model is the default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observation: Option<Id>,
    /// How it ended in another system. Needs `rules=false`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finished: Option<Finished>,
    /// Whom another system had given it to. Needs `rules=false`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub assignee: Option<Id>,
    /// When it was due there. Needs `rules=false`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub due: Option<When>,
}

/// How a request ended.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Finished {
    /// It must be a status that ends a request.
    pub status: RequestStatus,
    pub at: Option<When>,
    pub note: Option<String>,
    pub outcome: Option<Outcome>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MoveRequest {
    pub id: Id,
    pub at: Option<When>,
    #[serde(alias = "reason")]
    pub note: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CompleteRequest {
    pub id: Id,
    /// A date with no time means the end of that day.
    pub at: Option<When>,
    #[serde(alias = "reason")]
    pub note: Option<String>,
    /// What was found to be wrong.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure_code: Option<Id>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Completed {
    #[serde(flatten)]
    pub change: Change,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure_code: Option<Id>,
}

/// Makes a request of no rule a service of an `every` rule. The next is counted from the latest completion,
/// and none is raised while this one is unfinished.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CreditRequest {
    pub id: Id,
    pub rule: Id,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Credited {
    pub id: Id,
    pub rule: Id,
    /// The group that the rule's requests belong to.
    pub group: Option<Id>,
}

impl RaiseRequest {
    pub fn raised(self, id: Id, at: Time) -> Request {
        Request {
            id,
            rule: self.rule,
            group: self.group,
            asset: self.asset,
            model: self.model,
            class: self.class,
            title: self.title,
            description: self.description,
            priority: self.priority,
            status: RequestStatus::Open,
            raised_at: at,
            finished_at: None,
            note: None,
            episodes: 0,
            repeat_of: self.repeat_of,
            outcome: None,
            evidence_retracted: false,
            asset_retired: false,
            assignee: self.assignee,
            due: None,
            failure_code: self.failure_code,
            planned: self.planned,
            observation: self.observation,
            reminders: Vec::new(),
            notify: true,
            waiting_since: Time::default(),
            overruled: None,
            attended: false,
            raised_by_rule: false,
        }
    }
}
