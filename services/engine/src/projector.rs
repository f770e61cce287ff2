//! Projects the log into the views, and takes their checkpoints.

use std::collections::VecDeque;
use std::sync::Arc;

use techlog_domain::records::notice;
use techlog_domain::store::{KeyRange, Order, Store, View};
use techlog_domain::{Cause, Divergence, Site, Tally};
use techlog_wire::chain::Tip;

use crate::views::{Draft, Views};

const TIP_KEY: [u8; 1] = [0x82];
const MILESTONES: u8 = 0x81;

/// A restart replays at most about this many events, unless the snapshot is so large that writing
/// it so often would cost more.
const CHECKPOINT_EVENTS: u64 = 500_000;
const CHECKPOINT_BYTES: usize = 64 << 20;
/// To find an event, at most this many commits or events are read past.
const MILESTONE_COMMITS: u64 = 16;
const MILESTONE_EVENTS: u64 = 500;

pub struct Projector {
    pub site: Site,
    pub draft: Draft,
    /// Of the last commit that is revealed.
    pub tip: Tip,
    /// As of the tip. The site's own counts what is merely decided too.
    pub tally: Tally,
    /// Those of the sealed changes, oldest first.
    sealed_tallies: VecDeque<Tally>,
    milestone: Tip,
    checkpointed: u64,
    snapshot_bytes: usize,
}

fn milestone_key(position: u64) -> Vec<u8> {
    [&[MILESTONES][..], &position.to_be_bytes()].concat()
}

/// The latest known place in the chain from which reading on reaches the event at `position`.
pub fn milestone_before(view: &dyn View, position: u64) -> Tip {
    let found = view
        .scan(&KeyRange { start: vec![MILESTONES], end: milestone_key(position) }, Order::Descending, 1)
        .pop();
    found.and_then(|(_, bytes)| serde_json::from_slice(&bytes).ok()).unwrap_or_default()
}

impl Projector {
    /// Takes up from the last checkpoint.
    pub fn open(views: Arc<Views>) -> Projector {
        let tip: Tip =
            views.get(&TIP_KEY).and_then(|bytes| serde_json::from_slice(&bytes).ok()).unwrap_or_default();
        let mut draft = Draft::new(views);
        draft.reveal(tip.position);
        Projector {
            site: Site::open(&draft),
            tally: Tally::of(&draft),
            sealed_tallies: VecDeque::new(),
            draft,
            milestone: tip.clone(),
            checkpointed: tip.position,
            tip,
            snapshot_bytes: 0,
        }
    }

    /// Throws away all that came after the last checkpoint.
    pub fn reopen(self) -> Projector {
        drop(self.site);
        Projector::open(self.draft.discard())
    }

    pub fn views(&self) -> &Arc<Views> {
        self.draft.views()
    }

    /// Applies causes from the log, and reveals them. `tip` is where they end.
    pub fn follow(&mut self, causes: &[Cause], semantics: u32, tip: Tip, diverged: impl FnMut(Divergence)) {
        causes
            .iter()
            .filter_map(|cause| self.site.follow(&mut self.draft, cause, semantics))
            .for_each(diverged);
        self.seal();
        self.reveal(tip);
    }

    pub fn seal(&mut self) {
        self.site.publish(&mut self.draft);
        self.sealed_tallies.push_back(self.site.tally());
        self.draft.seal();
    }

    /// The oldest sealed changes are in the log, which now ends at `tip`.
    pub fn reveal(&mut self, tip: Tip) {
        self.draft.reveal(tip.position);
        if tip.number >= self.milestone.number + MILESTONE_COMMITS
            || tip.position >= self.milestone.position + MILESTONE_EVENTS
        {
            self.draft.set(milestone_key(tip.position), serde_json::to_vec(&tip).ok());
            self.milestone = tip.clone();
        }
        self.tip = tip;
        self.tally = self.sealed_tallies.pop_front().unwrap_or(self.tally);
    }

    /// Whether all that has been applied is also in the log.
    pub fn is_settled(&self) -> bool {
        self.site.tally().position == self.tip.position && !self.draft.has_sealed()
    }

    pub fn events_since_checkpoint(&self) -> u64 {
        self.site.tally().position - self.checkpointed
    }

    pub fn snapshot_bytes(&self) -> usize {
        self.snapshot_bytes
    }

    pub fn checkpoint_is_due(&self) -> bool {
        self.events_since_checkpoint() >= CHECKPOINT_EVENTS.max(self.snapshot_bytes as u64 / 32)
            || self.draft.size_bytes() >= CHECKPOINT_BYTES
    }

    /// Writes the views, the rules' memory and their place in the log together. Nothing may be
    /// decided beyond the tip. Notices up to `published` are no longer needed.
    pub fn checkpoint(&mut self, published: u64) {
        // Otherwise a large fleet would have two snapshots in memory at once.
        self.draft.await_flush();
        let mut range = notice::keys_through(published);
        while let page @ [.., (last, _)] = &self.draft.scan(&range, Order::Ascending, 1024)[..] {
            page.iter().for_each(|(key, _)| self.draft.set(key.clone(), None));
            range.resume_after(last, Order::Ascending);
        }
        self.snapshot_bytes = self.site.snapshot(&mut self.draft);
        self.checkpointed = self.site.tally().position;
        self.draft.set(TIP_KEY.into(), serde_json::to_vec(&self.tip).ok());
        self.draft.seal();
        self.draft.reveal(self.checkpointed);
        self.draft.flush();
    }

    /// For views that nothing is published from.
    pub fn spill(&mut self) {
        if self.checkpoint_is_due() {
            self.checkpoint(u64::MAX);
        }
    }
}
