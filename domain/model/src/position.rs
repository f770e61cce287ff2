//! Places in the log.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Cause, Event, Id, Time};

/// Where an event stands in the log, and who brought it about.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Stamp {
    pub position: u64,
    pub recorded_at: Time,
    /// Who the sender said it was. This is only a claim.
    pub by: Option<Id>,
    /// The name that the sender was authenticated as.
    pub actor: Option<Id>,
}

/// How far the log has come, and what it holds by then.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LogPosition {
    pub position: u64,
    pub observations: u64,
    pub rejections: u64,
    /// When the last event was recorded. Only a `clock.corrected` makes it go back.
    pub recorded_at: Time,
    /// Whether any event says more than how the site was set up.
    pub has_history: bool,
    /// Whether the site has had a token since an operator last opened it.
    pub needs_tokens: bool,
}

impl LogPosition {
    pub fn pass_cause(&mut self, cause: &Cause) {
        self.pass_derived(&cause.derived);
        self.position += 1;
        self.recorded_at = cause.recorded_at;
        self.has_history |= cause.input.is_history();
        match &cause.input {
            Event::ObservationRecorded(_) => self.observations += 1,
            Event::InputRejected(_) => self.rejections += 1,
            Event::TokenCreated(_) => self.needs_tokens = true,
            Event::TokenRevoked(token) if token.opens_site => self.needs_tokens = false,
            _ => {}
        }
    }

    #[inline]
    pub fn pass_reading(&mut self, recorded_at: Time, derived: &[Event]) {
        self.pass_derived(derived);
        self.position += 1;
        self.observations += 1;
        self.recorded_at = recorded_at;
        self.has_history = true;
    }

    #[inline]
    fn pass_derived(&mut self, derived: &[Event]) {
        self.position += derived.len() as u64;
        self.observations +=
            derived.iter().filter(|event| matches!(event, Event::ObservationRecorded(_))).count() as u64;
    }
}
