//! Who was given access, and who lost it. The secrets and their hashes stay out of the log.

use serde::{Deserialize, Serialize};

use crate::desk::{Decision, Desk};
use crate::receipt::Declined;
use crate::store::{Key, Ledger, Table, View};
use crate::{Event, Id, Time};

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
    /// Tells it from other tokens that have had its name.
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

fn key(name: &Id, created_at: Time, revoked: bool) -> Key {
    Table::TokenChange.key().text(name).time(created_at).byte(revoked.into())
}

impl TokenChange {
    pub fn is_recorded(&self, view: &dyn View) -> bool {
        let key = match self {
            TokenChange::Created(token) => key(&token.name, token.created_at, false),
            TokenChange::Revoked(token) => key(&token.name, token.created_at, true),
        };
        view.get(&key).is_some()
    }
}

pub fn is_revoked(view: &dyn View, name: &Id, created_at: Time) -> bool {
    view.get(&key(name, created_at, true)).is_some()
}

pub(crate) fn record(desk: &Desk, change: TokenChange) -> Decision {
    match change {
        _ if change.is_recorded(desk.view) => Err(Declined::Duplicate(None)),
        TokenChange::Created(token) => Ok(Event::TokenCreated(token.into())),
        TokenChange::Revoked(token) => Ok(Event::TokenRevoked(token)),
    }
}

pub(crate) fn created(ledger: &mut Ledger, token: &TokenCreated) {
    ledger.set(key(&token.name, token.created_at, false), Some(Vec::new()));
}

pub(crate) fn revoked(ledger: &mut Ledger, token: &TokenRevoked) {
    ledger.set(key(&token.name, token.created_at, true), Some(Vec::new()));
}
