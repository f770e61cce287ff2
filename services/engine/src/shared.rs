//! What the engine's tasks share: the writer's queue, and how far it has come.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use techlog_broker::Link;
use techlog_domain::records::settings::Settings;
use techlog_domain::store::View;
use techlog_domain::{Duty, Origin, Refusal, Tally};
use techlog_wire::answers::Role;
use techlog_wire::chain::Tip;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use crate::Options;
use crate::clock::Clock;
use crate::head::{HeadFile, KnownHead, last_known_settings};
use crate::health::Health;
use crate::lease::Lease;
use crate::metrics::Metrics;
use crate::service::Job;
use crate::views::Views;
use crate::work::{Outcome, Work, unavailable};

/// How long a query waits for views that are catching up.
pub const VIEWS_TIMEOUT: Duration = Duration::from_secs(5);
/// Parsed commands that may wait for the writer.
const WAITING_COMMANDS: usize = 16_384;

#[derive(Clone, Default)]
pub struct Progress {
    pub role: Role,
    pub tip: Tip,
    /// None while they are behind what has already been shown.
    pub views: Option<Arc<Views>>,
    /// As last shown, so it does not fall while the views are rebuilt.
    pub tally: Tally,
    /// None until the log has been read, unless an earlier start noted them.
    pub settings: Option<Arc<Settings>>,
    /// How often the views have been started afresh, perhaps for another log.
    pub renewals: u64,
    /// The head that the log should reach and does not.
    pub lost_head: Option<KnownHead>,
    /// What reading the log again has found.
    pub damage: Option<String>,
    pub fault: Option<String>,
    pub lease_fault: Option<String>,
}

impl Progress {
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
    pub link: Link,
    pub options: Options,
    pub progress: watch::Sender<Progress>,
    pub lease: watch::Sender<Lease>,
    pub stopped: watch::Sender<bool>,
    /// Notices up to this position have been published.
    pub published: AtomicU64,
    /// A receipt that this process passed on promised this position to its next query.
    pub promised: AtomicU64,
    pub metrics: Metrics,
    pub clock: Clock,
    pub head: HeadFile,
    pub health: Health,
    jobs: mpsc::UnboundedSender<Job>,
    room: Arc<Semaphore>,
}

impl Shared {
    pub fn new(link: Link, options: Options, head: HeadFile, jobs: mpsc::UnboundedSender<Job>) -> Shared {
        let progress = Progress {
            tally: head.known().map(|known| known.tally).unwrap_or_default(),
            settings: last_known_settings(&options.data, link.site()).map(Arc::new),
            ..Progress::default()
        };
        Shared {
            link,
            lease: watch::Sender::new(if options.read_only { Lease::Another } else { Lease::Unknown }),
            options,
            progress: watch::Sender::new(progress),
            stopped: watch::Sender::default(),
            published: AtomicU64::default(),
            promised: AtomicU64::default(),
            metrics: Metrics::default(),
            clock: Clock::default(),
            head,
            health: Health::default(),
            jobs,
            room: Arc::new(Semaphore::new(WAITING_COMMANDS)),
        }
    }

    /// A copy, so that no caller holds the channel's lock.
    #[expect(clippy::disallowed_methods)]
    pub fn progress(&self) -> Progress {
        self.progress.borrow().clone()
    }

    #[expect(clippy::disallowed_methods)]
    pub fn lease(&self) -> Lease {
        *self.lease.borrow()
    }

    pub async fn room_for(&self, commands: usize) -> OwnedSemaphorePermit {
        let room = self.room.clone().acquire_many_owned(commands.clamp(1, WAITING_COMMANDS) as u32);
        room.await.expect("the semaphore is never closed")
    }

    /// Waits for room, and then gives the place where the answer will come.
    pub async fn enqueue(&self, work: Work) -> oneshot::Receiver<Outcome> {
        let room =
            self.room_for(if let Work::Commands(commands, _) = &work { commands.len() } else { 1 }).await;
        let (reply, answer) = oneshot::channel();
        let _ = self.jobs.send(Job { work, reply, room });
        answer
    }

    /// Has this process's writer record a duty, and waits until that is stored.
    pub async fn record(&self, duty: Duty) -> Result<(), Refusal> {
        let answer = self.enqueue(Work::Duty(duty.into(), Origin::default())).await;
        answer.await.map_err(unavailable)?.map(drop)
    }

    /// Those that are recorded or, until the site is first used, those that will be.
    pub fn settings(&self) -> Settings {
        let progress = self.progress();
        match progress.settings.as_deref().filter(|_| progress.tally.position > 0) {
            Some(recorded) => recorded.clone(),
            None => self.options.settings.over(&Settings::default()),
        }
    }

    /// Copies any damaged file of the embedded broker's log, which reading it would make the broker
    /// cut short. Says whether there was any.
    pub async fn keep_damaged_log(&self, pause: Duration) -> Result<bool, String> {
        let Some(store) = self.options.store.clone() else { return Ok(false) };
        let kept = spawn_blocking(move || store.keep_damaged_log(pause)).await;
        kept.map_err(|error| error.to_string())?.map_err(|error| error.to_string())
    }

    pub async fn views(&self) -> Result<Arc<Views>, Refusal> {
        let (mut progress, promised) = (self.progress.subscribe(), self.promised.load(Ordering::Relaxed));
        let current = timeout(
            VIEWS_TIMEOUT,
            progress.wait_for(|now| now.views.is_some() && now.tip.position >= promised),
        )
        .await;
        let views = current.ok().and_then(|progress| progress.ok()?.views.clone());
        let catching_up = "the views are catching up with the log; try again shortly";
        views.ok_or_else(|| unavailable(self.progress().fault.as_deref().unwrap_or(catching_up)))
    }

    /// Reads the committed views off the runtime's threads. The answer stands only if they stayed sound.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&dyn View) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let views = self.views().await?;
        let (epoch, reading) = (views.epoch(), views.clone());
        let answer = spawn_blocking(move || read(&*reading)).await.map_err(unavailable)?;
        match views.damage() {
            None if views.epoch() == epoch => Ok(answer),
            _ => Err(unavailable("the views are being rebuilt from the log; try again shortly")),
        }
    }

    pub fn disk_fault(&self) -> Option<String> {
        self.options.store.as_ref().is_some_and(|store| store.cannot_write()).then(|| {
            let folder = self.options.data.display();
            format!("the disk of {folder} is full or failing; free some room, and writing resumes by itself")
        })
    }

    pub fn scratch_folder(&self) -> PathBuf {
        self.options.data.join("scratch")
    }
}
