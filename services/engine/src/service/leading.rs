//! Leading: this process is the site's writer.

use std::time::{Duration, Instant};

use techlog_domain::{Duty, Moment, Origin, Time};
use techlog_wire::answers::Role;
use techlog_wire::chain::Tip;
use tokio::sync::{mpsc, oneshot};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::sleep;

use super::opening::Dormant;
use super::share::Share;
use super::{Job, Ordered, Replica, Service, Turn, timekeeping};
use crate::clock::Present;
use crate::inbox::{self, Arrival};
use crate::shared::Shared;
use crate::work::{Outcome, SLICE_COMMANDS, Work, unavailable, unconfirmed};
use crate::writer::Writer;
use crate::{log, outbox, relay, restore};

const INSPECTION: Duration = Duration::from_millis(500);
const INBOX_SETTLES_AFTER: Duration = Duration::from_secs(5);
/// Taking all that waits before sealing is what groups commands into one commit.
const JOBS_AT_ONCE: usize = 4_096;

type Reply = oneshot::Sender<Outcome>;

pub(super) struct Term {
    pub writer: Writer<Reply>,
    appending: Option<JoinHandle<Result<Tip, String>>>,
    /// The inbox has been read up to this time, so timers may run to it.
    horizon: Time,
    last_commit_at: Instant,
    /// When the log was last seen to end where this writer left it.
    last_up_at: Time,
    /// The clock as it was last read.
    pub present: Present,
    pub dormant: Option<Dormant>,
    share: Share,
    /// They stop with the term, and it ends if one of them does.
    helpers: JoinSet<()>,
}

impl Service {
    pub(super) async fn lead(&mut self, Replica { projector, chain }: Replica) -> (Replica, Turn) {
        let (stepping_over, accepting_loss) =
            (std::mem::take(&mut self.stepping_over), self.accepting_loss.take());
        if (chain.check_end().is_err() || self.has_lost_end(&chain)) && !stepping_over {
            return (Replica { projector, chain }, Turn::Follow);
        }
        // A follower does not look for this, and may be the one to take over.
        match restore::interrupted(&self.shared).await {
            Ok(None) => {}
            Ok(Some(_)) => return (Replica { projector, chain }, Turn::Follow),
            Err(cause) => return (Replica { projector, chain }, Turn::Fault(cause)),
        }
        let (writer, present) = (Writer::new(projector, &chain), self.shared.clock.read());
        let mut term = Term {
            writer,
            appending: None,
            horizon: Time::MIN,
            last_commit_at: Instant::now(),
            last_up_at: present.time,
            present,
            dormant: None,
            share: Share::default(),
            helpers: JoinSet::new(),
        };
        let turn = self.serve(&mut term, accepting_loss).await.unwrap_or_else(|cause| {
            tracing::warn!("reading the log again after a failed write: {cause}");
            self.shared.metrics.append_failures.inc();
            Turn::Fault(unconfirmed(self.shared.disk_fault().unwrap_or(cause)).message)
        });
        if self.shared.progress().role == Role::Writer {
            self.last_term.iter_mut().for_each(|(_, until)| *until = term.last_up_at);
        }
        term.helpers.shutdown().await;
        let (projector, waiting) = term.writer.abandon();
        let cause = if let Turn::Fault(cause) = &turn {
            cause.clone()
        } else {
            unconfirmed("the writer changed").message
        };
        waiting.into_iter().for_each(|reply| drop(reply.send(Err(unavailable(&cause)))));
        (projector.into(), turn)
    }

    async fn serve(&mut self, term: &mut Term, accepting_loss: Option<Origin>) -> Result<Turn, String> {
        let mut lease = self.shared.lease.subscribe();
        let claim = *lease.borrow_and_update();
        let relayed = relay::listen(&self.shared).await?;
        self.begin(term, claim, accepting_loss).await?;
        let (arrivals, mut arrived) = mpsc::channel(JOBS_AT_ONCE);
        let (overtaken, mut inspected) = mpsc::channel(1);
        term.helpers.spawn(inbox::read(
            self.shared.clone(),
            term.writer.projector.tip.inbox.clone(),
            arrivals,
        ));
        term.helpers.spawn(inbox::clear(self.shared.clone()));
        term.helpers.spawn(relay::serve(self.shared.clone(), relayed));
        term.helpers.spawn(timekeeping::watch(self.shared.clone()));
        term.helpers.spawn(inspect(self.shared.clone(), overtaken));
        outbox::start(&self.shared, &mut term.helpers);
        loop {
            let pausing = self.checkpoint_is_due(&term.writer.projector);
            if pausing && term.writer.is_idle() {
                self.checkpoint(&mut term.writer.projector);
                continue;
            }
            if let Some(cause) = term.writer.projector.views().damage() {
                return Err(cause.into());
            }
            let taking = !pausing && term.writer.has_room();
            let timers_due = taking && !self.fire_timers(term);
            let inbox_first = term.share.inbox_is_next();
            let (jobs_turn, inbox_turn) =
                (!inbox_first || arrived.is_empty(), inbox_first || self.jobs.is_empty());
            // A run of timers fills each commit, so senders would otherwise get one command in between.
            let owed_commands = if timers_due { SLICE_COMMANDS } else { 0 };
            self.append(term);
            tokio::select! {
                Some(stored) = async { Some(term.appending.as_mut()?.await) } => self.stored(term, stored)?,
                Some(ordered) = self.orders.recv() => return self.yield_to(term, ordered).await,
                Ok(()) = lease.changed() => if *lease.borrow_and_update() != claim {
                    return self.drain(term).await.map(|()| Turn::Follow);
                },
                Some(_) = term.helpers.join_next() => return self.drain(term).await.map(|()| Turn::Follow),
                Some((asked_at, last)) = inspected.recv() => match last {
                    Ok(_) if self.shared.progress().damage.is_some() => {
                        return self.drain(term).await.map(|()| Turn::Follow);
                    }
                    Ok(last) if last <= term.writer.sequence() || term.appending.is_some() => {
                        term.last_up_at = asked_at;
                        self.shared.health.note_heartbeat();
                        if term.last_commit_at.elapsed() >= INBOX_SETTLES_AFTER {
                            term.writer.settle_inbox();
                        }
                    }
                    Ok(_) => return Ok(Turn::Follow),
                    Err(cause) => return self.drain(term).await.map(|()| Turn::Fault(cause)),
                },
                Some(job) = self.jobs.recv(), if taking && jobs_turn => {
                    self.take_job(term, job);
                    self.take_waiting(term, &mut arrived, owed_commands);
                }
                Some(arrival) = arrived.recv(), if taking && inbox_turn => {
                    self.take_arrival(term, arrival);
                    self.take_waiting(term, &mut arrived, owed_commands);
                }
                () = std::future::ready(()), if timers_due => self.take_waiting(term, &mut arrived, owed_commands),
            }
        }
    }

