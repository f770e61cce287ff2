//! The engine's own thread: follow the log, write while the lease is ours, and recover from faults.

mod following;
mod leading;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use techlog_domain::{Refusal, Time};
use techlog_wire::answers::Role;
use techlog_wire::chain::Chain;
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};
use tokio::time::sleep;

use crate::lease::Lease;
use crate::projector::Projector;
use crate::shared::Shared;
use crate::views::Folder;
use crate::work::{Outcome, Work, unavailable};
use crate::{log, restore};

const RETRY: Duration = Duration::from_millis(200);
const IDLE_CHECKPOINT: Duration = Duration::from_secs(10);

pub struct Job {
    pub work: Work,
    pub reply: oneshot::Sender<Outcome>,
    pub room: OwnedSemaphorePermit,
}

pub enum Order {
    Rebuild,
    /// Records the foreign messages at the end of the log, and writes on.
    StepOver,
    Restore(restore::Archive),
    Stop,
}

pub type Ordered = (Order, oneshot::Sender<Result<(), Refusal>>);

/// Why following or writing came to an end.
enum Turn {
    Lead,
    Follow,
    Ordered(Ordered),
    Fault(String),
}

pub struct Service {
    shared: Arc<Shared>,
    jobs: mpsc::UnboundedReceiver<Job>,
    orders: mpsc::Receiver<Ordered>,
    folder: Folder,
    /// The claim under which this process last wrote, and until when.
    last_term: Option<(Lease, Time)>,
    /// Whether this process's flags have been applied.
    configured: bool,
    stepping_over: bool,
    checkpointed_at: Instant,
    /// An order that is done once the views have caught up.
    awaiting: Option<oneshot::Sender<Result<(), Refusal>>>,
}

/// The views, and the chain as far as it has been read.
struct Replica {
    projector: Projector,
    chain: Chain,
}

impl From<Projector> for Replica {
    fn from(projector: Projector) -> Self {
        Replica { chain: Chain::from(projector.tip.clone()), projector }
    }
}

impl Service {
    pub fn new(
        shared: Arc<Shared>,
        jobs: mpsc::UnboundedReceiver<Job>,
        orders: mpsc::Receiver<Ordered>,
    ) -> Service {
        let folder = Folder(shared.options.data.join("views"));
        Service {
            shared,
            jobs,
            orders,
            folder,
            last_term: None,
            configured: false,
            stepping_over: false,
            checkpointed_at: Instant::now(),
            awaiting: None,
        }
    }

    pub async fn run(mut self, projector: Projector) {
        let (mut replica, mut turn) = (Replica::from(projector), Turn::Follow);
        loop {
            (replica, turn) = match turn {
                Turn::Follow => self.follow(replica).await,
                Turn::Lead => self.lead(replica).await,
                Turn::Fault(cause) => self.rest(replica, cause).await,
                Turn::Ordered((Order::Stop, _done)) => return self.close(replica.projector),
                Turn::Ordered((order, done)) => (self.obey(replica, order, done).await, Turn::Follow),
            };
        }
    }

    /// Refuses work for a moment, then tries again.
    async fn rest(&mut self, replica: Replica, cause: String) -> (Replica, Turn) {
        let cause = self.shared.disk_fault().unwrap_or(cause);
        self.report(Role::Starting, Some(cause.clone()));
        let pause = sleep(RETRY);
        tokio::pin!(pause);
        loop {
            tokio::select! {
                () = &mut pause => return (replica, Turn::Follow),
                Some(ordered) = self.orders.recv() => return (replica, Turn::Ordered(ordered)),
                Some(job) = self.jobs.recv() => drop(job.reply.send(Err(unavailable(&cause)))),
            }
        }
    }

