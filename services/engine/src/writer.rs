//! The one writer: decides work, groups it into commits, and answers once they are stored.
//!
//! It does no I/O itself. Its owner runs each [`Append`], and after any failure throws it away.

use std::collections::VecDeque;

use techlog_domain::records::rejection::Rejection;
use techlog_domain::{Cause, Duty, Handled, Id, Moment, Origin, Receipt, SEMANTICS, Time};
use techlog_wire::cause::Lines;
use techlog_wire::chain::{Chain, Tip};
use techlog_wire::commit::{self, FORMAT, Header, InboxPosition, PART_BYTES};

use crate::log::Log;
use crate::projector::Projector;
use crate::work::{Answer, InboxMessage, InboxSlice, Outcome, Work};

/// Inbox messages that changed nothing are harmless to read again, so their place is recorded
/// with the next commit, or after this many.
const UNRECORDED_INBOX_MESSAGES: u64 = 256;
const TIMERS_AT_ONCE: usize = 1_000;

struct Batch<R> {
    text: Vec<u8>,
    events: u64,
    recorded_at: Time,
    inbox: Option<InboxPosition>,
    replies: Vec<(R, Outcome)>,
}

/// `R` is the way back to whoever asked.
pub struct Writer<R> {
    pub projector: Projector,
    open: Batch<R>,
    lines: Lines,
    /// The first is in flight if `in_flight` says so.
    sealed: VecDeque<Batch<R>>,
    in_flight: bool,
    must_commit: bool,
    inbox: Option<InboxPosition>,
    /// Beyond the views' tip, if a crash left parts of a commit without their last.
    end: Tip,
    /// Foreign messages for the next commit to step over.
    skipped: Vec<String>,
    /// The stream's last sequence. Foreign or missing messages may lie between it and the end of the chain.
    sequence: u64,
}

impl<R> Writer<R> {
    /// `chain` is read to the log's end. Any foreign or missing messages there are stepped over.
    pub fn new(projector: Projector, chain: &Chain) -> Self {
        let (end, skipped) = (chain.tip.clone(), chain.foreign().to_vec());
        let open =
            Batch { text: Vec::new(), events: 0, recorded_at: Time::MIN, inbox: None, replies: Vec::new() };
        let (inbox, must_commit) = (projector.tip.inbox.clone(), !skipped.is_empty());
        Writer {
            projector,
            open,
            lines: Lines::default(),
            sealed: VecDeque::new(),
            in_flight: false,
            must_commit,
            inbox,
            end,
            skipped,
            sequence: chain.sequence(),
        }
    }

    /// Of the last message that this writer knows to be in the log.
    pub fn sequence(&self) -> u64 {
        self.sequence
    }

    /// Nothing is decided beyond what is stored.
    pub fn is_idle(&self) -> bool {
        self.sealed.is_empty() && self.open.text.is_empty()
    }

    /// One commit is in flight while the next is decided, and no more.
    pub fn has_room(&self) -> bool {
        self.sealed.len() < 2
    }

    /// Gives the answer back if it need not wait for a commit.
    pub fn decide(&mut self, work: Work, reply: R, moment: Moment) -> Option<(R, Outcome)> {
        let now = moment.now;
        let outcome = match work {
            Work::Commands(commands, origin) => {
                let receipts = commands.into_iter().map(|parsed| {
                    let Projector { site, draft, .. } = &mut self.projector;
                    let handled = parsed
                        .map_err(Receipt::from)
                        .and_then(|command| site.handle(draft, command, &origin, moment));
                    self.receipt(handled)
                });
                Ok(Answer::Receipts(receipts.collect()))
            }
            Work::Duty(duty, origin) => Ok(Answer::Receipts(vec![self.perform(*duty, &origin, now)])),
            Work::Diagnose { rule, asset, origin } => {
                let Projector { site, draft, .. } = &mut self.projector;
                site.diagnose(draft, &rule, &asset, &origin, now)
                    .map(|diagnosis| Answer::Diagnosis(diagnosis.into()))
            }
        };
        // Even a refusal may rest on what is not yet stored.
        match self.sealed.back_mut().filter(|_| self.open.text.is_empty()) {
            Some(last) => last.replies.push((reply, outcome)),
            None if self.open.text.is_empty() && self.projector.views().damage().is_none() => {
                return Some((reply, outcome));
            }
            None => self.open.replies.push((reply, outcome)),
        }
        None
    }

    pub fn perform(&mut self, duty: Duty, origin: &Origin, now: Time) -> Receipt {
        let handled = self.projector.site.perform(&mut self.projector.draft, duty, origin, now);
        self.receipt(handled)
    }

    fn receipt(&mut self, handled: Handled) -> Receipt {
        handled.map_or_else(
            |receipt| receipt,
            |cause| {
                self.add(&cause);
                self.projector.site.receipt(&cause)
            },
        )
    }

