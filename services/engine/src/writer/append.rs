//! Storing one commit. The writer's owner runs this on another thread, while the next is decided.

use techlog_wire::chain::{Commit, Tip};
use techlog_wire::commit::{self, Header, PART_BYTES};
use techlog_wire::entry;

use crate::EngineError;
use crate::broker::Broker;

pub struct Append {
    pub(super) commit: Commit,
    pub(super) size_bytes: usize,
    /// Where the log ends before it.
    pub(super) tip: Tip,
}

impl Append {
    /// Each message names the sequence that it expects, so a writer that has been overtaken fails.
    pub async fn run(self, broker: &dyn Broker) -> Result<(Commit, Tip), EngineError> {
        let Append { commit: Commit { mut header, entries }, size_bytes, mut tip } = self;
        let mut text = Vec::with_capacity(size_bytes);
        entries.iter().for_each(|entry| entry::write(entry, &mut text));
        let parts = text.len().div_ceil(PART_BYTES).max(1);
        for part in 0..parts {
            if part > 0 {
                header = Header { number: tip.number + 1, previous: tip.head, skipped: Vec::new(), ..header };
            }
            header.part = (parts > 1).then_some((part + 1, parts));
            let stored =
                commit::pack(&header, &text[part * PART_BYTES..text.len().min((part + 1) * PART_BYTES)]);
            let head = commit::hash(&stored);
            tip = Tip {
                sequence: broker.append(tip.sequence, stored).await?,
                number: header.number,
                head,
                ..tip
            };
        }
        let tip =
            Tip { position: tip.position + header.events, inbox: header.inbox.clone().or(tip.inbox), ..tip };
        Ok((Commit { header, entries }, tip))
    }
}
