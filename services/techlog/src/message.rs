//! `techlog message`.

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;
use techlog_domain::Id;

use crate::cli::Global;
use crate::command::{Attribution, MoveArgs, give};

/// Move a message on
#[derive(Subcommand)]
#[command(after_help = "Example:\n  techlog message send MSG-1 --to cmms")]
pub enum MessageCommand {
    /// Agree that its content suits its purpose
    #[command(after_help = "Example:\n  techlog message approve MSG-1")]
    Approve(MoveArgs),
    /// Queue it for a destination
    ///
    /// Sending a message that is already queued, sent or acknowledged adds an envelope and leaves its status.
    /// One that has failed is queued again.
    #[command(after_help = "Example:\n  techlog message send MSG-1 --to cmms")]
    Send {
        id: Id,
        /// A webhook's name in the configuration [default: the site's NATS output]
        #[arg(long, value_name = "DESTINATION")]
        to: Option<Id>,
        /// Who did it
        #[arg(long, value_name = "NAME")]
        by: Option<Id>,
    },
    /// Say that the other party has it
    ///
    /// This settles a failed delivery only if the message has no other destination.
    #[command(after_help = "Example:\n  techlog message acknowledge MSG-1")]
    Acknowledge(MoveArgs),
    /// Take back one that has not been sent
    ///
    /// This calls off the deliveries that still wait or were given up. A message that another destination has
    /// taken stays `sent`.
    #[command(after_help = "Example:\n  techlog message withdraw MSG-1")]
    Withdraw(MoveArgs),
}

impl MessageCommand {
    pub fn run(self, global: &Global) -> Result<()> {
        match self {
            MessageCommand::Send { id, to, by } => give(
                global,
                "queued",
                Attribution::by(by),
                json!({"type": "message.send", "id": id, "destination": to}),
            ),
            MessageCommand::Approve(args) => args.give(global, "message.approve", "approved"),
            MessageCommand::Acknowledge(args) => args.give(global, "message.acknowledge", "acknowledged"),
            MessageCommand::Withdraw(args) => args.give(global, "message.withdraw", "withdrawn"),
        }
    }
}
