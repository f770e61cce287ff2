//! The handle that the gateway holds: it starts and stops the engine, and takes an operator's orders.

use std::sync::Arc;

use techlog_broker::Link;
use techlog_domain::records::settings::Settings;
use techlog_domain::{Code, Duty, Origin, Refusal, Time};
use techlog_wire::answers::Role;
use techlog_wire::checkpoint::Checkpoint;
use techlog_wire::routes::Confirmable;
use tokio::sync::{Mutex, Semaphore, mpsc, oneshot};
use tokio::task::{JoinHandle, JoinSet, spawn_blocking};

use crate::head::{HeadFile, KnownHead};
use crate::past::Past;
use crate::projector::Projector;
use crate::restore::Archive;
use crate::service::{Order, Ordered, Service};
use crate::shared::Shared;
use crate::views::Folder;
use crate::work::unavailable;
use crate::{Options, backup, lease, log, outbox, scrub, signing};

const QUERIES_AT_ONCE: usize = 8;

#[derive(Clone)]
pub struct Engine {
    pub(crate) shared: Arc<Shared>,
    orders: mpsc::Sender<Ordered>,
    pub(crate) queries: Arc<Semaphore>,
    pub(crate) past: Arc<Mutex<Option<Past>>>,
    lease: Arc<Mutex<Option<JoinHandle<()>>>>,
    /// The tasks that watch over the site, whichever role this process has.
    watchers: Arc<Mutex<JoinSet<()>>>,
}

