//! How much a destination is sent at a time: machines as much as they take, and people a digest of a flood.

use techlog_domain::{Span, Time};

/// In each period, people get this many notices by themselves. The rest wait for its end.
const SINGLES: usize = 5;
const LONGEST_OWN_PAUSE: Span = Span::minutes(5);

#[derive(Debug, PartialEq)]
pub enum DeliveryPlan {
    /// Up to this many, each by itself.
    Singles(usize),
    Digest,
    WaitUntil(Time),
}

#[derive(Clone, Copy)]
pub struct DeliveryPace {
    most_at_once: usize,
    at_once: usize,
    /// How often in a row the destination has asked for less.
    throttlings: u32,
    digest_every: Option<Span>,
    period_ends: Time,
    sent_in_period: usize,
    is_holding_back: bool,
    prompted_at: u64,
}

impl DeliveryPace {
    pub fn new(most_at_once: usize, digest_every: Option<Span>) -> DeliveryPace {
        DeliveryPace {
            most_at_once,
            at_once: most_at_once,
            throttlings: 0,
            digest_every,
            period_ends: Time::MIN,
            sent_in_period: 0,
            is_holding_back: false,
            prompted_at: 0,
        }
    }

    /// Starts with one envelope at a time, so that a destination can ask for less before it has had a burst.
    pub fn starting_slowly(self) -> DeliveryPace {
        DeliveryPace { at_once: 1, ..self }
    }

    /// How many waiting envelopes must be read to make a plan.
    pub fn looks_at(&self) -> usize {
        if self.digest_every.is_some() { SINGLES + 1 } else { self.at_once }
    }

    /// `due` is at least 1. `prompted_at` is the position of the last test or retry.
    pub fn plan(&mut self, due: usize, prompted_at: u64, now: Time) -> DeliveryPlan {
        let is_prompted = std::mem::replace(&mut self.prompted_at, prompted_at) != prompted_at;
        let Some(period) = self.digest_every else { return DeliveryPlan::Singles(self.at_once) };
        let has_clock_gone_back = now + period < self.period_ends;
        if now >= self.period_ends || is_prompted || has_clock_gone_back {
            // While a flood goes on, each period has one digest and nothing else.
            let goes_on = std::mem::take(&mut self.is_holding_back) && due > 1 && !is_prompted;
            (self.period_ends, self.sent_in_period) = (now + period, if goes_on { SINGLES - 1 } else { 0 });
        }
        match SINGLES.saturating_sub(self.sent_in_period) {
            0 => {
                self.is_holding_back = true;
                DeliveryPlan::WaitUntil(self.period_ends)
            }
            left if due > left => DeliveryPlan::Digest,
            _ => DeliveryPlan::Singles(1),
        }
    }

    /// The pause after a 429 that does not say for how long.
    pub fn own_pause(&self) -> Span {
        Span::seconds(1 << self.throttlings.min(16)).min(LONGEST_OWN_PAUSE)
    }

    pub fn note_round(&mut self, sent: usize, is_throttled: bool) {
        self.sent_in_period += sent;
        if is_throttled {
            (self.at_once, self.throttlings) = (1, self.throttlings.saturating_add(1));
        } else if sent >= self.at_once {
            (self.at_once, self.throttlings) = ((self.at_once + 1).min(self.most_at_once), 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The second at which each message goes out, with how many notices it has.
    fn sent_to_people(arrivals: impl IntoIterator<Item = i64>) -> Vec<(i64, usize)> {
        let (arrivals, mut pace) = (Vec::from_iter(arrivals), DeliveryPace::new(1, Some(Span::minutes(1))));
        let (mut waiting, mut sent) = (0, Vec::new());
        for second in 0..600 {
            waiting += arrivals.iter().filter(|at| **at == second).count();
            while waiting > 0 {
                let taken = match pace.plan(waiting, 0, Time::MIN + Span::seconds(second)) {
                    DeliveryPlan::WaitUntil(_) => break,
                    DeliveryPlan::Digest => waiting,
                    DeliveryPlan::Singles(count) => count,
                };
                pace.note_round(1, false);
                sent.push((second, taken));
                waiting -= taken;
            }
        }
        sent
    }

    #[test]
    fn a_burst_is_one_digest_at_once_and_the_next_notice_does_not_wait() {
        assert_eq!(sent_to_people([0; 100].into_iter().chain([5])), [(0, 100), (5, 1)]);
    }

    #[test]
    fn a_flood_that_goes_on_is_one_digest_a_period_until_it_ends() {
        let singles = [(0, 1), (1, 1), (2, 1), (3, 1), (4, 1)];
        let expected = [&singles[..], &[(60, 56), (120, 60), (180, 29), (400, 1), (401, 1)]].concat();
        assert_eq!(sent_to_people((0..150).chain([400, 401])), expected);
    }

    #[test]
    fn a_throttled_destination_gets_one_at_a_time_and_longer_pauses() {
        let mut pace = DeliveryPace::new(8, None);
        pace.note_round(3, true);
        pace.note_round(0, true);
        assert_eq!(
            (pace.plan(50, 0, Time::MIN), pace.own_pause()),
            (DeliveryPlan::Singles(1), Span::seconds(4))
        );
        pace.note_round(1, false);
        assert_eq!(
            (pace.plan(50, 0, Time::MIN), pace.own_pause()),
            (DeliveryPlan::Singles(2), Span::seconds(1))
        );
    }
}
