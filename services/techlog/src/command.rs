//! Gives the service one JSON command on a person's behalf, and prints its receipt.

use anyhow::Result;
use clap::Args;
use serde_json::{Value, json};
use techlog_domain::text::printable;
use techlog_domain::{Id, Receipt, Status, When};

use crate::cli::Global;
use crate::print::say;

#[derive(Args)]
pub struct Attribution {
    /// When it happened [default: now]
    #[arg(long, value_name = "TIME")]
    at: Option<When>,
    /// Who did it
    #[arg(long, value_name = "NAME")]
    pub by: Option<Id>,
}

impl Attribution {
    /// For a command that has no time.
    pub fn by(by: Option<Id>) -> Attribution {
        Attribution { at: None, by }
    }
}

/// `done` is printed after the record's id if the command is accepted, as in "WR-1 completed".
pub fn give(global: &Global, done: &str, attribution: Attribution, mut command: Value) -> Result<()> {
    (command["at"], command["by"]) = (json!(attribution.at), json!(attribution.by));
    if let (true, Some(fields)) = (attribution.at.is_none(), command.as_object_mut()) {
        fields.shift_remove("at");
    }
    print_receipt(global, global.client()?.command(command)?, done)
}

/// Prints the receipt, and fails if it is a refusal.
pub fn print_receipt(global: &Global, receipt: Receipt, done: &str) -> Result<()> {
    let id = printable(receipt.id.as_deref().unwrap_or_default());
    match (global.json, receipt.status) {
        (true, _) => say(json!(receipt))?,
        (false, Status::Accepted) => say(format!("{id} {done}"))?,
        (false, Status::Duplicate) => say(format!("{id} was already {done}"))?,
        (false, Status::Refused) => {}
    }
    receipt.error.map_or(Ok(()), |refusal| Err(refusal.into()))
}

/// The arguments of a command that moves one record on in its life cycle.
#[derive(Args)]
pub struct MoveArgs {
    pub id: Id,
    /// What was done, or why
    #[arg(long, alias = "reason")]
    pub note: Option<String>,
    #[command(flatten)]
    pub attribution: Attribution,
}

impl MoveArgs {
    pub fn give(self, global: &Global, command_type: &str, done: &str) -> Result<()> {
        give(global, done, self.attribution, json!({"type": command_type, "id": self.id, "note": self.note}))
    }
}
