//! What the engine's tasks share: the writer's queue, and how far it has come.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use techlog_domain::records::settings::Settings;
use techlog_domain::store::View;
use techlog_domain::{LogPosition, NamedMetrics, Origin, SystemCommand};
use techlog_store::{Abandoned, Snapshot};
use techlog_wire::answers::Role;
use techlog_wire::chain::Tip;
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tokio::time::timeout;

use crate::broker::Broker;
use crate::clock::Clock;
use crate::head::{HeadFile, KnownHead, last_known_settings};
use crate::health::Health;
use crate::inputs::Inputs;
use crate::lease::Lease;
use crate::metrics::ServiceMetrics;
use crate::photos::PhotoState;
use crate::service::WriterJob;
use crate::watched::Watched;
use crate::work::{Work, WorkOutcome};
use crate::{EngineError, EngineOptions};

/// How long a query waits for views that are catching up.
const VIEWS_TIMEOUT: Duration = Duration::from_secs(5);
/// Parsed commands that may wait for the writer.
const WAITING_COMMANDS: usize = 16_384;

#[derive(Clone, Default)]
pub struct ServiceState {
    pub role: Role,
    pub tip: Tip,
    /// This is None while the views are behind what has already been shown.
    pub views: Option<Snapshot>,
    /// How far the log had come when the views were last shown, so that it does not fall while they are
    /// rebuilt.
    pub reached: LogPosition,
    /// This is None until the log has been read, unless an earlier start noted the settings.
    pub settings: Option<Arc<Settings>>,
    /// The metrics that the rules in force declare or name.
    pub named_metrics: Arc<NamedMetrics>,
    /// How often the views have been started afresh, perhaps for another log.
    pub renewals: u64,
    /// The head that the log should reach and does not.
    pub lost_head: Option<KnownHead>,
    /// Any damage that the scrubber has found in the log.
    pub damage: Option<String>,
    pub fault: Option<String>,
    pub lease_fault: Option<String>,
}

impl ServiceState {
    /// Why work should be refused now, rather than wait for this process to become the writer.
    pub fn refusal(&self) -> Option<String> {
        match self.role {
            Role::Halted => self.fault.clone(),
            Role::Follower => Some("another process has become the writer; send this again".into()),
            Role::Starting => self.lease_fault.clone(),
            Role::Writer => None,
        }
    }
}

pub struct Shared {
    pub broker: Arc<dyn Broker>,
    pub options: EngineOptions,
    pub state: Watched<ServiceState>,
    pub lease: Watched<Lease>,
    pub stopped: Watched<bool>,
    /// Each round of deliveries holds the read lock, so a stop takes the write lock to wait for them and keep
    /// others from starting.
    pub deliveries_under_way: tokio::sync::RwLock<()>,
    /// Notices up to this position have been published.
    pub published: AtomicU64,
    /// The position of the last write that this follower relayed. Queries wait for it, so that they see that
    /// write.
    pub promised: AtomicU64,
    pub metrics: ServiceMetrics,
    pub clock: Clock,
    pub head: HeadFile,
    pub health: Health,
    pub inputs: Inputs,
    pub photos: PhotoState,
    jobs: mpsc::UnboundedSender<WriterJob>,
    room: Arc<Semaphore>,
}

/// Runs work that blocks on a thread of its own. A runtime of one thread is a simulation's, where no
/// other thread may race it.
pub async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, EngineError> {
    match Handle::current().runtime_flavor() {
        RuntimeFlavor::CurrentThread => Ok(work()),
        _ => Ok(tokio::task::spawn_blocking(work).await?),
    }
}

impl Shared {
    pub fn new(
        broker: Arc<dyn Broker>,
        clock: Clock,
        options: EngineOptions,
        jobs: mpsc::UnboundedSender<WriterJob>,
    ) -> Result<Shared, EngineError> {
        let head = HeadFile::open(&options.data, broker.site())?;
        let state = ServiceState {
            reached: head.known().map(|known| known.reached).unwrap_or_default(),
            settings: last_known_settings(&options.data, broker.site()).map(Arc::new),
            ..ServiceState::default()
        };
        Ok(Shared {
            inputs: Inputs::new(&options.inputs, broker.site()),
            broker,
            lease: Watched::new(if options.read_only { Lease::Another } else { Lease::Unknown }),
            options,
            state: Watched::new(state),
            stopped: Watched::default(),
            deliveries_under_way: Default::default(),
            published: AtomicU64::default(),
            promised: AtomicU64::default(),
            metrics: ServiceMetrics::default(),
            clock,
            head,
            health: Health::default(),
            photos: PhotoState::default(),
            jobs,
            room: Arc::new(Semaphore::new(WAITING_COMMANDS)),
        })
    }

