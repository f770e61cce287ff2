//! Records messages that were dropped, and an operator's word that they are known.

use techlog_model::records::loss::DropNoticed;
use techlog_model::{Code, Declined, Event};

use crate::context::{Decision, DecisionContext};

/// Repeated drops for the same reason are recorded once, until an operator has confirmed them.
pub fn notice_drop(context: &DecisionContext, reason: String) -> Decision {
    match context.facts.unconfirmed_drops() {
        Some(drops) if drops.last_reason == reason => Err(Declined::Duplicate(None)),
        _ => Ok(Event::DropNoticed(DropNoticed { reason })),
    }
}

pub fn confirm_drops(context: &DecisionContext) -> Decision {
    let none = || Code::NotFound.because("no dropped message waits to be confirmed");
    Ok(Event::DropsConfirmed(context.facts.unconfirmed_drops().ok_or_else(none)?))
}
