//! The handle that the gateway holds: commands in, queries out.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use techlog_broker::Link;
use techlog_domain::query::Reader;
use techlog_domain::records::rejection;
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::records::security::Guard;
use techlog_domain::records::settings::Settings;
use techlog_domain::{Code, Diagnosis, Duty, Id, Origin, Receipt, Refusal, Tally};
use techlog_wire::answers::{Role, SiteStatus};
use techlog_wire::checkpoint::Checkpoint;
use techlog_wire::command::Parsed;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::timeout;

use crate::lease;
use crate::past::{AsOf, Past};
use crate::projector::Projector;
use crate::restore::Archive;
use crate::service::{Order, Ordered, Service};
use crate::shared::{Progress, Shared, VIEWS_TIMEOUT};
use crate::views::Folder;
use crate::work::{Answer, Outcome, Work, unavailable, unconfirmed};
use crate::{Options, log, now, outbox, relay};

pub const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
/// Bodies that may wait to be parsed or answered. Beyond this the service pushes back.
const ADMITTED_BYTES: usize = 64 << 20;
const SMALLEST_BODY_BYTES: usize = 1 << 10;
const QUERIES_AT_ONCE: usize = 8;
/// A process that is further behind than this is not ready.
const FAR_BEHIND_COMMITS: u64 = 1_000;

#[derive(Clone)]
pub struct Engine {
    pub(crate) shared: Arc<Shared>,
    orders: mpsc::Sender<Ordered>,
    admitted: Arc<Semaphore>,
    queries: Arc<Semaphore>,
    past: Arc<tokio::sync::Mutex<Option<Past>>>,
    lease: Arc<tokio::sync::Mutex<Option<JoinHandle<()>>>>,
}

