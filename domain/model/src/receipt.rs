//! The answer to one command.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::text::excerpt;
use crate::{Id, Ref, words};

words!(Status { Accepted = "accepted", Duplicate = "duplicate", Refused = "refused" });

words!(
    /// Why a command or query was refused. Only `busy` and `unavailable` are worth sending again.
    ///
    /// `future_time` and `too_large` are past a limit. `not_found` is a reference that points nowhere, or
    /// above the caller's clearance. `id_taken`, `key_reused`, `cycle`, `forbidden_move` and `not_empty`
    /// conflict with what is recorded. `unauthenticated` (401) means that there is no valid token, and
    /// `forbidden` (403) that its role is too low.
    ///
    /// Nothing that was refused as `busy` is stored. After `unavailable` or a timeout, the command may have
    /// been stored all the same.
    Code {
        InvalidJson = "invalid_json",
        UnknownType = "unknown_type",
        UnknownField = "unknown_field",
        MissingField = "missing_field",
        InvalidValue = "invalid_value",
        InvalidTime = "invalid_time",
        FutureTime = "future_time",
        TooLarge = "too_large",
        NotFound = "not_found",
        IdTaken = "id_taken",
        KeyReused = "key_reused",
        Cycle = "cycle",
        ForbiddenMove = "forbidden_move",
        InvalidRules = "invalid_rules",
        NotEmpty = "not_empty",
        Unauthenticated = "unauthenticated",
        Forbidden = "forbidden",
        Busy = "busy",
        Unavailable = "unavailable",
    }
);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    pub code: Code,
    pub message: String,
}

impl Code {
    pub fn because(self, message: impl Into<String>) -> Refusal {
        Refusal { code: self, message: message.into() }
    }

    pub fn is_passing(self) -> bool {
        matches!(self, Code::Busy | Code::Unavailable)
    }
}

impl Refusal {
    pub fn not_found(item: &Ref) -> Refusal {
        let (kind, id) = (item.kind, excerpt(&item.id));
        Code::NotFound.because(format!("there is no {kind} `{id}`; name one of the site's {}", kind.plural()))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Receipt {
    pub status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<Id>,
    /// The place of the command's event in the log.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Refusal>,
}

impl Receipt {
    pub fn accepted(id: Option<Id>, position: u64) -> Receipt {
        Receipt { status: Status::Accepted, id, position: Some(position), error: None }
    }
}

impl From<Refusal> for Receipt {
    fn from(refusal: Refusal) -> Self {
        Receipt { status: Status::Refused, id: None, position: None, error: Some(refusal) }
    }
}

/// Why a command makes no event.
pub enum Declined {
    Duplicate(Option<Id>),
    Refused(Refusal),
}

impl Declined {
    pub fn duplicate(id: &Id) -> Declined {
        Declined::Duplicate(Some(id.clone()))
    }
}

impl From<Refusal> for Declined {
    fn from(refusal: Refusal) -> Self {
        Declined::Refused(refusal)
    }
}

impl From<Declined> for Receipt {
    fn from(declined: Declined) -> Self {
        match declined {
            Declined::Duplicate(id) => Receipt { status: Status::Duplicate, id, position: None, error: None },
            Declined::Refused(refusal) => refusal.into(),
        }
    }
}
