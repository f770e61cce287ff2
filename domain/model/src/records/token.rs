//! Who was given access, and who lost it. The secrets and their hashes stay out of the log.

use serde::{Deserialize, Serialize};

use crate::{Id, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TokenCreated {
    pub name: Id,
    pub role: Id,
    pub clearance: Id,
    pub created_at: Time,
    pub expires_at: Option<Time>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TokenRevoked {
    pub name: Id,
    /// Distinguishes it from other tokens that have had the same name.
    pub created_at: Time,
    pub revoked_at: Time,
    /// It was the last, and an operator on the site's own machine revoked it, so no token is needed now.
    pub opens_site: bool,
}

/// Tokens change in the broker, also while the service is stopped, and the log is told afterwards.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum TokenChange {
    Created(TokenCreated),
    Revoked(TokenRevoked),
}
