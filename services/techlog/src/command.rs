//! Gives the service one JSON command on a person's behalf, and prints its receipt.

use anyhow::Result;
use clap::Args;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use techlog_domain::text::{excerpt, printable};
use techlog_domain::{Code, Id, Kind, Receipt, Refusal, Status, When};
use techlog_import::KnownAssets;

use crate::cli::Global;
use crate::client::Client;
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
    let client = global.client()?;
    // A registration is meant to make its asset, and names it as `id`.
    let note = command["asset"].as_str().and_then(|asset| note_if_new(&client, &Id::new(asset)));
    print_receipt(global, client.command(command)?, done)?;
    note.iter().for_each(|note| eprintln!("note: {note}"));
    Ok(())
}

/// An asset is made when it is first named, so a slip in its id is never refused. A site that cannot be asked
/// gets no note, and the command itself then says what is wrong.
fn note_if_new(client: &Client, asset: &Id) -> Option<String> {
    let error = client.get::<Value>(&["v1", "assets", asset], &()).err()?;
    error.downcast_ref::<Refusal>().filter(|refusal| refusal.code == Code::NotFound)?;
    let known = KnownAssets::read(client).ok().filter(|known| known.of_site().next().is_some())?;
    let near = known.like(asset).map(|near| format!("; did you mean `{}`?", excerpt(near)));
    Some(format!(
        "the site had no asset `{}`, so this made a new one{}",
        excerpt(asset),
        near.unwrap_or_default()
    ))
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

/// Reads a record for a note on a command. The command's own outcome stands even if this fails.
pub fn look_up<T: DeserializeOwned>(global: &Global, kind: Kind, id: &Id) -> Option<T> {
    global.client().ok()?.get(&["v1", &kind.plural(), id], &()).ok()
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

/// The arguments of the completion of a request or an order.
#[derive(Args)]
pub struct CompletionArgs {
    #[command(flatten)]
    pub moved: MoveArgs,
    /// What was found to be wrong
    #[arg(long, value_name = "CODE")]
    failure_code: Option<Id>,
}

impl CompletionArgs {
    pub fn give(self, global: &Global, command_type: &str) -> Result<()> {
        let CompletionArgs { moved: MoveArgs { id, note, attribution }, failure_code } = self;
        let command = json!({"type": command_type, "id": id, "note": note, "failure_code": failure_code});
        give(global, "completed", attribution, command)
    }
}
