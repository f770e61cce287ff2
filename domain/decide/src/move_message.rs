//! Moves a message along its life cycle.

use techlog_model::records::message::{Message, MessageStatus, MoveMessage, TrackMessage};
use techlog_model::{Change, Event, Refusal, When};

use crate::context::{Decision, DecisionContext};

fn moving(
    context: &DecisionContext,
    MoveMessage { id, at, note }: MoveMessage,
    next: MessageStatus,
) -> Result<Change, Refusal> {
    let message = context.fetch::<Message>(&id)?;
    // A message that one destination has taken can still be withdrawn from the others.
    if next != MessageStatus::Withdrawn || !context.facts.has_pending_delivery(&id) {
        message.check_move(next)?;
    }
    Ok(Change { id, at: context.past(at)?, note })
}

pub(crate) fn acknowledge(context: &DecisionContext, command: MoveMessage) -> Decision {
    Ok(Event::MessageAcknowledged(moving(context, command, MessageStatus::Acknowledged)?))
}

pub(crate) fn withdraw(context: &DecisionContext, command: MoveMessage) -> Decision {
    Ok(Event::MessageWithdrawn(moving(context, command, MessageStatus::Withdrawn)?))
}

pub(crate) fn track(context: &DecisionContext, command: TrackMessage<impl Into<When>>) -> Decision {
    let TrackMessage { id, status, at, note } = command;
    context.only_imported("`message.track`", true)?;
    context.fetch::<Message>(&id)?.check_move(status)?;
    Ok(Event::MessageTracked(TrackMessage { id, status, at: context.past(Some(at.into()))?, note }))
}
