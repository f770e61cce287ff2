//! Leading: this process is the site's writer.

use std::sync::Arc;
use std::time::Duration;

use techlog_domain::{CommandTimes, Origin, SystemCommand, Time};
use techlog_wire::answers::Role;
use tokio::sync::mpsc;
use tokio::task::{JoinError, JoinHandle, JoinSet};
use tokio::time::{Instant, sleep};

use super::opening::Dormant;
use super::share::FairShare;
use super::{Instructed, Service, Transition, WriterJob, timekeeping};
use crate::clock::Present;
use crate::error::{unavailable, unconfirmed};
use crate::inbox::{self, Arrival};
use crate::replica::Replica;
use crate::shared::Shared;
use crate::work::{SLICE_COMMANDS, Work};
use crate::writer::{Appended, Writer};
use crate::{EngineError, outbox, relay, restore};

const INSPECTION: Duration = Duration::from_millis(500);
const INBOX_SETTLES_AFTER: Duration = Duration::from_secs(5);
/// The most jobs that are taken in one go. Taking all that wait before sealing is what groups commands into
/// one commit.
const JOBS_AT_ONCE: usize = 4_096;
/// Revising pauses for the senders after this many steps, or after `REVISING_AT_ONCE`.
const REVISION_STEPS_AT_ONCE: usize = 1_000;
const REVISING_AT_ONCE: Duration = Duration::from_millis(20);

type AppendOutcome = Result<Appended, EngineError>;
/// When the log was asked for its last sequence, and its answer.
type Inspection = (Time, Result<u64, EngineError>);

pub(super) struct WriterTerm {
    pub writer: Writer,
    appending: Option<JoinHandle<AppendOutcome>>,
    /// The inbox has been read up to this time, so timers may run to it.
    horizon: Time,
    last_commit_at: Instant,
    /// When the log was last seen to end where this writer left it.
    last_up_at: Time,
    /// The clock as it was last read.
    pub present: Present,
    pub dormant: Option<Dormant>,
    share: FairShare,
    /// These tasks are stopped when the term ends, and the term ends if one of them stops.
    helpers: JoinSet<()>,
}

impl WriterTerm {
    fn check_views(&self) -> Result<(), EngineError> {
        self.writer.replica.damage().map_or(Ok(()), |cause| Err(EngineError::Views(cause.into())))
    }
}

impl Service {
    pub(super) async fn lead(&mut self, replica: Replica) -> (Replica, Transition) {
        let (stepping_over, accepting_loss) =
            (std::mem::take(&mut self.stepping_over), self.accepting_loss.take());
        if (self.chain.check_end().is_err() || self.has_lost_end()) && !stepping_over {
            return (replica, Transition::Follow);
        }
        // A follower does not look for an interrupted restore, so it must be checked for before taking over.
        match restore::interrupted(&self.shared).await {
            Ok(None) => {}
            Ok(Some(_)) => return (replica, Transition::Follow),
            Err(error) => return (replica, error.into()),
        }
        let present = self.shared.clock.read();
        let mut term = WriterTerm {
            writer: Writer::new(replica, &std::mem::take(&mut self.chain)),
            appending: None,
            horizon: Time::MIN,
            last_commit_at: Instant::now(),
            last_up_at: present.time,
            present,
            dormant: None,
            share: FairShare::default(),
            helpers: JoinSet::new(),
        };
        let next = self.serve(&mut term, accepting_loss).await.unwrap_or_else(|cause| {
            tracing::warn!("reading the log again after a failed write: {cause}");
            self.shared.metrics.append_failures.inc();
            Transition::Rest(unconfirmed(self.shared.disk_fault().unwrap_or(cause.to_string())).message)
        });
        if self.shared.role() == Role::Writer {
            self.last_term.iter_mut().for_each(|(_, until)| *until = term.last_up_at);
        }
        term.helpers.shutdown().await;
        let (replica, waiting) = term.writer.abandon();
        let refusal = if let Transition::Rest(cause) = &next {
            unavailable(cause)
        } else {
            unconfirmed("the writer changed")
        };
        waiting.into_iter().for_each(|reply| drop(reply.send(Err(refusal.clone()))));
        (replica, next)
    }

