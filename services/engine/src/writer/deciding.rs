//! Gives the site each kind of input: commands, the inbox, timers and revisions.

use std::sync::Arc;

use techlog_domain::readings::Readings;
use techlog_domain::records::rejection::Rejection;
use techlog_domain::{
    Command, CommandTimes, Commands, Handled, Id, LogEntry, Origin, ParsedCommand, Part, ReadingRun,
    ReadingsHandled, Receipt, Receipts, Refusal, SystemCommand, Time,
};
use techlog_wire::commit::{self, InboxPosition};

use super::{AwaitingRevision, Reply, Writer};
use crate::replica::Replica;
use crate::work::{InboxMessage, InboxSlice, Work, WorkAnswer};

/// Inbox messages that changed nothing are harmless to read again, so their place is recorded
/// with the next commit, or after this many.
const UNRECORDED_INBOX_MESSAGES: u64 = 256;
const TIMERS_AT_ONCE: usize = 1_000;
/// A person's command rests on what the readings before it mean. It waits for this many steps of their
/// revision, and no longer, so that a long one lets others through.
const REVISION_STEPS_BEFORE_A_COMMAND: usize = 64;

/// What became of the next command of a body, or of a run of its readings.
enum Decided {
    Run(ReadingRun),
    Duplicate(Arc<Readings>, usize),
    Other(Box<Handled>),
}

impl Decided {
    fn commands(&self) -> usize {
        if let Decided::Run(run) = self { run.rows.len() } else { 1 }
    }
}

impl Writer {
    pub fn decide(&mut self, work: Work, reply: Reply, moment: CommandTimes) {
        let mut receipts = Receipts::default();
        let outcome = match work {
            Work::Commands(commands, origin) => {
                self.decide_each(commands, &origin, moment, |writer, decided| {
                    writer.record(decided, &mut receipts)
                });
                Ok(WorkAnswer::Receipts(receipts))
            }
            Work::System(command, origin) => {
                receipts.push(self.perform(*command, &origin, moment.now));
                Ok(WorkAnswer::Receipts(receipts))
            }
            Work::Diagnose { rule, asset, origin } => {
                let Replica { site, projectors, .. } = &mut self.replica;
                site.diagnose(projectors, (&rule, &asset), &origin, moment.now)
                    .map(|diagnosis| WorkAnswer::Diagnosis(diagnosis.into()))
            }
            Work::Survey { survey, first, origin } => {
                let Replica { site, projectors, .. } = &mut self.replica;
                site.survey(projectors, (&survey, first), &origin, moment.now)
                    .map(|part| WorkAnswer::Surveyed(part.into()))
            }
        };
        let (assets, position) = (self.replica.site.take_owed(), self.replica.site.position().position);
        self.answer_once_revised(AwaitingRevision { assets, position, answer: (reply, outcome) });
    }

    fn answer_once_revised(&mut self, mut awaiting: AwaitingRevision) {
        while awaiting
            .assets
            .first()
            .is_some_and(|asset| !self.replica.site.is_owed(asset, awaiting.position))
        {
            awaiting.assets.pop_first();
        }
        if awaiting.assets.is_empty() {
            self.answer(awaiting.answer)
        } else {
            self.awaiting_revision.push(awaiting)
        }
    }

    /// `take` must add what was decided to the commit.
    fn decide_each(
        &mut self,
        commands: Commands,
        origin: &Origin,
        moment: CommandTimes,
        mut take: impl FnMut(&mut Self, Decided),
    ) {
        for part in commands.into_parts() {
            let (readings, mut rows) = match part {
                Part::Readings(readings, rows) => (readings, rows),
                Part::Other(parsed) => {
                    let decided = self.decide_other(parsed, origin, moment);
                    take(self, decided);
                    continue;
                }
            };
            while !rows.is_empty() {
                let Replica { site, projectors, .. } = &mut self.replica;
                let decided =
                    match site.handle_readings(projectors, (&readings, rows.clone()), origin, moment) {
                        ReadingsHandled::Recorded(run) => Decided::Run(run),
                        ReadingsHandled::Duplicate => Decided::Duplicate(readings.clone(), rows.start),
                        ReadingsHandled::Refused => {
                            self.decide_other(Ok(readings.get(rows.start).into()), origin, moment)
                        }
                    };
                rows.start += decided.commands();
                take(self, decided);
            }
        }
    }

    fn decide_other(&mut self, parsed: ParsedCommand, origin: &Origin, moment: CommandTimes) -> Decided {
        if parsed
            .as_ref()
            .is_ok_and(|submission| !matches!(submission.command, Command::RecordObservation(_)))
        {
            self.revise(moment.now, |steps| steps < REVISION_STEPS_BEFORE_A_COMMAND);
        }
        let Replica { site, projectors, .. } = &mut self.replica;
        let handled = parsed
            .map_err(Receipt::from)
            .and_then(|submission| site.handle(projectors, submission, origin, moment));
        Decided::Other(handled.into())
    }

