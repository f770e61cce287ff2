//! The JSON answers that are not records.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::{Code, Event, Id, Ref, Refusal, Stamp, Time};
use techlog_views::query::{Excerpt, FleetFigures};
use techlog_worker::{BlindSpot, Due, RuleChange};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Reading the log, or waiting for the broker.
    #[default]
    Starting,
    Writer,
    Follower,
    /// The log holds something that needs an operator. `fault` says what.
    Halted,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct SiteStatus {
    pub site: String,
    pub version: String,
    pub role: Role,
    pub ready: bool,
    /// Why it is not ready, and what to do.
    pub fault: Option<String>,
    pub position: u64,
    pub head: String,
    pub commits: u64,
    pub observations: u64,
    pub timezone: String,
    /// Lowest first.
    pub security_levels: Vec<Id>,
    /// Commits that are in the log and not yet in these views.
    pub commits_behind: u64,
    pub inbox_waiting: u64,
    /// Notices and envelopes, counted up to 10,000.
    pub outbox_waiting: u64,
    /// All that is wrong just now. Any fault among them makes `ready` false.
    #[serde(default)]
    pub troubles: Vec<Finding>,
}

/// What `techlog doctor` found.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Checkup {
    /// The service's clock.
    pub at: Time,
    pub findings: Vec<Finding>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Finding {
    /// `service`, `broker`, `syncing`, `streams`, `disk`, `clock`, `lag`, `log`, `inbox`, `outbox`,
    /// `dropped`, `backup`, `access`, `inputs` or `topics`.
    pub check: String,
    pub verdict: Verdict,
    pub found: String,
    /// What to do, unless all is well.
    pub advice: Option<String>,
}

impl Finding {
    pub fn ok(check: &str, found: impl Into<String>) -> Finding {
        Finding { check: check.into(), verdict: Verdict::Ok, found: found.into(), advice: None }
    }

    pub fn warning(check: &str, found: impl Into<String>, advice: impl Into<String>) -> Finding {
        Finding { verdict: Verdict::Warning, advice: Some(advice.into()), ..Finding::ok(check, found) }
    }

    pub fn fault(check: &str, found: impl Into<String>, advice: impl Into<String>) -> Finding {
        Finding { verdict: Verdict::Fault, ..Finding::warning(check, found, advice) }
    }
}

impl std::fmt::Display for Finding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.found)?;
        self.advice.iter().try_for_each(|advice| write!(f, "; {advice}"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    Ok,
    Warning,
    Fault,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct LoggedEvent {
    pub position: u64,
    #[serde(rename = "type")]
    pub of_type: String,
    pub recorded_at: Time,
    pub by: Option<Id>,
    /// Whether `by` is only the sender's word, and not the name that it was authenticated as.
    pub by_claimed: bool,
    pub actor: Option<Id>,
    /// The position of the input that the rules derived this event from.
    pub cause: Option<u64>,
    pub subject: Option<Ref>,
    pub data: serde_json::Value,
}

impl LoggedEvent {
    /// `cause` is the stamp of the cause's input.
    pub fn new(cause: &Stamp, position: u64, event: &Event) -> LoggedEvent {
        let mut tagged = serde_json::to_value(event).unwrap_or_default();
        LoggedEvent {
            position,
            of_type: event.type_name().into(),
            recorded_at: cause.recorded_at,
            by: cause.by.clone(),
            by_claimed: cause.by.is_some() && cause.by != cause.actor,
            actor: cause.actor.clone(),
            cause: (position > cause.position).then_some(cause.position),
            subject: event.subject(),
            data: tagged[event.type_name()].take(),
        }
    }
}

/// The body of any answer that is not a success, except to commands.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Failure")]
pub struct ErrorAnswer {
    pub error: Refusal,
}

/// The rule file in force.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RuleFile {
    pub source: String,
    /// What errors call the file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
}

/// What a rule file would do, if it were put in force now.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct RulePreview {
    pub rules: Vec<RuleChange>,
    /// The services that would fall due at once: how many, and the first thousand by date.
    pub services_due: u64,
    pub due: Vec<Due>,
}

/// A metric that assets in service have sent.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct MetricInUse {
    pub name: Id,
    /// Those of each asset's newest value.
    pub units: BTreeSet<String>,
    pub assets: u64,
    pub last_at: Time,
}

/// What this process has heard from devices since it started.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct InputsStatus {
    pub items: Vec<InputStatus>,
    /// Always null, since all fit one page.
    pub next: Option<String>,
    pub uncovered: Uncovered,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct InputStatus {
    pub name: Id,
    pub preset: Option<String>,
    pub topic: Option<String>,
    /// The MQTT broker that it subscribes to, without the login.
    pub mqtt: Option<String>,
    /// Whether that subscription stands. Only the site's writer subscribes.
    pub connected: Option<bool>,
    pub messages: u64,
    /// Messages, over the last ten minutes.
    pub per_minute: f64,
    /// Messages that gave no command: those that the settings leave out, and retained ones without a time.
    pub passed_over: u64,
    /// Records that `when`, `unless` or `skip_and_warn` left out.
    pub skipped: u64,
    /// Commands, or whole messages.
    pub refusals: u64,
    pub last_message: Option<Example>,
    pub last_refusal: Option<Remark>,
    /// What was doubtful in messages that were taken, or in the subscription.
    pub doubts: Vec<Remark>,
}

/// Messages on topics that no input covers. They are not stored.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct Uncovered {
    pub messages: u64,
    /// The latest on each of the last few topics, the newest first.
    pub examples: Vec<Example>,
}

/// Its texts are empty for a caller who may not see every classified record.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Example {
    pub at: Time,
    /// Empty over HTTP.
    pub topic: String,
    /// Its start, with what is not text escaped.
    pub payload: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Remark {
    /// When it last applied.
    pub at: Time,
    /// Empty for a caller who may not see every classified record.
    pub found: String,
    pub advice: Option<String>,
}

/// A refusal on InfluxDB's routes, in the shapes of both its versions.
#[derive(Serialize, JsonSchema)]
pub struct InfluxFailure {
    pub code: Code,
    pub message: String,
    /// The same as `message`.
    pub error: String,
}

/// How the fleet fared in a period.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct FleetReport {
    pub site: String,
    #[serde(flatten)]
    pub figures: FleetFigures,
    /// As of `made_at`, since no record is kept of past ones.
    pub blind_spots: Excerpt<BlindSpot>,
}
