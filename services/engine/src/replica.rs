//! One process's copy of the site: runs the projectors over the log, and takes their checkpoints.

use std::collections::VecDeque;

use techlog_domain::projectors::{CommitPlace, NewestReadings};
use techlog_domain::store::{ReadError, View, ViewName};
use techlog_domain::{Divergence, LogPosition, Projectors, Scrutiny, Site, outline_rules};
use techlog_store::{Memories, Snapshot, StoreError, ViewStore};
use techlog_wire::chain::{Commit, Tip};

const CHECKPOINT_EVENTS: u64 = 1_000_000;
const CHECKPOINT_BYTES: usize = 48 << 20;
/// Senders wait while the rules worker's state is written. So that is done only once a replay of the events
/// since the last time would take several times as long. The wait is about half a second for 100,000
/// assets.
const WORKER_BYTES_PER_EVENT: usize = 48;

pub struct Replica {
    pub site: Site,
    pub projectors: Projectors<ViewStore>,
    /// The last stored commit that every view which the writer needs has taken.
    pub tip: Tip,
    /// How far the log had come at the tip. The site's own position also counts what is decided and not yet
    /// stored.
    pub reached: LogPosition,
    /// The positions at the ends of the commits that are sealed and not yet stored, oldest first.
    sealed: VecDeque<LogPosition>,
    checkpointed: u64,
    has_unsaved: bool,
    /// When the rules worker's state was last written, and how large it was.
    worker_saved_at: u64,
    worker_bytes: usize,
}

fn views(needed_to_write: bool) -> impl Iterator<Item = ViewName> {
    ViewName::ALL.iter().copied().filter(move |view| view.is_needed_to_write() == needed_to_write)
}

/// Reads what a view kept in memory at the last checkpoint, or gives the default if there was none. If it
/// cannot be read, the store counts as damaged.
fn recalled<T: Default>(store: &ViewStore, view: ViewName, read: impl FnOnce(&[u8]) -> Option<T>) -> T {
    let cause = match store.memory(view).map(|bytes| bytes.map(|bytes| read(&bytes))) {
        Ok(None) => return T::default(),
        Ok(Some(Some(state))) => return state,
        Ok(Some(None)) => "the views' record of what was in memory cannot be read".into(),
        Err(error) => error.to_string(),
    };
    store.fail(ReadError::Damaged(cause));
    T::default()
}

impl Replica {
    /// Takes up from the last checkpoint.
    pub fn open(store: ViewStore) -> Replica {
        let mut worker_bytes = 0;
        let site = recalled(&store, ViewName::Worker, |bytes| {
            worker_bytes = bytes.len();
            Site::resume(bytes)
        });
        let newest = recalled(&store, ViewName::Readings, NewestReadings::from_bytes);
        let tip = views(true)
            .map(|view| store.tip(view))
            .min_by_key(|tip| tip.sequence)
            .cloned()
            .unwrap_or_default();
        Replica {
            reached: LogPosition { position: tip.position, ..site.position() },
            worker_saved_at: site.position().position,
            site,
            projectors: Projectors::new(store, newest, outline_rules),
            sealed: VecDeque::new(),
            checkpointed: tip.position,
            has_unsaved: false,
            tip,
            worker_bytes,
        }
    }

    /// Makes a temporary replica for a replay, which needs only the views that the writer does.
    pub fn scratch() -> Result<Replica, StoreError> {
        let mut replica = Replica::open(ViewStore::scratch(&std::env::temp_dir())?);
        views(false).for_each(|view| replica.projectors.leave_out(view));
        Ok(replica)
    }

    /// Throws away all that came after the last checkpoint, and the whole of each view in `afresh`.
    pub fn reopen(self, afresh: &[ViewName]) -> Replica {
        drop(self.site);
        let mut store = self.projectors.store;
        store.discard();
        if let Some(Err(error)) = (!afresh.is_empty()).then(|| store.start_afresh(afresh)) {
            store.fail(ReadError::Damaged(error.to_string()));
        }
        Replica::open(store)
    }

    pub fn store(&self) -> &ViewStore {
        &self.projectors.store
    }

    pub fn damage(&self) -> Option<&str> {
        self.store().damage()
    }

    pub fn snapshot(&self) -> Snapshot {
        self.store().snapshot(self.tip.position)
    }

