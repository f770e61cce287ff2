//! Queues a message for a destination, or records another system's envelope.

use techlog_model::records::envelope::{Queued, RecordEnvelope, SendMessage};
use techlog_model::records::message::{Message, MessageStatus};
use techlog_model::records::settings::NATS_DESTINATION;
use techlog_model::text::excerpt;
use techlog_model::{Code, Event, Id, Kind, Refusal, When, limits};

use crate::context::{Decision, DecisionContext};

pub(crate) fn send(context: &DecisionContext, SendMessage { id, destination }: SendMessage) -> Decision {
    let message: Message = context.fetch(&id)?;
    let destination = destination.unwrap_or_else(|| NATS_DESTINATION.into());
    context.settings.check_destination(&destination)?;
    match message.status {
        MessageStatus::Draft if context.settings.require_approval => {
            let text = format!(
                "the message `{}` is draft, and this site requires approval; approve it first",
                excerpt(&id)
            );
            return Err(Code::ForbiddenMove.because(text).into());
        }
        MessageStatus::Queued | MessageStatus::Sent | MessageStatus::Acknowledged => {}
        _ => message.check_move(MessageStatus::Queued)?,
    }
    check_room(context, &id)?;
    Ok(Event::MessageQueued(Queued {
        message: id,
        envelope: context.facts.next_id(Kind::Envelope),
        destination,
    }))
}

fn check_room(context: &DecisionContext, message: &Id) -> Result<(), Refusal> {
    if context.facts.count_envelopes(message) < limits::ENVELOPES_PER_MESSAGE {
        return Ok(());
    }
    let most = limits::ENVELOPES_PER_MESSAGE;
    Err(Code::TooLarge.because(format!("a message has at most {most} envelopes; write a new one")))
}

pub(crate) fn record(context: &DecisionContext, command: RecordEnvelope<impl Into<When>>) -> Decision {
    let RecordEnvelope { id, message, destination, status, queued_at, attempts, last_attempt_at, last_error } =
        command;
    context.only_imported("`envelope.record`", true)?;
    context.require(&Kind::Message.with(&message))?;
    let id = context.fresh_id(Kind::Envelope, Some(id))?;
    check_room(context, &message)?;
    let queued_at = context.any_time(queued_at.into())?;
    let last_attempt_at = last_attempt_at.map(|at| context.any_time(at.into())).transpose()?;
    let recorded =
        RecordEnvelope { id, message, destination, status, queued_at, attempts, last_attempt_at, last_error };
    Ok(Event::EnvelopeRecorded(recorded.into()))
}
