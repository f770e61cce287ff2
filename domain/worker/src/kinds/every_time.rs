//! `every` rules on time: service that falls due by the calendar.
//!
//! Months and years keep the hour through clock changes, and the day through short months: 31 January, 28
//! February, 31 March. Days and weeks are fixed lengths. With a `lead`, the next period counts from the due
//! day, or from the completion if that is later.

use serde::{Deserialize, Serialize};
use techlog_model::readings::Head;
use techlog_model::records::clock::ClockCorrection;
use techlog_model::records::episode::Episode;
use techlog_model::records::evaluation::EvaluationParameter;
use techlog_model::records::observation::ALL_ROWS;
use techlog_model::{Datum, SortOrder, Span, Time, Tz};
use techlog_rules::{Interval, Schedule, Trigger};

use crate::Worker;
use crate::asset_run::AssetRun;
use crate::asset_state::{AssetState, KindState};
use crate::evidence::{Findings, parameter};

/// If more periods than this were missed, as after an import of old data, only the latest one fires.
const PERIODS_CAUGHT_UP: i64 = 1_000;

/// What the time is counted from. A completion replaces any of these, but a firing only if it is later.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum CalendarStart {
    Registration,
    FirstReading,
    RuleInForce,
    Firing,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Calendar {
    from: Time,
    /// The months to add to `from`. They are kept apart, so that a short month does not move the day for
    /// good.
    months: u32,
    basis: CalendarStart,
}

impl Calendar {
    fn new(from: Time, basis: CalendarStart) -> Calendar {
        Calendar { from, months: 0, basis }
    }

    /// The calendar of a rule that starts on the asset `now`. None if there is nothing yet to count from.
    pub fn starting(asset: &AssetState, now: Time, predecessor: Option<&KindState>) -> Option<Calendar> {
        match predecessor {
            Some(KindState::Calendar(kept)) => Some(*kept),
            _ if asset.newest.is_some() => Some(Calendar::new(now, CalendarStart::RuleInForce)),
            _ => asset.registered_at.map(|at| Calendar::new(at, CalendarStart::Registration)),
        }
    }

    fn counted_from(&self, zone: Tz) -> Time {
        self.from.plus_months(self.months, zone)
    }

    /// The calendar after the last completion, `floor`, is taken into account.
    fn after(self, floor: Option<Time>, zone: Tz) -> Calendar {
        let completion =
            floor.filter(|floor| self.basis != CalendarStart::Firing || *floor > self.counted_from(zone));
        completion.map_or(self, |at| Calendar::new(at, CalendarStart::Firing))
    }

    /// The calendar after its next firing.
    fn next(self, interval: Interval, zone: Tz) -> Calendar {
        match interval {
            Interval::Fixed(span) => Calendar::new(self.counted_from(zone) + span, CalendarStart::Firing),
            Interval::Months(months) => {
                Calendar { months: self.months.saturating_add(months), basis: CalendarStart::Firing, ..self }
            }
        }
    }

    /// The day of the next service. None in a backtest whose clock has not begun.
    pub fn next_day(self, interval: Interval, floor: Option<Time>, zone: Tz) -> Option<Time> {
        let start = self.after(floor, zone);
        let has_begun = start.basis != CalendarStart::Registration || start.from > Time::MIN;
        Some(start.next(interval, zone).counted_from(zone)).filter(|day| has_begun && *day < Time::MAX)
    }

    pub fn correct_clock(&mut self, correction: &ClockCorrection) {
        // UTC is near enough for any zone, since a wrong clock is wrong by more than an hour or two.
        if correction.is_wrong(self.counted_from(Tz::UTC)) {
            *self = Calendar::new(correction.to, self.basis);
        }
    }
}

impl AssetRun<'_, '_> {
    /// Takes an observation, since the asset's first one starts the count.
    pub fn take_calendar(&mut self, rule: usize) {
        // Older semantics let nothing but a later completion move the start.
        let first = Calendar::new(
            self.at,
            if self.cause.is_legacy() { CalendarStart::Firing } else { CalendarStart::FirstReading },
        );
        let index = self.state_index(rule, |_| {
            KindState::Calendar(Calendar::new(Time::MIN, CalendarStart::Registration))
        });
        let KindState::Calendar(calendar) = &mut self.asset.rules[index].kind else { return };
        if calendar.basis == CalendarStart::Registration
            || calendar.basis == CalendarStart::FirstReading && first.from < calendar.from
        {
            *calendar = first;
            self.set_alarm(rule);
        }
    }

    pub fn start_calendar(&mut self, rule: usize, predecessor: Option<KindState>) {
        let is_legacy = self.cause.is_legacy();
        let predecessor = predecessor.filter(|_| !is_legacy);
        let Some(mut calendar) = Calendar::starting(self.asset, self.cause.recorded_at, predecessor.as_ref())
        else {
            return;
        };
        if is_legacy && calendar.basis == CalendarStart::RuleInForce {
            calendar.basis = CalendarStart::Firing;
        }
        self.state_index(rule, |_| KindState::Calendar(calendar));
        self.set_alarm(rule);
    }

    pub fn calendar_due(&mut self, rule: usize, calendar: Calendar, Schedule { interval, lead }: Schedule) {
        let (zone, floor) = (self.fleet.zone, self.asset.rule(rule).and_then(|state| state.floor));
        let start = calendar.after(floor, zone);
        let from = start.counted_from(zone);
        let behind = |span: Span| (self.cause.recorded_at - from).micros() / span.micros().max(1);
        let passed = match interval {
            Interval::Fixed(span) if behind(span) > PERIODS_CAUGHT_UP => {
                Interval::Fixed(Span::from_micros(behind(span) * span.micros()))
            }
            usual => usual,
        };
        let next = start.next(passed, zone);
        self.asset.rule_mut(rule).into_iter().for_each(|state| state.kind = KindState::Calendar(next));
        let (day, at) = (next.counted_from(zone), next.counted_from(zone) - lead);
        self.fleet.count_evaluation(rule, false, at);
        let newest = self
            .history()
            .readings(&self.asset.id, ALL_ROWS, SortOrder::Descending, 1)
            .heads()
            .first()
            .map(Head::key);
        let start = EvaluationParameter {
            at: Some(from),
            ..parameter("counted from", Datum::Text(from.to_string().into()).into())
        };
        let statement = if at == day {
            format!("{interval} has passed")
        } else {
            format!("{interval} will have passed at {day}")
        };
        self.fall_due(rule, Findings::stating(statement, vec![(start, newest)]), at, false);
    }

    /// When the service is due, if the episode raises it ahead of that.
    pub fn day_of_service(&self, rule: usize, episode: &Episode) -> Option<Time> {
        let Trigger::EveryTime(Schedule { lead, .. }) = self.program.rule(rule).trigger else { return None };
        (lead > Span::ZERO).then(|| episode.fired_at + lead)
    }
}

impl Worker {
    /// A backtest's clock begins with the first time that its input states. What was registered before counts from then.
    pub fn begin_clock(&mut self, at: Time) {
        for asset in self.assets.values_mut() {
            asset.registered_at = asset.registered_at.map(|_| at);
            for state in &mut asset.rules {
                if let KindState::Calendar(calendar) = &mut state.kind {
                    calendar.from = calendar.from.max(at);
                }
            }
        }
        self.reset_alarms();
    }
}
