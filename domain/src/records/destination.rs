//! How the deliveries to each destination have been going.

use serde::{Deserialize, Serialize};

use super::envelope::{self, Attempt, Delivery, Envelope};
use super::message::{Message, MessageStatus};
use crate::store::{Facet, Key, Ledger, Order, Table, View};
use crate::{Id, Time};

/// The error of a message that its destination may not see. That is no fault of the destination's.
pub const ABOVE_CLEARANCE: &str = "the message is classified above this destination's clearance";

/// The site's health asks twice a second.
const FAILED_EXAMINED: usize = 200;

/// The tries that have failed since the destination last took a message.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failures {
    pub since: Time,
    pub tries: u32,
    pub last_error: String,
    /// Whether the last of them was its envelope's last.
    pub gave_up: bool,
    message: Id,
}

fn key(destination: &str) -> Key {
    Table::Destination.key().text(destination)
}

impl Failures {
    /// None also once a person has dealt with the message that failed last.
    pub fn of(view: &dyn View, destination: &str) -> Option<Failures> {
        let failures: Failures = view.read(&key(destination))?;
        is_outstanding(view, &failures.message).then_some(failures)
    }
}

fn is_outstanding(view: &dyn View, message: &str) -> bool {
    use MessageStatus::*;
    view.record::<Message>(message)
        .is_some_and(|found| !matches!(found.status, Acknowledged | Replaced | Withdrawn))
}

/// Among the newest envelopes that were given up, those whose message nobody has sent again or dealt with.
pub fn undelivered(view: &dyn View) -> Vec<Envelope> {
    let failed = view.find::<Envelope>((Facet::Status, Delivery::Failed.as_str().into()), Order::Descending);
    let is_last_try = |failed: &Envelope| {
        !envelope::of_message(view, &failed.message).iter().any(|other| {
            other.destination == failed.destination && other.queued_position > failed.queued_position
        })
    };
    let wanted =
        failed.take(FAILED_EXAMINED).filter(|failed| failed.last_error.as_deref() != Some(ABOVE_CLEARANCE));
    wanted.filter(|failed| is_outstanding(view, &failed.message) && is_last_try(failed)).collect()
}

pub(crate) fn attempted(ledger: &mut Ledger, envelope: &Envelope, attempt: &Attempt) {
    let key = key(&envelope.destination);
    let before: Option<Failures> = ledger.view().read(&key);
    match &attempt.error {
        None if before.is_some() => ledger.set(key, None),
        Some(error) if error != ABOVE_CLEARANCE => {
            let (since, tries) = before.map_or((attempt.at, 0), |before| (before.since, before.tries));
            let failures = Failures {
                since,
                tries: tries.saturating_add(1),
                last_error: error.clone(),
                gave_up: envelope.status == Delivery::Failed,
                message: envelope.message.clone(),
            };
            ledger.write(key, &failures);
        }
        _ => {}
    }
}
