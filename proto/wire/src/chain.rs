//! Following the hash chain, one stored message at a time.

use serde::{Deserialize, Serialize};
use techlog_model::{LogEntry, SEMANTICS};

use crate::commit::{self, FORMAT, Header, InboxPosition, NO_HASH, Preamble, Unpacked};
use crate::entry::{self, UnreadableEntry};

/// More foreign messages in a row than this are not an accident to step over.
const FOREIGN_MESSAGES: usize = 500;

/// The end of the chain so far.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tip {
    /// The message's sequence in the stream, which counts foreign messages too.
    pub sequence: u64,
    pub number: u64,
    pub head: String,
    /// The position of the last event.
    pub position: u64,
    pub inbox: Option<InboxPosition>,
}

impl Default for Tip {
    fn default() -> Self {
        Tip { sequence: 0, number: 0, head: NO_HASH.into(), position: 0, inbox: None }
    }
}

impl Tip {
    /// Enough of the head to tell a changed commit from the one that was linked.
    pub fn hash_start(&self) -> u64 {
        self.head.get(..16).and_then(|digits| u64::from_str_radix(digits, 16).ok()).unwrap_or_default()
    }
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ChainFault {
    #[error("commit {number} is bad: {cause}")]
    Broken { number: u64, cause: String },
    #[error("commit {number} was written by a later release ({what}); upgrade to a newer Techlog")]
    Newer { number: u64, what: String },
    #[error("commit {number} is bad: message {sequence} of the log stands in its place, and {cause}")]
    Foreign { number: u64, sequence: u64, cause: String },
    #[error("commit {number} is missing: the broker has lost the end of the log")]
    EndLost { number: u64 },
}

pub struct Commit {
    pub header: Header,
    pub entries: Vec<LogEntry>,
}

#[derive(Default)]
pub struct Chain {
    pub tip: Tip,
    /// The hashes of the messages since the tip that are not ours, and why the first is not.
    foreign: Vec<String>,
    foreign_cause: String,
    /// The parts so far of a commit, and their text.
    partial: Option<(usize, Vec<u8>)>,
    broken: bool,
    /// How many of the stream's sequences since the tip have no message.
    missing: u64,
    /// Only the links are checked, and commits are given without their entries.
    links_only: bool,
    /// A commit that has this text is given with its entries all the same.
    sought: Option<&'static str>,
}

impl Chain {
    pub fn from(tip: Tip) -> Chain {
        Chain { tip, ..Chain::default() }
    }

    /// Checks only the links and skips the entries, which is many times quicker. It is for a log whose events
    /// have been read before.
    pub fn of_links_from(tip: Tip) -> Chain {
        Chain { links_only: true, ..Chain::from(tip) }
    }

    /// Checks the links, and reads the entries of only those commits that contain `text`.
    pub fn seeking(text: &'static str) -> Chain {
        Chain { sought: Some(text), ..Chain::of_links_from(Tip::default()) }
    }

    /// The last sequence passed, whether its message was ours, foreign or missing.
    pub fn sequence(&self) -> u64 {
        self.tip.sequence + self.foreign.len() as u64 + self.missing
    }

    /// The stream has no messages before `next`. That does no harm if the next commit follows the
    /// tip, as after an operator has gone on from a lost end.
    pub fn pass_gap(&mut self, next: u64) {
        self.missing += next.saturating_sub(self.sequence() + 1);
    }

    pub fn foreign(&self) -> &[String] {
        &self.foreign
    }

    /// A log may end with foreign or missing messages only until an operator goes on from there.
    pub fn check_end(&self) -> Result<(), ChainFault> {
        match self.missing {
            0 => self.check_foreign(),
            _ => Err(ChainFault::EndLost { number: self.tip.number + 1 }),
        }
    }

    fn check_foreign(&self) -> Result<(), ChainFault> {
        let (number, sequence, cause) =
            (self.tip.number + 1, self.tip.sequence + 1, self.foreign_cause.clone());
        if self.foreign.is_empty() { Ok(()) } else { Err(ChainFault::Foreign { number, sequence, cause }) }
    }

    /// Whether it has met a message that it could not take, even as a foreign one.
    pub fn is_broken(&self) -> bool {
        self.broken
    }

    /// Takes the next message. Gives nothing for a foreign one, or a part that is not the last.
    pub fn link(&mut self, stored: &[u8]) -> Result<Option<Commit>, ChainFault> {
        self.take(stored).inspect_err(|_| self.broken = true)
    }

    fn take(&mut self, stored: &[u8]) -> Result<Option<Commit>, ChainFault> {
        let hash = commit::hash(stored);
        let (header, entries) = match self.examine(stored)? {
            Ok(ours) => ours,
            Err(cause) => return self.note_foreign(hash, cause).map(|()| None),
        };
        // A restored or exported log has the foreign messages too, so the two always match.
        if header.skipped != self.foreign {
            self.check_foreign()?;
            return Err(self.broken("it steps over messages that are not there".into()));
        }
        self.tip =
            Tip { sequence: self.sequence() + 1, number: header.number, head: hash, ..self.tip.clone() };
        self.foreign.clear();
        self.missing = 0;
        Ok(entries.map(|entries| {
            self.tip.position += header.events;
            self.tip.inbox = header.inbox.clone().or(self.tip.inbox.take());
            Commit { header, entries }
        }))
    }

