//! The lease, which only picks who tries to write: the log's fence is what keeps writing safe.
//! Its renewals also tell the next writer since when the service was down.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use techlog_domain::Time;
use techlog_wire::answers::Role;
use tokio::time::{Instant, sleep};

use crate::EngineError;
use crate::broker::BrokerNote;
use crate::shared::Shared;

const KEY: &str = "writer";
const RENEWAL: Duration = Duration::from_secs(1);
/// A lease expires once it has not changed for this long by the watcher's own clock, so the machines' clocks
/// need not agree.
pub const EXPIRY: Duration = Duration::from_secs(4);
const POLL: Duration = Duration::from_millis(200);

#[derive(Default, Serialize, Deserialize)]
struct Claim {
    /// This is None once the lease has been released.
    holder: Option<String>,
    /// The last time that any holder was known to be writing. Holding the lease is not enough: a
    /// process that is halted or rebuilding takes no readings either.
    up_at: Option<Time>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Lease {
    #[default]
    Unknown,
    Another,
    /// `down_since` is the last time before this term at which any writer was known to be up.
    Ours {
        down_since: Option<Time>,
    },
}

async fn read(shared: &Shared) -> Result<(u64, Claim), EngineError> {
    let BrokerNote { revision, value } = shared.broker.note(KEY).await?;
    Ok((revision, serde_json::from_slice(&value).unwrap_or_default()))
}

async fn write(shared: &Shared, claim: &Claim, revision: u64) -> Result<u64, EngineError> {
    shared.broker.set_note(KEY, serde_json::to_vec(claim).unwrap_or_default().into(), Some(revision)).await
}

pub async fn holder(shared: &Shared) -> Result<Option<String>, EngineError> {
    Ok(read(shared).await?.1.holder)
}

/// The last time that a writer was known to be up. It changes each second while any process of the site is
/// writing.
pub async fn last_written_at(shared: &Shared) -> Result<Option<Time>, EngineError> {
    Ok(read(shared).await?.1.up_at)
}

async fn release(shared: &Shared) -> Result<(), EngineError> {
    let (revision, claim) = read(shared).await?;
    if claim.holder.as_ref() == Some(&shared.options.holder) {
        write(shared, &Claim { holder: None, ..claim }, revision).await?;
    }
    Ok(())
}

/// Seeks the lease and keeps it, until the engine has stopped writing.
pub async fn run(shared: Arc<Shared>) {
    let mut seen = None;
    loop {
        let pause = match look(&shared, &mut seen).await {
            Ok(pause) => pause,
            Err(cause) => {
                if seen.is_none_or(|(_, since): (u64, Instant)| since.elapsed() >= EXPIRY) {
                    shared.lease.update(|lease| *lease = Lease::Unknown);
                    shared.state.update(|state| {
                        state.lease_fault = Some(format!("the right to write cannot be renewed: {cause}"))
                    });
                }
                POLL
            }
        };
        tokio::select! {
            biased;
            _ = shared.stopped.until(|stopped| *stopped) => break,
            () = sleep(pause) => {}
        }
    }
    let ours = matches!(shared.lease.get(), Lease::Ours { .. });
    if ours && shared.broker.is_connected() {
        let _ = release(&shared).await;
    }
}

/// `seen` is the latest revision, and since when it has stood.
async fn look(shared: &Shared, seen: &mut Option<(u64, Instant)>) -> Result<Duration, EngineError> {
    let (revision, Claim { holder, up_at }) = read(shared).await?;
    let since = seen.filter(|(before, _)| *before == revision).map_or_else(Instant::now, |(_, since)| since);
    *seen = Some((revision, since));
    let (role, has_views) = shared.state.look(|state| (state.role, state.views.is_some()));
    let (ours, expired) = (holder.as_ref() == Some(&shared.options.holder), since.elapsed() >= EXPIRY);
    // A process that is still reading the log leaves an expired lease to any that can write at once.
    let free = ours || holder.is_none() || shared.options.store.is_some() || expired && has_views;
    let (lease, pause) = if free {
        let before = shared.lease.get();
        let same_term = ours && !expired && matches!(before, Lease::Ours { .. });
        let writing = same_term && role == Role::Writer;
        let claim = Claim {
            holder: Some(shared.options.holder.clone()),
            up_at: writing.then(|| shared.clock.now()).or(up_at),
        };
        *seen = Some((write(shared, &claim, revision).await?, Instant::now()));
        (if same_term { before } else { Lease::Ours { down_since: up_at } }, RENEWAL)
    } else {
        (Lease::Another, POLL)
    };
    shared.lease.update(|old| *old = lease);
    shared.state.update(|state| state.lease_fault = None);
    Ok(pause)
}