impl Engine {
    pub async fn start(link: Link, options: Options) -> Result<Engine, String> {
        let ((jobs, job_queue), (orders, order_queue)) = (mpsc::unbounded_channel(), mpsc::channel(1));
        let head = HeadFile::open(&options.data, link.site())?;
        let shared = Arc::new(Shared::new(link, options, head, jobs));
        let _ = std::fs::remove_dir_all(shared.scratch_folder());
        let _ = outbox::recall_published(&shared).await;
        let folder = Folder(shared.options.data.join("views"));
        let projector = spawn_blocking(move || folder.open().map(Projector::open))
            .await
            .map_err(|error| error.to_string())??;
        shared.head.fall_back_on(KnownHead::new(&projector.tip, projector.tally, Time::MIN));
        let (service, runtime, ending) = (
            Service::new(shared.clone(), job_queue, order_queue),
            tokio::runtime::Handle::current(),
            shared.clone(),
        );
        let thread = std::thread::Builder::new().name("writer".into()).spawn(move || {
            let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                runtime.block_on(service.run(projector))
            }));
            ending.stopped.send_replace(true);
        });
        thread.map_err(|error| error.to_string())?;
        let lease = (!shared.options.read_only).then(|| tokio::spawn(lease::run(shared.clone())));
        let engine = Engine {
            shared: shared.clone(),
            orders,
            queries: Arc::new(Semaphore::new(QUERIES_AT_ONCE)),
            past: Arc::default(),
            lease: Arc::new(lease.into()),
            watchers: Arc::default(),
        };
        let mut watchers = JoinSet::new();
        watchers.spawn(engine.clone().watch_health());
        watchers.spawn(scrub::run(shared.clone()));
        watchers.spawn(backup::run(shared));
        *engine.watchers.lock().await = watchers;
        Ok(engine)
    }

    pub fn link(&self) -> &Link {
        &self.shared.link
    }

    pub fn role(&self) -> Role {
        self.shared.progress().role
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
        let progress = self.shared.progress();
        let recorded = progress.settings.as_ref().is_some_and(|settings| settings.require_tokens);
        recorded || self.shared.options.settings.require_tokens == Some(true)
    }

    /// Whether the log says that the site has had tokens. None until a new data folder has read it.
    pub fn has_had_tokens(&self) -> Option<bool> {
        let progress = self.shared.progress();
        progress.settings.as_ref().map(|_| progress.tally.needs_tokens)
    }

    pub async fn until_role(&self, wanted: impl Fn(Role) -> bool) {
        let _ = self.shared.progress.subscribe().wait_for(|progress| wanted(progress.role)).await;
    }

    /// Waits until the views are beyond `position`, and says where they are.
    pub async fn beyond(&self, position: u64) -> u64 {
        self.shared
            .progress
            .subscribe()
            .wait_for(|progress| progress.tip.position > position)
            .await
            .map_or(position, |progress| progress.tip.position)
    }

    /// Ends when the engine or one of its watchers does, which without [`Engine::stop`] is a bug.
    pub async fn ended(&self) {
        tokio::select! {
            () = self.stopped() => {}
            _ = async { self.watchers.lock().await.join_next().await } => {}
        }
    }

    async fn stopped(&self) {
        let _ = self.shared.stopped.subscribe().wait_for(|stopped| *stopped).await;
    }

    /// Stores what is decided, takes a checkpoint, and gives up the lease.
    pub async fn stop(&self) {
        self.watchers.lock().await.shutdown().await;
        let _ = self.order(Order::Stop).await;
        self.stopped().await;
        if let Some(lease) = self.lease.lock().await.take() {
            let _ = lease.await;
        }
        self.past.lock().await.take();
    }

    async fn order(&self, order: Order) -> Result<(), Refusal> {
        let (done, outcome) = oneshot::channel();
        self.orders.send((order, done)).await.map_err(|_| unavailable("the service is stopping"))?;
        outcome
            .await
            .map_err(|_| unavailable("the service is stopping, or was given another order meanwhile"))?
    }

    /// Throws the views away, and returns once they have been made again from the log.
    pub async fn rebuild(&self) -> Result<(), Refusal> {
        let damage = self.shared.progress().damage;
        match damage {
            Some(damage) => {
                Err(Code::ForbiddenMove.because(format!("the views may be the only whole copy: {damage}")))
            }
            None => self.order(Order::Rebuild).await,
        }
    }

    pub async fn step_over(&self) -> Result<(), Refusal> {
        self.order(Order::StepOver).await
    }

    /// Ends a fault that waits for an operator's word.
    pub async fn confirm(&self, check: Confirmable, origin: Origin) -> Result<(), Refusal> {
        match check {
            Confirmable::Clock => self.confirm_clock(origin).await,
            Confirmable::Log => self.order(Order::AcceptLoss(origin)).await,
            Confirmable::Dropped => self.perform(Duty::ConfirmDrops, origin).await.map(drop),
        }
    }

    async fn confirm_clock(&self, origin: Origin) -> Result<(), Refusal> {
        let present = self.shared.clock.read();
        if present.doubt.is_none() && self.shared.progress().tally.recorded_at <= present.time {
            return Err(Code::NotFound.because("the clock has not jumped, so there is nothing to confirm"));
        }
        match self.role() {
            Role::Writer => self.perform(Duty::CorrectClock, origin).await.map(drop),
            _ => {
                self.shared.clock.trust();
                Ok(())
            }
        }
    }

    /// A nameless file on the data folder's disk.
    pub fn scratch_file(&self) -> Result<std::fs::File, Refusal> {
        tempfile::tempfile_in(&self.shared.options.data).map_err(unavailable)
    }

    /// `skip_ahead` numbers of each kind of record are left unused after the archive's.
    pub async fn restore(&self, archive: std::fs::File, skip_ahead: u32) -> Result<(), Refusal> {
        let checked = spawn_blocking(move || Archive::check(archive, skip_ahead)).await;
        self.order(Order::Restore(checked.map_err(unavailable)??)).await
    }

    /// The bytes of a refused inbox message, while the stream of rejections still has them.
    pub async fn rejected_bytes(&self, sha256: &str) -> Option<bytes::Bytes> {
        let subject = self.link().rejected_subject(sha256);
        let found = log::patiently(self.link().rejected.get_last_raw_message_by_subject(&subject)).await;
        Some(found.ok()?.payload)
    }

    pub async fn checkpoint(&self) -> Result<Checkpoint, Refusal> {
        self.shared.views().await?;
        let tip = self.shared.progress().tip;
        signing::checkpoint(&self.shared, tip.position, &tip.head, self.now())
    }
}
