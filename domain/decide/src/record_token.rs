//! Records that a token was created or revoked.

use techlog_model::records::token::TokenChange;
use techlog_model::{Declined, Event};

use crate::context::{Decision, DecisionContext};

pub fn record(context: &DecisionContext, change: TokenChange) -> Decision {
    match change {
        _ if context.facts.has_token_change(&change) => Err(Declined::Duplicate(None)),
        TokenChange::Created(token) => Ok(Event::TokenCreated(token.into())),
        TokenChange::Revoked(token) => Ok(Event::TokenRevoked(token)),
    }
}
