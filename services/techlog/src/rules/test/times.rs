//! Times in a test: a duration from its start, or a date and time.

use chrono_tz::Tz;
use techlog_domain::{Span, Time, When};
use toml::Value;

use super::error::TestError;

/// Times up to this far from the start are told as durations.
const TOLD_AS_DURATION: Span = Span::days(3_650);

/// 2000-01-01, which leaves a test decades before it runs into the future.
fn start() -> Time {
    Time::saturating_from_micros(946_684_800_000_000)
}

pub fn read(written: &Value) -> Result<Time, TestError> {
    let text = written.as_str().map_or_else(|| written.to_string(), String::from);
    let time =
        text.parse::<Span>().map(|span| start() + span).or_else(|_| text.parse::<When>()?.resolve(Tz::UTC));
    time.map_err(|_| TestError::InvalidTime(text))
}

pub fn tell(at: Time) -> String {
    if (start()..start() + TOLD_AS_DURATION).contains(&at) {
        (at - start()).to_string()
    } else {
        at.to_string()
    }
}
