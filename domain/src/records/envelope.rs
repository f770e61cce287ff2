//! Envelopes: one message on its way to one destination.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::message::{self, Message, MessageStatus};
use super::settings::NATS_DESTINATION;
use crate::desk::{Decision, Desk};
use crate::receipt::Declined;
use crate::reference::words;
use crate::store::{Entry, Facet, Key, Ledger, Order, Record, Table, View, about, time_value};
use crate::text::excerpt;
use crate::{Code, Event, Id, Kind, Ref, Refusal, Time, limits};

words!(Delivery { Queued = "queued", Sent = "sent", Failed = "failed", Cancelled = "cancelled" });

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Envelope {
    pub id: Id,
    pub message: Id,
    pub destination: Id,
    pub status: Delivery,
    pub queued_at: Time,
    /// The position of the event that queued it. With the site, this names the delivery to receivers.
    pub queued_position: u64,
    pub attempts: u32,
    pub last_attempt_at: Option<Time>,
    pub last_error: Option<String>,
    pub next_attempt_at: Option<Time>,
}

impl Record for Envelope {
    const KIND: Kind = Kind::Envelope;

    fn id(&self) -> &Id {
        &self.id
    }

    fn facets(&self) -> Vec<(Facet, Id)> {
        let due = self.next_attempt_at.map(|due| (Facet::Waiting, time_value(&self.destination, due)));
        let own = [about(&Kind::Message.with(&self.message)), (Facet::Status, self.status.as_str().into())];
        own.into_iter().chain(due).collect()
    }

    fn sources(&self) -> Vec<Ref> {
        vec![Kind::Message.with(&self.message)]
    }

    fn time(&self) -> Option<Time> {
        Some(self.queued_at)
    }
}

fn queue_key(destination: &str, due: Time) -> Key {
    Key::facet(Kind::Envelope, Facet::Waiting, &time_value(destination, due))
}

fn queue(view: &dyn View, destination: &str, limit: usize) -> Vec<Entry> {
    let range = queue_key(destination, Time::MIN).through(&queue_key(destination, Time::MAX));
    view.scan(&range, Order::Ascending, limit)
}

/// The destination's queued envelopes, the soonest due first.
pub fn waiting(view: &dyn View, destination: &str, limit: usize) -> Vec<Envelope> {
    queue(view, destination, limit)
        .iter()
        .filter_map(|(_, id)| view.record(&String::from_utf8_lossy(id)))
        .collect()
}

/// The envelope that is due first, for each destination that has any waiting.
pub fn first_in_each_queue(view: &dyn View) -> Vec<Envelope> {
    let mut range = Table::Facet.key().kind(Kind::Envelope).byte(Facet::Waiting as u8).all();
    let mut firsts = Vec::new();
    while let Some((_, id)) = view.scan(&range, Order::Ascending, 1).pop()
        && let Some(first) = view.record::<Envelope>(&String::from_utf8_lossy(&id))
    {
        range.start = queue_key(&first.destination, Time::MAX).all().end;
        firsts.push(first);
    }
    firsts
}

