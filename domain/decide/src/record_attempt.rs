//! Records one try at a delivery.

use techlog_model::records::envelope::{Attempt, Envelope};
use techlog_model::records::order::WorkOrder;
use techlog_model::text::excerpt;
use techlog_model::{Declined, Event};

use crate::context::{Decision, DecisionContext};

pub fn record_attempt(context: &DecisionContext, mut attempt: Attempt) -> Decision {
    let envelope: Envelope = context.fetch(&attempt.envelope)?;
    if envelope.attempts >= attempt.number {
        return Err(Declined::duplicate(&attempt.envelope));
    }
    // An unrelated order with the same number is not joined, because completing it would complete this
    // request too.
    let is_anothers = |old: &WorkOrder| {
        let message = context.facts.record(&envelope.message);
        old.destination.as_ref() != Some(&envelope.destination)
            && !message.is_some_and(|message| old.has_requests_of(&message))
    };
    let taken = attempt.order.take_if(|id| context.facts.record(id).is_some_and(|old| is_anothers(&old)));
    if let Some(id) = taken {
        attempt.warning =
            Some(format!("its answer names the order `{}`, which is another's here", excerpt(&id)));
    }
    Ok(Event::DeliveryAttempted(attempt.into()))
}
