//! A time window on a metric that is sent only on change. Each value is a step that holds until the next.
//!
//! The window also holds the value that was in force at its start, but `count` counts only what was sent
//! within it. With `full_windows`, any known value from before the window will do.
//!
//! The steps that lie wholly within it are summed in two stacks, as a long window of samples is.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use techlog_model::{Span, Time, limits};
use techlog_rules::{Aggregate, Wait, WindowSpec};

use super::moments::Moments;
use super::samples::{Sample, Summary};
use crate::doubt::Doubt;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct HeldStep {
    sent_at: Time,
    /// It is later than `sent_at` only for a value that outlasted a repair.
    from: Time,
    until: Time,
    value: f64,
    is_carried_over: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct StepTotals {
    /// Each value times the seconds for which it held.
    area: f64,
    seconds: f64,
    min: f64,
    max: f64,
    moments: Moments,
}

impl Default for StepTotals {
    fn default() -> Self {
        StepTotals {
            area: 0.0,
            seconds: 0.0,
            min: f64::INFINITY,
            max: f64::NEG_INFINITY,
            moments: Moments::default(),
        }
    }
}

impl StepTotals {
    fn of(step: &HeldStep) -> StepTotals {
        let seconds = (step.until - step.from).as_seconds();
        let moments = Moments::of_step(Sample { at: step.from, value: step.value }, seconds);
        StepTotals { area: step.value * seconds, seconds, min: step.value, max: step.value, moments }
    }

    fn merge(self, other: StepTotals) -> StepTotals {
        let (area, seconds) = (self.area + other.area, self.seconds + other.seconds);
        let (min, max) = (self.min.min(other.min), self.max.max(other.max));
        StepTotals { area, seconds, min, max, moments: self.moments.merge(other.moments) }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct StepWindow {
    /// The ended step that was in force at the window's start.
    head: Option<HeldStep>,
    /// The ended steps that were sent within the window.
    body: VecDeque<HeldStep>,
    /// The step of the newest value, if that is known.
    open: Option<HeldStep>,
    /// For the older steps of the body, newest first: each entry sums its step and the entries before it.
    older: Vec<StepTotals>,
    newer: StepTotals,
    first_known_at: Option<Time>,
    /// The end of the last step that was dropped for want of room.
    overflowed_until: Option<Time>,
}

impl StepWindow {
    pub fn take(&mut self, spec: &WindowSpec, at: Time, value: Option<f64>) {
        match self.open.take().map(|open| HeldStep { until: open.until.min(at), ..open }) {
            Some(ended) if ended.is_carried_over => self.head = Some(ended),
            Some(ended) => {
                self.newer = self.newer.merge(StepTotals::of(&ended));
                self.body.push_back(ended);
            }
            None => {}
        }
        self.begin(spec, at, value);
        if let Wait::Time(span) = spec.length {
            self.advance(at - span);
        }
        if self.body.len() >= limits::WINDOW_SAMPLES {
            self.overflowed_until = self.pop().map(|dropped| dropped.until);
        }
    }

    pub fn carry_over(&mut self, spec: &WindowSpec, (at, value): (Time, Option<f64>), repaired_at: Time) {
        self.begin(spec, at, value);
        let outlasting = self.open.filter(|open| open.until >= repaired_at);
        self.open = outlasting.map(|open| HeldStep { from: repaired_at, is_carried_over: true, ..open });
    }

    fn begin(&mut self, spec: &WindowSpec, at: Time, value: Option<f64>) {
        let until = at + spec.holds_for.unwrap_or(Span::ZERO);
        self.open =
            value.map(|value| HeldStep { sent_at: at, from: at, until, value, is_carried_over: false });
        self.first_known_at = self.first_known_at.or(value.map(|_| at));
    }

    /// The window now begins after `start`.
    pub fn advance(&mut self, start: Time) {
        while self.body.front().is_some_and(|oldest| oldest.from <= start) {
            self.head = self.pop();
        }
        self.head.take_if(|head| head.until <= start);
        self.open.take_if(|open| open.until <= start);
    }

    fn pop(&mut self) -> Option<HeldStep> {
        if self.older.is_empty() {
            let mut so_far = StepTotals::default();
            for step in self.body.iter().rev() {
                so_far = so_far.merge(StepTotals::of(step));
                self.older.push(so_far);
            }
            self.newer = StepTotals::default();
        }
        self.older.pop();
        self.body.pop_front()
    }

    fn steps(&self) -> impl DoubleEndedIterator<Item = &HeldStep> {
        self.head.iter().chain(&self.body).chain(&self.open)
    }

    pub fn oldest(&self) -> Option<Time> {
        self.steps().next().map(|step| step.sent_at)
    }

    /// A step cannot be taken out of the sums, so the window starts again from the last one that is kept.
    pub fn retain(&mut self, keep: impl Fn(Time) -> bool) {
        if !self.steps().all(|step| keep(step.sent_at)) {
            let open = self.steps().rfind(|step| keep(step.sent_at)).copied();
            let first_known_at = self.first_known_at.filter(|at| keep(*at));
            *self = StepWindow { open, first_known_at, ..StepWindow::default() };
        }
    }

    fn totals(&self, spec: &WindowSpec, times: &RangeInclusive<Time>) -> Result<StepTotals, Doubt> {
        let (start, now) = (*times.start(), *times.end());
        if self.overflowed_until > Some(start) {
            return Err(Doubt::WindowOverflowed);
        } else if spec.must_be_full && self.first_known_at.is_none_or(|first| first > start) {
            return Err(Doubt::WindowNotFull);
        }
        let within = |step: &HeldStep| {
            StepTotals::of(&HeldStep { from: step.from.max(start), until: step.until.min(now), ..*step })
        };
        let body = self.older.last().map_or(self.newer, |older| older.merge(self.newer));
        Ok(self.head.iter().chain(&self.open).map(within).fold(body, StepTotals::merge))
    }

    pub fn moments(&self, spec: &WindowSpec, times: RangeInclusive<Time>) -> Result<Moments, Doubt> {
        self.totals(spec, &times).map(|totals| totals.moments)
    }

    pub fn aggregate(
        &self,
        spec: &WindowSpec,
        aggregate: Aggregate,
        times: RangeInclusive<Time>,
    ) -> Result<f64, Doubt> {
        let all = self.totals(spec, &times)?;
        if aggregate == Aggregate::Count {
            let sent = self.open.iter().filter(|open| open.from > *times.start() && !open.is_carried_over);
            return Ok((self.body.len() + sent.count()) as f64);
        }
        let (first, last) = self.steps().next().zip(self.steps().next_back()).ok_or(Doubt::WindowEmpty)?;
        match aggregate {
            Aggregate::Min => Ok(all.min),
            Aggregate::Max => Ok(all.max),
            Aggregate::Delta => Ok(last.value - first.value),
            Aggregate::Stddev => all.moments.deviation_over_time(),
            _ if all.seconds == 0.0 => Ok(last.value),
            _ if all.area.is_finite() => Ok((all.area / all.seconds).clamp(all.min, all.max)),
            _ => Err(Doubt::NotFinite),
        }
    }
}
