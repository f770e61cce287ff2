//! The correction of a clock that was ahead. It is the one place where the log's time goes back.

use serde::{Deserialize, Serialize};

use super::envelope::Envelope;
use super::episode::Episode;
use super::request::Request;
use super::settings::Outage;
use super::shelf::Shelf;
use super::state::State;
use crate::store::{Ledger, Order, Record, Table, View};
use crate::{Id, Time, limits};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClockCorrection {
    /// The log's time before the correction.
    pub from: Time,
    pub to: Time,
}

impl ClockCorrection {
    /// A sender may state a time a little ahead, so only one beyond that came from the wrong clock.
    pub(crate) fn is_wrong(&self, time: Time) -> bool {
        time > self.to + limits::CLOCK_AHEAD
    }

    /// Brings each wrong time back to the correction, and says whether there was any.
    pub(crate) fn mend<'t>(&self, times: impl IntoIterator<Item = &'t mut Time>) -> bool {
        let wrong = times.into_iter().filter(|time| self.is_wrong(**time));
        wrong.map(|time| *time = self.to).count() > 0
    }
}

/// Mends the times that later decisions rest on. A completion next year, say, would swallow every fault until then.
pub(crate) fn corrected(ledger: &mut Ledger, correction: &ClockCorrection) {
    let position = ledger.stamp.position;
    ledger.write(Table::ClockCorrection.key().number(position), &(position, correction.to));
    Outage::end_all_by(ledger, correction.to);
    mend_all(ledger, |request: &mut Request| {
        correction.mend(request.finished_at.iter_mut().chain([&mut request.raised_at]))
    });
    mend_all(ledger, |episode: &mut Episode| {
        correction.mend(episode.cleared_at.iter_mut().chain([&mut episode.since, &mut episode.fired_at]))
    });
    mend_all(ledger, |state: &mut State| {
        let findings = state.types.iter_mut().map(|finding| &mut finding.at);
        !state.anticipated && correction.mend(findings.chain(&mut state.until).chain([&mut state.since]))
    });
    mend_all(ledger, |shelf: &mut Shelf| shelf.at_once && correction.mend([&mut shelf.from]));
    mend_all(ledger, |envelope: &mut Envelope| correction.mend(&mut envelope.next_attempt_at));
}

fn mend_all<R: Record>(ledger: &mut Ledger, mend: impl Fn(&mut R) -> bool) {
    let records = ledger.view().all::<R>();
    let wrong: Vec<Id> =
        records.filter_map(|mut record| mend(&mut record).then(|| record.id().clone())).collect();
    for id in wrong {
        ledger.update(&id, |record: &mut R| _ = mend(record));
    }
}

/// The position of the last correction that was made by `time`, or 0. All before it had happened by
/// then, whatever its recorded time says.
pub fn last_correction_by(view: &dyn View, time: Time) -> u64 {
    let entries = view.entries(Table::ClockCorrection.key().all(), Order::Descending);
    let mut corrections = entries.filter_map(|(_, bytes)| view.decode::<(u64, Time)>(&bytes));
    corrections.find(|(_, at)| *at <= time).map_or(0, |(position, _)| position)
}
