//! The engine's own thread: follow the log, write while the lease is ours, and recover from faults.
//!
//! Every `select!` here is biased, so that a simulation replays from its seed.

mod following;
mod lagging;
mod leading;
mod log_reader;
mod loss;
mod opening;
mod share;
mod timekeeping;

use std::sync::Arc;
use std::time::Duration;

use techlog_domain::store::{ReadError, View, ViewName};
use techlog_domain::{Code, Origin, Refusal, Time};
use techlog_store::{Folder, ViewStore};
use techlog_wire::answers::Role;
use techlog_wire::chain::Chain;
use tokio::sync::{OwnedSemaphorePermit, mpsc, oneshot};
use tokio::time::{Instant, sleep};

pub use self::following::advice;
use self::lagging::LaggingViews;
pub use self::timekeeping::TOLERANCE as CLOCK_TOLERANCE;
use crate::error::unavailable;
use crate::head::KnownHead;
use crate::lease::Lease;
use crate::replica::Replica;
use crate::shared::{ServiceState, Shared};
use crate::work::Work;
use crate::writer::Reply;
use crate::{EngineError, restore};

const RETRY: Duration = Duration::from_millis(200);
const IDLE_CHECKPOINT: Duration = Duration::from_secs(10);

pub struct WriterJob {
    pub work: Work,
    pub reply: Reply,
    pub room: OwnedSemaphorePermit,
}

/// What an operator can tell the service to do.
pub enum Instruction {
    Rebuild,
    /// Records the foreign messages at the end of the log, and writes on.
    StepOver,
    /// Records that the log has lost its end, and writes on.
    AcceptLoss(Origin),
    Restore(restore::Archive),
    Stop,
}

type Done = oneshot::Sender<Result<(), Refusal>>;

pub type Instructed = (Instruction, Done);

/// What the service does once following or writing has come to an end.
enum Transition {
    Lead,
    Follow,
    Obey(Instructed),
    /// Waits a moment, and refuses work meanwhile with this reason.
    Rest(String),
}

impl From<EngineError> for Transition {
    fn from(error: EngineError) -> Self {
        Transition::Rest(error.to_string())
    }
}

pub struct Service {
    shared: Arc<Shared>,
    jobs: mpsc::UnboundedReceiver<WriterJob>,
    instructions: mpsc::Receiver<Instructed>,
    folder: Box<dyn Folder>,
    /// The hash chain, as far as the log has been read.
    chain: Chain,
    lagging: LaggingViews,
    /// The claim under which this process last wrote, and until when.
    last_term: Option<(Lease, Time)>,
    /// Whether this process's flags have been applied.
    configured: bool,
    stepping_over: bool,
    /// Who has said to go on without the lost end, until that is recorded.
    accepting_loss: Option<Origin>,
    checkpointed_at: Instant,
    /// An instruction that is done once the views have caught up.
    awaiting: Option<Done>,
}

impl Service {
    pub fn new(
        shared: Arc<Shared>,
        folder: Box<dyn Folder>,
        jobs: mpsc::UnboundedReceiver<WriterJob>,
        instructions: mpsc::Receiver<Instructed>,
    ) -> Service {
        Service {
            lagging: LaggingViews::new(shared.broker.clone()),
            shared,
            jobs,
            instructions,
            folder,
            chain: Chain::default(),
            last_term: None,
            configured: false,
            stepping_over: false,
            accepting_loss: None,
            checkpointed_at: Instant::now(),
            awaiting: None,
        }
    }

    /// Opens the views, or makes them anew if they cannot be used. This blocks.
    pub fn open_views(&self) -> Result<Replica, EngineError> {
        let existing = self.folder.existing().map(ViewStore::open);
        let usable = existing.and_then(|store| {
            store.inspect_err(|cause| tracing::warn!("rebuilding the views from the log: {cause}")).ok()
        });
        let replica = usable.map_or_else(|| self.new_views(), |store| Ok(Replica::open(store)))?;
        self.shared.head.fall_back_on(KnownHead::new(
            replica.store().tip(ViewName::Worker),
            replica.site.position(),
            Time::MIN,
        ));
        Ok(replica)
    }

    fn new_views(&self) -> Result<Replica, EngineError> {
        let store = ViewStore::open(self.folder.renew(self.shared.clock.now()));
        store
            .map(Replica::open)
            .map_err(|cause| EngineError::Views(format!("the views cannot be made: {cause}")))
    }

    pub async fn run(mut self, mut replica: Replica) {
        let mut next = Transition::Follow;
        loop {
            (replica, next) = match next {
                Transition::Follow => self.follow(replica).await,
                Transition::Lead => self.lead(replica).await,
                Transition::Rest(cause) => (replica, self.rest(cause).await),
                Transition::Obey((Instruction::Stop, _done)) => return self.close(replica),
                Transition::Obey((instruction, done)) => {
                    (self.obey(replica, instruction, done).await, Transition::Follow)
                }
            };
        }
    }

    /// Refuses work for a moment, then tries again.
    async fn rest(&mut self, cause: String) -> Transition {
        let cause = self.shared.disk_fault().unwrap_or(cause);
        self.set_role(Role::Starting, Some(cause.clone()));
        let mut pause = std::pin::pin!(sleep(RETRY));
        loop {
            tokio::select! {
                biased;
                Some(instructed) = self.instructions.recv() => return Transition::Obey(instructed),
                () = &mut pause => return Transition::Follow,
                Some(job) = self.jobs.recv() => drop(job.reply.send(Err(unavailable(&cause)))),
            }
        }
    }

