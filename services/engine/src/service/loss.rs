//! Checks the log against the head that this process last knew, and says what is lost.

use std::sync::atomic::Ordering;

use techlog_domain::records::loss::HistoryLost;
use techlog_domain::text::counted;
use techlog_domain::{LogPosition, SystemCommand};
use techlog_wire::chain::ChainFault;

use super::Service;
use crate::head::KnownHead;
use crate::replica::Replica;
use crate::{EngineError, restore};

/// How many numbers are skipped when nothing says how much the lost end held.
const UNKNOWN_LOSS_NUMBERS: u32 = 1_000;

impl Service {
    /// Sets or clears the lost head, and says whether anything changed.
    pub(super) async fn check_head(&self) -> Result<bool, EngineError> {
        let (shared, mut lost, mut forgotten) = (&self.shared, None, false);
        if let Some(known) = shared.head.known()
            && !shared.broker.holds(known.sequence, &known.hash).await?
        {
            forgotten =
                !known.reached.has_history || restore::replaced_at(shared).await? > Some(known.noted_at);
            match forgotten {
                true => shared.head.forget(),
                false => lost = Some(known),
            }
        }
        let changed = shared.state.update(|state| {
            std::mem::replace(&mut state.lost_head, lost.clone()).is_some() != lost.is_some()
        });
        if let Some(KnownHead { commits, hash, reached, .. }) = lost.filter(|_| changed) {
            let position = reached.position;
            tracing::error!(
                "HISTORY MAY BE LOST: the log no longer has commit {commits} (head {hash}, position {position})"
            );
        }
        Ok(changed || forgotten)
    }

    /// Whether the views were made from this log. Those that may be the last trace of lost history are set aside.
    pub(super) async fn views_belong(&self, replica: &mut Replica) -> Result<bool, EngineError> {
        let furthest = replica.furthest();
        if self.shared.broker.holds(furthest.sequence, &furthest.head).await? {
            return Ok(true);
        }
        if self.shared.state.get().lost_head.is_some() {
            replica.save();
            tracing::error!(
                "the views of the lost history are kept in {}",
                self.folder.set_aside(self.shared.clock.now()).display()
            );
        } else {
            tracing::warn!("rebuilding the views: they were made from another log");
        }
        self.shared.promised.store(0, Ordering::Relaxed);
        Ok(false)
    }

    pub(super) fn has_lost_end(&self) -> bool {
        self.shared.state.get().lost_head.is_some()
            || matches!(self.chain.check_end(), Err(ChainFault::EndLost { .. }))
    }

    /// What was lost, once the log has been read as far as it goes.
    pub(super) fn describe_loss(&self, Replica { tip, reached, .. }: &Replica) -> Option<String> {
        let KnownHead { commits, hash, reached: known, .. } = self.shared.state.get().lost_head?;
        let found = match commits.checked_sub(tip.number).filter(|lost| *lost > 0) {
            Some(lost) => format!(
                "the log has lost its last {}, with {} and {} among them: it ends at position {}, and had reached {}",
                counted(lost, "commit"),
                counted(known.position.saturating_sub(reached.position), "event"),
                counted(known.observations.saturating_sub(reached.observations), "observation"),
                reached.position,
                known.position,
            ),
            None => {
                format!("the log holds another history than the one that reached position {}", known.position)
            }
        };
        Some(format!("{found} at {} (head {hash}). {WAYS_ON}", known.recorded_at))
    }

    /// The commands that record the loss, and skip the record numbers that the lost part may have given out.
    /// Each number takes at least one event, so the count of lost events is enough.
    pub(super) fn loss_commands(&self, Replica { tip, reached, .. }: &Replica) -> [SystemCommand; 2] {
        let numbered = |reached: &LogPosition| reached.position - reached.observations;
        let (lost, skip) = match self.shared.state.get().lost_head {
            Some(KnownHead { commits, hash, reached: known, .. }) => {
                let kept = if commits > tip.number { numbered(reached) } else { 0 };
                let skip = numbered(&known).saturating_sub(kept).try_into().unwrap_or(u32::MAX);
                (HistoryLost { head: Some(hash), position: Some(known.position) }, skip)
            }
            None => (HistoryLost { head: None, position: None }, UNKNOWN_LOSS_NUMBERS),
        };
        [SystemCommand::RecordLostHistory(lost), SystemCommand::SkipNumbers(skip)]
    }
}

pub(super) const WAYS_ON: &str = "Check that this is the right broker. Then restore a backup into an empty site with --skip-ahead, \
    or run `techlog confirm log` to go on without what is lost";
