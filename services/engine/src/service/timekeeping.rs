//! Keeps the log's time right when the machine's clock is not, and after it was not.

use std::sync::Arc;
use std::time::Duration;

use techlog_domain::{Duty, Span, Tally, Time};
use tokio::time::sleep;

use super::Service;
use super::leading::Term;
use crate::clock::{self, EARLIEST, JUMP, Present};
use crate::shared::{Progress, Shared};
use crate::views::Views;
use crate::{events, lease, log};

/// A log that is less far ahead of the clock just waits for it.
pub const TOLERANCE: Span = Span::minutes(1);
const LOOK_EVERY: Duration = Duration::from_millis(500);

impl Service {
    /// The site's time leaps when a doubted clock is believed. No sensor was silent in the time leapt over.
    pub(super) fn read_clock(&self, term: &mut Term) -> Present {
        let before = std::mem::replace(&mut term.present, self.shared.clock.read());
        let step = term.present.time - before.time;
        let doubt_ended = before.doubt.is_some() && term.present.doubt.is_none();
        if (step > JUMP || doubt_ended && step.as_seconds() >= lease::EXPIRY.as_secs_f64())
            && term.dormant.is_none()
        {
            term.perform(Duty::Resume { down_since: before.time });
        }
        term.present
    }
}

pub(super) async fn check_at_start(shared: &Arc<Shared>, term: &mut Term) {
    let (views, recorded_at) =
        (term.writer.projector.views().clone(), term.writer.projector.tally.recorded_at);
    let undoubted = shared.clock.read().doubt.is_none();
    let correct = log_was_wrong(shared, views, recorded_at, undoubted).await;
    if correct {
        shared.clock.trust();
    } else if undoubted && recorded_at - clock::now() > JUMP {
        shared.clock.go_on_from(recorded_at);
    }
    term.present = shared.clock.read();
    if correct {
        term.perform(Duty::CorrectClock);
    }
}

/// Corrects the log's time once a clock that was ahead has been set right.
pub async fn watch(shared: Arc<Shared>) {
    let mut pause = LOOK_EVERY;
    loop {
        sleep(pause).await;
        let Progress { views, tally: Tally { recorded_at, .. }, .. } = shared.progress();
        if let Some(views) = views
            && log_was_wrong(&shared, views, recorded_at, false).await
        {
            let _ = shared.record(Duty::CorrectClock).await;
        }
        // Judging a clock that stays behind costs a search of the log each time.
        pause = if recorded_at - clock::now() > TOLERANCE { 10 * LOOK_EVERY } else { LOOK_EVERY };
    }
}

/// Whether the log, which is ahead of the machine's clock, is the one that is wrong.
///
/// A clock that was ahead left a run of events far off in the future. A clock that has been set
/// back lands among true events, or before them all. If in doubt, an operator decides.
async fn log_was_wrong(shared: &Arc<Shared>, views: Arc<Views>, recorded_at: Time, at_start: bool) -> bool {
    let now = clock::now();
    if recorded_at - now <= TOLERANCE || now < EARLIEST {
        return false;
    }
    let broker_agrees = log::broker_ahead(&shared.link).await.is_some_and(|ahead| ahead.abs() <= TOLERANCE);
    let searching = shared.clone();
    let search = move || events::first_after(&searching, &*views, now).ok();
    let first = if broker_agrees { tokio::task::spawn_blocking(search).await.ok().flatten() } else { None };
    let Some((position, first_at)) = first else { return false };
    let far_off = first_at - now > recorded_at - first_at;
    // With no true event before them, a jump back is as likely to be the mistake, unless the broker never made it.
    far_off && (position > 1 || at_start || broker_stamped_before(shared, now + TOLERANCE).await)
}

async fn broker_stamped_before(shared: &Shared, time: Time) -> bool {
    let info = log::info(&shared.link.log).await;
    info.is_ok_and(|info| log::time_of_nanos(info.state.last_timestamp.unix_timestamp_nanos()) <= time)
}
