//! The settings that bear on decisions, and the service's own outages. Both enter the log as events.

use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use crate::records::subscription::Subscription;
use crate::{Code, Id, Refusal, Span, Time};

/// The destination that every site has: its NATS output.
pub const NATS_DESTINATION: &str = "nats";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    pub timezone: Tz,
    /// Lowest first.
    pub security_levels: Vec<Id>,
    pub require_approval: bool,
    pub require_activity: bool,
    /// HTTP callers need a token even while the site has none.
    #[serde(skip_serializing_if = "crate::event::is_false")]
    pub require_tokens: bool,
    /// The names of the webhooks. Their addresses and secrets stay out of the log.
    pub destinations: Vec<Id>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub subscriptions: Vec<Subscription>,
    pub unsent_overdue_after: Span,
    pub unacknowledged_overdue_after: Span,
}

impl Default for Settings {
    fn default() -> Self {
        Settings {
            timezone: Tz::UTC,
            security_levels: ["unclassified", "restricted", "confidential", "secret"].map(Id::new).into(),
            require_approval: false,
            require_activity: false,
            require_tokens: false,
            destinations: Vec::new(),
            subscriptions: Vec::new(),
            unsent_overdue_after: Span::days(1),
            unacknowledged_overdue_after: Span::days(7),
        }
    }
}

/// The settings that one process was started with. One that is not given keeps its recorded value.
#[derive(Clone, Debug, Default)]
pub struct GivenSettings {
    pub timezone: Option<Tz>,
    pub security_levels: Option<Vec<Id>>,
    pub require_approval: Option<bool>,
    pub require_activity: Option<bool>,
    pub require_tokens: Option<bool>,
    /// Always given, since nothing can be sent to a webhook whose address the process lacks.
    pub destinations: Vec<Id>,
    pub subscriptions: Vec<Subscription>,
    pub unsent_overdue_after: Option<Span>,
    pub unacknowledged_overdue_after: Option<Span>,
}

impl GivenSettings {
    pub fn over(&self, recorded: &Settings) -> Settings {
        Settings {
            timezone: self.timezone.unwrap_or(recorded.timezone),
            security_levels: self.security_levels.as_ref().unwrap_or(&recorded.security_levels).clone(),
            require_approval: self.require_approval.unwrap_or(recorded.require_approval),
            require_activity: self.require_activity.unwrap_or(recorded.require_activity),
            require_tokens: self.require_tokens.unwrap_or(recorded.require_tokens),
            destinations: self.destinations.clone(),
            subscriptions: self.subscriptions.clone(),
            unsent_overdue_after: self.unsent_overdue_after.unwrap_or(recorded.unsent_overdue_after),
            unacknowledged_overdue_after: self
                .unacknowledged_overdue_after
                .unwrap_or(recorded.unacknowledged_overdue_after),
        }
    }
}

impl Settings {
    pub fn subscription(&self, destination: &str) -> Option<&Subscription> {
        self.subscriptions.iter().find(|chosen| chosen.destination.as_str() == destination)
    }

    pub fn check_destination(&self, name: &str) -> Result<(), Refusal> {
        let known = || self.destinations.iter().map(Id::as_str).chain([NATS_DESTINATION]);
        if known().any(|known| known == name) {
            return Ok(());
        }
        let (name, known) = (crate::text::excerpt(name), known().collect::<Vec<_>>().join(", "));
        Err(Code::NotFound
            .because(format!("there is no destination `{name}`; the configuration names {known}")))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outage {
    pub from: Time,
    pub until: Time,
}

impl Outage {
    /// The outage, cut off at `time`.
    pub fn ending_by(self, time: Time) -> Outage {
        Outage { from: self.from.min(time), until: self.until.min(time) }
    }
}
