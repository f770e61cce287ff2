//! Notices a writer or an inbox that has work waiting and does not move.

use std::time::{Duration, Instant};

use techlog_domain::text::counted;
use techlog_wire::answers::{Finding, Role};
use techlog_wire::chain::Tip;
use techlog_wire::commit::InboxPosition;

use super::outbox::OutboxStallDetector;
use crate::broker::StreamState;
use crate::{EngineError, inbox};

/// Work that does not move for this long is stalled. A takeover, an election or a checkpoint takes less.
pub const STALL: Duration = Duration::from_secs(15);

/// Measures how long waiting work has stayed at one place, such as a position in a queue.
pub struct Standstill<P>(Option<(P, Instant)>);

impl<P> Default for Standstill<P> {
    fn default() -> Self {
        Standstill(None)
    }
}

impl<P: PartialEq> Standstill<P> {
    /// Whether the work has been at this `place` for `limit` or longer. `place` is None while nothing waits.
    pub fn lasts(&mut self, place: Option<P>, limit: Duration) -> bool {
        if self.0.as_ref().map(|(old, _)| old) != place.as_ref() {
            self.0 = place.map(|place| (place, Instant::now()));
        }
        self.0.as_ref().is_some_and(|(_, since)| since.elapsed() >= limit)
    }
}

#[derive(Default)]
pub struct StallDetector {
    writer: Standstill<u64>,
    inbox: Standstill<Option<InboxPosition>>,
    inbox_unreachable: Standstill<()>,
    /// What the inbox's last answer showed.
    inbox_trouble: Option<Finding>,
    pub outbox: OutboxStallDetector,
}

impl StallDetector {
    /// `signs_of_life` changes whenever the site's writer shows that it works.
    pub fn writer(&mut self, role: Role, signs_of_life: Option<u64>) -> Option<Finding> {
        self.writer.lasts(signs_of_life, STALL).then(|| match role {
            Role::Writer => {
                Finding::fault("writer", "the writer is not moving", "check the disk and the machine's load")
            }
            _ => Finding::fault(
                "writer",
                "no process of the site is writing",
                "start one, or ask the one that should why not",
            ),
        })
    }

    pub fn inbox(&mut self, info: &Result<StreamState, EngineError>, tip: &Tip) -> Option<Finding> {
        let gone = self.inbox_unreachable.lasts(info.is_err().then_some(()), STALL);
        let info = match info {
            Ok(info) => info,
            Err(cause) if gone => {
                let advice = "if the stream was deleted, restart the service";
                return Some(Finding::fault("inbox", cause.to_string(), advice));
            }
            // Each stream elects its own leader, so the log may be back before the inbox is.
            // A trouble that is already known is not over because the inbox does not answer.
            Err(cause) => {
                let unanswered =
                    || Finding::warning("inbox", cause.to_string(), "look again in a few seconds");
                return Some(self.inbox_trouble.clone().unwrap_or_else(unanswered));
            }
        };
        let waiting = inbox::waiting(info, tip.inbox.as_ref());
        let stalled = self.inbox.lasts((waiting > 0).then(|| tip.inbox.clone()), STALL).then(|| {
            let found = format!("the inbox is not moving, with {} waiting", counted(waiting, "message"));
            let advice = "wait if the broker is storing a burst; otherwise see that a writer runs, \
                          whose log says more with TECHLOG_LOG=debug";
            Finding::fault("inbox", found, advice)
        });
        self.inbox_trouble = stalled.or_else(|| super::doctor::nearly_full("inbox", info));
        self.inbox_trouble.clone()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn inbox_holding(bytes: u64) -> StreamState {
        StreamState { bytes, max_bytes: Some(100), ..StreamState::default() }
    }

    #[test]
    fn an_inbox_that_stops_answering_keeps_the_trouble_that_it_had() {
        let (mut flow, tip, silence) =
            (StallDetector::default(), Tip::default(), Err(EngineError::BrokerSilent));
        let full = flow.inbox(&Ok(inbox_holding(99)), &tip).unwrap();
        assert_eq!(json!(flow.inbox(&silence, &tip)), json!(full));
        assert!(flow.inbox(&Ok(inbox_holding(1)), &tip).is_none());
        assert_ne!(json!(flow.inbox(&silence, &tip)), json!(full));
    }
}