/// A body's share of the memory for waiting work. Keep it until the answer has gone.
pub struct Admission(#[expect(dead_code, reason = "held for its drop")] OwnedSemaphorePermit);

/// Commands that have their place in the order of the log.
pub struct Pending {
    shared: Arc<Shared>,
    commands: usize,
    answer: oneshot::Receiver<Outcome>,
}

impl Pending {
    /// One for each command, once they are durable.
    pub async fn receipts(self) -> Vec<Receipt> {
        let receipts = match outcome(self.answer).await {
            Ok(Answer::Receipts(receipts)) => receipts,
            Ok(Answer::Diagnosis(_)) => Vec::new(),
            Err(refusal) => vec![refusal.into(); self.commands],
        };
        self.shared.metrics.count(&receipts);
        receipts
    }
}

async fn outcome(answer: oneshot::Receiver<Outcome>) -> Outcome {
    timeout(ANSWER_TIMEOUT, answer)
        .await
        .map_err(|_| unconfirmed("it took too long"))?
        .map_err(|_| unconfirmed("the service is stopping"))?
}

impl Engine {
    pub async fn start(link: Link, options: Options) -> Result<Engine, String> {
        let ((jobs, job_queue), (orders, order_queue)) = (mpsc::unbounded_channel(), mpsc::channel(1));
        let shared = Arc::new(Shared::new(link, options, jobs));
        let _ = std::fs::remove_dir_all(shared.scratch_folder());
        let _ = outbox::recall_published(&shared).await;
        let folder = Folder(shared.options.data.join("views"));
        let projector = spawn_blocking(move || folder.open().map(Projector::open))
            .await
            .map_err(|error| error.to_string())??;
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
        let (admitted, queries) =
            (Arc::new(Semaphore::new(ADMITTED_BYTES)), Arc::new(Semaphore::new(QUERIES_AT_ONCE)));
        Ok(Engine { shared, orders, admitted, queries, past: Arc::default(), lease: Arc::new(lease.into()) })
    }

    pub fn link(&self) -> &Link {
        &self.shared.link
    }

    pub fn role(&self) -> Role {
        self.shared.progress.borrow().role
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

    /// Ends when the engine does, which without [`Engine::stop`] is a bug.
    pub async fn ended(&self) {
        let _ = self.shared.stopped.subscribe().wait_for(|stopped| *stopped).await;
    }

    /// Stores what is decided, takes a checkpoint, and gives up the lease.
    pub async fn stop(&self) {
        let _ = self.order(Order::Stop).await;
        self.ended().await;
        if let Some(lease) = self.lease.lock().await.take() {
            let _ = lease.await;
        }
        self.past.lock().await.take();
    }

    pub fn admit(&self, body_bytes: usize) -> Result<Admission, Refusal> {
        let share = self
            .admitted
            .clone()
            .try_acquire_many_owned(body_bytes.clamp(SMALLEST_BODY_BYTES, ADMITTED_BYTES) as u32);
        share.map(Admission).map_err(|_| {
            let refusal = Code::Busy.because("the service has more waiting than it can hold; nothing was stored, so send it again in a second");
            self.shared.metrics.count(&[refusal.clone().into()]);
            refusal
        })
    }

    /// Commands take effect in the order in which these calls return.
    pub async fn submit(&self, commands: Vec<Parsed>, origin: Origin) -> Pending {
        Pending {
            shared: self.shared.clone(),
            commands: commands.len(),
            answer: self.dispatch(Work::Commands(commands, origin)).await,
        }
    }

    async fn dispatch(&self, work: Work) -> oneshot::Receiver<Outcome> {
        let outcome = match (self.shared.disk_fault(), self.role()) {
            (Some(fault), _) => Err(unavailable(format!("nothing was stored: {fault}"))),
            _ if !self.link().connected() => {
                Err(unavailable("the broker cannot be reached, so nothing was stored; try again shortly"))
            }
            (_, Role::Follower) => relay::pass_on(&self.shared, work).await,
            _ => return self.shared.enqueue(work).await,
        };
        let (reply, answer) = oneshot::channel();
        let _ = reply.send(outcome);
        answer
    }

    pub async fn apply_rules(&self, rules: ApplyRules, origin: Origin) -> Receipt {
        let answer = self.dispatch(Work::Duty(Duty::ApplyRules(rules).into(), origin)).await;
        let receipts = Pending { shared: self.shared.clone(), commands: 1, answer }.receipts().await;
        receipts.into_iter().next().unwrap_or_else(|| unconfirmed("there was no receipt").into())
    }

    pub async fn diagnose(&self, rule: Id, asset: Id, origin: Origin) -> Result<Diagnosis, Refusal> {
        match outcome(self.dispatch(Work::Diagnose { rule, asset, origin }).await).await? {
            Answer::Diagnosis(diagnosis) => Ok(*diagnosis),
            Answer::Receipts(_) => Err(unavailable("the writer gave no diagnosis")),
        }
    }

    /// Reads the views, as they are or as they were at a position or recorded time.
    pub async fn query<T: Send + 'static>(
        &self,
        as_of: Option<String>,
        clearance: Option<Id>,
        read: impl FnOnce(&Reader) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let busy = |_| Code::Busy.because("too many queries are waiting; try again shortly");
        let mut past = match as_of {
            Some(_) => Some(timeout(ANSWER_TIMEOUT, self.past.clone().lock_owned()).await.map_err(busy)?),
            None => None,
        };
        let (turn, shared) = (
            timeout(ANSWER_TIMEOUT, self.queries.clone().acquire_owned()).await.map_err(busy)?,
            self.shared.clone(),
        );
        let answer = self.shared.read(move |today| {
            let (tally, _turn) = (Tally::of(today), turn);
            let settings =
                if tally.position == 0 { shared.options.settings.clone() } else { Settings::of(today) };
            let as_of = as_of.map(|text| AsOf::parse(&text, settings.timezone)).transpose()?;
            let guard = Guard::new(today, &settings, clearance.as_ref());
            match (as_of.filter(|as_of| !as_of.includes(tally.position, tally.recorded_at)), &mut past) {
                (Some(as_of), Some(kept)) => {
                    let then = Past::at(kept, &shared, as_of, tally)?;
                    let now = if let AsOf::Time(time) = as_of { time } else { Tally::of(&*then).recorded_at };
                    read(&Reader::new(&*then, &settings, guard, now))
                }
                _ => read(&Reader::new(today, &settings, guard, now())),
            }
        });
        answer.await?
    }

    /// Waits until this process has read all that the log has now. Only a follower can be behind.
    pub async fn catch_up(&self) -> Result<(), Refusal> {
        if self.role() == Role::Follower {
            let (last, mut progress) = (
                log::last_sequence(&self.link().log).await.map_err(unavailable)?,
                self.shared.progress.subscribe(),
            );
            let reached =
                timeout(VIEWS_TIMEOUT, progress.wait_for(|progress| progress.tip.sequence >= last)).await;
            reached
                .map(drop)
                .map_err(|_| unavailable("this process is behind the log; try again shortly"))?;
        }
        Ok(())
    }

    pub async fn status(&self) -> SiteStatus {
        let (link, progress) = (self.link(), self.shared.progress.borrow().clone());
        let (mut last, mut inbox) = (Err("the broker cannot be reached".to_owned()), None);
        if link.connected() {
            let (log, waiting) = tokio::join!(log::last_sequence(&link.log), log::info(&link.inbox));
            (last, inbox) = (log, waiting.ok());
        }
        if progress.role == Role::Follower && last.is_ok() {
            let _ = outbox::recall_published(&self.shared).await;
        }
        let Progress { role, tip, views, fault, lease_fault } = self.shared.progress.borrow().clone();
        let (published, configured) =
            (self.shared.published.load(Ordering::Relaxed), &self.shared.options.settings);
        let counted = views.map(|views| {
            spawn_blocking(move || {
                (Tally::of(&*views), Settings::of(&*views), outbox::depth(&*views, published))
            })
        });
        let (tally, settings, outbox_waiting) = match counted {
            Some(counted) => counted.await.unwrap_or_default(),
            None => Default::default(),
        };
        let settings = if tally.position == 0 { configured } else { &settings };
        let commits_behind = last.as_ref().map_or(0, |last| last.saturating_sub(tip.sequence));
        let fault = self
            .shared
            .disk_fault()
            .or(fault)
            .or(last.err())
            .or(lease_fault)
            .or(behind(role, commits_behind));
        let inbox_waiting = inbox.map_or(0, |info| crate::inbox::waiting(&info, tip.inbox.as_ref()));
        SiteStatus {
            site: link.site().into(),
            version: env!("CARGO_PKG_VERSION").into(),
            role,
            ready: fault.is_none(),
            fault,
            position: tip.position,
            head: tip.head,
            commits: tip.number,
            observations: tally.observations,
            timezone: settings.timezone.name().into(),
            security_levels: settings.security_levels.clone(),
            commits_behind,
            inbox_waiting,
            outbox_waiting,
        }
    }

    pub async fn metrics(&self) -> String {
        let views = self.shared.progress.borrow().views.clone();
        self.shared.metrics.render(&self.status().await, views.map_or(0, |views| rejection::count(&*views)))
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
        self.order(Order::Rebuild).await
    }

    pub async fn step_over(&self) -> Result<(), Refusal> {
        self.order(Order::StepOver).await
    }

    /// A nameless file on the data folder's disk.
    pub fn scratch_file(&self) -> Result<std::fs::File, Refusal> {
        tempfile::tempfile_in(&self.shared.options.data).map_err(unavailable)
    }

    pub async fn restore(&self, archive: std::fs::File) -> Result<(), Refusal> {
        self.order(Order::Restore(spawn_blocking(|| Archive::check(archive)).await.map_err(unavailable)??))
            .await
    }

    /// The bytes of a refused inbox message, while the stream of rejections still has them.
    pub async fn rejected_bytes(&self, sha256: &str) -> Option<bytes::Bytes> {
        let subject = self.link().rejected_subject(sha256);
        Some(
            log::patiently(self.link().rejected.get_last_raw_message_by_subject(&subject))
                .await
                .ok()?
                .payload,
        )
    }

    pub async fn checkpoint(&self) -> Result<Checkpoint, Refusal> {
        self.shared.views().await?;
        let (tip, path) = (self.shared.progress.borrow().tip.clone(), &self.shared.options.signing_key);
        let seed = signing_seed(path).map_err(|cause| {
            unavailable(format!("the signing key {} cannot be used: {cause}", path.display()))
        })?;
        Ok(Checkpoint::sign(&seed, self.link().site(), tip.position, &tip.head, now()))
    }
}

fn behind(role: Role, commits: u64) -> Option<String> {
    (commits > FAR_BEHIND_COMMITS || role == Role::Starting)
        .then(|| "the views are catching up with the log".to_owned())
}

fn signing_seed(path: &std::path::Path) -> Result<[u8; 32], Box<dyn std::error::Error>> {
    if !path.exists() {
        // Only its owner can read a temporary file, and it appears whole or not at all.
        let mut file = tempfile::NamedTempFile::new_in(path.parent().ok_or("it is not a file")?)?;
        writeln!(file, "{}", hex::encode(rand::random::<[u8; 32]>()))?;
        file.as_file().sync_all()?;
        let _ = file.persist_noclobber(path);
    }
    Ok(hex::FromHex::from_hex(std::fs::read_to_string(path)?.trim())
        .map_err(|_| "it must hold 64 hex digits")?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_process_is_not_ready_while_it_starts_or_is_far_behind() {
        assert_eq!(behind(Role::Follower, FAR_BEHIND_COMMITS), None);
        assert!(behind(Role::Follower, FAR_BEHIND_COMMITS + 1).is_some());
        assert!(behind(Role::Starting, 0).is_some());
    }
}