    /// The furthest commit that any view has taken. If the log has this commit, then all the views were made
    /// from that log.
    pub fn furthest(&self) -> &Tip {
        let tips = ViewName::ALL.iter().map(|view| self.store().tip(*view));
        tips.chain([self.store().furthest_on_disk()]).max_by_key(|tip| tip.sequence).unwrap_or(&self.tip)
    }

    /// Takes a commit from the log. `tip` is where it ends.
    pub fn follow(
        &mut self,
        commit: &Commit,
        tip: Tip,
        manner: (u32, Scrutiny),
        diverged: impl FnMut(Divergence),
    ) {
        self.site.follow(&mut self.projectors, (commit.header.position, &commit.entries), manner, diverged);
        self.sealed.push_back(self.site.position());
        self.stored(commit, tip);
    }

    /// Closes what has been decided so far as one commit.
    pub fn seal(&mut self) {
        self.site.publish(&mut self.projectors);
        self.sealed.push_back(self.site.position());
    }

    /// Notes that the oldest sealed commit is stored, and that the log now ends at `tip`.
    pub fn stored(&mut self, commit: &Commit, tip: Tip) {
        views(true).for_each(|view| self.projectors.store.advance(view, &tip));
        self.reached =
            LogPosition { position: tip.position, ..self.sealed.pop_front().unwrap_or(self.reached) };
        self.tip = tip.clone();
        self.catch_up(commit, &tip);
    }

    /// Where reading must go on from for the views that the writer does not need, if any of them is behind.
    pub fn lagging(&self) -> Option<&Tip> {
        let tips = views(false).map(|view| self.store().tip(view));
        tips.filter(|tip| tip.position < self.tip.position).min_by_key(|tip| tip.sequence)
    }

    /// Gives a stored commit to each view that the writer does not need, if it is the next commit for that
    /// view.
    pub fn catch_up(&mut self, Commit { header, entries }: &Commit, tip: &Tip) {
        let parts = header.part.map_or(1, |(_, parts)| parts as u64);
        let place = CommitPlace {
            first_position: header.position,
            sequence: tip.sequence,
            parts,
            hash_start: tip.hash_start(),
        };
        for view in views(false) {
            if self.store().tip(view).position + 1 == header.position && tip.sequence <= self.tip.sequence {
                (&mut self.projectors as &mut Projectors).apply_commit(view, &place, entries);
                self.projectors.store.advance(view, tip);
            }
        }
        self.has_unsaved = true;
    }

    /// Whether all that has been applied is also in the log.
    pub fn is_settled(&self) -> bool {
        self.site.position().position <= self.store().tip(ViewName::Worker).position && self.sealed.is_empty()
    }

    pub fn has_unsaved(&self) -> bool {
        self.has_unsaved
    }

    pub fn checkpoint_is_due(&self) -> bool {
        self.tip.position - self.checkpointed >= CHECKPOINT_EVENTS
            || self.store().size_bytes() >= CHECKPOINT_BYTES
    }

    /// Writes the views and their places in the log, in the background. It must be settled.
    pub fn checkpoint(&mut self) {
        self.write_views(
            self.tip.position.saturating_sub(self.worker_saved_at)
                >= (self.worker_bytes / WORKER_BYTES_PER_EVENT) as u64,
        );
    }

    fn write_views(&mut self, with_worker: bool) {
        let is_here = |view| self.store().tip(view).position == self.tip.position;
        let with_worker = with_worker && is_here(ViewName::Worker);
        let newest = is_here(ViewName::Readings).then(|| self.projectors.pack_newest());
        let store = &mut self.projectors.store;
        let readings = newest.and_then(|newest| store.write_memory(ViewName::Readings, |sink| sink(&newest)));
        if with_worker {
            let worker = store.write_memory(ViewName::Worker, |sink| {
                self.worker_bytes = 0;
                self.site.write_snapshot(&mut |piece| {
                    self.worker_bytes += piece.len();
                    sink(piece)
                })
            });
            self.worker_saved_at = self.tip.position;
            store.checkpoint(Memories { readings, worker });
        } else {
            store.checkpoint_all_but_worker(readings);
        }
        (self.checkpointed, self.has_unsaved) = (self.tip.position, false);
    }

    /// Returns once all that is settled is on disk.
    pub fn save(&mut self) {
        if self.is_settled() && (self.has_unsaved || self.worker_saved_at < self.tip.position) {
            self.write_views(true);
        }
        self.projectors.store.await_checkpoint();
    }
}
