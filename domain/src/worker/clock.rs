//! What the worker does once a clock that was ahead is right again: it forgets that future.

use super::timer::Alarms;
use super::watch::{Lane, Progress};
use super::{Turn, Worker};
use crate::Time;
use crate::records::clock::ClockCorrection;
use crate::records::request::Request;
use crate::store::{Facet, Order};

impl Worker {
    pub(super) fn correct_clock(&mut self, turn: &mut Turn, correction: &ClockCorrection) {
        self.fleet.outages.iter_mut().for_each(|outage| *outage = outage.ending_by(correction.to));
        self.fleet.alarms = Alarms::default();
        for watch in &mut self.watches {
            for lane in [&mut watch.live, &mut watch.backfill] {
                forget_future(lane, correction);
            }
            watch.refit(&self.program, &mut self.fleet);
            watch.changed = true;
        }
        let watched = turn.view().find::<Request>((Facet::Status, "watching".into()), Order::Ascending);
        let moved: Vec<Request> =
            watched.filter(|request| request.finished_at == Some(correction.to)).collect();
        for request in moved {
            self.watch_again(turn, &request, correction.to);
        }
    }

    /// The completion has moved back, so its check is due sooner.
    fn watch_again(&mut self, turn: &mut Turn, request: &Request, completed_at: Time) {
        let Some(&rule) = request.rule.as_ref().and_then(|id| self.program.by_id.get(id)) else { return };
        let mut run = self.on(turn, request.asset.as_deref().unwrap_or_default(), completed_at);
        let (_, verify_at) = run.repairs(rule);
        run.asset.live.track(rule).into_iter().for_each(|track| track.verify_at = verify_at);
        run.schedule_verification(request, completed_at);
    }
}

/// A value from the future would make every true one look late.
fn forget_future(lane: &mut Lane, correction: &ClockCorrection) {
    lane.held.retain(|held| !correction.is_wrong(held.at));
    for track in &mut lane.tracks {
        correction.mend(&mut track.floor);
        match &mut track.progress {
            Progress::Threshold(judging) => {
                judging.retain(|time, _| !correction.is_wrong(time));
                correction.mend([&mut judging.last_at]);
            }
            Progress::Silence(Some(silence)) => {
                correction.mend([&mut silence.last.0, &mut silence.counted_from]);
                silence.arrived_at = silence.arrived_at.min(correction.to);
            }
            Progress::Silence(None) => {}
            Progress::Meter(meter) => _ = correction.mend([&mut meter.from.0]),
            Progress::Calendar(from) => _ = correction.mend(from),
        }
    }
}