    async fn serve(
        &mut self,
        term: &mut WriterTerm,
        accepting_loss: Option<Origin>,
    ) -> Result<Transition, EngineError> {
        let (shared, claim) = (self.shared.clone(), self.shared.lease.get());
        let relayed = shared.broker.listen_as_writer(&shared.options.holder).await?;
        self.begin(term, claim, accepting_loss).await?;
        let (arrivals, mut arrived) = mpsc::channel(JOBS_AT_ONCE);
        let (inspections, mut inspected) = mpsc::channel(1);
        term.helpers.spawn(inbox::read(shared.clone(), term.writer.replica.tip.inbox.clone(), arrivals));
        term.helpers.spawn(inbox::clear(shared.clone()));
        term.helpers.spawn(relay::serve(shared.clone(), relayed));
        term.helpers.spawn(timekeeping::watch(shared.clone()));
        term.helpers.spawn(inspect(shared.clone(), inspections));
        outbox::start(&shared, &mut term.helpers);
        let mut lease_lost = std::pin::pin!(shared.lease.until(|lease| *lease != claim));
        loop {
            let pausing = self.checkpoint_if_due(term)?;
            if !term.writer.has_room() {
                // A full commit goes to the log first, so that the next is decided while it is stored.
                self.append(term);
            }
            let taking = !pausing && term.writer.has_room();
            let has_more = taking && !self.do_what_is_due(term);
            if has_more {
                // A run of timers or revisions fills each commit, so senders would otherwise get no turn.
                self.take_waiting(term, &mut arrived, SLICE_COMMANDS);
            }
            let inbox_first = term.share.inbox_is_next();
            let (jobs_turn, inbox_turn) =
                (!inbox_first || arrived.is_empty(), inbox_first || self.jobs.is_empty());
            self.append(term);
            tokio::select! {
                biased;
                Some(instructed) = self.instructions.recv() => return Ok(self.yield_to(term, instructed).await),
                _ = &mut lease_lost => return self.drain(term).await.map(|()| Transition::Follow),
                Some(_) = term.helpers.join_next() => return self.drain(term).await.map(|()| Transition::Follow),
                Some(inspection) = inspected.recv() => if let Some(next) = self.after_inspection(term, inspection).await? {
                    return Ok(next);
                },
                Some(stored) = async { Some(term.appending.as_mut()?.await) } => self.stored(term, stored)?,
                Some(job) = self.jobs.recv(), if taking && jobs_turn => {
                    self.take_job(term, job);
                    self.take_waiting(term, &mut arrived, 0);
                }
                Some(arrival) = arrived.recv(), if taking && inbox_turn => {
                    self.take_arrival(term, arrival);
                    self.take_waiting(term, &mut arrived, 0);
                }
                step = self.lagging.next(&term.writer.replica) => {
                    self.lagging.take(step, &mut term.writer.replica);
                    self.show_views(&term.writer.replica);
                }
                () = std::future::ready(()), if has_more => {}
            }
        }
    }

    /// Takes a checkpoint if one is due. Says whether that must wait until nothing is decided beyond the log.
    fn checkpoint_if_due(&mut self, term: &mut WriterTerm) -> Result<bool, EngineError> {
        let is_due = self.checkpoint_is_due(&term.writer.replica) && term.check_views().is_ok();
        let is_taken = is_due && term.writer.is_idle();
        if is_taken {
            self.checkpoint(&mut term.writer.replica);
        }
        // The snapshot that queries use keeps alive the memory that a checkpoint has freed, so it is
        // replaced.
        if term.writer.replica.projectors.store.poll_checkpoint() || is_taken {
            self.show_views(&term.writer.replica);
        }
        term.check_views().map(|()| is_due && !is_taken)
    }

    /// Gives what comes next, if the inspection ends the term.
    async fn after_inspection(
        &self,
        term: &mut WriterTerm,
        (asked_at, last): Inspection,
    ) -> Result<Option<Transition>, EngineError> {
        match last {
            Ok(_) if self.shared.state.look(|state| state.damage.is_some()) => {
                self.drain(term).await.map(|()| Some(Transition::Follow))
            }
            Ok(last) if last <= term.writer.sequence() || term.appending.is_some() => {
                term.last_up_at = asked_at;
                self.shared.health.note_heartbeat();
                if term.last_commit_at.elapsed() >= INBOX_SETTLES_AFTER {
                    term.writer.settle_inbox();
                }
                Ok(None)
            }
            Ok(_) => Ok(Some(Transition::Follow)),
            Err(error) => self.drain(term).await.map(|()| Some(error.into())),
        }
    }

    /// Revises and fires timers for a while, and says whether that was all. Timers wait while the clock is in doubt.
    fn do_what_is_due(&self, term: &mut WriterTerm) -> bool {
        let (Present { time, doubt }, started) = (self.read_clock(term), Instant::now());
        if term.dormant.is_some() {
            return true;
        }
        term.writer.revise(time, |steps| {
            steps < REVISION_STEPS_AT_ONCE && (steps == 0 || started.elapsed() < REVISING_AT_ONCE)
        });
        let horizon = term.horizon.min(time);
        let fired_all = doubt.is_some()
            || term.writer.replica.site.next_timer() > horizon
            || term.writer.tick(time, horizon);
        fired_all && !term.writer.replica.site.owes_revision()
    }

