//! How often both NATS clients ping their server, and how soon they reconnect.

use std::time::Duration;

/// Three unanswered pings end a connection, so a frozen server is left within seconds.
pub(crate) const PING_INTERVAL: Duration = Duration::from_secs(2);

pub(crate) fn reconnect_delay(attempts: usize) -> Duration {
    Duration::from_millis(50) * attempts.saturating_sub(1).min(10) as u32
}