    fn broken(&self, cause: String) -> ChainFault {
        ChainFault::Broken { number: self.tip.number + 1, cause }
    }

    fn note_foreign(&mut self, hash: String, cause: String) -> Result<(), ChainFault> {
        if self.foreign.is_empty() {
            self.foreign_cause = cause;
        }
        self.foreign.push(hash);
        match self.foreign.len() > FOREIGN_MESSAGES {
            true => {
                Err(self.broken(format!("more than {FOREIGN_MESSAGES} foreign messages stand in its place")))
            }
            false => Ok(()),
        }
    }

    /// The inner error says why the message is foreign.
    #[expect(clippy::type_complexity)]
    fn examine(
        &mut self,
        stored: &[u8],
    ) -> Result<Result<(Header, Option<Vec<LogEntry>>), String>, ChainFault> {
        let number = self.tip.number + 1;
        let unpacked = Unpacked::new(stored);
        let Some((preamble, unpacked)) =
            unpacked.and_then(|unpacked| Some((unpacked.header::<Preamble>()?, unpacked)))
        else {
            return Ok(Err("is not a Techlog commit".into()));
        };
        if preamble.format > FORMAT && (preamble.previous == self.tip.head || number == 1) {
            return Err(ChainFault::Newer {
                number,
                what: format!("format {}, where this one reads {FORMAT}", preamble.format),
            });
        }
        // One such message may have strayed from another site. More are history beyond a hole, which
        // an operator must not be able to step over.
        if preamble.number > number && self.sequence() == self.tip.sequence {
            return Ok(Err(format!("says that it is commit {}", preamble.number)));
        }
        if preamble.number > number {
            return Err(self.broken(format!(
                "it is missing, damaged or out of order: commit {} comes in its place",
                preamble.number
            )));
        }
        if preamble.number < number || preamble.previous != self.tip.head {
            return Ok(Err(format!(
                "does not follow the hash of commit {}, which may have been changed",
                number - 1
            )));
        }
        let header = unpacked.header::<Header>().filter(|h| {
            (1..=FORMAT).contains(&h.format) && h.semantics > 0 && h.position == self.tip.position + 1
        });
        let Some(header) = header else { return Ok(Err("has a header that is not valid".into())) };
        if header.semantics > SEMANTICS {
            return Err(ChainFault::Newer {
                number,
                what: format!("rule semantics {}, where this one has {SEMANTICS}", header.semantics),
            });
        }
        match self.assemble(&header, unpacked.text()) {
            Ok(entries) => Ok(Ok((header, entries))),
            Err(UnreadableEntry::Malformed(cause)) => Ok(Err(cause)),
            Err(UnreadableEntry::Unknown(what)) => Err(ChainFault::Newer { number, what }),
        }
    }

    /// Parts that a crash left without their last are dropped when the next commit begins.
    fn assemble(&mut self, header: &Header, text: &[u8]) -> Result<Option<Vec<LogEntry>>, UnreadableEntry> {
        let (part, parts) = header.part.unwrap_or((1, 1));
        let mut whole = match self.partial.take() {
            _ if part == 1 => Vec::new(),
            Some((seen, whole)) if seen + 1 == part => whole,
            _ => return Err(UnreadableEntry::Malformed("is a part without the parts before it".into())),
        };
        if parts > 1 {
            whole.extend_from_slice(text);
        }
        if part < parts {
            self.partial = Some((part, whole));
            return Ok(None);
        }
        let text = if parts > 1 { &whole } else { text };
        let is_sought = |sought: &str| memchr::memmem::find(text, sought.as_bytes()).is_some();
        if self.links_only && !self.sought.is_some_and(is_sought) {
            return Ok(Some(Vec::new()));
        }
        let entries = entry::read(text)?;
        if header.format == 1 && entries.iter().any(|entry| matches!(entry, LogEntry::Run(_))) {
            return Err(UnreadableEntry::Malformed("has a run of readings, which format 1 does not".into()));
        }
        if entries.iter().map(LogEntry::events).sum::<u64>() == header.events {
            Ok(Some(entries))
        } else {
            Err(UnreadableEntry::Malformed("does not have as many events as its header says".into()))
        }
    }
}

/// The entries of a commit that has been linked before, from its messages. None if they have changed since.
pub fn entries_of(messages: &[impl AsRef<[u8]>], hash_start: u64) -> Option<Vec<LogEntry>> {
    let first: Header = Unpacked::new(messages.first()?.as_ref())?.header()?;
    let (number, position) = (first.number.checked_sub(1)?, first.position.checked_sub(1)?);
    let mut chain = Chain::from(Tip { number, position, head: first.previous, ..Tip::default() });
    chain.foreign = first.skipped;
    let commit = messages.iter().try_fold(None, |_, message| chain.link(message.as_ref()).ok())??;
    (chain.tip.hash_start() == hash_start).then_some(commit.entries)
}
