//! One asset's time in service, and the lives into which its faults and repairs cut that time.
//!
//! The lives and their fit are worked out for each query, since they depend on its period.
//!
//! A life that began before the period keeps its age, and counts only from the age that it had then (left
//! truncation). A retirement censors a life, which goes on at the same age after a reinstatement. A life of
//! no length is left out, and so is a first life whose start was assumed without a date. The faults that end
//! those still count in the MTBF.

use techlog_model::{Span, Time};

use crate::projectors::CountedFault;

/// Ages are in seconds of service since the life began.
#[derive(Clone, Copy)]
pub(super) struct Life {
    /// Above zero if the life began before the period.
    pub entry_age: f64,
    pub end_age: f64,
}

/// Runs while an asset is in service, and stands still while it is retired.
pub(super) struct ServiceClock {
    spells: Vec<(Time, Time)>,
}

impl ServiceClock {
    pub fn new(start: Time, retirements: &[(Time, Option<Time>)]) -> ServiceClock {
        let mut spells = Vec::new();
        let mut since = start;
        for (retired_at, reinstated_at) in retirements {
            let until = since.max(*retired_at);
            spells.push((since, until));
            since = until.max(reinstated_at.unwrap_or(Time::MAX));
        }
        spells.push((since, Time::MAX));
        ServiceClock { spells }
    }

    /// The time in service, which is zero if `to` is the earlier.
    pub fn between(&self, from: Time, to: Time) -> Span {
        let overlap = |(since, until): &(Time, Time)| (to.min(*until) - from.max(*since)).max(Span::ZERO);
        self.spells.iter().map(overlap).fold(Span::ZERO, |sum, span| sum + span)
    }

    /// The part of a life that lies within the period, if that has any length.
    fn life(&self, (began, ended): (Time, Time), (from, to): (Time, Time)) -> Option<Life> {
        let entry_age = self.between(began, from).as_seconds();
        let end_age = self.between(began, ended.min(to)).as_seconds();
        (entry_age < end_age).then_some(Life { entry_age, end_age })
    }

    /// Each life with the fault that ended it, if one has. `faults` are in time order, and `first_began`
    /// is None if nobody knows when the first life began.
    pub fn lives<'f>(
        &self,
        first_began: Option<Time>,
        faults: &'f [CountedFault],
        period: (Time, Time),
    ) -> Vec<(Life, Option<&'f CountedFault>)> {
        let mut lives = Vec::new();
        let mut next_begins = first_began;
        for fault in faults {
            // A fault that comes while another is being repaired ends no life.
            if let Some(began) = next_begins.take_if(|began| *began <= fault.raised_at) {
                lives.extend(self.life((began, fault.raised_at), period).map(|life| (life, Some(fault))));
            }
            next_begins = next_begins.max(fault.finished_at.map(|repaired| repaired.max(fault.raised_at)));
        }
        let running = next_begins.and_then(|began| self.life((began, Time::MAX), period));
        lives.extend(running.map(|life| (life, None)));
        lives
    }
}
