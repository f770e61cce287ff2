//! The correction of a clock that was ahead. It is the one place where the log's time goes back.

use serde::{Deserialize, Serialize};

use crate::{Time, limits};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClockCorrection {
    /// The log's time before the correction.
    pub from: Time,
    pub to: Time,
}

impl ClockCorrection {
    /// Whether the wrong clock gave this time. A sender may state a time a little ahead, so that much is
    /// allowed.
    pub fn is_wrong(&self, time: Time) -> bool {
        time > self.to + limits::CLOCK_AHEAD
    }

    /// Brings each wrong time back to the correction, and says whether there was any.
    pub fn mend<'t>(&self, times: impl IntoIterator<Item = &'t mut Time>) -> bool {
        let wrong = times.into_iter().filter(|time| self.is_wrong(**time));
        wrong.map(|time| *time = self.to).count() > 0
    }
}
