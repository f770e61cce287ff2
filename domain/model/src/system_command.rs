//! The commands that no sender can give.

use serde::{Deserialize, Serialize};

use crate::Time;
use crate::records::{envelope, loss, photo, rejection, rule, settings, token};

/// What only the service itself, or its administrator, asks of a site.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum SystemCommand {
    Configure(settings::Settings),
    ApplyRules(rule::ApplyRules),
    RecordAttempt(envelope::Attempt),
    Reject(rejection::Rejection),
    Resume {
        down_since: Time,
    },
    /// Takes the log's time back to the present.
    CorrectClock,
    RecordToken(token::TokenChange),
    /// Only the service gives this, once it has stored the bytes.
    RecordPhoto(photo::NewPhoto, photo::PhotoFile),
    NoticeDrop {
        reason: String,
    },
    ConfirmDrops,
    RecordLostHistory(loss::HistoryLost),
    SkipNumbers(u32),
}
