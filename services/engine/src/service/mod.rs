//! The engine's own thread: follow the log, write while the lease is ours, and recover from faults.

mod following;
mod leading;
mod loss;
mod opening;
mod share;
mod timekeeping;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

pub use following::advice;
use techlog_domain::{Origin, Refusal, Time};
use techlog_wire::answers::Role;
use techlog_wire::chain::Chain;
pub use timekeeping::TOLERANCE as CLOCK_TOLERANCE;
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};
use tokio::time::sleep;

use crate::head::KnownHead;
use crate::lease::Lease;
use crate::projector::Projector;
use crate::restore;
use crate::shared::{Progress, Shared};
use crate::views::Folder;
use crate::work::{Outcome, Work, unavailable};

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
    /// Records that the log has lost its end, and writes on.
    AcceptLoss(Origin),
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
    /// Who has said to go on without the lost end, until that is recorded.
    accepting_loss: Option<Origin>,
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
            accepting_loss: None,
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
            Order::StepOver => {
                let foreign = !replica.chain.foreign().is_empty() && !self.has_lost_end(&replica.chain);
                self.go_on(&replica.chain, foreign, "the log does not end with a foreign message")
            }
            Order::AcceptLoss(origin) => {
                let lost = self.has_lost_end(&replica.chain);
                self.go_on(&replica.chain, lost, "there is no lost end of the log to go on from")
                    .inspect(|()| self.accepting_loss = Some(origin))
            }
            Order::Restore(archive) => {
                self.report(Role::Starting, None);
                let has_history = replica.projector.site.tally().has_history;
                let set_up_through = if has_history { 0 } else { replica.projector.tip.sequence };
                replica = replica.projector.into();
                // The restored log keeps its own head and settings until the next start.
                restore::run(&self.shared, archive, set_up_through).await.inspect(|()| self.configured = true)
            }
            Order::Stop => Ok(()),
        };
        match outcome {
            Ok(()) => self.awaiting = Some(done),
            Err(refusal) => drop(done.send(Err(refusal))),
        }
        replica
    }

    /// Lets the next term write after an end that is not a commit, if the order `applies` to it.
    fn go_on(&mut self, chain: &Chain, applies: bool, otherwise: &str) -> Result<(), Refusal> {
        let Progress { fault, damage, .. } = self.shared.progress();
        if !applies || chain.is_broken() || damage.is_some() {
            let fault = fault.map(|fault| format!(": {fault}")).unwrap_or_default();
            return Err(techlog_domain::Code::NotFound.because(format!("{otherwise}{fault}")));
        }
        if !matches!(self.shared.lease(), Lease::Ours { .. }) {
            return Err(restore::not_the_writer());
        }
        self.stepping_over = true;
        Ok(())
    }

    /// Starts empty views, or keeps the old ones if that cannot be done.
    fn renew(&mut self, replica: Replica, done: Option<oneshot::Sender<Result<(), Refusal>>>) -> Replica {
        self.hide_views();
        let Replica { mut projector, chain } = replica;
        projector.draft.await_flush();
        match self.folder.renew() {
            Ok(views) => {
                drop(projector);
                // New views are made by reading the whole log, which finds any damage itself.
                self.shared.progress.send_modify(|now| (now.renewals, now.damage) = (now.renewals + 1, None));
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

    fn show(&self, Projector { tip, tally, site, draft, .. }: &Projector) {
        let (shared, tally) = (&self.shared, *tally);
        let Progress { lost_head, settings, .. } = shared.progress();
        let same_settings = settings.as_deref() == Some(site.settings());
        if lost_head.is_none() {
            shared.head.note(KnownHead::new(tip, tally, shared.clock.now()));
        }
        if !same_settings {
            shared.head.note_settings(site.settings());
        }
        shared.progress.send_modify(|progress| {
            (progress.tip, progress.tally, progress.views) =
                (tip.clone(), tally, Some(draft.views().clone()));
            if !same_settings {
                progress.settings = Some(Arc::new(site.settings().clone()));
            }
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
        self.shared.head.sync();
        if projector.events_since_checkpoint() > 0 && projector.is_settled() {
            self.checkpoint(&mut projector);
        }
    }
}
