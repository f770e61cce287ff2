//! `techlog destination`: see whether a webhook works, and have it try again.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use serde_json::json;
use techlog_domain::query::Page;
use techlog_domain::records::envelope::{Delivery, Envelope};
use techlog_domain::text::printable;
use techlog_domain::{Id, Receipt};

use crate::cli::Global;
use crate::print::say;

/// This is longer than two tries take: the one that may be under way, and the test's own.
const PATIENCE: Duration = Duration::from_secs(35);
const LOOK_EVERY: Duration = Duration::from_millis(100);

/// Test a webhook, or send it what it has missed. `techlog list destinations` shows how each stands
#[derive(clap::Subcommand)]
#[command(after_help = "Example:\n  techlog destination test chat")]
pub enum DestinationCommand {
    /// Send it a test message, and wait for the result
    ///
    /// The test is tried once, and ends any pause after a 429. A maintenance system gets a made-up request
    /// with the id TEST, and may make an order of it.
    #[command(after_help = "Example:\n  techlog destination test chat")]
    Test { name: Id },
    /// Try now all that waits for it, and all that was given up
    ///
    /// Each run sends up to 5,000 of the messages that were given up. It also ends any pause after a 429, and
    /// each message's own wait.
    #[command(after_help = "Example:\n  techlog destination retry cmms")]
    Retry { name: Id },
}

impl DestinationCommand {
    pub fn run(self, global: &Global) -> Result<()> {
        let name = match self {
            DestinationCommand::Test { name } => name,
            DestinationCommand::Retry { name } => {
                let receipt = accepted(global, "destination.retry", &name)?;
                return if global.json {
                    say(json!(receipt))
                } else {
                    say(format!("{} is being tried again", printable(&name)))
                };
            }
        };
        let envelope = test(global, &name)?;
        if global.json {
            say(json!(envelope))?;
        }
        match envelope.status {
            Delivery::Sent if global.json => Ok(()),
            Delivery::Sent => say(format!("{} took the test message", printable(&name))),
            _ => bail!(
                "{}",
                envelope.last_error.unwrap_or("the test still waits behind other messages".into())
            ),
        }
    }
}

fn accepted(global: &Global, command_type: &str, name: &Id) -> Result<Receipt> {
    let receipt = global.client()?.command(json!({"type": command_type, "id": name}))?;
    receipt.error.clone().map_or(Ok(receipt), |refusal| Err(refusal.into()))
}

fn test(global: &Global, name: &Id) -> Result<Envelope> {
    let (client, started) = (global.client()?, Instant::now());
    let message = accepted(global, "destination.test", name)?.id.unwrap_or_default();
    loop {
        let found: Page<Envelope> =
            client.get(&["v1", "envelopes"], &[("item", format!("message:{message}"))])?;
        let is_final =
            |envelope: &Envelope| envelope.status != Delivery::Queued || started.elapsed() > PATIENCE;
        if let Some(envelope) = found.items.into_iter().find(is_final) {
            return Ok(envelope);
        }
        std::thread::sleep(LOOK_EVERY);
    }
}
