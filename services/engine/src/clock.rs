//! The one place where the wall clock is read.

use std::time::{SystemTime, UNIX_EPOCH};

use techlog_domain::Time;

pub fn now() -> Time {
    Time::saturating_from_micros(
        SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as i64
    )
}
