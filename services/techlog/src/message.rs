//! `techlog message`.

use anyhow::Result;
use clap::Subcommand;
use serde_json::json;
use techlog_domain::records::message::Message;
use techlog_domain::records::request::Request;
use techlog_domain::text::printable;
use techlog_domain::{Id, Kind};

use crate::cli::Global;
use crate::command::{Attribution, MoveArgs, give, look_up};

/// Move a message on
#[derive(Subcommand)]
#[command(after_help = "Example:\n  techlog message send MSG-1 --to cmms")]
pub enum MessageCommand {
    /// Agree that its content suits its purpose
    ///
    /// A notice then goes at once to the destinations that chose its event. Any other draft still has to be
    /// sent. Only a draft can be approved.
    #[command(after_help = "Example:\n  techlog message approve MSG-1")]
    Approve(MoveArgs),
    /// Queue it for a destination
    ///
    /// Sending a message that is already queued, sent or acknowledged adds an envelope and leaves its status.
    /// A destination that has it already gets it again, under a new id. One that has failed is queued again.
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
            MessageCommand::Approve(args) => approve(global, args),
            MessageCommand::Acknowledge(args) => args.give(global, "message.acknowledge", "acknowledged"),
            MessageCommand::Withdraw(args) => args.give(global, "message.withdraw", "withdrawn"),
        }
    }
}

fn approve(global: &Global, args: MoveArgs) -> Result<()> {
    let id = args.id.clone();
    args.give(global, "message.approve", "approved")?;
    let Some(Message { letter, .. }) = look_up(global, Kind::Message, &id) else { return Ok(()) };
    let note = |text: String| eprintln!("note: {}", printable(&text));
    note(match Vec::from_iter(letter.addressed_to.iter().map(Id::as_str)).join(", ") {
        none if none.is_empty() => {
            format!("it goes nowhere until you run `techlog message send {id} --to NAME`")
        }
        destinations => format!("it is on its way to {destinations}"),
    });
    let requests = letter.requests().filter_map(|id| look_up::<Request>(global, Kind::Request, id));
    for Request { id, status, .. } in requests.filter(|request| !request.status.is_unfinished()) {
        note(format!("its request {id} is already {status}"));
    }
    Ok(())
}