    async fn obey(
        &mut self,
        mut replica: Replica,
        order: Order,
        done: oneshot::Sender<Result<(), Refusal>>,
    ) -> Replica {
        let outcome = match order {
            Order::Rebuild => return self.renew(replica, Some(done)),
            Order::StepOver if replica.chain.foreign().is_empty() || replica.chain.is_broken() => {
                let fault = self.shared.progress.borrow().fault.clone().map(|fault| format!(": {fault}"));
                let cause =
                    format!("the log does not end with a foreign message{}", fault.unwrap_or_default());
                Err(techlog_domain::Code::NotFound.because(cause))
            }
            Order::StepOver if !matches!(*self.shared.lease.borrow(), Lease::Ours { .. }) => {
                Err(restore::not_the_writer())
            }
            Order::StepOver => {
                self.stepping_over = true;
                Ok(())
            }
            Order::Restore(archive) => {
                self.report(Role::Starting, None);
                replica = replica.projector.into();
                // The restored log keeps its own head and settings until the next start.
                restore::run(&self.shared, archive).await.inspect(|()| self.configured = true)
            }
            Order::Stop => Ok(()),
        };
        match outcome {
            Ok(()) => self.awaiting = Some(done),
            Err(refusal) => drop(done.send(Err(refusal))),
        }
        replica
    }

    /// Starts empty views, or keeps the old ones if that cannot be done.
    fn renew(&mut self, replica: Replica, done: Option<oneshot::Sender<Result<(), Refusal>>>) -> Replica {
        self.hide_views();
        let Replica { mut projector, chain } = replica;
        projector.draft.await_flush();
        match self.folder.renew() {
            Ok(views) => {
                drop(projector);
                self.awaiting = done.or(self.awaiting.take());
                Projector::open(views).into()
            }
            Err(cause) => {
                techlog_domain::store::View::note_damage(&**projector.views(), cause.clone());
                done.map(|done| done.send(Err(unavailable(cause))));
                Replica { projector, chain }
            }
        }
    }

    /// Views that have gone back in time answer nothing until they have caught up.
    fn hide_views(&self) {
        self.shared.progress.send_modify(|progress| (progress.views, progress.role) = (None, Role::Starting));
    }

    /// Checks that the views were made from this log.
    async fn belongs(&self, projector: &Projector) -> Result<bool, String> {
        let (tip, last) = (&projector.tip, log::last_sequence(&self.shared.link.log).await?);
        if last < tip.sequence {
            tracing::error!(
                "HISTORY MAY BE LOST: the log has {last} messages, but the views were made from {} (head {}, position {}). \
                 The old views are kept in {}. If this broker is the right one, stop and restore the log from a backup",
                tip.sequence,
                tip.head,
                tip.position,
                self.folder.set_aside().display()
            );
            self.shared.promised.store(0, Ordering::Relaxed);
            return Ok(false);
        }
        let same = tip.sequence == 0
            || techlog_wire::commit::hash(&log::message(&self.shared.link.log, tip.sequence).await?)
                == tip.head;
        if !same {
            tracing::warn!("rebuilding the views: they were made from another log");
        }
        Ok(same)
    }

    fn report(&self, role: Role, fault: Option<String>) {
        self.shared.progress.send_if_modified(|progress| {
            match (&fault, role) {
                _ if (progress.role, &progress.fault) == (role, &fault) => return false,
                (Some(fault), Role::Halted) => tracing::error!("writing has stopped: {fault}"),
                (Some(fault), _) => tracing::warn!("not ready: {fault}"),
                (None, Role::Writer) => {
                    tracing::info!(position = progress.tip.position, "this process is the writer")
                }
                (None, Role::Follower) => {
                    tracing::info!(position = progress.tip.position, "this process follows the writer")
                }
                (None, _) => {}
            }
            (progress.role, progress.fault) = (role, fault);
            true
        });
    }

    fn show(&self, projector: &Projector) {
        self.shared.progress.send_modify(|progress| {
            progress.tip = projector.tip.clone();
            progress.views = Some(projector.views().clone());
        });
    }

    /// A quiet site is checkpointed now and then too, less often the more that costs.
    fn checkpoint_is_due(&self, projector: &Projector) -> bool {
        let quiet_for = IDLE_CHECKPOINT + Duration::from_secs(projector.snapshot_bytes() as u64 >> 20);
        projector.checkpoint_is_due()
            || projector.events_since_checkpoint() > 0 && self.checkpointed_at.elapsed() >= quiet_for
    }

    fn checkpoint(&mut self, projector: &mut Projector) {
        projector.checkpoint(self.shared.published.load(Ordering::Relaxed));
        self.checkpointed_at = Instant::now();
    }

    fn close(&mut self, mut projector: Projector) {
        self.hide_views();
        if projector.events_since_checkpoint() > 0 && projector.is_settled() {
            self.checkpoint(&mut projector);
        }
    }
}
