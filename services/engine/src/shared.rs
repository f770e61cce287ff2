//! What the engine's tasks share: the writer's queue, and how far it has come.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use techlog_broker::Link;
use techlog_domain::Refusal;
use techlog_domain::store::View;
use techlog_wire::answers::Role;
use techlog_wire::chain::Tip;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use crate::Options;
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
    jobs: mpsc::UnboundedSender<Job>,
    room: Arc<Semaphore>,
}

impl Shared {
    pub fn new(link: Link, options: Options, jobs: mpsc::UnboundedSender<Job>) -> Shared {
        Shared {
            link,
            lease: watch::Sender::new(if options.read_only { Lease::Another } else { Lease::Unknown }),
            options,
            progress: watch::Sender::default(),
            stopped: watch::Sender::default(),
            published: AtomicU64::default(),
            promised: AtomicU64::default(),
            metrics: Metrics::default(),
            jobs,
            room: Arc::new(Semaphore::new(WAITING_COMMANDS)),
        }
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

    pub async fn views(&self) -> Result<Arc<Views>, Refusal> {
        let (mut progress, promised) = (self.progress.subscribe(), self.promised.load(Ordering::Relaxed));
        let current = timeout(
            VIEWS_TIMEOUT,
            progress.wait_for(|now| now.views.is_some() && now.tip.position >= promised),
        )
        .await;
        let views = current.ok().and_then(|progress| progress.ok()?.views.clone());
        views.ok_or_else(|| {
            unavailable(
                self.progress
                    .borrow()
                    .fault
                    .as_deref()
                    .unwrap_or("the views are catching up with the log; try again shortly"),
            )
        })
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
        self.options.disk_full.load(Ordering::Relaxed).then(|| {
            let folder = self.options.data.display();
            format!("the disk of {folder} is full or failing; free some room, and writing resumes by itself")
        })
    }

    pub fn scratch_folder(&self) -> PathBuf {
        self.options.data.join("scratch")
    }
}