    /// Says whether that was all that is due. Timers wait while the clock is in doubt.
    fn fire_timers(&self, term: &mut Term) -> bool {
        let Present { time, doubt } = self.read_clock(term);
        let horizon = term.horizon.min(time);
        let waiting = doubt.is_some() || term.dormant.is_some();
        waiting || term.writer.projector.site.next_timer() > horizon || term.writer.tick(time, horizon)
    }

    /// Takes what waits until the commit is full or the one before has landed, but at least `owed_commands`.
    fn take_waiting(&mut self, term: &mut Term, arrived: &mut mpsc::Receiver<Arrival>, owed_commands: usize) {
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

    fn take_job(&self, term: &mut Term, Job { work, reply, room }: Job) {
        term.share.note_job(room.num_permits());
        match &work {
            // It is asked again until the site is in use.
            Work::Duty(duty, _) if matches!(**duty, Duty::RecordToken(_)) && term.dormant.is_some() => {
                return drop(reply.send(Err(unavailable("the restored site is not in use yet"))));
            }
            Work::Duty(duty, _) if matches!(**duty, Duty::CorrectClock) => self.shared.clock.trust(),
            _ => {}
        }
        let present = self.read_clock(term);
        self.prepare(term);
        let moment = Moment { wall_clock: present.latest(), ..Moment::at(present.time) };
        if let Some((reply, outcome)) = term.writer.decide(work, reply, moment) {
            let _ = reply.send(outcome);
        }
        drop(room);
    }

    fn take_arrival(&self, term: &mut Term, arrival: Arrival) {
        match arrival {
            Arrival::ReadThrough(time) => term.horizon = time,
            Arrival::Slice(slice, room) => {
                term.share.note_inbox(room.num_permits());
                let now = self.read_clock(term).time;
                self.prepare(term);
                term.horizon = term.horizon.max(slice.message.received_at).min(now);
                term.writer.take_inbox(slice, &self.shared.options.inbox_origin, now);
            }
        }
    }

    fn append(&self, term: &mut Term) {
        let Some(append) = term.writer.next_append() else { return };
        let shared = self.shared.clone();
        term.appending = Some(tokio::spawn(async move {
            let started = Instant::now();
            append
                .run(&shared.link)
                .await
                .inspect(|_| shared.metrics.commit_seconds.observe(started.elapsed().as_secs_f64()))
        }));
    }

    fn stored(
        &self,
        term: &mut Term,
        stored: Result<Result<Tip, String>, tokio::task::JoinError>,
    ) -> Result<(), String> {
        term.appending = None;
        let replies = term.writer.stored(stored.map_err(|error| error.to_string())??);
        term.last_commit_at = Instant::now();
        self.append(term);
        self.show(&term.writer.projector);
        replies.into_iter().for_each(|(reply, outcome)| drop(reply.send(outcome)));
        Ok(())
    }

    /// Stores all that is decided.
    pub(super) async fn drain(&self, term: &mut Term) -> Result<(), String> {
        self.append(term);
        while let Some(appending) = &mut term.appending {
            let stored = appending.await;
            self.stored(term, stored)?;
        }
        term.writer.projector.views().damage().map_or(Ok(()), |cause| Err(cause.into()))
    }

    async fn yield_to(&self, term: &mut Term, ordered: Ordered) -> Result<Turn, String> {
        if let Err(cause) = self.drain(term).await {
            tracing::warn!("the last commit was not confirmed: {cause}");
        }
        Ok(Turn::Ordered(ordered))
    }
}

/// An idle writer would otherwise never learn that the broker is gone, or that another has written.
async fn inspect(shared: std::sync::Arc<Shared>, found: mpsc::Sender<(Time, Result<u64, String>)>) {
    loop {
        sleep(INSPECTION).await;
        let (asked_at, stored) = (shared.clock.now(), shared.progress().tip.sequence);
        let last = match log::last_sequence(&shared.link.log).await {
            Ok(last) if last < stored => Err("the log is shorter than it was".into()),
            last => last,
        };
        if found.send((asked_at, last)).await.is_err() {
            return;
        }
    }
}
