//! How the deliveries to each destination stand.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::records::settings::NATS_DESTINATION;
use techlog_model::{Id, Time};

use crate::query::Reader;

const COUNTED: usize = 1_000;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Destination {
    pub id: Id,
    /// The events that it subscribes to.
    pub events: Vec<Id>,
    /// Envelopes that are still to be sent, counted up to 1,000.
    pub waiting: usize,
    /// Messages that were given up and have not been sent again, counted up to 1,000.
    pub undelivered: usize,
    /// Envelopes that were not sent, since they were above its clearance. Null for a reader who may not see all.
    pub withheld: Option<u64>,
    /// Always null for `nats`.
    pub last_sent_at: Option<Time>,
    pub failing_since: Option<Time>,
    pub last_error: Option<String>,
    /// It has asked to be sent nothing before this.
    pub paused_until: Option<Time>,
}

impl Destination {
    pub fn needs_attention(&self) -> bool {
        self.failing_since.is_some() || self.undelivered > 0
    }
}

impl Reader<'_> {
    /// The webhooks, and then `nats`.
    pub fn destinations(&self) -> Vec<Destination> {
        let names = self.settings.destinations.iter().cloned().chain([NATS_DESTINATION.into()]);
        let standing = |id: Id| {
            let state = self.view.destination(&id);
            let refused =
                || self.view.awaiting_retry(&id).and_then(|it| Some((it.queued_at, it.last_error?)));
            let (failing_since, last_error) =
                state.failures.map(|it| (it.since, it.last_error)).or_else(refused).unzip();
            Destination {
                events: self
                    .settings
                    .subscription(&id)
                    .map(|chosen| chosen.events.clone())
                    .unwrap_or_default(),
                waiting: self.view.count_waiting_envelopes(&id, COUNTED),
                undelivered: self.view.undelivered(&id).take(COUNTED).count(),
                last_sent_at: state.last_sent_at,
                withheld: self.sees_everything().then_some(state.withheld),
                failing_since,
                last_error,
                paused_until: state.paused_until.filter(|until| *until > self.now),
                id,
            }
        };
        names.map(standing).collect()
    }
}