    pub fn role(&self) -> Role {
        self.state.look(|state| state.role)
    }

    /// The position of the last event that the views show.
    pub fn position(&self) -> u64 {
        self.state.look(|state| state.tip.position)
    }

    /// Waits until the views have come to another position, and gives that.
    pub async fn moved_from(&self, position: u64) -> u64 {
        self.state.until(|state| state.tip.position != position).await.tip.position
    }

    pub async fn room_for(&self, commands: usize) -> OwnedSemaphorePermit {
        let room = self.room.clone().acquire_many_owned(commands.clamp(1, WAITING_COMMANDS) as u32);
        room.await.expect("the semaphore is never closed")
    }

    /// Waits for room, and then gives the place where the answer will come.
    pub async fn enqueue(&self, work: Work) -> oneshot::Receiver<WorkOutcome> {
        let room =
            self.room_for(if let Work::Commands(commands, _) = &work { commands.len() } else { 1 }).await;
        let (reply, answer) = oneshot::channel();
        let _ = self.jobs.send(WriterJob { work, reply, room });
        answer
    }

    /// Has this process's writer record a command of its own, and waits until that is stored.
    pub async fn record(&self, command: SystemCommand) -> Result<(), EngineError> {
        let answer = self.enqueue(Work::System(command.into(), Origin::default())).await;
        Ok(answer.await.map_err(|_| EngineError::Stopped)?.map(drop)?)
    }

    /// The settings that are recorded or, until the site is first used, those that will be.
    pub fn settings(&self) -> Settings {
        let recorded = self.state.look(|state| state.settings.clone().filter(|_| state.reached.position > 0));
        recorded.map_or_else(|| self.options.settings.over(&Settings::default()), Arc::unwrap_or_clone)
    }

    /// Copies any damaged file of the embedded broker's log, which reading it would make the broker
    /// cut short. Says whether there was any.
    pub async fn keep_damaged_log(&self, pause: Duration) -> Result<bool, EngineError> {
        let Some(store) = self.options.store.clone() else { return Ok(false) };
        off_thread(move || store.keep_damaged_log(pause))
            .await?
            .map_err(|error| EngineError::Broker(error.to_string()))
    }

    /// The views as they are now, with how far the log has come.
    pub async fn views(&self) -> Result<(Snapshot, LogPosition), EngineError> {
        let promised = self.promised.load(Ordering::Relaxed);
        let current = timeout(
            VIEWS_TIMEOUT,
            self.state.until(|now| now.views.is_some() && now.tip.position >= promised),
        )
        .await;
        let catching_up = || "the views are catching up with the log; try again shortly".into();
        let views = current.ok().and_then(|state| Some((state.views?, state.reached)));
        views.ok_or_else(|| EngineError::Views(self.state.get().fault.unwrap_or_else(catching_up)))
    }

    /// Waits until this process has read all that the log has now. Even one that takes itself for the writer
    /// may have been frozen, and be far behind.
    pub async fn reach_end_of_log(&self) -> Result<(), EngineError> {
        let last = self.broker.last_sequence().await?;
        let reached = timeout(VIEWS_TIMEOUT, self.state.until(|state| state.tip.sequence >= last)).await;
        reached
            .map(drop)
            .map_err(|_| EngineError::Views("this process is behind the log; try again shortly".into()))
    }

    /// Reads one snapshot of the views, off the runtime's threads.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&dyn View) -> T + Send + 'static,
    ) -> Result<T, EngineError> {
        let (views, _) = self.views().await?;
        Ok(off_thread(move || views.read(&Abandoned::default(), read)).await??)
    }

    pub fn disk_fault(&self) -> Option<String> {
        self.options.store.as_ref().is_some_and(|store| store.cannot_write()).then(|| {
            let folder = self.options.data.display();
            format!("the disk of {folder} is full or failing; free some room, and writing resumes by itself")
        })
    }
}
