//! A time window on a metric that is sent only on change. Each value is a step that holds until the next.
//!
//! The steps that lie wholly within it are summed in two stacks, as a long window of samples is.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use techlog_model::{Span, Time, limits};
use techlog_rules::{Aggregate, Wait, WindowSpec};

use crate::doubt::Doubt;

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Step {
    sent_at: Time,
    /// Later than that only for a value that outlasted a repair.
    from: Time,
    until: Time,
    value: f64,
    is_carried_over: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Summary {
    /// Each value times the seconds for which it held.
    area: f64,
    seconds: f64,
    min: f64,
    max: f64,
}

impl Default for Summary {
    fn default() -> Self {
        Summary { area: 0.0, seconds: 0.0, min: f64::INFINITY, max: f64::NEG_INFINITY }
    }
}

impl Summary {
    fn of(step: &Step) -> Summary {
        let seconds = (step.until - step.from).as_seconds();
        Summary { area: step.value * seconds, seconds, min: step.value, max: step.value }
    }

    fn merge(self, other: Summary) -> Summary {
        let (area, seconds) = (self.area + other.area, self.seconds + other.seconds);
        Summary { area, seconds, min: self.min.min(other.min), max: self.max.max(other.max) }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct StepWindow {
    /// The ended step that was in force at the window's start.
    head: Option<Step>,
    /// The ended steps that were sent within the window.
    body: VecDeque<Step>,
    /// The step of the newest value, if that is known.
    open: Option<Step>,
    /// For the older steps of the body, newest first: each entry sums its step and the entries before it.
    older: Vec<Summary>,
    newer: Summary,
    first_known_at: Option<Time>,
    /// The end of the last step that was dropped for want of room.
    overflowed_until: Option<Time>,
}

impl StepWindow {
    pub fn take(&mut self, spec: &WindowSpec, at: Time, value: Option<f64>) {
        match self.open.take().map(|open| Step { until: open.until.min(at), ..open }) {
            Some(ended) if ended.is_carried_over => self.head = Some(ended),
            Some(ended) => {
                self.newer = self.newer.merge(Summary::of(&ended));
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
        self.open = outlasting.map(|open| Step { from: repaired_at, is_carried_over: true, ..open });
    }

    fn begin(&mut self, spec: &WindowSpec, at: Time, value: Option<f64>) {
        let until = at + spec.holds_for.unwrap_or(Span::ZERO);
        self.open = value.map(|value| Step { sent_at: at, from: at, until, value, is_carried_over: false });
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

    fn pop(&mut self) -> Option<Step> {
        if self.older.is_empty() {
            let mut so_far = Summary::default();
            for step in self.body.iter().rev() {
                so_far = so_far.merge(Summary::of(step));
                self.older.push(so_far);
            }
            self.newer = Summary::default();
        }
        self.older.pop();
        self.body.pop_front()
    }

    fn steps(&self) -> impl DoubleEndedIterator<Item = &Step> {
        self.head.iter().chain(&self.body).chain(&self.open)
    }

    pub fn oldest(&self) -> Option<Time> {
        self.steps().next().map(|step| step.sent_at)
    }

    /// The sums cannot lose a step, so it starts again from the last one that is kept.
    pub fn retain(&mut self, keep: impl Fn(Time) -> bool) {
        if !self.steps().all(|step| keep(step.sent_at)) {
            let open = self.steps().rfind(|step| keep(step.sent_at)).copied();
            let first_known_at = self.first_known_at.filter(|at| keep(*at));
            *self = StepWindow { open, first_known_at, ..StepWindow::default() };
        }
    }

    pub fn aggregate(
        &self,
        spec: &WindowSpec,
        aggregate: Aggregate,
        times: RangeInclusive<Time>,
    ) -> Result<f64, Doubt> {
        let (start, now) = times.into_inner();
        if self.overflowed_until > Some(start) {
            return Err(Doubt::WindowOverflowed);
        } else if spec.must_be_full && self.first_known_at.is_none_or(|first| first > start) {
            return Err(Doubt::WindowNotFull);
        } else if aggregate == Aggregate::Count {
            let sent = self.open.iter().filter(|open| open.from > start && !open.is_carried_over);
            return Ok((self.body.len() + sent.count()) as f64);
        }
        let (first, last) = self.steps().next().zip(self.steps().next_back()).ok_or(Doubt::WindowEmpty)?;
        let within = |step: &Step| {
            Summary::of(&Step { from: step.from.max(start), until: step.until.min(now), ..*step })
        };
        let body = self.older.last().map_or(self.newer, |older| older.merge(self.newer));
        let all = self.head.iter().chain(&self.open).map(within).fold(body, Summary::merge);
        match aggregate {
            Aggregate::Min => Ok(all.min),
            Aggregate::Max => Ok(all.max),
            Aggregate::Delta => Ok(last.value - first.value),
            _ if all.seconds == 0.0 => Ok(last.value),
            _ if all.area.is_finite() => Ok((all.area / all.seconds).clamp(all.min, all.max)),
            _ => Err(Doubt::NotFinite),
        }
    }
}