    /// Skips what the log already covers, so that each command takes effect exactly once.
    pub fn take_inbox(&mut self, slice: InboxSlice, origin: &Origin, now: Time) {
        let InboxSlice { message, preceding, commands } = slice;
        let InboxMessage { sequence, received_at, wall_clock, total_commands: total, .. } = *message;
        let done = match self.inbox.as_ref().filter(|position| position.stream == message.stream) {
            Some(position) if position.covered() >= sequence => return,
            Some(position) if position.sequence == sequence => position.commands.unwrap_or(0),
            _ => 0,
        };
        let stream = message.stream.clone();
        self.inbox = Some(InboxPosition { stream, sequence, commands: (done < total).then_some(done) });
        for (number, parsed) in (preceding + 1..).zip(commands).filter(|(number, _)| *number > done) {
            let Projector { site, draft, .. } = &mut self.projector;
            let moment = Moment { now, received_at, wall_clock };
            let mut handled =
                parsed.map_err(Receipt::from).and_then(|command| site.handle(draft, command, origin, moment));
            if let Err(Receipt { error: Some(refusal), .. }) = handled {
                let rejection = Rejection {
                    id: Id::default(),
                    received_at,
                    subject: message.subject.clone(),
                    sequence,
                    command: number as u32,
                    code: refusal.code,
                    reason: refusal.message,
                    sha256: message.sha256.get_or_init(|| commit::hash(&message.body)).clone(),
                };
                handled = site.perform(draft, Duty::Reject(rejection), origin, now);
            }
            self.inbox.iter_mut().for_each(|position| position.commands = (number < total).then_some(number));
            handled.iter().for_each(|cause| self.add(cause));
        }
        let recorded = self.projector.tip.inbox.as_ref().map_or(0, InboxPosition::covered);
        self.must_commit |= sequence.abs_diff(recorded) >= UNRECORDED_INBOX_MESSAGES && self.is_idle();
    }

    /// The inbox has gone back to this place, so what follows it is new.
    pub fn rewind_inbox(&mut self, position: InboxPosition) {
        (self.inbox, self.must_commit) = (Some(position), true);
    }

    /// Makes sure that a commit covers all of the inbox that has been read.
    pub fn settle_inbox(&mut self) {
        self.must_commit |= self.is_idle() && self.inbox != self.projector.tip.inbox;
    }

    /// Fires what is due by `horizon`, and says whether that was all.
    pub fn tick(&mut self, now: Time, horizon: Time) -> bool {
        for _ in 0..TIMERS_AT_ONCE {
            let Some(cause) = self.projector.site.tick(&mut self.projector.draft, now, horizon) else {
                return true;
            };
            self.add(&cause);
        }
        false
    }

    /// The cut comes after the cause that fills a commit, since its changes are already in the draft.
    fn add(&mut self, cause: &Cause) {
        self.lines.write(&mut self.open.text, cause);
        self.open.events += 1 + cause.derived.len() as u64;
        if self.open.text.len() >= PART_BYTES / 4 * 3 {
            self.seal();
        }
    }

    fn seal(&mut self) {
        self.projector.seal();
        let (recorded_at, room) =
            (self.projector.site.tally().recorded_at, self.open.text.len().min(PART_BYTES));
        let next = Batch {
            text: Vec::with_capacity(room + room / 4),
            events: 0,
            recorded_at,
            inbox: None,
            replies: Vec::new(),
        };
        self.sealed.push_back(Batch {
            recorded_at,
            inbox: self.inbox.clone(),
            ..std::mem::replace(&mut self.open, next)
        });
        self.must_commit = false;
    }

    /// The next commit to store, unless one is in flight or there is nothing to store.
    pub fn next_append(&mut self) -> Option<Append> {
        if self.in_flight || self.projector.views().damage().is_some() {
            return None;
        }
        if self.sealed.is_empty() && (self.must_commit || !self.open.text.is_empty()) {
            self.seal();
        }
        let (batch, tip) = (self.sealed.front_mut()?, Tip { sequence: self.sequence, ..self.end.clone() });
        self.in_flight = true;
        let header = Header {
            format: FORMAT,
            semantics: SEMANTICS,
            number: tip.number + 1,
            previous: tip.head.clone(),
            position: tip.position + 1,
            events: batch.events,
            recorded_at: batch.recorded_at,
            inbox: batch.inbox.take(),
            part: None,
            skipped: std::mem::take(&mut self.skipped),
        };
        Some(Append { header, text: std::mem::take(&mut batch.text), tip })
    }

    /// The commit in flight is stored, and the log now ends at `tip`.
    pub fn stored(&mut self, tip: Tip) -> Vec<(R, Outcome)> {
        self.in_flight = false;
        (self.end, self.sequence) = (tip.clone(), tip.sequence);
        self.projector.reveal(tip);
        self.sealed.pop_front().map(|batch| batch.replies).unwrap_or_default()
    }

    /// Gives up, and returns those who still wait. If anything was decided, the projector must be reopened.
    pub fn abandon(self) -> (Projector, Vec<R>) {
        let waiting = self.sealed.into_iter().chain([self.open]).flat_map(|batch| batch.replies);
        (self.projector, waiting.map(|(reply, _)| reply).collect())
    }
}

pub struct Append {
    header: Header,
    text: Vec<u8>,
    tip: Tip,
}

impl Append {
    /// Each message names the sequence that it expects, so a writer that has been overtaken fails.
    pub async fn run(self, log: &impl Log) -> Result<Tip, String> {
        let Append { mut header, text, mut tip } = self;
        let parts = text.len().div_ceil(PART_BYTES).max(1);
        for part in 0..parts {
            header.part = (parts > 1).then_some((part + 1, parts));
            let stored =
                commit::pack(&header, &text[part * PART_BYTES..text.len().min((part + 1) * PART_BYTES)]);
            let head = commit::hash(&stored);
            let sequence = log.append(tip.sequence, stored).await?;
            tip = Tip { sequence, number: header.number, head: head.clone(), ..tip };
            header = Header { number: header.number + 1, previous: head, skipped: Vec::new(), ..header };
        }
        Ok(Tip { position: tip.position + header.events, inbox: header.inbox.or(tip.inbox), ..tip })
    }
}
