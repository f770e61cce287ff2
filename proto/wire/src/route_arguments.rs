//! The query parameters and the small bodies that the HTTP routes take.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::{Id, When};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HandlingQuery {
    /// False for old history: requests are raised, but nothing is sent out about them. For planners.
    pub notify: Option<bool>,
    /// False for records that another system has already judged: no rule runs on them. For planners.
    pub rules: Option<bool>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AsOfQuery {
    /// A position or a recorded time: answer with what was known then. A whole number is always a position,
    /// never an epoch, and one past the end of the log is refused. A position counts with all that its input
    /// caused.
    #[serde(alias = "as-of")]
    pub as_of: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OnAsset {
    pub asset: Id,
}

/// What a STEP export covers, besides all that those records refer to. The default is the whole site.
#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StepExportQuery {
    pub asset: Option<Id>,
    /// From this time on.
    pub from: Option<When>,
    /// Up to and including this time. A date means the end of that day.
    pub to: Option<When>,
    /// One message with its contents. It goes with no other parameter.
    pub message: Option<Id>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Restoring {
    /// How many numbers to leave unused after the archive's last `WR-`, and its last of each other kind.
    pub skip_ahead: Option<u32>,
}

#[derive(Deserialize, JsonSchema)]
pub struct Exporting {
    /// False leaves the photos' bytes out, as for a backtest. A verifier then finds them missing.
    pub photos: Option<bool>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PhotoUpload {
    /// The request or observation that it shows, as `kind:id`.
    pub item: String,
    /// The name of its file.
    pub name: Option<Id>,
    /// Who took it.
    pub by: Option<Id>,
    /// A level of its own. It stands no lower than its item in any case.
    pub security: Option<Id>,
}

/// A fault that only a person can declare to be over.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Confirmable {
    /// The clock that jumped is right.
    Clock,
    /// What the log has lost is gone, and the site is to go on without it.
    Log,
    /// The dropped messages have been dealt with.
    Dropped,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Confirmation {
    pub check: Confirmable,
}

#[derive(Deserialize, JsonSchema)]
pub struct Readiness {
    /// Only whether this process can take commands and answer queries, as a load balancer asks.
    pub serving: Option<bool>,
}

/// What a topic would say of a message that comes over HTTP.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct InputQuery {
    /// For a payload that names none.
    pub asset: Option<Id>,
    /// For a mapping that takes the asset or the metric from it.
    pub topic: Option<String>,
    /// Of line protocol's times: s, ms, us or ns.
    pub precision: Option<String>,
}

/// InfluxDB's other parameters are passed over.
#[derive(Deserialize, JsonSchema)]
pub struct InfluxWrite {
    /// If an input for line protocol has this name, it reads the body.
    pub db: Option<String>,
    /// The same as `db`.
    pub bucket: Option<String>,
    /// Of the times: s, ms, us or ns, the default.
    pub precision: Option<String>,
}
