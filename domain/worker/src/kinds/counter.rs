//! Counts use from the readings of a meter that may drop out, spike, wrap or be replaced.
//!
//! A fall is believed only when a later value is above the low one and still below the old one. If the meter
//! had not yet reached the rule's amount, two low values are enough.
//!
//! With `rolls_over_at`, a fall of over half of that is a wrap, but a wrap to exactly zero needs the same
//! proof as any fall. A zero never shows that the rise before it was a glitch.

use serde::{Deserialize, Serialize};
use techlog_model::{Span, Time};

/// The pace of use is measured over at least this long, and at most about twice as long.
const PACE_SPAN: Span = Span::days(15);

/// What a rule says of its meter.
#[derive(Clone, Copy)]
pub struct MeterSpec {
    pub amount: f64,
    pub rolls_over_at: Option<f64>,
    /// Older semantics believed any two low values and any wrap, and knew of no glitch.
    pub is_legacy: bool,
}

impl MeterSpec {
    /// Allows for rounding, since a float sum of decimals can fall just short of the exact one.
    pub fn is_reached_by(&self, used: f64) -> bool {
        used >= self.amount * (1.0 - 1e-9)
    }

    /// The use, if this fall is a wrap.
    fn wrap(&self, from: f64, to: f64) -> Option<f64> {
        self.rolls_over_at.filter(|top| from - to > top / 2.0).map(|top| (top - from + to).max(0.0))
    }
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct UseTotals {
    /// The use since the count was last restarted.
    used: f64,
    ever: f64,
    /// Two earlier times, the older first, each with `ever` as it then was.
    marks: Option<[(Time, f64); 2]>,
}

/// The last rise, until another value shows whether it was a glitch.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Rise {
    from: f64,
    before: UseTotals,
    has_fired: bool,
}

/// What a value shows of the rise before it.
#[derive(Clone, Copy, PartialEq)]
pub enum RiseVerdict {
    /// It is the same value again.
    Nothing,
    Stands,
    /// It was a glitch, and a service fell due by it.
    FalseFiring,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct UseCounter {
    totals: UseTotals,
    last: Option<f64>,
    /// The value after a fall, until a later value confirms it.
    low: Option<f64>,
    rise: Option<Rise>,
}

impl UseCounter {
    pub fn used(&self) -> f64 {
        self.totals.used.min(f64::MAX)
    }

    /// The recent use per second, up to the last reading, which was made at `at`.
    pub fn pace(&self, at: Time) -> Option<f64> {
        let [(since, ever), _] = self.totals.marks?;
        Some((self.totals.ever - ever) / (at - since).as_seconds())
            .filter(|pace| pace.is_normal() && *pace > 0.0)
    }

    pub fn read(&mut self, at: Time, value: f64, spec: MeterSpec) -> RiseVerdict {
        let shown = match self.rise.take_if(|_| self.last != Some(value)) {
            Some(rise) if self.is_glitch(rise, value) && !spec.is_legacy => {
                (self.totals, self.last) = (rise.before, Some(rise.from));
                if rise.has_fired { RiseVerdict::FalseFiring } else { RiseVerdict::Stands }
            }
            Some(_) => RiseVerdict::Stands,
            None => RiseVerdict::Nothing,
        };
        self.count(value, spec);
        let [older, newer] = self.totals.marks.get_or_insert([(at, 0.0); 2]);
        if at - newer.0 >= PACE_SPAN {
            (*older, *newer) = (*newer, (at, self.totals.ever));
        }
        shown
    }

    /// Whether the value takes back over nine tenths of the rise, and no more than all of it.
    fn is_glitch(&self, rise: Rise, value: f64) -> bool {
        self.last.is_some_and(|peak| {
            value != 0.0 && value >= rise.from && (peak - value) * 10.0 > (peak - rise.from) * 9.0
        })
    }

    fn count(&mut self, value: f64, spec: MeterSpec) {
        let old = *self.last.get_or_insert(value);
        // A counter that has not come as far as the amount may simply have been reset.
        let two_lows_suffice = spec.is_legacy || old < spec.amount;
        let believed = self.low.take().filter(|low| value < old && (value > *low || two_lows_suffice));
        self.add(believed.and_then(|low| spec.wrap(old, low)).unwrap_or(0.0));
        let last = believed.unwrap_or(old);
        if value > last {
            self.rise = Some(Rise { from: last, before: self.totals, has_fired: false });
        }
        match spec.wrap(last, value).filter(|_| value != 0.0 || spec.is_legacy) {
            _ if value >= last => self.add(value - last),
            Some(used) => self.add(used),
            None => return (self.last, self.low) = (Some(last), Some(value)),
        }
        self.last = Some(value);
    }

    fn add(&mut self, used: f64) {
        self.totals.used += used;
        self.totals.ever += used;
    }

    /// Begins the count again for a service that falls due. Says whether the last rise made it due.
    pub fn fall_due(&mut self, spec: MeterSpec) -> bool {
        self.totals.used = 0.0;
        let cause = self.rise.as_mut().filter(|rise| !spec.is_reached_by(rise.before.used));
        let is_by_rise = cause.map(|rise| rise.has_fired = true).is_some();
        if !is_by_rise {
            self.restart(false);
        }
        is_by_rise
    }

    /// Restarts the count at the last reading. `fired` says that this reading's rise made a service due.
    pub fn restart(&mut self, fired: bool) {
        self.totals.used = 0.0;
        self.rise.iter_mut().for_each(|rise| (rise.before.used, rise.has_fired) = (0.0, fired));
    }
}
