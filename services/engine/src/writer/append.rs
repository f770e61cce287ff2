//! Storing sealed commits. The writer's owner runs this on another thread, while the next are decided.

use std::time::Duration;

use techlog_domain::{LogEntry, SEMANTICS, Time};
use techlog_wire::chain::{Commit, Tip};
use techlog_wire::commit::{self, FORMAT, Header, InboxPosition, PART_BYTES};
use techlog_wire::entry;
use tokio::time::Instant;

use crate::EngineError;
use crate::broker::Broker;

/// What one commit is to hold.
#[derive(Default)]
pub(super) struct CommitContents {
    pub entries: Vec<LogEntry>,
    pub size_bytes: usize,
    pub recorded_at: Time,
    pub inbox: Option<InboxPosition>,
}

pub struct Append {
    pub(super) commits: Vec<CommitContents>,
    /// Where the log ends before these commits.
    pub(super) tip: Tip,
    /// Foreign messages for the first to step over.
    pub(super) skipped: Vec<String>,
}

/// Each commit, with where the log ends after it.
pub type Appended = Vec<(Commit, Tip)>;

impl Append {
    /// Stores one after another. `note_time` is told how long each took.
    pub async fn run(
        mut self,
        broker: &dyn Broker,
        note_time: impl Fn(Duration),
    ) -> Result<Appended, EngineError> {
        let mut appended = Vec::new();
        for contents in std::mem::take(&mut self.commits) {
            let started = Instant::now();
            appended.push((self.store(broker, contents).await?, self.tip.clone()));
            note_time(started.elapsed());
        }
        Ok(appended)
    }

    /// Each message names the sequence that it expects, so a writer that has been overtaken fails.
    async fn store(&mut self, broker: &dyn Broker, contents: CommitContents) -> Result<Commit, EngineError> {
        let (CommitContents { entries, size_bytes, recorded_at, inbox }, tip) = (contents, &mut self.tip);
        let mut header = Header {
            format: FORMAT,
            semantics: SEMANTICS,
            number: tip.number + 1,
            previous: tip.head.clone(),
            position: tip.position + 1,
            events: entries.iter().map(LogEntry::events).sum(),
            recorded_at,
            inbox,
            part: None,
            skipped: std::mem::take(&mut self.skipped),
        };
        let mut text = Vec::with_capacity(size_bytes);
        entries.iter().for_each(|entry| entry::write(entry, &mut text));
        let parts = text.len().div_ceil(PART_BYTES).max(1);
        for part in 0..parts {
            if part > 0 {
                header = Header {
                    number: tip.number + 1,
                    previous: tip.head.clone(),
                    skipped: Vec::new(),
                    ..header
                };
            }
            header.part = (parts > 1).then_some((part + 1, parts));
            let stored =
                commit::pack(&header, &text[part * PART_BYTES..text.len().min((part + 1) * PART_BYTES)]);
            (tip.number, tip.head) = (header.number, commit::hash(&stored));
            tip.sequence = broker.append(tip.sequence, stored).await?;
        }
        tip.position += header.events;
        tip.inbox = header.inbox.clone().or(tip.inbox.take());
        Ok(Commit { header, entries })
    }
}
