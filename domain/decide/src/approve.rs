//! Records an approval. On a draft message, the status `approved` also moves the message on.

use techlog_model::records::annotation::{Approval, AssignApproval, Note};
use techlog_model::records::message::{ApproveMessage, Approved, Message, MessageStatus};
use techlog_model::{Change, Event, Id, Kind};

use crate::annotate::{annotate, check_names_party};
use crate::context::{Decision, DecisionContext};

const APPROVED: &str = "approved";

pub(crate) fn assign(context: &DecisionContext, command: AssignApproval) -> Decision {
    let AssignApproval { item, status, approver, at, purpose } = command;
    let approval = Approval { status, approver, at: context.past(at)?, purpose };
    let is_draft = |message: Message| message.status == MessageStatus::Draft;
    // An imported message gets its changes of status from `message.track` instead.
    if item.kind == Kind::Message
        && approval.status.eq_ignore_ascii_case(APPROVED)
        && !context.imported
        && is_draft(context.fetch(&item.id)?)
    {
        check_names_party(context, &Note::Approval(approval.clone()))?;
        return approve_draft(context, item.id, approval);
    }
    annotate(context, item, Note::Approval(approval)).map(Event::ApprovalAssigned)
}

/// An approver who is not named is filled in later, when the sender is known.
pub(crate) fn approve_message(context: &DecisionContext, command: ApproveMessage) -> Decision {
    let ApproveMessage { id, at, note, approver } = command;
    context.fetch::<Message>(&id)?.check_move(MessageStatus::Approved)?;
    let (approver, at) = (approver.unwrap_or_default(), context.past(at)?);
    approve_draft(context, id, Approval { status: APPROVED.into(), approver, at, purpose: note })
}

fn approve_draft(context: &DecisionContext, id: Id, approval: Approval) -> Decision {
    context.require_all(&Vec::from_iter(approval.approver.items()))?;
    let change = Change { id, at: approval.at, note: approval.purpose.clone() };
    Ok(Event::MessageApproved(Approved { change, approval: Some(approval) }.into()))
}
