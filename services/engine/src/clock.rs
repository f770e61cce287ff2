//! The one place where the wall clock is read, and the guard against its jumps.

use std::time::{SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use techlog_domain::{Span, Time, limits};

/// A clock that moves further than this between two readings is doubted. It is read at least every second, so
/// no true interval is so long.
pub const JUMP: Span = Span::days(1);
/// December 2026, which is before this release. A clock that shows less has been reset.
pub const EARLIEST: Time = Time::saturating_from_micros(1_796_083_200_000_000);

/// What the machine's clock shows, right or wrong.
pub fn now() -> Time {
    Time::saturating_from_micros(
        SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as i64
    )
}

/// The site's time. After a jump it goes on from where it was, so that no wrong time enters the log.
pub struct Clock {
    guard: Mutex<JumpGuard>,
    machine: Box<dyn Fn() -> Time + Send + Sync>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ClockDoubt {
    /// How far the machine's clock is ahead of the site's time.
    pub ahead: Span,
    /// The clock was already behind the log at the start, so any later time may be the right one.
    pub since_start: bool,
}

#[derive(Clone, Copy)]
pub struct Present {
    pub time: Time,
    pub doubt: Option<ClockDoubt>,
}

impl Present {
    /// The time against which a sender's times are checked for being in the future. While the clock is in
    /// doubt this is the later of the two times, since either may be right.
    pub fn latest(self) -> Time {
        self.time + self.doubt.map_or(Span::ZERO, |doubt| doubt.ahead.max(Span::ZERO))
    }

    /// Turns the broker's stamp on a message into the site's time. The broker may share the doubted clock, or
    /// have a wrong one of its own.
    pub fn arrival(self, stamp: Time) -> Time {
        let unjumped = self.doubt.map(|doubt| stamp - doubt.ahead);
        let arrival =
            unjumped.filter(|time| (*time - self.time).abs() < (stamp - self.time).abs()).unwrap_or(stamp);
        if arrival > self.time + limits::CLOCK_AHEAD { self.time } else { arrival }
    }
}

struct JumpGuard {
    last_shown: Time,
    doubt: Option<ClockDoubt>,
}

impl JumpGuard {
    fn read(&mut self, shown: Time) -> Present {
        let before = std::mem::replace(&mut self.last_shown, shown);
        if (shown - before).abs() > JUMP {
            let time = before - self.doubt.map_or(Span::ZERO, |doubt| doubt.ahead);
            let since_start = self.doubt.is_some_and(|doubt| doubt.since_start);
            let is_right = (shown - time).abs() <= JUMP || shown > time && (since_start || time < EARLIEST);
            self.doubt = (!is_right).then_some(ClockDoubt { ahead: shown - time, since_start });
        }
        Present { time: shown - self.doubt.map_or(Span::ZERO, |doubt| doubt.ahead), doubt: self.doubt }
    }
}

impl Clock {
    /// `machine` gives what the machine's clock shows.
    pub fn new(machine: impl Fn() -> Time + Send + Sync + 'static) -> Clock {
        Clock {
            guard: Mutex::new(JumpGuard { last_shown: machine(), doubt: None }),
            machine: Box::new(machine),
        }
    }

    /// What the machine's clock shows, right or wrong.
    pub fn shown(&self) -> Time {
        (self.machine)()
    }

    pub fn read(&self) -> Present {
        self.guard.lock().read(self.shown())
    }

    pub fn now(&self) -> Time {
        self.read().time
    }

    /// Ends any doubt, and takes the machine's clock as the site's time.
    pub fn trust(&self) {
        *self.guard.lock() = JumpGuard { last_shown: self.shown(), doubt: None };
    }

    /// Makes the site's time go on from the log's, for when the machine's clock is far behind the log.
    pub fn go_on_from(&self, recorded_at: Time) {
        let shown = self.shown();
        *self.guard.lock() = JumpGuard {
            last_shown: shown,
            doubt: Some(ClockDoubt { ahead: shown - recorded_at, since_start: true }),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn day(number: i64) -> Time {
        EARLIEST + Span::days(1_000 + number)
    }

    /// The site's day after each day that the machine shows, and whether the clock is then in doubt.
    #[track_caller]
    fn check<const N: usize>(doubt: Option<ClockDoubt>, shown: [i64; N], expected: [(i64, bool); N]) {
        let mut guard = JumpGuard { last_shown: day(0), doubt };
        let read = shown.map(|shown| guard.read(day(shown))).map(|now| (now.time, now.doubt.is_some()));
        assert_eq!(read, expected.map(|(number, doubted)| (day(number), doubted)));
    }

    #[test]
    fn time_goes_on_from_before_a_jump_until_the_clock_comes_back() {
        check(None, [1, 366, 367, 2], [(1, false), (1, true), (2, true), (2, false)]);
        check(None, [-365, 365, 0], [(0, true), (0, true), (0, false)]);
    }

    #[test]
    fn a_clock_that_started_behind_the_log_may_be_set_to_any_later_time() {
        let behind = ClockDoubt { ahead: Span::days(-100), since_start: true };
        check(Some(behind), [1, 50, 130], [(101, true), (101, true), (130, false)]);
    }

    #[test]
    fn a_clock_that_was_reset_is_believed_once_it_is_set() {
        let mut guard = JumpGuard { last_shown: Time::saturating_from_micros(0), doubt: None };
        assert_eq!(guard.read(day(0)).doubt, None);
    }

    #[test]
    fn a_brokers_stamp_is_freed_of_the_jump() {
        let jumped = |days| Present {
            time: day(0),
            doubt: Some(ClockDoubt { ahead: Span::days(days), since_start: false }),
        };
        assert_eq!([jumped(365).arrival(day(364)), jumped(-365).arrival(day(-366))], [day(-1); 2]);
        assert_eq!(jumped(365).arrival(day(-1)), day(-1));
        assert_eq!(Present { time: day(0), doubt: None }.arrival(day(365)), day(0));
    }
}
