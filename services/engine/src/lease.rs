//! The lease, which only picks who tries to write: the log's fence is what keeps writing safe.
//! Its renewals also tell the next writer since when the service was down.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use techlog_domain::Time;
use tokio::time::{Instant, sleep};

use crate::engine::Shared;
use crate::log::patiently;
use crate::now;

const KEY: &str = "writer";
const RENEWAL: Duration = Duration::from_secs(1);
/// Judged by each watcher's own clock, so the machines' clocks need not agree.
const EXPIRY: Duration = Duration::from_secs(4);
const POLL: Duration = Duration::from_millis(200);

#[derive(Serialize, Deserialize)]
struct Claim {
    /// None once released.
    holder: Option<String>,
    renewed_at: Time,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Lease {
    #[default]
    Unknown,
    Another,
    /// With the last time before this term that any writer was known to be up.
    Ours {
        down_since: Option<Time>,
    },
}

async fn write(shared: &Shared, holder: Option<String>, revision: u64) -> Result<u64, String> {
    let claim = serde_json::to_vec(&Claim { holder, renewed_at: now() }).unwrap_or_default();
    patiently(shared.link.kv.update(KEY, claim.into(), revision)).await
}

/// Seeks the lease and keeps it, until the engine has stopped writing.
pub async fn run(shared: Arc<Shared>) {
    let (mut seen, mut stopped) = (None, shared.stopped.subscribe());
    loop {
        let pause = match look(&shared, &mut seen).await {
            Ok(pause) => pause,
            Err(cause) => {
                if seen.is_none_or(|(_, since): (u64, Instant)| since.elapsed() >= EXPIRY) {
                    shared.lease.send_replace(Lease::Unknown);
                    shared.progress.send_modify(|progress| {
                        progress.lease_fault = Some(format!("the right to write cannot be renewed: {cause}"))
                    });
                }
                POLL
            }
        };
        tokio::select! {
            () = sleep(pause) => {}
            _ = stopped.wait_for(|stopped| *stopped) => break,
        }
    }
    let ours = matches!(*shared.lease.borrow(), Lease::Ours { .. });
    if let Some((revision, _)) = seen.filter(|_| ours && shared.link.connected()) {
        let _ = write(&shared, None, revision).await;
    }
}

/// `seen` is the latest revision, and since when it has stood.
async fn look(shared: &Shared, seen: &mut Option<(u64, Instant)>) -> Result<Duration, String> {
    let entry = patiently(shared.link.kv.entry(KEY)).await?;
    let revision = entry.as_ref().map_or(0, |entry| entry.revision);
    let claim = entry.and_then(|entry| serde_json::from_slice::<Claim>(&entry.value).ok());
    let since = seen.filter(|(before, _)| *before == revision).map_or_else(Instant::now, |(_, since)| since);
    *seen = Some((revision, since));
    let holder = claim.as_ref().and_then(|claim| claim.holder.as_ref());
    let free = holder.is_none_or(|holder| *holder == shared.options.holder) || shared.options.sole_process;
    let (lease, pause) = if free || since.elapsed() >= EXPIRY {
        let unbroken = holder == Some(&shared.options.holder) && since.elapsed() < EXPIRY;
        *seen = Some((write(shared, Some(shared.options.holder.clone()), revision).await?, Instant::now()));
        let before = *shared.lease.borrow();
        let same_term = unbroken && matches!(before, Lease::Ours { .. });
        (
            if same_term { before } else { Lease::Ours { down_since: claim.map(|claim| claim.renewed_at) } },
            RENEWAL,
        )
    } else {
        (Lease::Another, POLL)
    };
    shared.lease.send_if_modified(|old| std::mem::replace(old, lease) != lease);
    shared.progress.send_if_modified(|progress| progress.lease_fault.take().is_some());
    Ok(pause)
}
