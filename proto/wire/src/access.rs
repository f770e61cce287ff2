//! Roles, and the tokens that carry them.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::{Code, Commands, Id, ParsedCommand, Span, Time};

/// Each role may do all that the one before may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum AccessRole {
    Viewer,
    Reporter,
    Technician,
    Planner,
    Admin,
}

const NAMES: [&str; 5] = ["viewer", "reporter", "technician", "planner", "admin"];

/// Saying what was seen.
const REPORTS: [&str; 9] = [
    "observation.record",
    "observation.assign",
    "observation.relate",
    "state.observe",
    "state.ascribe",
    "evaluation.record",
    "evaluation.assign",
    "activity.record",
    "message.acknowledge",
];

/// Saying what was done. Every other command decides something, and is a planner's.
const WORK_DONE: [&str; 3] = ["request.comment", "request.complete", "order.complete"];

impl AccessRole {
    pub fn needed_for(command_type: &str) -> AccessRole {
        match command_type {
            report if REPORTS.contains(&report) => AccessRole::Reporter,
            work if WORK_DONE.contains(&work) => AccessRole::Technician,
            _ => AccessRole::Planner,
        }
    }

    pub fn require(self, needed: AccessRole, what: &str) -> Result<(), techlog_model::Refusal> {
        if self >= needed {
            return Ok(());
        }
        Err(Code::Forbidden.because(format!("{what} needs the role {needed}, and this caller has {self}")))
    }

    /// Refuses the commands that this role may not give.
    pub fn permit(self, commands: Commands) -> Commands {
        let permit = |parsed: ParsedCommand| {
            let name = parsed.as_ref().map_err(Clone::clone)?.command.type_name();
            self.require(AccessRole::needed_for(name), name).and(parsed)
        };
        match self {
            AccessRole::Viewer => commands.into_parsed().map(permit).collect(),
            AccessRole::Reporter | AccessRole::Technician => commands.map_others(permit),
            AccessRole::Planner | AccessRole::Admin => commands,
        }
    }
}

impl fmt::Display for AccessRole {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(NAMES[*self as usize])
    }
}

impl FromStr for AccessRole {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        serde_json::from_value(text.into()).map_err(|_| format!("the roles are {}", NAMES.join(", ")))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewToken {
    pub name: Id,
    pub role: AccessRole,
    /// The default is the highest level for an admin, and the lowest for any other role.
    pub clearance: Option<Id>,
    /// How long it works, such as `90d`. The default is for ever.
    pub expires_in: Option<Span>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Token {
    pub name: Id,
    pub role: AccessRole,
    pub clearance: Id,
    pub created_at: Time,
    /// Null if it never expires.
    pub expires_at: Option<Time>,
    /// The secret, given only when it is created.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewSignInCode {
    /// Of the token that it gives.
    pub name: Id,
    pub role: AccessRole,
    /// The default is the highest level for an admin, and the lowest for any other role.
    pub clearance: Option<Id>,
    /// How long the token works once the code is used, such as `90d`. The default is for ever.
    pub expires_in: Option<Span>,
    /// How long the code can be used: `15m` by default, and at most `7d`.
    pub valid_for: Option<Span>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SignInCode {
    pub name: Id,
    pub role: AccessRole,
    pub clearance: Id,
    pub valid_until: Time,
    /// Whether a token has this name. It ends when the code is used.
    pub replaces: bool,
    /// The address to sign in at, with the secret as its `code`. It is given only when the code is made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Redemption {
    pub code: String,
}
