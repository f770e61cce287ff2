//! What follows from a delivery: the order that a maintenance system's answer names, and further tries.

use techlog_model::records::envelope::{Attempt, Envelope};
use techlog_model::records::message::Message;
use techlog_model::records::order::{OrderExtended, WorkOrder};
use techlog_model::{Event, Id};

use crate::cause::CauseContext;
use crate::notices::queue;

/// One retry queues at most this many messages. The rest stay undelivered until the next retry.
const RETRIED_AT_ONCE: usize = 5_000;

pub fn record_order(cause: &mut CauseContext, attempt: &Attempt) {
    let history = cause.history();
    let Some(id) = attempt.order.clone() else { return };
    let Some(Envelope { message, destination, .. }) = history.record(&attempt.envelope) else { return };
    let Some(Message { letter, .. }) = history.record(&message) else { return };
    let mut requests = Vec::from_iter(letter.requests().cloned());
    let Some(known) = history.record::<WorkOrder>(&id) else {
        let order = WorkOrder {
            name: letter.purpose.unwrap_or_else(|| id.to_string()),
            id,
            description: None,
            requests,
            issued_at: attempt.at,
            completed_at: None,
            note: None,
            failure_code: None,
            destination: Some(destination),
        };
        return cause.emit(Event::OrderIssued(order.into()));
    };
    requests.retain(|request| !known.requests.contains(request));
    if !requests.is_empty() {
        cause.emit(Event::OrderExtended(OrderExtended { id, requests, at: attempt.at }.into()));
    }
}

pub fn send_undelivered(cause: &mut CauseContext, destination: &Id) {
    for message in cause.history().undelivered(destination, RETRIED_AT_ONCE) {
        queue(cause, &message, destination);
    }
}
