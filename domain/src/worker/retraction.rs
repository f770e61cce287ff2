//! A retracted observation leaves the held values, the windows and the composites.

use super::run::Run;
use super::watch::{Held, Progress};
use crate::event::Change;
use crate::records::consequence::Consequence;
use crate::records::request::Request;
use crate::rules::Trigger;
use crate::store::{Graph, Order, Row, View};
use crate::{Event, Id, Kind, Time};

/// How far back the value before a retracted one is looked for.
const ROWS_SEARCHED: usize = 10_000;

impl Run<'_, '_> {
    /// `composites` are those that it was a member of.
    pub fn retract(&mut self, row: &Row, id: &Id, composites: &[Id]) {
        let position = row.stamp.position;
        self.asset.backfill.held.retain(|held| held.source != position);
        let lost: Vec<Held> = self.asset.live.held.extract_if(.., |held| held.source == position).collect();
        lost.iter().for_each(|held| self.hold_earlier_value(held));
        let mut meters = Vec::new();
        for track in self.asset.live.tracks.iter_mut().chain(&mut self.asset.backfill.tracks) {
            match (&mut track.progress, &self.program.rule(track.rule).trigger) {
                (Progress::Threshold(judging), _) => judging.retain(|_, source| source != position),
                (Progress::Meter(meter), Trigger::EveryUse { metric, .. }) if meter.from <= row.key() => {
                    meters.push((track.rule, *metric, meter.from))
                }
                _ => {}
            }
        }
        meters.into_iter().for_each(|(rule, metric, from)| self.recount(rule, metric, from));
        self.dismiss_member(id, true);
        for observation in composites.iter().chain([id]) {
            let consequences: Vec<Consequence> =
                self.turn.view().about(&Kind::Observation.with(observation)).collect();
            for request in consequences.iter().map(|c| &c.requests).filter(|item| item.kind == Kind::Request)
            {
                if has_lost_its_evidence(self.turn.view(), &request.id) {
                    self.turn.emit(Event::RequestFlagged(Change::new(
                        &request.id,
                        self.turn.ledger.stamp.recorded_at,
                    )));
                }
            }
        }
    }

    fn hold_earlier_value(&mut self, lost: &Held) {
        let view = self.turn.view();
        let earlier =
            view.each_row(&self.asset.id, (Time::MIN, 0)..=(lost.at, lost.source), Order::Descending);
        let stands = |row: &Row| {
            row.observation.values.get(&lost.metric).is_some()
                && view.retraction(&row.observation.id()).is_none()
        };
        let Some(row) = earlier.take(ROWS_SEARCHED).find(stands) else { return };
        if let Some(value) = row.observation.values.get(&lost.metric) {
            let held = self.held(&lost.metric, value, row.key());
            self.asset.live.hold(self.asset.live.place(held.slot, &held.metric), held);
        }
    }
}

fn has_lost_its_evidence(view: &dyn View, id: &Id) -> bool {
    let emptied = |id: &Id| {
        let composite = view
            .observation(id)
            .and_then(|row| row.observation.details)
            .is_some_and(|details| details.composite);
        composite && view.neighbours(Graph::Composition, true, id.clone()).next().is_none()
    };
    let mut evidence = view.about::<Consequence>(&Kind::Request.with(id));
    view.record::<Request>(id)
        .is_some_and(|request| request.status.is_unfinished() && !request.evidence_retracted)
        && evidence.all(|consequence| {
            view.retraction(&consequence.observation).is_some() || emptied(&consequence.observation)
        })
}
