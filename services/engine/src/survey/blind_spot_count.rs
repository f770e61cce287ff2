//! Keeps the last count of blind spots, which the front page and every scrape of the metrics ask for.

use std::collections::BTreeMap;
use std::time::Duration;

use techlog_domain::{Id, Origin, Survey};
use tokio::time::{Instant, timeout};

use crate::Engine;

/// A count is kept for this many times as long as it took to make, so that pages and scrapes cannot keep the
/// writer busy.
const KEPT_FOR: u32 = 20;
const LONGEST_KEPT: Duration = Duration::from_secs(60);
/// A count that took less than this is not kept.
const QUICK: Duration = Duration::from_millis(20);
/// A count that has waited this long behind another is dropped, so that they cannot pile up.
const LONGEST_QUEUED: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct BlindSpotCounts {
    /// The last count for each clearance, with the time until which it may be used.
    last: parking_lot::Mutex<BTreeMap<Option<Id>, (usize, Instant)>>,
    counting: tokio::sync::Mutex<()>,
}

impl Engine {
    /// After `patience` the last count stands in, since a stalled writer must not hide the rest of a page.
    /// None if there has been no count.
    pub async fn count_blind_spots(&self, clearance: Option<Id>, patience: Duration) -> Option<usize> {
        let last = || self.blind_spot_counts.last.lock().get(&clearance).copied();
        if last().is_none_or(|(_, stands_until)| stands_until <= Instant::now()) {
            // A slow count goes on in its own task, and the next caller gets its result.
            let _ = timeout(patience, tokio::spawn(self.clone().count_again(clearance.clone()))).await;
        }
        last().map(|(count, _)| count)
    }

    async fn count_again(self, clearance: Option<Id>) {
        let counts = &self.blind_spot_counts;
        let Ok(_alone) = timeout(LONGEST_QUEUED, counts.counting.lock()).await else { return };
        let started = Instant::now();
        if counts.last.lock().get(&clearance).is_some_and(|(_, stands_until)| started < *stands_until) {
            return;
        }
        let origin = Origin { clearance: clearance.clone(), ..Origin::default() };
        let surveyed = self.survey(Survey::BlindSpots, &origin).await;
        let took = Some(started.elapsed()).filter(|took| *took > QUICK).unwrap_or_default();
        match surveyed {
            Ok(it) => counts.last.lock().insert(
                clearance,
                (it.blind_spots.len(), Instant::now() + LONGEST_KEPT.min(took * KEPT_FOR)),
            ),
            Err(_) => counts.last.lock().remove(&clearance),
        };
    }
}
