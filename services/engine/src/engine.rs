//! The handle that the gateway holds: it starts and stops the engine, and takes an operator's orders.

use std::sync::Arc;

use techlog_broker::Link;
use techlog_domain::records::settings::Settings;
use techlog_domain::{Code, Origin, Refusal, SystemCommand, Time};
use techlog_store::LocalFolder;
use techlog_wire::answers::Role;
use techlog_wire::checkpoint::Checkpoint;
use techlog_wire::routes::Confirmable;
use tokio::sync::{Mutex, Semaphore, mpsc, oneshot};
use tokio::task::{JoinHandle, JoinSet};

use crate::broker::jetstream::patiently;
use crate::clock::{Clock, now};
use crate::error::unavailable;
use crate::restore::Archive;
use crate::service::{Instructed, Instruction, Service};
use crate::shared::{Shared, off_thread};
use crate::survey::BlindSpotCounts;
use crate::{EngineError, EngineOptions, backup, inputs, lease, outbox, photos, scrub, signing};

const QUERIES_AT_ONCE: usize = 8;

#[derive(Clone)]
pub struct Engine {
    pub(crate) shared: Arc<Shared>,
    link: Link,
    instructions: mpsc::Sender<Instructed>,
    pub(crate) queries: Arc<Semaphore>,
    pub(crate) blind_spot_counts: Arc<BlindSpotCounts>,
    lease: Arc<Mutex<Option<JoinHandle<()>>>>,
    /// The tasks that watch over the site, whichever role this process has.
    watchers: Arc<Mutex<JoinSet<()>>>,
}

