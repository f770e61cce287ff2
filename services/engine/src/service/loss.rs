//! Checks the log against the head that this process last knew, and says what is lost.

use std::sync::atomic::Ordering;

use techlog_domain::records::loss::HistoryLost;
use techlog_domain::text::counted;
use techlog_domain::{Duty, Tally};
use techlog_wire::chain::{Chain, Fault};

use super::Service;
use crate::head::KnownHead;
use crate::projector::Projector;
use crate::{log, restore};

/// How many numbers are skipped when nothing says how much the lost end held.
const UNKNOWN_LOSS_NUMBERS: u32 = 1_000;

impl Service {
    /// Sets or clears the lost head, and says whether anything changed.
    pub(super) async fn check_head(&self) -> Result<bool, String> {
        let (shared, mut lost, mut forgotten) = (&self.shared, None, false);
        if let Some(known) = shared.head.known()
            && !log::holds(&shared.link, known.sequence, &known.hash).await?
        {
            forgotten =
                !known.tally.has_history || restore::replaced_at(shared).await? > Some(known.noted_at);
            match forgotten {
                true => shared.head.forget(),
                false => lost = Some(known),
            }
        }
        let changed = shared.progress.send_if_modified(|progress| {
            std::mem::replace(&mut progress.lost_head, lost.clone()).is_some() != lost.is_some()
        });
        if let Some(KnownHead { commits, hash, tally, .. }) = lost.filter(|_| changed) {
            let position = tally.position;
            tracing::error!(
                "HISTORY MAY BE LOST: the log no longer has commit {commits} (head {hash}, position {position})"
            );
        }
        Ok(changed || forgotten)
    }

    /// Whether the views were made from this log. Those that may be the last trace of lost history are set aside.
    pub(super) async fn views_belong(&self, projector: &mut Projector) -> Result<bool, String> {
        if log::holds(&self.shared.link, projector.tip.sequence, &projector.tip.head).await? {
            return Ok(true);
        }
        if self.shared.progress().lost_head.is_some() {
            if projector.is_settled() && projector.events_since_checkpoint() > 0 {
                projector.checkpoint(0);
            }
            projector.draft.await_flush();
            tracing::error!(
                "the views of the lost history are kept in {}",
                self.folder.set_aside().display()
            );
        } else {
            tracing::warn!("rebuilding the views: they were made from another log");
        }
        self.shared.promised.store(0, Ordering::Relaxed);
        Ok(false)
    }

    pub(super) fn has_lost_end(&self, chain: &Chain) -> bool {
        self.shared.progress().lost_head.is_some() || matches!(chain.check_end(), Err(Fault::EndLost { .. }))
    }

    /// What was lost, once the log has been read as far as it goes.
    pub(super) fn describe_loss(&self, Projector { tip, tally, .. }: &Projector) -> Option<String> {
        let KnownHead { commits, hash, tally: known, .. } = self.shared.progress().lost_head?;
        let found = match commits.checked_sub(tip.number).filter(|lost| *lost > 0) {
            Some(lost) => format!(
                "the log has lost its last {}, with {} and {} among them: it ends at position {}, and had reached {}",
                counted(lost, "commit"),
                counted(known.position.saturating_sub(tally.position), "event"),
                counted(known.observations.saturating_sub(tally.observations), "observation"),
                tally.position,
                known.position,
            ),
            None => {
                format!("the log holds another history than the one that reached position {}", known.position)
            }
        };
        Some(format!("{found} at {} (head {hash}). {WAYS_ON}", known.recorded_at))
    }

    /// What the log is to say of the loss. The skip is safe, since each number takes at least one event.
    pub(super) fn loss_duties(&self, Projector { tip, tally, .. }: &Projector) -> [Duty; 2] {
        let numbered = |tally: &Tally| tally.position - tally.observations;
        let (lost, skip) = match self.shared.progress().lost_head {
            Some(KnownHead { commits, hash, tally: known, .. }) => {
                let kept = if commits > tip.number { numbered(tally) } else { 0 };
                let skip = numbered(&known).saturating_sub(kept).try_into().unwrap_or(u32::MAX);
                (HistoryLost { head: Some(hash), position: Some(known.position) }, skip)
            }
            None => (HistoryLost { head: None, position: None }, UNKNOWN_LOSS_NUMBERS),
        };
        [Duty::RecordLostHistory(lost), Duty::SkipNumbers(skip)]
    }
}

pub(super) const WAYS_ON: &str = "Check that this is the right broker. Then restore a backup into an empty site with --skip-ahead, \
    or run `techlog confirm log` to go on without what is lost";
