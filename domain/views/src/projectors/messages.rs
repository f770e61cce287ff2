//! Projects messages and their envelopes.

use techlog_model::records::author::Author;
use techlog_model::records::captured::Captured;
use techlog_model::records::envelope::{Attempt, Delivery, Envelope, Queued, RecordEnvelope};
use techlog_model::records::message::{Content, Letter, Message, MessageStatus, StatusChange, TrackMessage};
use techlog_model::records::subscription::{RAISED, TEST};
use techlog_model::{Change, Event, Id, Kind, Record, Stamp, Time};

use super::destinations;
use crate::projectors::Projected;
use crate::store::{
    Facet, Key, StoredRecord, View, ViewWriter, facet_keys, pack_fields, time_value, words_of,
};

pack_fields!(Envelope {
    id,
    message,
    destination,
    status,
    queued_at,
    queued_position,
    attempts,
    last_attempt_at,
    last_error,
    next_attempt_at,
    digest_of,
    order,
    warning,
});
pack_fields!(
    Message { letter, status, history }
    Letter { id, message_type, purpose, defined_by, contents, created_at, event, detail, addressed_to }
    Author { kind, id, organisation }
    Content { kind, id, item_type, access, record }
    StatusChange { status, at, by, actor, note, position }
);

impl StoredRecord for Message {
    fn index_keys(&self) -> Vec<Key> {
        let waiting = self.waiting().map(|(awaited, since)| time_value(awaited.as_str(), since));
        facet_keys(self, [(Facet::Status, Some(self.status.as_str())), (Facet::Waiting, waiting.as_deref())])
    }

    fn fixed_keys(&self) -> Vec<Key> {
        let words = self.letter.purpose.as_deref().map(words_of).unwrap_or_default();
        let records = self.letter.contents.iter().filter_map(|content| content.record.as_ref());
        let assets: Vec<Id> = records.filter_map(Captured::asset).collect();
        let facets = assets.iter().map(|asset| (Facet::Asset, asset));
        let facets = facets.chain(words.iter().map(|word| (Facet::Word, word)));
        let facets = facets.chain([(Facet::Type, &self.letter.message_type)]);
        let mut keys = facet_keys(self, facets.map(|(facet, value)| (facet, Some(value.as_str()))));
        keys.extend(self.sources().iter().map(|item| Key::about(Kind::Message, item, self.id())));
        keys
    }
}

impl StoredRecord for Envelope {
    /// Its place in its destination's queue is in the view of what is current.
    fn index_keys(&self) -> Vec<Key> {
        facet_keys(self, [(Facet::Status, Some(self.status.as_str()))])
    }

    fn fixed_keys(&self) -> Vec<Key> {
        vec![Key::about(Kind::Envelope, &Kind::Message.with(&self.message), &self.id)]
    }
}

pub(super) fn project(writer: &mut ViewWriter, Projected { event, cause, .. }: Projected) {
    let mut step = |Change { id, at, note }: &Change, next| move_on(writer, id, next, *at, note.clone());
    match event {
        Event::MessageApproved(approved) => step(&approved.change, MessageStatus::Approved),
        Event::MessageAcknowledged(change) => step(change, MessageStatus::Acknowledged),
        Event::MessageWithdrawn(change) => step(change, MessageStatus::Withdrawn),
        Event::MessageTracked(TrackMessage { id, status, at, note }) => {
            move_on(writer, id, *status, *at, note.clone())
        }
        Event::MessagesRelated(link) if link.is_replacement() => {
            link.relating.iter().for_each(|old| {
                move_on(writer, old, MessageStatus::Replaced, writer.stamp.recorded_at, None)
            });
        }
        Event::MessageCreated(letter) => create(writer, letter, cause.is_none()),
        Event::MessageQueued(queued) => queue(writer, queued),
        Event::EnvelopeRecorded(envelope) => record_envelope(writer, envelope),
        Event::DeliveryAttempted(attempt) => note_attempt(writer, attempt),
        Event::DestinationRetried(destination) => retry(writer, &destination.id),
        Event::OrderIssued(order) if order.destination.is_none() => {
            order.requests.iter().for_each(|id| destinations::end_order_warning(writer, id))
        }
        Event::RequestCompleted(completed) => destinations::end_order_warning(writer, &completed.change.id),
        Event::RequestRejected(change) | Event::RequestCancelled(change) => {
            destinations::end_order_warning(writer, &change.id)
        }
        Event::ClockCorrected(correction) => {
            writer.mend_all(|envelope: &mut Envelope| correction.mend(&mut envelope.next_attempt_at));
            for name in writer.view().settings().destinations {
                destinations::update(writer, &name, |state| _ = correction.mend(&mut state.paused_until));
            }
        }
        _ => {}
    }
}

