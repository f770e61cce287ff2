//! Short commands for people. Each is one JSON command.

use anyhow::Result;
use clap::{Args, Subcommand};
use serde_json::{Value, json};
use techlog_domain::text::printable;
use techlog_domain::{Id, Receipt, Span, Status, When};

use crate::cli::Global;
use crate::print::say;

#[derive(Args)]
pub struct Attribution {
    /// When it happened [default: now]
    #[arg(long, value_name = "TIME")]
    at: Option<When>,
    /// Who did it
    #[arg(long, value_name = "NAME")]
    by: Option<Id>,
}

impl Attribution {
    /// For a command that has no time.
    pub fn by(by: Option<Id>) -> Attribution {
        Attribution { at: None, by }
    }
}

/// `done` is what an accepted command has done to its record.
pub fn give(global: &Global, done: &str, attribution: Attribution, mut command: Value) -> Result<()> {
    (command["at"], command["by"]) = (json!(attribution.at), json!(attribution.by));
    if let (true, Some(fields)) = (attribution.at.is_none(), command.as_object_mut()) {
        fields.shift_remove("at");
    }
    tell(global, global.client()?.command(command)?, done)
}

/// Prints the receipt, and fails if it is a refusal.
pub fn tell(global: &Global, receipt: Receipt, done: &str) -> Result<()> {
    let id = printable(receipt.id.as_deref().unwrap_or_default());
    match (global.json, receipt.status) {
        (true, _) => say(json!(receipt))?,
        (false, Status::Accepted) => say(format!("{id} {done}"))?,
        (false, Status::Duplicate) => say(format!("{id} was already {done}"))?,
        (false, Status::Refused) => {}
    }
    receipt.error.map_or(Ok(()), |refusal| Err(refusal.into()))
}

/// Report something that was seen on an asset
#[derive(Args)]
#[command(after_help = "Example:\n  techlog report P-7 \"Seal weeping\" --class leak")]
pub struct Report {
    asset: Id,
    description: String,
    /// A kind of fault, such as leak or a code; may be repeated
    #[arg(long = "class", value_name = "CLASS")]
    classes: Vec<Id>,
    /// Your own number for the report
    #[arg(long)]
    id: Option<Id>,
    /// The asset's model, if the site does not know it yet
    #[arg(long)]
    model: Option<Id>,
    /// The activity during which it was seen
    #[arg(long, value_name = "ACTIVITY")]
    during: Option<Id>,
    #[command(flatten)]
    attribution: Attribution,
}

impl Report {
    pub fn run(self, global: &Global) -> Result<()> {
        let Report { asset, description, classes, id, model, during, attribution } = self;
        let observer = attribution.by.as_ref().map(|person| json!({"person": person}));
        let command = json!({"id": id, "asset": asset, "model": model, "description": description, "classes": classes, "observed_during": during, "observer": observer});
        give(global, "recorded", attribution, command)
    }
}

/// Say that a report calls for no work
#[derive(Args)]
#[command(
    after_help = "Examples:\n  techlog list observations --status untriaged\n  techlog dismiss R-17 \"Steam, not smoke\""
)]
pub struct Dismiss {
    report: Id,
    reason: String,
    #[command(flatten)]
    attribution: Attribution,
}

impl Dismiss {
    pub fn run(self, global: &Global) -> Result<()> {
        let command = json!({"type": "observation.dismiss", "id": self.report, "reason": self.reason});
        give(global, "dismissed", self.attribution, command)
    }
}

#[derive(Args)]
pub struct Move {
    pub id: Id,
    /// What was done, or why
    #[arg(long, alias = "reason")]
    pub note: Option<String>,
    #[command(flatten)]
    pub attribution: Attribution,
}

impl Move {
    pub fn give(self, global: &Global, command_type: &str, done: &str) -> Result<()> {
        give(global, done, self.attribution, json!({"type": command_type, "id": self.id, "note": self.note}))
    }
}

