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
///
/// deploy/techlog.toml explains each key of a destination. These are the finer points.
///
/// `min_priority`: A request that is escalated past it is new to the destination. So it is told as
/// request.escalated even if only request.raised was chosen, unless the destination has made an order of it.
///
/// Reminders: Accepting a request ends request.unaccepted. Finishing it, or giving it a new due date, ends
/// request.overdue. A property that an asset gains later counts for reminders, unless it comes from its model.
/// The filters of the destination in `escalate_to` do not apply, and its clearance cannot be lower.
///
/// Chats and e-mail: Users' text is put on one line and cut to 500 characters. It is never read as markup, so
/// it can mention nobody. A digest tells of the 15 most urgent notices, and names as many others as fit.
///
/// Retries: Retry-After is honoured, up to a day. A 429 pauses the whole destination, also through a restart.
/// Without Retry-After the pause is a second, and doubles up to five minutes. A system can know a repeat by the
/// request's id, or by the header webhook-id.
///
/// `order_number`: The answer may have 1 MiB, and the number is a text or a whole number. The same number for
/// a further request adds that request to the order. If a later answer names another number, both orders are
/// recorded, with a warning. If there is no number, or it is that of an order which came from elsewhere, the
/// site warns until the request is finished or you send {"type": "order.issue", "id": "4711", "requests": ["WR-1"]}.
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