/// The messages whose status or envelopes the event may change.
pub(super) fn concerned(view: &dyn View, event: &Event) -> Vec<Id> {
    match event {
        Event::MessageCreated(letter) => vec![letter.id.clone()],
        Event::MessageApproved(approved) => vec![approved.change.id.clone()],
        Event::MessageAcknowledged(Change { id, .. })
        | Event::MessageWithdrawn(Change { id, .. })
        | Event::MessageTracked(TrackMessage { id, .. })
        | Event::MessageQueued(Queued { message: id, .. }) => vec![id.clone()],
        Event::MessagesRelated(link) => link.relating.clone(),
        Event::DeliveryAttempted(attempt) => {
            Vec::from_iter(view.record::<Envelope>(&attempt.envelope).map(|envelope| envelope.message))
        }
        _ => Vec::new(),
    }
}

fn create(writer: &mut ViewWriter, letter: &Letter, is_derived: bool) {
    let mut letter = letter.clone();
    // The message of a new request has no `event` in the log. It is the only derived one without.
    letter.event = letter.event.or(is_derived.then(|| RAISED.into()));
    if letter.tells_of(TEST) {
        letter.addressed_to.iter().for_each(|destination| destinations::prompt(writer, destination));
    }
    // The message of a new request leaves the capture to the views, to keep the log small.
    for content in letter.contents.iter_mut().filter(|content| content.record.is_none()) {
        content.record = content.item().and_then(|item| crate::query::capture(writer.view(), &item));
    }
    let history = vec![step(writer.stamp, MessageStatus::Draft, letter.created_at, None)];
    writer.insert(&Message { letter, status: MessageStatus::Draft, history });
}

fn step(stamp: &Stamp, status: MessageStatus, at: Time, note: Option<String>) -> StatusChange {
    StatusChange {
        status,
        at,
        by: stamp.by.clone(),
        actor: stamp.actor.clone(),
        note,
        position: stamp.position,
    }
}

/// Makes the move if the life cycle allows it. A delivery's result may come after a person's move.
fn move_on(writer: &mut ViewWriter, id: &Id, next: MessageStatus, at: Time, note: Option<String>) {
    let (step, mut allowed) = (step(writer.stamp, next, at, note), false);
    writer.update(id, |message: &mut Message| {
        allowed = message.status.can_become(next);
        if allowed {
            message.status = next;
            message.history.push(step);
        }
    });
    match next {
        // A message that some destination has taken stays `sent`, but its other deliveries are called off.
        MessageStatus::Withdrawn => call_off(writer, id),
        MessageStatus::Replaced if allowed => call_off(writer, id),
        MessageStatus::Acknowledged if allowed => {
            if let Some(destination) = writer.view().only_destination(id) {
                destinations::settle(writer, &destination, id);
            }
        }
        _ => {}
    }
}

