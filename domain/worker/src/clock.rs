//! What the worker does when a clock that ran ahead is corrected: it drops or moves back the times that it
//! gave.

use techlog_model::records::clock::ClockCorrection;
use techlog_model::records::request::Request;

use crate::Worker;
use crate::asset_state::{AssetState, KindState};
use crate::cause::CauseContext;
use crate::periods::Periods;

impl Worker {
    pub(crate) fn correct_clock(&mut self, cause: &mut CauseContext, correction: &ClockCorrection) {
        self.fleet.outages.iter_mut().for_each(|outage| *outage = outage.ending_by(correction.to));
        self.assets.values_mut().iter_mut().for_each(|asset| forget_future(asset, correction));
        self.reset_alarms();
        self.fleet.schedule_all_reminders(cause);
        let moved: Vec<Request> = cause
            .history()
            .watched_requests()
            .filter(|request| request.finished_at == Some(correction.to))
            .collect();
        // Their completions have moved back, so their checks are due sooner.
        for request in moved {
            let Some(&rule) = request.rule.as_ref().and_then(|id| self.program.by_id.get(id)) else {
                continue;
            };
            let mut run = self.run_on(cause, request.asset.as_deref().unwrap_or_default(), correction.to);
            run.watch_again(rule);
            run.schedule_verification(&request, correction.to);
        }
    }
}

/// A value from the future would make every correctly timed one look late, so it is dropped.
fn forget_future(asset: &mut AssetState, correction: &ClockCorrection) {
    asset.restart_revision();
    asset.periods = Periods::default();
    asset.properties.correct_clock(correction);
    asset.baselines.correct_clock(correction);
    correction.mend(&mut asset.registered_at);
    asset.values.remove_if(|held| correction.is_wrong(held.at));
    for state in &mut asset.rules {
        correction.mend(&mut state.floor);
        match &mut state.kind {
            KindState::When(when) => {
                when.retain(|time| !correction.is_wrong(time));
                when.waiting
                    .iter_mut()
                    .for_each(|waiting| waiting.arrived_at = waiting.arrived_at.min(correction.to));
                let unseen =
                    when.rare.iter_mut().flat_map(|rare| &mut rare.unseen_through).map(|key| &mut key.0);
                correction.mend(unseen.chain(&mut when.well_at).chain([&mut when.last_at]));
            }
            KindState::Silent(Some(silence)) => {
                correction.mend([&mut silence.last.0, &mut silence.counted_from]);
                silence.arrived_at = silence.arrived_at.min(correction.to);
            }
            KindState::Silent(None) => {}
            KindState::Meter(meter) => meter.correct_clock(correction),
            KindState::Calendar(calendar) => calendar.correct_clock(correction),
        }
    }
}
