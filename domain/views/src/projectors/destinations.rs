//! Projects how each destination has been faring, and what it has missed. It is part of the view of messages.

use techlog_model::records::destination::{ABOVE_CLEARANCE, DestinationState, FailedTries};
use techlog_model::records::envelope::{Attempt, Delivery, Envelope};
use techlog_model::records::message::{Message, MessageStatus};
use techlog_model::records::order::WorkOrder;
use techlog_model::records::request::{Request, RequestStatus};
use techlog_model::records::settings::NATS_DESTINATION;
use techlog_model::records::subscription::TEST;
use techlog_model::{Id, Kind, SortOrder};

use crate::store::{Key, View, ViewName, ViewWriter, pack_as_json};

const STATES: u8 = 0;
const UNDELIVERED: u8 = 1;
const ORDER_WARNINGS: u8 = 2;

pack_as_json!(DestinationState);

fn state_key(destination: &str) -> Key {
    ViewName::Messages.table(STATES).text(destination)
}

fn undelivered_key(destination: &str) -> Key {
    ViewName::Messages.table(UNDELIVERED).text(destination)
}

pub(super) fn update(writer: &mut ViewWriter, destination: &str, change: impl FnOnce(&mut DestinationState)) {
    let before = writer.view().destination(destination);
    let mut after = before.clone();
    change(&mut after);
    if after != before {
        writer.write(state_key(destination), &after);
    }
}

/// Ends any pause, since a person has asked for a test or a retry.
pub(super) fn prompt(writer: &mut ViewWriter, destination: &str) {
    let position = writer.stamp.position;
    update(writer, destination, |state| (state.prompted_at, state.paused_until) = (position, None));
}

/// `envelope` is as the attempt has left it.
pub(super) fn note_attempt(writer: &mut ViewWriter, envelope: &Envelope, attempt: &Attempt) {
    let Some(error) = &attempt.error else { return note_success(writer, envelope, attempt) };
    if error == ABOVE_CLEARANCE {
        return update(writer, &envelope.destination, |state| state.withheld += 1);
    }
    let Some(message) = writer.view().record::<Message>(&envelope.message) else { return };
    let has_arrived = message.status == MessageStatus::Acknowledged
        && writer.view().only_destination(&envelope.message).is_some();
    if has_arrived || envelope.status == Delivery::Cancelled {
        return update(writer, &envelope.destination, |state| {
            state.paused_until = state.paused_until.max(attempt.pause_until)
        });
    }
    let gave_up = envelope.status == Delivery::Failed;
    if gave_up && !message.letter.tells_of(TEST) {
        writer.mark(undelivered_key(&envelope.destination).id(&envelope.message));
    }
    update(writer, &envelope.destination, |state| {
        let (since, tries) = match &state.failures {
            // The envelopes of one digest share a time, and count as one try.
            Some(before) => {
                (before.since, before.tries.saturating_add((before.last_at != attempt.at).into()))
            }
            None => (attempt.at, 1),
        };
        let (last_error, message) = (error.clone(), envelope.message.clone());
        state.failures =
            Some(FailedTries { since, tries, last_at: attempt.at, last_error, gave_up, message });
        state.paused_until = state.paused_until.max(attempt.pause_until);
    });
}

fn note_success(writer: &mut ViewWriter, envelope: &Envelope, attempt: &Attempt) {
    update(writer, &envelope.destination, |state| {
        // A delivery that was already under way when the destination asked for a pause does not end the
        // pause.
        if state.paused_until <= Some(attempt.at) {
            (state.failures, state.paused_until) = (None, None);
        }
        // It is not kept for `nats`, which takes every request, because that would cost a write for each.
        state.last_sent_at = Some(attempt.at).filter(|_| envelope.destination.as_str() != NATS_DESTINATION);
    });
    if attempt.warning.is_some() || attempt.order.is_some() {
        note_answer(writer, envelope, attempt);
    }
}

fn order_warnings() -> Key {
    ViewName::Messages.table(ORDER_WARNINGS)
}

fn note_answer(writer: &mut ViewWriter, envelope: &Envelope, attempt: &Attempt) {
    let Some(Message { letter, .. }) = writer.view().record(&envelope.message) else { return };
    let matters = |request: Request| match attempt.order {
        Some(_) => request.status.is_unfinished(),
        None => request.status < RequestStatus::Ordered,
    };
    for id in letter.requests() {
        if attempt.warning.is_none() {
            end_order_warning(writer, id);
        } else if writer.view().record(id).is_some_and(matters) {
            writer.write(order_warnings().id(id), &(id.clone(), envelope.id.clone()));
        }
    }
}

pub(super) fn end_order_warning(writer: &mut ViewWriter, request: &Id) {
    forget(writer, &order_warnings().id(request));
}

fn forget(writer: &mut ViewWriter, key: &Key) {
    if writer.view().get(key).is_some() {
        writer.remove(key);
    }
}

/// Clears the destination's failure with a message that a person has dealt with.
pub(super) fn settle(writer: &mut ViewWriter, destination: &str, message: &Id) {
    forget_undelivered(writer, destination, message);
    update(writer, destination, |state| _ = state.failures.take_if(|failures| failures.message == *message));
}

pub(super) fn forget_undelivered(writer: &mut ViewWriter, destination: &str, message: &Id) {
    forget(writer, &undelivered_key(destination).id(message));
}

impl dyn View + '_ {
    pub fn destination(&self, name: &str) -> DestinationState {
        self.read(&state_key(name)).unwrap_or_default()
    }

    pub(super) fn is_undelivered(&self, destination: &str, message: &Id) -> bool {
        self.get(&undelivered_key(destination).id(message)).is_some()
    }

    /// The messages that were given up, and that nobody has sent again or dealt with.
    pub fn undelivered(&self, destination: &str) -> impl Iterator<Item = Id> + use<'_> {
        let view: &dyn View = self;
        view.ids_under(undelivered_key(destination), SortOrder::Ascending)
    }

    /// A message that the destination has refused, and that waits for its next try while others get through.
    pub fn awaiting_retry(&self, destination: &str) -> Option<Envelope> {
        self.waiting_envelopes(destination, 1).pop().filter(|first| first.last_error.is_some())
    }

    /// The requests that an answer left with no order, or gave a second. Each comes with that answer's envelope.
    pub fn order_warnings(&self) -> impl Iterator<Item = (Id, Id)> {
        self.values(order_warnings().all(), SortOrder::Ascending)
    }

    /// The orders whose numbers the destination has given for the request.
    pub fn orders_from(&self, destination: &Id, request: &Id) -> Vec<Id> {
        let orders = self.about::<WorkOrder>(&Kind::Request.with(request));
        orders.filter(|order| order.destination.as_ref() == Some(destination)).map(|order| order.id).collect()
    }
}