/// Take an asset out of service, put it back, or learn its baselines again
#[derive(Subcommand)]
#[command(after_help = "Example:\n  techlog asset retire P-7")]
pub enum Asset {
    /// No rule runs on it any more, and its unfinished requests are flagged
    #[command(after_help = "Example:\n  techlog asset retire P-7 --note \"Sold\"")]
    Retire(Move),
    /// Put it back into service
    #[command(after_help = "Example:\n  techlog asset reinstate P-7")]
    Reinstate(Move),
    /// Learn its normal levels again, as after an overhaul
    #[command(
        after_help = "Example:\n  techlog asset rebaseline P-7 --at 2026-03-01 --note \"New impeller\""
    )]
    Rebaseline(Move),
}

impl Asset {
    pub fn run(self, global: &Global) -> Result<()> {
        match self {
            Asset::Retire(step) => step.give(global, "asset.retire", "retired"),
            Asset::Reinstate(step) => step.give(global, "asset.reinstate", "in service"),
            Asset::Rebaseline(step) => step.give(global, "asset.rebaseline", "learns its baselines again"),
        }
    }
}

/// Move a message on
#[derive(Subcommand)]
#[command(after_help = "Example:\n  techlog message send MSG-1 --to cmms")]
pub enum Message {
    /// Agree that its content suits its purpose
    #[command(after_help = "Example:\n  techlog message approve MSG-1")]
    Approve(Move),
    /// Queue it for a destination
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
    #[command(after_help = "Example:\n  techlog message acknowledge MSG-1")]
    Acknowledge(Move),
    /// Take back one that has not been sent
    #[command(after_help = "Example:\n  techlog message withdraw MSG-1")]
    Withdraw(Move),
}

impl Message {
    pub fn run(self, global: &Global) -> Result<()> {
        match self {
            Message::Send { id, to, by } => give(
                global,
                "queued",
                Attribution::by(by),
                json!({"type": "message.send", "id": id, "destination": to}),
            ),
            Message::Approve(step) => step.give(global, "message.approve", "approved"),
            Message::Acknowledge(step) => step.give(global, "message.acknowledge", "acknowledged"),
            Message::Withdraw(step) => step.give(global, "message.withdraw", "withdrawn"),
        }
    }
}

/// Hold back the requests of a rule, an asset or both, for a time. Episodes are still recorded
#[derive(Args)]
#[command(
    after_help = "Example:\n  techlog shelve --rule low-oil --asset P-7 --for 2d --reason \"Sensor being replaced\""
)]
pub struct Shelve {
    #[arg(long, required_unless_present = "asset")]
    rule: Option<Id>,
    #[arg(long)]
    asset: Option<Id>,
    /// When it starts [default: now]
    #[arg(long, value_name = "TIME", conflicts_with = "length")]
    from: Option<When>,
    /// When it ends
    #[arg(long, value_name = "TIME", required_unless_present = "length", conflicts_with = "length")]
    until: Option<When>,
    /// How long it lasts from now, such as 8h
    #[arg(long = "for", value_name = "DURATION")]
    length: Option<Span>,
    #[arg(long)]
    reason: String,
    /// Who did it
    #[arg(long, value_name = "NAME")]
    by: Option<Id>,
}

impl Shelve {
    pub fn run(self, global: &Global) -> Result<()> {
        let until = self.until.or(self.length.map(|length| (techlog_engine::now() + length).into()));
        let command = json!({"type": "rule.shelve", "rule": self.rule, "asset": self.asset, "from": self.from, "until": until, "reason": self.reason});
        give(global, "shelved", Attribution::by(self.by), command)
    }
}

/// End a shelf early. What it held back and is still due is raised
#[derive(Args)]
#[command(after_help = "Example:\n  techlog unshelve SH-1")]
pub struct Unshelve {
    /// From `techlog list shelves`
    shelf: Id,
    #[command(flatten)]
    attribution: Attribution,
}

impl Unshelve {
    pub fn run(self, global: &Global) -> Result<()> {
        give(global, "ended", self.attribution, json!({"type": "rule.unshelve", "id": self.shelf}))
    }
}