fn call_off(writer: &mut ViewWriter, message: &Id) {
    for Envelope { id, destination, status, .. } in writer.view().envelopes_of(message) {
        destinations::settle(writer, &destination, message);
        if status == Delivery::Queued {
            writer.update(&id, |envelope: &mut Envelope| {
                (envelope.status, envelope.next_attempt_at) = (Delivery::Cancelled, None)
            });
        }
    }
}

fn retry(writer: &mut ViewWriter, destination: &Id) {
    destinations::prompt(writer, destination);
    let now = Some(writer.stamp.recorded_at);
    for waiting in writer.view().waiting_envelopes(destination, usize::MAX) {
        if waiting.next_attempt_at > now {
            writer.update(&waiting.id, |envelope: &mut Envelope| envelope.next_attempt_at = now);
        }
    }
}

fn queue(writer: &mut ViewWriter, Queued { message, envelope, destination }: &Queued) {
    let now = writer.stamp.recorded_at;
    writer.insert(&Envelope {
        id: envelope.clone(),
        message: message.clone(),
        destination: destination.clone(),
        status: Delivery::Queued,
        queued_at: now,
        queued_position: writer.stamp.position,
        next_attempt_at: Some(now),
        ..Envelope::default()
    });
    destinations::forget_undelivered(writer, destination, message);
    move_on(writer, message, MessageStatus::Queued, now, None);
}

fn record_envelope(writer: &mut ViewWriter, recorded: &RecordEnvelope) {
    let RecordEnvelope { id, message, destination, status, queued_at, attempts, last_attempt_at, last_error } =
        recorded.clone();
    let queued_position = writer.stamp.position;
    writer.insert(&Envelope {
        id,
        message,
        destination,
        status,
        queued_at,
        queued_position,
        attempts,
        last_attempt_at,
        last_error,
        ..Envelope::default()
    });
}

fn note_attempt(writer: &mut ViewWriter, attempt: &Attempt) {
    let tried = writer.update(&attempt.envelope, |envelope: &mut Envelope| {
        envelope.status = match (&attempt.error, attempt.retry_at, envelope.status) {
            (None, ..) => Delivery::Sent,
            (Some(_), None, Delivery::Queued) => Delivery::Failed,
            (.., status) => status,
        };
        envelope.attempts = attempt.number;
        envelope.last_attempt_at = Some(attempt.at);
        envelope.last_error = attempt.error.clone();
        envelope.next_attempt_at = attempt.retry_at.filter(|_| envelope.status == Delivery::Queued);
        envelope.digest_of = attempt.digest_of;
        (envelope.order, envelope.warning) = (attempt.order.clone(), attempt.warning.clone());
    });
    let Some(envelope) = tried else { return };
    destinations::note_attempt(writer, &envelope, attempt);
    if envelope.status == Delivery::Sent {
        move_on(writer, &envelope.message, MessageStatus::Sent, attempt.at, None);
    } else if writer
        .view()
        .envelopes_of(&envelope.message)
        .iter()
        .all(|other| other.status == Delivery::Failed)
    {
        move_on(writer, &envelope.message, MessageStatus::Failed, attempt.at, attempt.error.clone());
    }
}

impl dyn View + '_ {
    pub fn envelopes_of(&self, message: &Id) -> Vec<Envelope> {
        self.about(&Kind::Message.with(message)).collect()
    }

    /// The message's destination, if it has just one. An acknowledgement does not say where it came from, so
    /// only then does it prove an arrival.
    pub(super) fn only_destination(&self, message: &Id) -> Option<Id> {
        let mut destinations = self.envelopes_of(message).into_iter().map(|envelope| envelope.destination);
        destinations.next().filter(|first| destinations.all(|other| other == *first))
    }

    /// Whether some destination still waits for the message, or has missed it.
    pub fn has_pending_delivery(&self, message: &Id) -> bool {
        let is_pending = |envelope: &Envelope| {
            envelope.status == Delivery::Queued || self.is_undelivered(&envelope.destination, message)
        };
        self.envelopes_of(message).iter().any(is_pending)
    }
}
