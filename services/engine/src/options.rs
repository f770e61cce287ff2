//! How an engine is set up.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use techlog_domain::records::rule::ApplyRules;
use techlog_domain::records::settings::Settings;
use techlog_domain::{Id, Origin, Span};
use techlog_wire::access::AccessRole;
use techlog_wire::webhook::Secret;

pub struct Options {
    pub data: PathBuf,
    /// Names this process's claim to write. One that starts again under the same name need not wait
    /// for its own lease to run out.
    pub holder: String,
    /// No other process can reach this broker's log, so the lease is never waited for.
    pub sole_process: bool,
    /// Set while the embedded broker's disk is full, which its clients see only as silence.
    pub disk_full: Arc<AtomicBool>,
    pub read_only: bool,
    pub settings: Settings,
    /// From `--rules`.
    pub rules: Option<ApplyRules>,
    pub webhooks: Vec<Webhook>,
    /// The clearance of the NATS output.
    pub out_clearance: Id,
    /// The waits between tries of a delivery.
    pub retries: Vec<Span>,
    pub inbox_origin: Origin,
    pub inbox_role: AccessRole,
    pub flat_readings: bool,
    /// Made on first use.
    pub signing_key: PathBuf,
}

#[derive(Clone)]
pub struct Webhook {
    pub name: Id,
    pub url: reqwest::Url,
    pub secret: Secret,
    pub clearance: Id,
    pub retries: Vec<Span>,
}
