//! `techlog report` and `techlog dismiss`.

use anyhow::Result;
use clap::Args;
use serde_json::json;
use techlog_domain::Id;

use crate::cli::Global;
use crate::command::{Attribution, give};

/// Report something that was seen on an asset
#[derive(Args)]
#[command(after_help = "Example:\n  techlog report P-7 \"Seal weeping\" --class leak")]
pub struct ReportArgs {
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

impl ReportArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        let ReportArgs { asset, description, classes, id, model, during, attribution } = self;
        let observer = attribution.by.as_ref().map(|person| json!({"person": person}));
        let command = json!({"id": id, "asset": asset, "model": model, "description": description, "classes": classes, "observed_during": during, "observer": observer});
        give(global, "recorded", attribution, command)
    }
}

/// Say that a report calls for no work
///
/// Work can still be raised on a dismissed report.
#[derive(Args)]
#[command(
    after_help = "Examples:\n  techlog list observations --status untriaged\n  techlog dismiss R-17 \"Steam, not smoke\""
)]
pub struct DismissArgs {
    report: Id,
    reason: String,
    #[command(flatten)]
    attribution: Attribution,
}

impl DismissArgs {
    pub fn run(self, global: &Global) -> Result<()> {
        let command = json!({"type": "observation.dismiss", "id": self.report, "reason": self.reason});
        give(global, "dismissed", self.attribution, command)
    }
}
