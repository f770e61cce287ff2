//! How an engine is set up.

use std::path::PathBuf;
use std::sync::Arc;

use techlog_broker::{BrokerFiles, MqttAccess};
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::records::settings::GivenSettings;
use techlog_domain::{Id, Origin, Span};
use techlog_notice::{Preset, Template};
use techlog_wire::access::AccessRole;

use crate::{BackupSchedule, HttpAddress, InputOptions, MailServer};

pub struct EngineOptions {
    pub data: PathBuf,
    /// Names this process's claim to write. One that starts again under the same name need not wait
    /// for its own lease to run out.
    pub holder: String,
    /// The store of the embedded broker, if that is used. No other process can reach its log, so the lease is
    /// never waited for.
    pub store: Option<Arc<BrokerFiles>>,
    pub read_only: bool,
    /// While the site is empty, it takes nothing but an archive.
    pub await_restore: bool,
    pub settings: GivenSettings,
    /// The rule file that `--rules` names.
    pub rules: Option<ApplyRules>,
    pub webhooks: Vec<Webhook>,
    /// What the links in notices start with.
    pub console_url: reqwest::Url,
    /// The clearance of the NATS output.
    pub out_clearance: Id,
    /// The waits between tries of a delivery.
    pub retries: Vec<Span>,
    pub inbox_origin: Origin,
    pub inbox_role: AccessRole,
    pub inputs: InputOptions,
    /// The file of the key that signs checkpoints, which is made on first use.
    pub signing_key: PathBuf,
    pub backups: Option<BackupSchedule>,
}

#[derive(Clone)]
pub struct Webhook {
    pub name: Id,
    pub address: WebhookAddress,
    pub form: BodyForm,
    pub clearance: Id,
    pub retries: Vec<Span>,
}

#[derive(Clone)]
pub enum WebhookAddress {
    Http(Box<HttpAddress>),
    Mail(Box<MailServer>),
    /// A topic of a plant's broker.
    Mqtt {
        access: MqttAccess,
        topic: String,
    },
}

#[derive(Clone)]
pub enum BodyForm {
    CloudEvent,
    /// A text for people, as a chat or an e-mail wants it.
    Preset(Preset),
    Template(Template),
}
