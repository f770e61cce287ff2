//! A retracted observation leaves the held values, the windows and the composites.

use std::ops::ControlFlow;

use techlog_model::readings::Recording;
use techlog_model::records::consequence::Consequence;
use techlog_model::records::observation::Row;
use techlog_model::records::request::Request;
use techlog_model::{Change, Event, Id, Kind, SortOrder};
use techlog_rules::Trigger;

use crate::asset_run::AssetRun;
use crate::asset_state::KindState;
use crate::history::History;
use crate::values::{HeldValue, Measure};
use crate::window::Sample;

/// How far back the value before a retracted one is looked for.
const ROWS_SEARCHED: usize = 10_000;

impl AssetRun<'_, '_> {
    /// Takes the observation out of the rules' state. `composites` are those that it was a member of.
    pub fn retract(&mut self, row: &Row, id: &Id, composites: &[Id]) {
        self.asset.has_retractions = true;
        let lost = self.asset.values.remove_if(|held| held.source == row.stamp.position);
        lost.iter().for_each(|held| self.hold_earlier_value(held));
        for index in 0..self.asset.rules.len() {
            self.forget_in_rule(index, row);
        }
        self.forget_in_baselines(row.key());
        self.remove_member(id, true);
        for observation in composites.iter().chain([id]) {
            let consequences: Vec<Consequence> =
                self.history().consequences(&Kind::Observation.with(observation)).collect();
            for request in consequences.iter().map(|c| &c.requests).filter(|item| item.kind == Kind::Request)
            {
                if has_lost_its_evidence(self.history(), &request.id) {
                    self.cause.emit(Event::RequestFlagged(Change::new(&request.id, self.cause.recorded_at)));
                }
            }
        }
    }

    fn forget_in_rule(&mut self, index: usize, row: &Row) {
        let (program, state) = (self.program, &mut self.asset.rules[index]);
        let rule = state.rule();
        match (&mut state.kind, &program.rule(rule).trigger) {
            (KindState::When(when), Trigger::When(threshold)) => {
                when.waiting.take_if(|waiting| waiting.source == row.stamp.position);
                for (spec, window) in threshold.windows.iter().zip(&mut when.windows) {
                    let sent = row.observation.values.get(&program.set.metrics[spec.metric].name);
                    let measure = sent.map(|sent| {
                        self.fleet.conversions.measure(program, spec.metric, &sent.datum, sent.unit.as_ref())
                    });
                    let value = measure.and_then(Measure::number);
                    window.remove(value.map(|value| Sample { at: row.observation.at, value }));
                }
                self.refill_step_windows(rule, threshold);
            }
            (KindState::Meter(_), Trigger::EveryUse { metric, .. }) => {
                self.forget_in_meter(rule, *metric, row)
            }
            _ => {}
        }
    }

    fn hold_earlier_value(&mut self, lost: &HeldValue) {
        let (history, range) = (self.cause.history(), (lost.first_at, 0)..=lost.key());
        let (asset, retracted) = (self.asset.id.clone(), self.asset.retracted(history, range.clone()));
        history.search_readings(
            &asset,
            (range, SortOrder::Descending, ROWS_SEARCHED),
            |reading, Recording { position, .. }| {
                let stands = !retracted.contains_key(&(reading.at, position));
                let Some(field) = reading.shape.field(&lost.metric).filter(|_| stands) else {
                    return ControlFlow::Continue(());
                };
                let measure = self.fleet.conversions.measure_field(self.program, lost.slot, reading, field);
                let (at, value) = (reading.at, reading.value(field));
                self.asset.values.insert(HeldValue { at, source: position, measure, value, ..lost.clone() });
                ControlFlow::Break(())
            },
        );
    }
}

fn has_lost_its_evidence(history: &dyn History, id: &Id) -> bool {
    let emptied = |id: &Id| {
        let details = history.observation(id).and_then(|row| row.observation.details);
        details.is_some_and(|details| details.composite) && history.composition(id, true).next().is_none()
    };
    let mut evidence = history.consequences(&Kind::Request.with(id));
    history
        .record::<Request>(id)
        .is_some_and(|request| request.status.is_unfinished() && !request.evidence_retracted)
        && evidence.all(|consequence| {
            history.is_retracted(&consequence.observation) || emptied(&consequence.observation)
        })
}
