//! `every` rules: service that falls due by use or by time.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};
use techlog_model::readings::Head;
use techlog_model::records::episode::Episode;
use techlog_model::records::evaluation::EvaluationParameter;
use techlog_model::records::observation::{ALL_ROWS, RowKey};
use techlog_model::{Datum, Order, Span, Time, Value};
use techlog_rules::{Metric, MetricSlot};

use crate::asset_run::AssetRun;
use crate::asset_state::{KindState, RuleState};
use crate::evidence::{Findings, parameter};
use crate::history::READINGS_SEARCHED;

/// Further behind than this, as after an import of old data, only the latest period fires.
const PERIODS_CAUGHT_UP: i64 = 1_000;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Meter {
    pub used: f64,
    /// Where the count began.
    pub from: RowKey,
    /// False while it began only at the first value, so that a late and earlier one moves its start.
    pub is_anchored: bool,
    last: Option<f64>,
    /// A fall that the next value must bear out.
    low: Option<f64>,
}

impl Meter {
    pub fn starting(from: RowKey, is_anchored: bool) -> Meter {
        Meter { from, is_anchored, ..Meter::default() }
    }

    fn read(&mut self, value: f64, rolls_over_at: Option<f64>) {
        let old = *self.last.get_or_insert(value);
        let last = self.low.take().filter(|_| value < old).unwrap_or(old);
        match rolls_over_at {
            _ if value >= last => self.used += value - last,
            Some(top) if last - value > top / 2.0 => self.used += (top - last + value).max(0.0),
            _ => {
                (self.last, self.low) = (Some(last), Some(value));
                return;
            }
        }
        self.last = Some(value);
    }

    /// Takes the next value. If a service falls due with it, gives the use and starts the count again.
    pub fn step(&mut self, (key, value): (RowKey, f64), metric: &Metric, amount: f64) -> Option<f64> {
        self.read(value, metric.rolls_over_at);
        // Sums of decimals fall a hair short of what a person adds them up to.
        (self.used >= amount * (1.0 - 1e-9)).then(|| {
            (self.from, self.is_anchored) = (key, true);
            std::mem::take(&mut self.used).min(f64::MAX)
        })
    }
}

pub fn use_findings(metric: &Metric, (key, value): (RowKey, Value), amount: f64, used: f64) -> Findings {
    let reading = EvaluationParameter {
        at: Some(key.0),
        related: Some((&metric.name).into()),
        ..parameter(&metric.name, value)
    };
    let parameters = vec![(reading, Some(key)), (parameter("use", Datum::Number(used).into()), None)];
    Findings::stating(format!("{} has risen by {amount} or more", metric.name), parameters)
}

impl AssetRun<'_, '_> {
    pub fn take_meter(&mut self, rule: usize, slot: MetricSlot, amount: f64) {
        let Some(held) = self.fresh(slot).cloned() else {
            let counts = |meter: &Meter| !meter.is_anchored || meter.from.0 <= self.at;
            if matches!(self.asset.rule(rule), Some(RuleState { kind: KindState::Meter(meter), .. }) if counts(meter))
            {
                self.owe(rule, self.at..=self.at);
            }
            return;
        };
        let (key, metric) = (held.key(), &self.program.set.metrics[slot]);
        self.fleet.count_evaluation(rule, held.measure.number().is_none(), held.at);
        let index = self
            .state_index(rule, |_| KindState::Meter(Meter::starting(key, held.previous_at.is_some()).into()));
        let state = &mut self.asset.rules[index];
        let value = held.measure.number().filter(|_| !state.is_before_repair(held.at) && !state.suspended);
        let (KindState::Meter(meter), Some(value)) = (&mut state.kind, value) else { return };
        if let Some(used) = meter.step((key, value), metric, amount) {
            self.fall_due(rule, use_findings(metric, (key, held.value), amount, used), held.at, false);
        }
    }

    /// Counts again from the stored readings, after a completion entered late or a retraction.
    pub fn recount(&mut self, rule: usize, slot: MetricSlot, mut meter: Meter) {
        let (program, history, range) = (self.program, self.cause.history(), meter.from..=*ALL_ROWS.end());
        let retracted = self.asset.retracted(history, range.clone());
        history.search_readings(
            &self.asset.id,
            (range, Order::Ascending, READINGS_SEARCHED),
            |reading, recording| {
                let counts = !retracted.contains_key(&(reading.at, recording.position))
                    && (self.cause.revises() || !recording.layout.late);
                let field = program.field(reading, slot).filter(|_| counts);
                let value = field.and_then(|field| {
                    self.fleet.conversions.measure_field(program, slot, reading, field).number()
                });
                value
                    .into_iter()
                    .for_each(|value| meter.read(value, program.set.metrics[slot].rolls_over_at));
                ControlFlow::Continue(())
            },
        );
        if let Some(state) = self.asset.rule_mut(rule) {
            state.kind = KindState::Meter(meter.into());
        }
    }

    pub fn start_calendar(&mut self, rule: usize, at: Time) {
        let index = self.state_index(rule, |_| KindState::Calendar(None));
        let state = &mut self.asset.rules[index];
        if let KindState::Calendar(from @ None) = &mut state.kind {
            *from = Some(at).max(state.floor);
            self.fleet.set_alarm(self.program, &self.asset.id, state);
        }
    }

    pub fn calendar_due(&mut self, rule: usize, from: Time, period: Span) {
        let behind = (self.cause.recorded_at - from).micros() / period.micros().max(1);
        let at = from
            + if behind > PERIODS_CAUGHT_UP { Span::from_micros(behind * period.micros()) } else { period };
        if let Some(state) = self.asset.rule_mut(rule) {
            state.kind = KindState::Calendar(Some(at));
        }
        self.fleet.count_evaluation(rule, false, at);
        let newest = self
            .history()
            .readings(&self.asset.id, ALL_ROWS, Order::Descending, 1)
            .heads()
            .first()
            .map(Head::key);
        let start = EvaluationParameter {
            at: Some(from),
            ..parameter("counted from", Datum::Text(from.to_string().into()).into())
        };
        self.fall_due(
            rule,
            Findings::stating(format!("{period} has passed"), vec![(start, newest)]),
            at,
            false,
        );
    }

    pub fn fall_due(&mut self, rule: usize, findings: Findings, at: Time, late: bool) {
        let recorded = self.record_evaluation(rule, findings, at, late);
        let (observation, evaluation) = (recorded.newest_observation, Some(recorded.id));
        self.fire(
            rule,
            Episode { late, observation, evaluation, cleared_at: Some(at), ..self.episode(rule, at) },
            None,
        );
    }
}
