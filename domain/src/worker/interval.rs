//! `every` rules: service that falls due by use or by time.

use serde::{Deserialize, Serialize};

use super::evidence::{Findings, parameter};
use super::run::Run;
use super::watch::Progress;
use crate::records::episode::Episode;
use crate::records::evaluation::EvaluationParameter;
use crate::rules::MetricSlot;
use crate::store::{ALL_ROWS, Order, RowKey};
use crate::{Datum, Span, Time, limits};

/// Further behind than this, as after an import of old data, only the latest period fires.
const PERIODS_CAUGHT_UP: i64 = 1_000;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Meter {
    pub used: f64,
    /// Where the count began.
    pub from: RowKey,
    last: Option<f64>,
    /// A fall that the next value must bear out.
    low: Option<f64>,
}

impl Meter {
    fn starting(from: RowKey) -> Meter {
        Meter { from, ..Meter::default() }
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
}

impl Run<'_, '_> {
    pub fn meter(&mut self, rule: usize, slot: MetricSlot, amount: f64) {
        let Some(held) = self.fresh(slot).cloned() else { return };
        let (key, metric) = ((held.at, held.source), &self.program.set.metrics[slot]);
        self.count_evaluation(rule, held.reading.number().is_none(), held.at);
        let index = self.track(rule, false, || Progress::Meter(Meter::starting(key)));
        let track = &mut self.asset.live.tracks[index];
        let value = held.reading.number().filter(|_| !track.is_before_repair(held.at));
        let (Progress::Meter(meter), Some(value)) = (&mut track.progress, value) else { return };
        meter.read(value, metric.rolls_over_at);
        // Sums of decimals fall a hair short of what a person adds them up to.
        if meter.used < amount * (1.0 - 1e-9) {
            return;
        }
        let used = std::mem::take(&mut meter.used).min(f64::MAX);
        meter.from = key;
        let reading = EvaluationParameter {
            at: Some(held.at),
            related: Some((&metric.name).into()),
            ..parameter(&metric.name, held.value)
        };
        let parameters = vec![(reading, Some(key)), (parameter("use", Datum::Number(used).into()), None)];
        self.fall_due(
            rule,
            Findings::stating(format!("{} has risen by {amount} or more", metric.name), parameters),
            held.at,
        );
    }

    /// Counts again from the stored readings, after a completion entered late or a retraction.
    pub fn recount(&mut self, rule: usize, slot: MetricSlot, from: RowKey) {
        let (metric, view, mut meter) =
            (&self.program.set.metrics[slot], self.turn.view(), Meter::starting(from));
        let rows = view
            .each_row(&self.asset.id, from..=*ALL_ROWS.end(), Order::Ascending)
            .take(10 * limits::WINDOW_SAMPLES);
        for row in rows {
            let Some(value) = row.observation.values.get(&metric.name) else { continue };
            if !row.late && view.retraction(&row.observation.id()).is_none() {
                self.fleet
                    .read(self.program, slot, value)
                    .number()
                    .into_iter()
                    .for_each(|value| meter.read(value, metric.rolls_over_at));
            }
        }
        if let Some(track) = self.asset.live.track(rule) {
            track.progress = Progress::Meter(meter);
        }
    }

    pub fn start_calendar(&mut self, rule: usize, at: Time) {
        let index = self.track(rule, false, || Progress::Calendar(None));
        let track = &mut self.asset.live.tracks[index];
        if let Progress::Calendar(from @ None) = &mut track.progress {
            *from = Some(at).max(track.floor);
            self.fleet.set_alarm(self.program, &self.asset.id, track);
        }
    }

    pub fn calendar_due(&mut self, rule: usize, from: Time, period: Span) {
        let behind = (self.turn.ledger.stamp.recorded_at - from).micros() / period.micros().max(1);
        let at = from
            + if behind > PERIODS_CAUGHT_UP { Span::from_micros(behind * period.micros()) } else { period };
        if let Some(track) = self.asset.live.track(rule) {
            track.progress = Progress::Calendar(Some(at));
        }
        self.count_evaluation(rule, false, at);
        let newest =
            self.turn.view().rows(&self.asset.id, ALL_ROWS, Order::Descending, 1).pop().map(|row| row.key());
        let start = EvaluationParameter {
            at: Some(from),
            ..parameter("counted from", Datum::Text(from.to_string().into()).into())
        };
        self.fall_due(rule, Findings::stating(format!("{period} has passed"), vec![(start, newest)]), at);
    }

    fn fall_due(&mut self, rule: usize, findings: Findings, at: Time) {
        let recorded = self.record_evaluation(rule, findings, at, false);
        let (observation, evaluation) = (recorded.newest_observation, Some(recorded.id));
        self.fire(rule, Episode { observation, evaluation, cleared_at: Some(at), ..self.episode(rule, at) });
    }
}