    async fn obey(&mut self, mut replica: Replica, instruction: Instruction, done: Done) -> Replica {
        let outcome = match instruction {
            Instruction::Rebuild => {
                replica = self.rebuild(replica);
                Ok(())
            }
            Instruction::StepOver => {
                let foreign = !self.chain.foreign().is_empty() && !self.has_lost_end();
                self.allow_stepping_over(foreign, "the log does not end with a foreign message")
            }
            Instruction::AcceptLoss(origin) => {
                let accepted = self.allow_stepping_over(
                    self.has_lost_end(),
                    "there is no lost end of the log to go on from",
                );
                accepted.inspect(|()| self.accepting_loss = Some(origin))
            }
            Instruction::Restore(archive) => {
                self.set_role(Role::Starting, None);
                let set_up_through =
                    if replica.site.position().has_history { 0 } else { replica.tip.sequence };
                // The restored log keeps its own head and settings until the next start.
                restore::run(&self.shared, archive, set_up_through).await.inspect(|()| self.configured = true)
            }
            Instruction::Stop => Ok(()),
        };
        match outcome {
            Ok(()) => self.awaiting = Some(done),
            Err(refusal) => drop(done.send(Err(refusal))),
        }
        replica
    }

    /// Lets the next term write after a foreign message or a lost end. It is refused with `otherwise` unless
    /// the instruction `applies`.
    fn allow_stepping_over(&mut self, applies: bool, otherwise: &str) -> Result<(), Refusal> {
        let ServiceState { fault, damage, .. } = self.shared.state.get();
        if !applies || self.chain.is_broken() || damage.is_some() {
            let fault = fault.map(|fault| format!(": {fault}")).unwrap_or_default();
            return Err(Code::NotFound.because(format!("{otherwise}{fault}")));
        }
        if !matches!(self.shared.lease.get(), Lease::Ours { .. }) {
            return Err(restore::not_the_writer());
        }
        self.stepping_over = true;
        Ok(())
    }

    /// Has every projector start again. The rules worker keeps its state, so no rule runs.
    fn rebuild(&mut self, mut replica: Replica) -> Replica {
        self.hide_views();
        replica.save();
        self.note_renewal();
        replica
            .reopen(&Vec::from_iter(ViewName::ALL.iter().copied().filter(|view| *view != ViewName::Worker)))
    }

    /// Starts empty views, with a new rules worker, or keeps the old ones if that cannot be done.
    fn renew(&mut self, mut replica: Replica) -> Replica {
        self.hide_views();
        replica.projectors.store.await_checkpoint();
        self.new_views().inspect(|_| self.note_renewal()).unwrap_or_else(|cause| {
            replica.store().fail(ReadError::Damaged(cause.to_string()));
            self.awaiting.take().map(|done| done.send(Err(cause.into())));
            replica
        })
    }

    /// Clears any damage that the scrubber has found, since new views read the whole log and will find it
    /// again.
    fn note_renewal(&mut self) {
        self.lagging = LaggingViews::new(self.shared.broker.clone());
        self.shared.state.update(|now| (now.renewals, now.damage) = (now.renewals + 1, None));
    }

    /// Views that have gone back in time answer nothing until they have caught up.
    fn hide_views(&self) {
        self.shared.state.update(|state| (state.views, state.role) = (None, Role::Starting));
    }

    fn set_role(&self, role: Role, fault: Option<String>) {
        if self.shared.state.look(|state| (state.role, &state.fault) == (role, &fault)) {
            return;
        }
        let position = self.shared.position();
        match (&fault, role) {
            (Some(fault), Role::Halted) => tracing::error!("writing has stopped: {fault}"),
            (Some(fault), _) => tracing::warn!("not ready: {fault}"),
            (None, Role::Writer) => tracing::info!(position, "this process is the writer"),
            (None, Role::Follower) => tracing::info!(position, "this process follows the writer"),
            (None, _) => {}
        }
        self.shared.state.update(|state| (state.role, state.fault) = (role, fault));
    }

    fn show_views(&self, replica: &Replica) {
        let (shared, Replica { tip, reached, site, .. }) = (&self.shared, replica);
        let (is_whole, same_settings) = shared
            .state
            .look(|state| (state.lost_head.is_none(), state.settings.as_deref() == Some(site.settings())));
        if is_whole {
            shared.head.note(KnownHead::new(tip, *reached, shared.clock.now()));
        }
        if !same_settings {
            shared.head.note_settings(site.settings());
        }
        // The old snapshot is dropped outside the lock, since it may be the last owner of a large layer in
        // memory.
        let _before = shared.state.update(|state| {
            (state.tip, state.reached) = (tip.clone(), *reached);
            state.named_metrics.clone_from(site.named_metrics());
            if !same_settings {
                state.settings = Some(Arc::new(site.settings().clone()));
            }
            state.views.replace(replica.snapshot())
        });
    }

    /// A quiet site is checkpointed now and then too.
    fn checkpoint_is_due(&self, replica: &Replica) -> bool {
        replica.checkpoint_is_due()
            || replica.has_unsaved() && self.checkpointed_at.elapsed() >= IDLE_CHECKPOINT
    }

    fn checkpoint(&mut self, replica: &mut Replica) {
        replica.checkpoint();
        self.checkpointed_at = Instant::now();
    }

    fn close(&mut self, mut replica: Replica) {
        self.hide_views();
        self.shared.head.sync();
        replica.save();
    }
}