    /// Takes waiting work until the commit is full or the one before is stored, but at least `owed_commands`.
    fn take_waiting(
        &mut self,
        term: &mut WriterTerm,
        arrived: &mut mpsc::Receiver<Arrival>,
        owed_commands: usize,
    ) {
        let owed_until = term.share.taken() + owed_commands;
        for _ in 0..JOBS_AT_ONCE {
            let landed = term.appending.as_ref().is_some_and(JoinHandle::is_finished);
            if (landed || !term.writer.has_room()) && term.share.taken() >= owed_until {
                return;
            }
            if (term.share.inbox_is_next() || self.jobs.is_empty())
                && let Ok(arrival) = arrived.try_recv()
            {
                self.take_arrival(term, arrival);
            } else if let Ok(job) = self.jobs.try_recv() {
                self.take_job(term, job);
            } else {
                return;
            }
        }
    }

    fn take_job(&self, term: &mut WriterTerm, WriterJob { work, reply, room }: WriterJob) {
        term.share.note_job(room.num_permits());
        match &work {
            // Recording a token would move a restored site off its archive's head. The gateway tries again
            // until the site is in use.
            Work::System(command, _)
                if matches!(**command, SystemCommand::RecordToken(_)) && term.dormant.is_some() =>
            {
                return drop(reply.send(Err(unavailable("the restored site is not in use yet"))));
            }
            Work::System(command, _) if matches!(**command, SystemCommand::CorrectClock) => {
                self.shared.clock.trust()
            }
            _ => {}
        }
        let present = self.read_clock(term);
        self.record_postponed(term);
        term.writer.decide(
            work,
            reply,
            CommandTimes { wall_clock: present.latest(), ..CommandTimes::at(present.time) },
        );
    }

    fn take_arrival(&self, term: &mut WriterTerm, arrival: Arrival) {
        match arrival {
            Arrival::ReadThrough(time) => term.horizon = time,
            Arrival::Slice(slice, room) => {
                term.share.note_inbox(room.num_permits());
                let now = self.read_clock(term).time;
                self.record_postponed(term);
                term.horizon = term.horizon.max(slice.message.received_at).min(now);
                term.writer.take_inbox(slice, &self.shared.options.inbox_origin, now);
            }
        }
    }

    fn append(&self, term: &mut WriterTerm) {
        let Some(append) = term.writer.next_append() else { return };
        let shared = self.shared.clone();
        term.appending = Some(tokio::spawn(async move {
            append
                .run(&*shared.broker, |took| shared.metrics.commit_seconds.observe(took.as_secs_f64()))
                .await
        }));
    }

    fn stored(
        &self,
        term: &mut WriterTerm,
        stored: Result<AppendOutcome, JoinError>,
    ) -> Result<(), EngineError> {
        term.appending = None;
        let appended = stored??;
        let replies = term.writer.stored(&appended);
        term.last_commit_at = Instant::now();
        self.append(term);
        self.show_views(&term.writer.replica);
        replies.into_iter().for_each(|(reply, outcome)| drop(reply.send(outcome)));
        Ok(())
    }

    /// Stores all that is decided.
    pub(super) async fn drain(&self, term: &mut WriterTerm) -> Result<(), EngineError> {
        self.append(term);
        while let Some(appending) = &mut term.appending {
            let stored = appending.await;
            self.stored(term, stored)?;
        }
        term.check_views()
    }

    async fn yield_to(&self, term: &mut WriterTerm, instructed: Instructed) -> Transition {
        if let Err(cause) = self.drain(term).await {
            tracing::warn!("the last commit was not confirmed: {cause}");
        }
        Transition::Obey(instructed)
    }
}

/// An idle writer would otherwise never learn that the broker is gone, or that another has written.
async fn inspect(shared: Arc<Shared>, found: mpsc::Sender<Inspection>) {
    loop {
        sleep(INSPECTION).await;
        let (asked_at, stored) = (shared.clock.now(), shared.state.look(|state| state.tip.sequence));
        let last = match shared.broker.last_sequence().await {
            Ok(last) if last < stored => Err(EngineError::Broker("the log is shorter than it was".into())),
            last => last,
        };
        if found.send((asked_at, last)).await.is_err() {
            return;
        }
    }
}