pub fn count_waiting(view: &dyn View, destination: &str, limit: usize) -> usize {
    queue(view, destination, limit).len()
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SendMessage {
    pub id: Id,
    /// A webhook's name in the configuration. The default is `nats`, the site's NATS output.
    #[serde(alias = "to")]
    pub destination: Option<Id>,
}

/// Records an envelope of another system. It is never delivered from here. Needs `rules=false`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecordEnvelope {
    pub id: Id,
    pub message: Id,
    pub destination: Id,
    pub status: Delivery,
    pub queued_at: Time,
    #[serde(default)]
    pub attempts: u32,
    pub last_attempt_at: Option<Time>,
    pub last_error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Queued {
    pub message: Id,
    pub envelope: Id,
    pub destination: Id,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attempt {
    pub envelope: Id,
    /// From 1, so that a result reported twice counts once.
    pub number: u32,
    pub at: Time,
    /// None when the destination took it.
    pub error: Option<String>,
    /// None when there will be no further try.
    pub retry_at: Option<Time>,
}

pub(super) fn of_message(view: &dyn View, message: &Id) -> Vec<Envelope> {
    view.about(&Kind::Message.with(message)).collect()
}

pub(crate) fn send(desk: &Desk, SendMessage { id, destination }: SendMessage) -> Decision {
    let message: Message = desk.fetch(&id)?;
    let destination = destination.unwrap_or_else(|| NATS_DESTINATION.into());
    desk.settings.check_destination(&destination).map_err(|cause| Code::NotFound.because(cause))?;
    match message.status {
        MessageStatus::Draft if desk.settings.require_approval => {
            let text = format!(
                "the message `{}` is draft, and this site requires approval; approve it first",
                excerpt(&id)
            );
            return Err(Code::ForbiddenMove.because(text).into());
        }
        MessageStatus::Queued | MessageStatus::Sent | MessageStatus::Acknowledged => {}
        _ => message.check_move(MessageStatus::Queued)?,
    }
    check_room(desk, &id)?;
    Ok(Event::MessageQueued(Queued { message: id, envelope: desk.view.next_id(Kind::Envelope), destination }))
}

fn check_room(desk: &Desk, message: &Id) -> Result<(), Refusal> {
    if of_message(desk.view, message).len() < limits::ENVELOPES_PER_MESSAGE {
        return Ok(());
    }
    let most = limits::ENVELOPES_PER_MESSAGE;
    Err(Code::TooLarge.because(format!("a message has at most {most} envelopes; write a new one")))
}

pub(crate) fn record(desk: &Desk, command: RecordEnvelope) -> Decision {
    desk.only_imported("`envelope.record`", true)?;
    desk.require(&Kind::Message.with(&command.message))?;
    desk.fresh_id(Kind::Envelope, Some(command.id.clone()))?;
    check_room(desk, &command.message)?;
    Ok(Event::EnvelopeRecorded(command.into()))
}

pub(crate) fn record_attempt(desk: &Desk, attempt: Attempt) -> Decision {
    if desk.fetch::<Envelope>(&attempt.envelope)?.attempts >= attempt.number {
        return Err(Declined::duplicate(&attempt.envelope));
    }
    Ok(Event::DeliveryAttempted(attempt))
}

pub(crate) fn queued(ledger: &mut Ledger, Queued { message, envelope, destination }: &Queued) {
    let now = ledger.stamp.recorded_at;
    ledger.insert(&Envelope {
        id: envelope.clone(),
        message: message.clone(),
        destination: destination.clone(),
        status: Delivery::Queued,
        queued_at: now,
        queued_position: ledger.stamp.position,
        attempts: 0,
        last_attempt_at: None,
        last_error: None,
        next_attempt_at: Some(now),
    });
    message::moved(ledger, message, MessageStatus::Queued, now, None);
}

pub(crate) fn recorded(ledger: &mut Ledger, event: &RecordEnvelope) {
    let event = event.clone();
    ledger.touch(&Kind::Message.with(&event.message));
    ledger.insert(&Envelope {
        id: event.id,
        message: event.message,
        destination: event.destination,
        status: event.status,
        queued_at: event.queued_at,
        queued_position: ledger.stamp.position,
        attempts: event.attempts,
        last_attempt_at: event.last_attempt_at,
        last_error: event.last_error,
        next_attempt_at: None,
    });
}

pub(crate) fn attempted(ledger: &mut Ledger, attempt: &Attempt) {
    let Some(envelope) = ledger.update(&attempt.envelope, |envelope: &mut Envelope| {
        envelope.status = match (&attempt.error, attempt.retry_at, envelope.status) {
            (None, ..) => Delivery::Sent,
            (Some(_), None, Delivery::Queued) => Delivery::Failed,
            (.., status) => status,
        };
        envelope.attempts = attempt.number;
        envelope.last_attempt_at = Some(attempt.at);
        envelope.last_error = attempt.error.clone();
        envelope.next_attempt_at = attempt.retry_at.filter(|_| envelope.status == Delivery::Queued);
    }) else {
        return;
    };
    super::destination::attempted(ledger, &envelope, attempt);
    let all_failed =
        || of_message(ledger.view(), &envelope.message).iter().all(|e| e.status == Delivery::Failed);
    match envelope.status {
        Delivery::Sent => message::moved(ledger, &envelope.message, MessageStatus::Sent, attempt.at, None),
        _ if all_failed() => message::moved(
            ledger,
            &envelope.message,
            MessageStatus::Failed,
            attempt.at,
            attempt.error.clone(),
        ),
        _ => ledger.touch(&Kind::Message.with(&envelope.message)),
    }
}

pub(crate) fn cancel_all(ledger: &mut Ledger, message: &Id) {
    for envelope in of_message(ledger.view(), message).iter().filter(|e| e.status == Delivery::Queued) {
        ledger.update(&envelope.id, |envelope: &mut Envelope| {
            envelope.status = Delivery::Cancelled;
            envelope.next_attempt_at = None;
        });
    }
}
