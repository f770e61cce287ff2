//! `techlog shelve` and `techlog unshelve`.

use anyhow::Result;
use clap::Args;
use serde_json::json;
use techlog_domain::{Id, Span, When};

use crate::cli::Global;
use crate::command::{Attribution, give};

/// Hold back the requests of a rule, an asset or both, for a time. Episodes are still recorded
#[derive(Args)]
#[command(
    after_help = "Example:\n  techlog shelve --rule low-oil --asset P-7 --for 2d --reason \"Sensor being replaced\""
)]
pub struct ShelveArgs {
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

impl ShelveArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        let until = self.until.or(self.length.map(|length| (techlog_engine::now() + length).into()));
        let command = json!({"type": "rule.shelve", "rule": self.rule, "asset": self.asset, "from": self.from, "until": until, "reason": self.reason});
        give(global, "shelved", Attribution::by(self.by), command)
    }
}

/// End a shelf early. What it held back and is still due is raised
#[derive(Args)]
#[command(after_help = "Example:\n  techlog unshelve SH-1")]
pub struct UnshelveArgs {
    /// From `techlog list shelves`
    shelf: Id,
    #[command(flatten)]
    attribution: Attribution,
}

impl UnshelveArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        give(global, "ended", self.attribution, json!({"type": "rule.unshelve", "id": self.shelf}))
    }
}
