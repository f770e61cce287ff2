//! Keeps the log's time right when the machine's clock is not, and after it was not.
//!
//! Once a clock that ran ahead is right again, and agrees with the broker's, a `clock.corrected` event brings
//! the log's time back. Silences, waits, schedules and repairs then count from the correction. A clock that
//! starts more than a day behind the log is treated like one that has jumped, unless the log's newest events
//! are plainly the wrong ones.

use std::sync::Arc;
use std::time::Duration;

use techlog_domain::projectors::AsOf;
use techlog_domain::store::View;
use techlog_domain::{LogPosition, Span, SystemCommand, Time};
use techlog_store::{Abandoned, Snapshot};
use tokio::time::sleep;

use super::Service;
use super::leading::WriterTerm;
use crate::broker::StreamName;
use crate::clock::{EARLIEST, JUMP, Present};
use crate::lease;
use crate::shared::{ServiceState, Shared, off_thread};

/// If the log is ahead of the clock by less than this, nothing is corrected, since the clock soon catches up.
pub const TOLERANCE: Span = Span::minutes(1);
const LOOK_EVERY: Duration = Duration::from_millis(500);

impl Service {
    /// The site's time leaps when a doubted clock is believed. The leap is recorded as an outage, so that no
    /// sensor counts as silent during it.
    pub(super) fn read_clock(&self, term: &mut WriterTerm) -> Present {
        let before = std::mem::replace(&mut term.present, self.shared.clock.read());
        let step = term.present.time - before.time;
        let doubt_ended = before.doubt.is_some() && term.present.doubt.is_none();
        if (step > JUMP || doubt_ended && step.as_seconds() >= lease::EXPIRY.as_secs_f64())
            && term.dormant.is_none()
        {
            term.perform(SystemCommand::Resume { down_since: before.time });
        }
        term.present
    }
}

pub(super) async fn check_at_start(shared: &Arc<Shared>, term: &mut WriterTerm) {
    let (views, recorded_at) = (term.writer.replica.snapshot(), term.writer.replica.reached.recorded_at);
    let undoubted = shared.clock.read().doubt.is_none();
    let correct = log_was_wrong(shared, views, recorded_at, undoubted).await;
    if correct {
        shared.clock.trust();
    } else if undoubted && recorded_at - shared.clock.shown() > JUMP {
        shared.clock.go_on_from(recorded_at);
    }
    term.present = shared.clock.read();
    if correct {
        term.perform(SystemCommand::CorrectClock);
    }
}

/// Corrects the log's time once a clock that was ahead has been set right.
pub async fn watch(shared: Arc<Shared>) {
    let mut pause = LOOK_EVERY;
    loop {
        sleep(pause).await;
        let ServiceState { views, reached: LogPosition { recorded_at, .. }, .. } = shared.state.get();
        if let Some(views) = views
            && log_was_wrong(&shared, views, recorded_at, false).await
        {
            let _ = shared.record(SystemCommand::CorrectClock).await;
        }
        // Judging a clock that stays behind costs a search of the log each time.
        pause = if recorded_at - shared.clock.shown() > TOLERANCE { 10 * LOOK_EVERY } else { LOOK_EVERY };
    }
}

/// Whether the log, which is ahead of the machine's clock, is the one that is wrong.
///
/// A clock that was ahead left a run of events far off in the future. A clock that has been set
/// back lands among true events, or before them all. If in doubt, an operator decides.
async fn log_was_wrong(shared: &Arc<Shared>, views: Snapshot, recorded_at: Time, at_start: bool) -> bool {
    let now = shared.clock.shown();
    if recorded_at - now <= TOLERANCE || now < EARLIEST {
        return false;
    }
    let broker_agrees = shared.broker.clock_ahead().await.is_ok_and(|ahead| ahead.abs() <= TOLERANCE);
    let search = move || {
        views.read(&Abandoned::default(), |view| first_after(view, now, views.position())).ok().flatten()
    };
    let first = if broker_agrees { off_thread(search).await.ok().flatten() } else { None };
    let Some((position, first_at)) = first else { return false };
    let far_off = first_at - now > recorded_at - first_at;
    // If even the first event is in the future, the clock may just as well have jumped back. The log is then
    // blamed only at a start, or if the broker's own stamps never went ahead.
    far_off && (position > 1 || at_start || broker_stamped_before(shared, now + TOLERANCE).await)
}

/// The position and the recorded time of the first event that is stamped later than `time`.
fn first_after(view: &dyn View, time: Time, end: u64) -> Option<(u64, Time)> {
    let position = end.min(view.resolve(AsOf::Time(time), end).0 + 1);
    Some((position, view.commit_index(position)?.recorded_at(position)))
}

async fn broker_stamped_before(shared: &Shared, time: Time) -> bool {
    shared.broker.state(StreamName::Log).await.is_ok_and(|log| log.last_at <= time)
}
