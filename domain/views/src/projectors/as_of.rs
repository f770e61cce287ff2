//! Turns an `as_of` into a position, by the index of the log.

use chrono_tz::Tz;
use techlog_model::{Code, Refusal, Time, When};

use super::CommitIndex;
use crate::store::View;

/// A moment of the log's past. A position counts with its whole cause, since that became known in one step.
#[derive(Clone, Copy)]
pub enum AsOf {
    Position(u64),
    Time(Time),
}

impl AsOf {
    /// `end` is the log's last position.
    pub fn parse(text: &str, end: u64, zone: Tz) -> Result<AsOf, Refusal> {
        match text.trim().parse::<u64>() {
            Ok(position) if position > end => Err(past_the_end(position, end)),
            Ok(position) => Ok(AsOf::Position(position)),
            Err(_) => match text.parse::<When>().and_then(|when| when.resolve(zone)) {
                Ok(time) => Ok(AsOf::Time(time)),
                Err(cause) => {
                    Err(Code::InvalidTime.because(format!("`as_of` is a position or a time: {cause}")))
                }
            },
        }
    }
}

fn past_the_end(position: u64, end: u64) -> Refusal {
    let time = Time::from_epoch(position as f64).map(|time| format!(", as in {time}")).unwrap_or_default();
    Code::InvalidValue.because(format!(
        "a whole number in `as_of` is a position, and the log ends at {end}, before {position}; \
         if you meant epoch seconds or milliseconds, write the time{time}"
    ))
}

impl dyn View + '_ {
    /// The last position that was known by then, and when it was recorded. `end` is the log's last position.
    pub fn resolve(&self, as_of: AsOf, end: u64) -> (u64, Time) {
        let position = match as_of {
            AsOf::Position(position) => position,
            AsOf::Time(time) => self.last_recorded_by(time, end),
        };
        let index = (position > 0).then(|| self.commit_index(position)).flatten();
        index.map_or((0, Time::MIN), |index| (*index.cause(position).end(), index.recorded_at(position)))
    }

    /// A wrong clock may have stamped anything before a correction, so the search starts at the last.
    fn last_recorded_by(&self, time: Time, end: u64) -> u64 {
        let (mut low, mut high, mut at_hand) = (self.last_correction_by(time), end, None::<CommitIndex>);
        while low < high {
            let middle = high - (high - low) / 2;
            let Some(index) =
                at_hand.filter(|index| index.holds(middle)).or_else(|| self.commit_index(middle))
            else {
                break;
            };
            if index.recorded_at(middle) <= time {
                low = middle
            } else {
                high = middle - 1
            }
            at_hand = Some(index);
        }
        low
    }
}
