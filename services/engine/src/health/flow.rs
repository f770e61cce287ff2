//! Notices a writer, an inbox or an outbox that has work waiting and does not move.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use techlog_domain::records::destination::Failures;
use techlog_domain::records::envelope::Envelope;
use techlog_domain::records::settings::{NATS_DESTINATION, Settings};
use techlog_domain::store::View;
use techlog_domain::text::{counted, excerpt};
use techlog_domain::{Id, Time};
use techlog_wire::answers::{Finding, Role};
use techlog_wire::chain::Tip;
use techlog_wire::commit::InboxPosition;

use crate::broker::StreamState;
use crate::{EngineError, inbox, outbox};

/// Longer than a takeover, an election or a checkpoint takes.
const STALL: Duration = Duration::from_secs(15);
/// A webhook has 15 s to answer each try.
const DELIVERY_STALL: Duration = Duration::from_secs(30);
/// Fewer failures in a row may be a hiccup.
const FAILED_TRIES: u32 = 3;

/// For how long something has stayed in one place.
struct Standstill<P>(Option<(P, Instant)>);

impl<P> Default for Standstill<P> {
    fn default() -> Self {
        Standstill(None)
    }
}

impl<P: PartialEq> Standstill<P> {
    /// `place` is None while nothing waits.
    fn lasts(&mut self, place: Option<P>, limit: Duration) -> bool {
        if self.0.as_ref().map(|(old, _)| old) != place.as_ref() {
            self.0 = place.map(|place| (place, Instant::now()));
        }
        self.0.as_ref().is_some_and(|(_, since)| since.elapsed() >= limit)
    }
}

#[derive(Default)]
pub struct Flow {
    writer: Standstill<u64>,
    inbox: Standstill<Option<InboxPosition>>,
    inbox_unreachable: Standstill<()>,
    /// What the inbox's last answer showed.
    inbox_trouble: Option<Finding>,
    notices: Standstill<u64>,
    /// By destination: the envelope that is first, and how often it has been tried.
    envelopes: BTreeMap<Id, Standstill<(Id, u32)>>,
}

/// What the views say of the outbox.
pub struct Outbox {
    pub depth: u64,
    /// The position up to which notices have gone out, if more are waiting.
    notices_after: Option<u64>,
    firsts: Vec<Envelope>,
    failing: Vec<(Id, Failures)>,
    undelivered: Vec<Envelope>,
}

impl Outbox {
    pub fn of(view: &dyn View, published: u64) -> Outbox {
        let destinations = view.settings().destinations.into_iter().chain([NATS_DESTINATION.into()]);
        Outbox {
            depth: outbox::depth(view, published),
            notices_after: (view.count_notices_after(published, 1) > 0).then_some(published),
            firsts: view.first_in_each_queue(),
            undelivered: view.undelivered(),
            failing: destinations.filter_map(|name| Some((name.clone(), view.failures_of(&name)?))).collect(),
        }
    }
}

impl Flow {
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

    pub fn outbox(&mut self, outbox: &Outbox, settings: &Settings, now: Time) -> Vec<Finding> {
        let mut troubles = Vec::from_iter(self.notices.lasts(outbox.notices_after, STALL).then(|| {
            let advice = "see that the broker has the site's `out` stream; the writer's log says more";
            Finding::fault(
                "outbox",
                "the outbox is not moving: changes to requests are not published",
                advice,
            )
        }));
        self.envelopes.retain(|name, _| outbox.firsts.iter().any(|first| first.destination == *name));
        for Envelope { id, destination, attempts, next_attempt_at, .. } in &outbox.firsts {
            let due = next_attempt_at.filter(|due| *due <= now).map(|_| (id.clone(), *attempts));
            let stalled = self.envelopes.entry(destination.clone()).or_default().lasts(due, DELIVERY_STALL);
            let found = format!("the outbox is not moving: messages wait for `{}`", excerpt(destination));
            if destination.as_str() != NATS_DESTINATION && !settings.destinations.contains(destination) {
                let advice = "put that webhook back in the settings, or withdraw its messages";
                troubles.push(Finding::fault("outbox", found, advice));
            } else if stalled {
                troubles.push(Finding::fault(
                    "outbox",
                    found,
                    "see that the writer's settings have that webhook",
                ));
            }
        }
        troubles.extend(outbox.failing.iter().map(|(name, failures)| failing(name, failures)));
        // A destination that works again must not hide what it missed. One that has been taken out needs nothing.
        let is_working = |name: &Id| {
            (name.as_str() == NATS_DESTINATION || settings.destinations.contains(name))
                && outbox.failing.iter().all(|(failing, _)| failing != name)
        };
        if let Some(missed) = outbox.undelivered.iter().find(|envelope| is_working(&envelope.destination)) {
            let found = format!("some messages never reached `{}`", excerpt(&missed.destination));
            let advice = "send again or withdraw what `techlog list envelopes --status failed` shows";
            troubles.push(Finding::warning("outbox", found, advice));
        }
        troubles
    }
}

fn failing(name: &Id, Failures { since, tries, last_error, gave_up, .. }: &Failures) -> Finding {
    let found = format!(
        "the destination `{}` has failed {} since {since}: {last_error}",
        excerpt(name),
        counted(u64::from(*tries), "time")
    );
    if *gave_up {
        let advice = "mend it, and send or withdraw what `techlog list envelopes --status failed` shows";
        return Finding::fault("outbox", found, advice);
    }
    let finding = if *tries >= FAILED_TRIES { Finding::fault } else { Finding::warning };
    finding("outbox", found, "mend it; its messages are tried again")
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
        let (mut flow, tip, silence) = (Flow::default(), Tip::default(), Err(EngineError::BrokerSilent));
        let full = flow.inbox(&Ok(inbox_holding(99)), &tip).unwrap();
        assert_eq!(json!(flow.inbox(&silence, &tip)), json!(full));
        assert!(flow.inbox(&Ok(inbox_holding(1)), &tip).is_none());
        assert_ne!(json!(flow.inbox(&silence, &tip)), json!(full));
    }
}
