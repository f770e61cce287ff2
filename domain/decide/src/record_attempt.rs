//! Records one try at a delivery.

use techlog_model::records::envelope::{Attempt, Envelope};
use techlog_model::{Declined, Event};

use crate::context::{Decision, DecisionContext};

pub fn record_attempt(context: &DecisionContext, attempt: Attempt) -> Decision {
    if context.fetch::<Envelope>(&attempt.envelope)?.attempts >= attempt.number {
        return Err(Declined::duplicate(&attempt.envelope));
    }
    Ok(Event::DeliveryAttempted(attempt))
}
