//! The columns that a table of each kind shows. `--json` and `--csv` give every field.

use techlog_domain::Kind;

use crate::records::ListedKind;

pub fn columns(listed: ListedKind) -> &'static [&'static str] {
    match listed {
        ListedKind::Records(kind) => of_records(kind),
        ListedKind::Events => &["position", "recorded_at", "type", "subject", "actor", "by"],
        ListedKind::BlindSpots => &["rule", "asset", "reason", "remedy"],
        ListedKind::Inputs => {
            &["name", "topic", "messages", "per_minute", "skipped", "refusals", "last_message.at"]
        }
        ListedKind::Destinations => &[
            "id",
            "waiting",
            "undelivered",
            "withheld",
            "last_sent_at",
            "paused_until",
            "last_error",
            "events",
        ],
        ListedKind::Metrics => &["name", "units", "assets", "last_at"],
        ListedKind::Due => {
            &["due", "estimated", "asset", "rule", "metric", "used", "amount", "read_at", "request"]
        }
    }
}

/// The columns that come first in CSV. Programs may count on their order, so it stays when a table changes.
pub fn csv_columns(listed: ListedKind) -> &'static [&'static str] {
    match listed {
        ListedKind::Records(Kind::Asset) => {
            &["id", "model", "fitted_to", "current_states", "last_observed_at", "retired_at"]
        }
        ListedKind::Records(Kind::State) => &["id", "item", "name", "status", "since", "until"],
        other => columns(other),
    }
}

fn of_records(kind: Kind) -> &'static [&'static str] {
    match kind {
        Kind::Asset => {
            &["id", "name", "model", "fitted_to", "current_states", "last_observed_at", "retired_at"]
        }
        Kind::Observation => &["at", "asset", "values", "classes", "description", "id"],
        Kind::Relationship => &["id", "of", "relating", "name", "related"],
        Kind::Consequence => &["id", "observation", "role", "requests"],
        Kind::Episode => {
            &["id", "rule", "asset", "model", "since", "fired_at", "cleared_at", "late", "request"]
        }
        Kind::State => &["id", "items|item", "name", "status", "since", "until"],
        Kind::StateType => &["id", "name", "description"],
        Kind::Ascription => &["id", "state", "state_type", "status", "at"],
        Kind::Condition => &["id", "name", "rule", "description"],
        Kind::Evaluation => &["id", "at", "condition", "asset", "result", "reason"],
        Kind::Message => &["id", "message_type", "status", "overdue", "created_at", "purpose"],
        Kind::Envelope => {
            &["id", "message", "destination", "status", "attempts", "next_attempt_at", "last_error"]
        }
        Kind::Request => {
            &["id", "priority", "status", "asset", "rule", "raised_at", "episodes", "outcome", "title"]
        }
        Kind::Order => &["id", "issued_at", "completed_at", "requests", "name"],
        Kind::Activity => &["id", "at", "planned", "asset", "order", "name"],
        Kind::Rule => &[
            "id",
            "version",
            "trigger",
            "last_evaluation",
            "unknown_share",
            "firings",
            "rejected_share",
            "ineffective_share",
            "metrics_never_seen",
            "removed_at",
        ],
        Kind::Shelf => &["id", "rule", "asset", "from", "until", "reason"],
        Kind::Rejection => &["id", "received_at", "subject", "code", "reason"],
        Kind::Photo => &["id", "item", "at", "media_type", "length", "actor", "removed_at", "name"],
        Kind::Model => &["id", "assets"],
        Kind::Person | Kind::Organisation | Kind::Document | Kind::Project | Kind::Resource => {
            &["id", "recorded_at"]
        }
    }
}
