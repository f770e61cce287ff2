//! Techlog's engine: the log, its one writer, the views, the outbox and the audit.
//!
//! [`Engine::start`] runs a site on a broker. [`backtest`] and [`audit`] also work without one.

pub mod audit;
pub mod backtest;
mod backup;
mod broker;
mod clock;
mod engine;
mod error;
mod events;
mod export;
mod fleet_report;
mod head;
mod health;
mod inbox;
mod inputs;
mod lease;
mod metrics;
mod options;
mod outbox;
mod photos;
mod query;
mod relay;
mod replica;
mod reserved_bytes;
mod restore;
mod scrub;
mod service;
mod shared;
mod signing;
#[cfg(test)]
mod simulation;
mod submission;
mod survey;
mod watched;
mod work;
mod writer;

pub use backup::BackupSchedule;
pub use clock::now;
pub use engine::Engine;
pub use error::EngineError;
pub use export::ArchiveContents;
pub use head::last_known_settings;
pub use health::CHECKS;
pub use inputs::{Incoming, InputOptions, LINE_PROTOCOL, MqttSource, Posted};
pub use options::{BodyForm, EngineOptions, Webhook, WebhookAddress};
pub use outbox::{HttpAddress, MailServer};
pub use reserved_bytes::with_reservation;
pub use submission::PendingReceipts;
pub use techlog_store::Abandoned;
