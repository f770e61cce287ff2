//! What can be said of any record: approvals, classes, dates, parties, and assignments to items.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::records::named::Party;
use crate::{Id, Ref, Time, When};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Approval {
    pub status: Id,
    pub approver: Party,
    pub at: Time,
    pub purpose: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct DateInRole {
    pub role: Id,
    /// A date such as `2026-01-05`, or a time.
    pub date: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PartyInRole {
    pub role: Id,
    pub person: Option<Id>,
    pub organisation: Option<Id>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Assignment {
    pub item: Ref,
    pub role: Id,
    /// A description of the role.
    pub description: Option<String>,
    pub classes: Vec<Id>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Note {
    Approval(Approval),
    Class(Id),
    Date(DateInRole),
    Party(PartyInRole),
    Assignment(Assignment),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Annotated {
    pub item: Ref,
    pub note: Note,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AssignedToItem {
    pub record: Ref,
    pub to: Assignment,
}

/// Assigns the observation, state type or evaluation `id` to an item.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Assign {
    pub id: Id,
    pub item: Ref,
    pub role: Option<Id>,
    /// A description of the role.
    pub description: Option<String>,
    #[serde(default)]
    pub classes: Vec<Id>,
}

/// Records an approval of any record. On a draft message, the status `approved` is `message.approve`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssignApproval {
    pub item: Ref,
    pub status: Id,
    pub approver: Party,
    pub at: Option<When>,
    pub purpose: Option<String>,
}

/// Gives any record a class. On a link between observations, `is composed of` makes `relating` a member.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssignClass {
    pub item: Ref,
    /// Text, or a URI in a reference library.
    pub class: Id,
}

/// Gives any record a date in a role.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssignDate {
    pub item: Ref,
    pub role: Id,
    /// A date or a time.
    pub date: String,
}

/// Gives a person, an organisation or both a role on any record.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AssignParty {
    pub item: Ref,
    pub role: Id,
    pub person: Option<Id>,
    #[serde(alias = "organization")]
    pub organisation: Option<Id>,
}

impl Note {
    pub fn items(&self) -> Vec<Ref> {
        match self {
            Note::Approval(approval) => approval.approver.items().collect(),
            Note::Party(PartyInRole { person, organisation, .. }) => {
                Party { person: person.clone(), organisation: organisation.clone() }.items().collect()
            }
            Note::Assignment(assignment) => vec![assignment.item.clone()],
            Note::Class(_) | Note::Date(_) => Vec::new(),
        }
    }
}