impl Engine {
    pub async fn start(link: Link, options: EngineOptions) -> Result<Engine, EngineError> {
        let ((jobs, job_queue), (instructions, instruction_queue)) =
            (mpsc::unbounded_channel(), mpsc::channel(1));
        let shared = Arc::new(Shared::new(Arc::new(link.clone()), Clock::new(now), options, jobs)?);
        // Release 0.1.0 kept its views for as-of queries in this folder, which nothing uses now.
        let _ = std::fs::remove_dir_all(shared.options.data.join("scratch"));
        let _ = outbox::recall_published(&shared).await;
        let folder = Box::new(LocalFolder(shared.options.data.join("views")));
        let service = Service::new(shared.clone(), folder, job_queue, instruction_queue);
        let (replica, service) =
            off_thread(move || service.open_views().map(|replica| (replica, service))).await??;
        let (runtime, ending) = (tokio::runtime::Handle::current(), shared.clone());
        let thread = std::thread::Builder::new().name("writer".into()).spawn(move || {
            let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                runtime.block_on(service.run(replica))
            }));
            ending.stopped.update(|stopped| *stopped = true);
        });
        thread.map_err(|error| EngineError::Bug(error.to_string()))?;
        let lease = (!shared.options.read_only).then(|| tokio::spawn(lease::run(shared.clone())));
        let engine = Engine {
            shared: shared.clone(),
            link,
            instructions,
            blind_spot_counts: Arc::default(),
            queries: Arc::new(Semaphore::new(QUERIES_AT_ONCE)),
            lease: Arc::new(lease.into()),
            watchers: Arc::default(),
        };
        let mut watchers = JoinSet::new();
        watchers.spawn(engine.clone().watch_health());
        watchers.spawn(scrub::run(shared.clone()));
        watchers.spawn(photos::keep(shared.clone()));
        watchers.spawn(backup::run(shared));
        inputs::start(&engine, &mut watchers);
        *engine.watchers.lock().await = watchers;
        Ok(engine)
    }

    pub fn link(&self) -> &Link {
        &self.link
    }

    pub fn role(&self) -> Role {
        self.shared.role()
    }

    /// The site's time, which a jump of the machine's clock does not move.
    pub fn now(&self) -> Time {
        self.shared.clock.now()
    }

    pub fn settings(&self) -> Settings {
        self.shared.settings()
    }

    /// Whether the settings ask for tokens even while the site has none.
    pub fn requires_tokens(&self) -> bool {
        let recorded = self
            .shared
            .state
            .look(|state| state.settings.as_ref().is_some_and(|settings| settings.require_tokens));
        recorded || self.shared.options.settings.require_tokens == Some(true)
    }

    /// Whether the log says that the site has had tokens. None until a new data folder has read it.
    pub fn has_had_tokens(&self) -> Option<bool> {
        self.shared.state.look(|state| state.settings.as_ref().map(|_| state.reached.needs_tokens))
    }

    pub async fn until_role(&self, wanted: impl Fn(Role) -> bool) {
        self.shared.state.until(|state| wanted(state.role)).await;
    }

    /// Returns when the engine or one of its watchers has ended. That is a bug unless [`Engine::stop`] was
    /// called.
    pub async fn ended(&self) {
        tokio::select! {
            () = self.stopped() => {}
            _ = async { self.watchers.lock().await.join_next().await } => {}
        }
    }

    async fn stopped(&self) {
        self.shared.stopped.until(|stopped| *stopped).await;
    }

    /// Stores what is decided, takes a checkpoint, and gives up the lease.
    pub async fn stop(&self) {
        // A delivery that is cut short is sent again, and a maintenance system might make a second order.
        let patience = std::time::Duration::from_secs(5);
        let _no_more_deliveries =
            tokio::time::timeout(patience, self.shared.deliveries_under_way.write()).await;
        self.watchers.lock().await.shutdown().await;
        let _ = self.instruct(Instruction::Stop).await;
        self.stopped().await;
        if let Some(lease) = self.lease.lock().await.take() {
            let _ = lease.await;
        }
    }

    async fn instruct(&self, instruction: Instruction) -> Result<(), Refusal> {
        let (done, outcome) = oneshot::channel();
        self.instructions
            .send((instruction, done))
            .await
            .map_err(|_| unavailable("the service is stopping"))?;
        outcome
            .await
            .map_err(|_| unavailable("the service is stopping, or was given another order meanwhile"))?
    }

    /// Throws the views away, and returns once the projectors have made them again from the log.
    pub async fn rebuild(&self) -> Result<(), Refusal> {
        let damage = self.shared.state.get().damage;
        match damage {
            Some(damage) => {
                Err(Code::ForbiddenMove.because(format!("the views may be the only whole copy: {damage}")))
            }
            None => self.instruct(Instruction::Rebuild).await,
        }
    }

    pub async fn step_over(&self) -> Result<(), Refusal> {
        self.instruct(Instruction::StepOver).await
    }

    /// Ends a fault that waits for an operator's word.
    pub async fn confirm(&self, check: Confirmable, origin: Origin) -> Result<(), Refusal> {
        match check {
            Confirmable::Clock => self.confirm_clock(origin).await,
            Confirmable::Log => self.instruct(Instruction::AcceptLoss(origin)).await,
            Confirmable::Dropped => self.perform(SystemCommand::ConfirmDrops, origin).await.map(drop),
        }
    }

    async fn confirm_clock(&self, origin: Origin) -> Result<(), Refusal> {
        let present = self.shared.clock.read();
        if present.doubt.is_none() && self.shared.state.get().reached.recorded_at <= present.time {
            return Err(Code::NotFound.because("the clock has not jumped, so there is nothing to confirm"));
        }
        match self.role() {
            Role::Writer => self.perform(SystemCommand::CorrectClock, origin).await.map(drop),
            _ => {
                self.shared.clock.trust();
                Ok(())
            }
        }
    }

    /// Makes a file without a name on the data folder's disk, which is gone once it is dropped.
    pub fn scratch_file(&self) -> Result<std::fs::File, Refusal> {
        tempfile::tempfile_in(&self.shared.options.data).map_err(unavailable)
    }

    /// `skip_ahead` numbers of each kind of record are left unused after the archive's.
    pub async fn restore(&self, archive: std::fs::File, skip_ahead: u32) -> Result<(), Refusal> {
        let checked = off_thread(move || Archive::check(archive, skip_ahead)).await?;
        self.instruct(Instruction::Restore(checked?)).await
    }

    /// The bytes of a refused inbox message, while the stream of rejections still has them.
    pub async fn rejected_bytes(&self, sha256: &str) -> Option<bytes::Bytes> {
        let subject = self.link().rejected_subject(sha256);
        let found = patiently(self.link().rejected.get_last_raw_message_by_subject(&subject)).await;
        Some(found.ok()?.payload)
    }

    pub async fn checkpoint(&self) -> Result<Checkpoint, Refusal> {
        self.shared.views().await?;
        let tip = self.shared.state.get().tip;
        signing::checkpoint(&self.shared, tip.position, &tip.head, self.now())
    }
}