    fn record(&mut self, decided: Decided, receipts: &mut Receipts) {
        match decided {
            Decided::Duplicate(readings, row) => receipts.push_duplicate(&readings, row),
            Decided::Other(handled) => receipts.push(self.receipt(*handled)),
            Decided::Run(run) => {
                receipts.push_run(&run, self.replica.site.position().position + 1 - run.events());
                self.add(LogEntry::Run(run));
            }
        }
    }

    pub fn perform(&mut self, command: SystemCommand, origin: &Origin, now: Time) -> Receipt {
        if matches!(command, SystemCommand::ApplyRules(_)) {
            self.revise(now, |steps| steps < REVISION_STEPS_BEFORE_A_COMMAND);
        }
        let handled = self.replica.site.perform(&mut self.replica.projectors, command, origin, now);
        self.receipt(handled)
    }

    fn receipt(&mut self, handled: Handled) -> Receipt {
        handled.map_or_else(
            |receipt| receipt,
            |cause| {
                let receipt = self.replica.site.receipt(&cause);
                self.add(cause.into());
                receipt
            },
        )
    }

    /// Skips what the log already covers, so that each command takes effect exactly once.
    pub fn take_inbox(
        &mut self,
        InboxSlice { message, preceding, mut commands }: InboxSlice,
        origin: &Origin,
        now: Time,
    ) {
        let InboxMessage { sequence, received_at, wall_clock, total_commands: total, .. } = *message;
        let mut done = match self.inbox.as_ref().filter(|position| position.stream == message.stream) {
            Some(position) if position.covered() >= sequence => return,
            Some(position) if position.sequence == sequence => position.commands.unwrap_or(0),
            _ => 0,
        };
        self.inbox = Some(InboxPosition {
            stream: message.stream.clone(),
            sequence,
            commands: (done < total).then_some(done),
        });
        commands.take(done.saturating_sub(preceding));
        self.decide_each(
            commands,
            origin,
            CommandTimes { now, received_at, wall_clock },
            |writer, decided| {
                done += decided.commands();
                writer
                    .inbox
                    .iter_mut()
                    .for_each(|position| position.commands = (done < total).then_some(done));
                match decided {
                    Decided::Run(run) => writer.add(LogEntry::Run(run)),
                    Decided::Duplicate(..) => {}
                    Decided::Other(handled) => {
                        if let Some(refusal) = writer.receipt(*handled).error {
                            writer.perform(
                                SystemCommand::Reject(rejection(&message, done, refusal)),
                                origin,
                                now,
                            );
                        }
                    }
                }
            },
        );
        // An inbox message has no sender waiting for its revisions, so the list of those is discarded.
        self.replica.site.take_owed();
        let recorded = self.replica.tip.inbox.as_ref().map_or(0, InboxPosition::covered);
        self.must_commit |= sequence.abs_diff(recorded) >= UNRECORDED_INBOX_MESSAGES && self.is_idle();
    }

    /// Fires what is due by `horizon`, and says whether that was all.
    pub fn tick(&mut self, now: Time, horizon: Time) -> bool {
        for _ in 0..TIMERS_AT_ONCE {
            let Some(cause) = self.replica.site.tick(&mut self.replica.projectors, now, horizon) else {
                return true;
            };
            self.add(cause.into());
        }
        false
    }

    /// Takes steps of the revisions that are owed, for as long as `goes_on` allows after so many.
    pub fn revise(&mut self, now: Time, goes_on: impl Fn(usize) -> bool) {
        let mut steps = 0;
        while goes_on(steps)
            && let Some(cause) = self.replica.site.revise(&mut self.replica.projectors, now)
        {
            self.add(cause.into());
            steps += 1;
        }
        if steps > 0 || !self.replica.site.owes_revision() {
            std::mem::take(&mut self.awaiting_revision)
                .into_iter()
                .for_each(|awaiting| self.answer_once_revised(awaiting));
        }
    }
}

/// `number` is that of the command in its message, from 1.
fn rejection(message: &InboxMessage, number: usize, refusal: Refusal) -> Rejection {
    let refusal = match &message.input {
        Some(input) => input.refused(1, refusal, message.received_at),
        None => refusal,
    };
    Rejection {
        id: Id::default(),
        received_at: message.received_at,
        subject: message.subject.clone(),
        sequence: message.sequence,
        command: number as u32,
        code: refusal.code,
        reason: refusal.message,
        sha256: message.sha256.get_or_init(|| commit::hash(&message.body)).clone(),
    }
}
