//! The one writer: decides work, groups it into commits, and answers once they are stored.
//!
//! It does no I/O itself. Its owner runs each [`Append`], and after any failure throws it away.
//!
//! Only one append is in flight at a time. With two, a rival could take the first one's place in the log, and
//! the second would still land.

mod append;
mod deciding;

use std::collections::{BTreeSet, VecDeque};

use techlog_domain::{Id, LogEntry};
use techlog_wire::chain::{Chain, Tip};
use techlog_wire::commit::{InboxPosition, PART_BYTES};
use techlog_wire::entry;
use tokio::sync::oneshot;

use self::append::CommitContents;
pub use self::append::{Append, Appended};
use crate::replica::Replica;
use crate::work::WorkOutcome;

pub type Reply = oneshot::Sender<WorkOutcome>;

/// A commit is cut here, so that it nearly always fits one message.
const COMMIT_BYTES: usize = PART_BYTES / 4 * 3;

#[derive(Default)]
struct PendingCommit {
    contents: CommitContents,
    replies: Vec<(Reply, WorkOutcome)>,
}

/// An answer that waits for the revisions that its late data calls for, so that a query after it sees them.
struct AwaitingRevision {
    assets: BTreeSet<Id>,
    position: u64,
    answer: (Reply, WorkOutcome),
}

pub struct Writer {
    pub replica: Replica,
    open: PendingCommit,
    sealed: VecDeque<PendingCommit>,
    awaiting_revision: Vec<AwaitingRevision>,
    /// How many of the sealed commits are being stored.
    in_flight: usize,
    must_commit: bool,
    inbox: Option<InboxPosition>,
    /// The end of the hash chain. It lies beyond the views' tip if a crash left parts of a commit without
    /// their last.
    end: Tip,
    /// Foreign messages for the next commit to step over.
    skipped: Vec<String>,
    /// The stream's last sequence. Foreign or missing messages may lie between it and the end of the chain.
    sequence: u64,
}

impl Writer {
    /// `chain` is read to the log's end. Any foreign or missing messages there are stepped over.
    pub fn new(replica: Replica, chain: &Chain) -> Self {
        Writer {
            open: PendingCommit::default(),
            sealed: VecDeque::new(),
            awaiting_revision: Vec::new(),
            in_flight: 0,
            must_commit: !chain.foreign().is_empty(),
            inbox: replica.tip.inbox.clone(),
            end: chain.tip.clone(),
            skipped: chain.foreign().to_vec(),
            sequence: chain.sequence(),
            replica,
        }
    }

    /// The sequence of the last message that this writer knows to be in the log.
    pub fn sequence(&self) -> u64 {
        self.sequence
    }

    /// Whether all that has been decided is stored.
    pub fn is_idle(&self) -> bool {
        self.sealed.is_empty() && self.open.contents.entries.is_empty()
    }

    /// While one append is in flight, the writer decides until it has filled a commit for the next.
    pub fn has_room(&self) -> bool {
        self.sealed.len() == self.in_flight
    }

    /// Even a refusal may rest on what is not yet stored, so it waits for that.
    fn answer(&mut self, (reply, outcome): (Reply, WorkOutcome)) {
        match self.sealed.back_mut().filter(|_| self.open.contents.entries.is_empty()) {
            Some(last) => last.replies.push((reply, outcome)),
            None if self.open.contents.entries.is_empty() && self.replica.damage().is_none() => {
                drop(reply.send(outcome))
            }
            None => self.open.replies.push((reply, outcome)),
        }
    }

    /// Notes that the broker has cut the inbox back to this place, so the messages after it are new.
    pub fn rewind_inbox(&mut self, position: InboxPosition) {
        (self.inbox, self.must_commit) = (Some(position), true);
    }

    /// Makes sure that a commit covers all of the inbox that has been read.
    pub fn settle_inbox(&mut self) {
        self.must_commit |= self.is_idle() && self.inbox != self.replica.tip.inbox;
    }

    /// A commit is sealed after the entry that fills it, and not before, since the views already have that
    /// entry's changes.
    fn add(&mut self, entry: LogEntry) {
        self.open.contents.size_bytes += entry::size_bytes(&entry);
        self.open.contents.entries.push(entry);
        if self.open.contents.size_bytes >= COMMIT_BYTES {
            self.seal();
        }
    }

    fn seal(&mut self) {
        self.replica.seal();
        self.open.contents.recorded_at = self.replica.site.position().recorded_at;
        self.open.contents.inbox = self.inbox.clone();
        self.sealed.push_back(std::mem::take(&mut self.open));
        self.must_commit = false;
    }

    /// Gives all the sealed commits to store, unless an append is in flight. One input can fill several
    /// commits.
    pub fn next_append(&mut self) -> Option<Append> {
        if self.sealed.is_empty() && (self.must_commit || !self.open.contents.entries.is_empty()) {
            self.seal();
        }
        if self.in_flight > 0 || self.sealed.is_empty() || self.replica.damage().is_some() {
            return None;
        }
        self.in_flight = self.sealed.len();
        Some(Append {
            commits: self.sealed.iter_mut().map(|batch| std::mem::take(&mut batch.contents)).collect(),
            tip: Tip { sequence: self.sequence, ..self.end.clone() },
            skipped: std::mem::take(&mut self.skipped),
        })
    }

    /// Notes that the append in flight is stored, and gives the answers that waited for it.
    pub fn stored(&mut self, appended: &Appended) -> Vec<(Reply, WorkOutcome)> {
        for (commit, tip) in appended {
            (self.end, self.sequence) = (tip.clone(), tip.sequence);
            self.replica.stored(commit, tip.clone());
        }
        self.sealed.drain(..std::mem::take(&mut self.in_flight)).flat_map(|batch| batch.replies).collect()
    }

    /// Gives up, and returns those who still wait. If anything was decided, the replica must be reopened.
    pub fn abandon(self) -> (Replica, Vec<Reply>) {
        let waiting = self.sealed.into_iter().chain([self.open]).flat_map(|batch| batch.replies);
        let waiting = waiting.chain(self.awaiting_revision.into_iter().map(|awaiting| awaiting.answer));
        (self.replica, waiting.map(|(reply, _)| reply).collect())
    }
}
