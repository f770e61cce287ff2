//! Techlog's engine: the log, its one writer, the views, the outbox and the audit.
//!
//! [`Engine::start`] runs a site on a broker. [`backtest`] and [`audit`] also work without one.

pub mod audit;
pub mod backtest;
mod clock;
mod doctor;
mod engine;
mod events;
mod inbox;
mod lease;
mod log;
mod metrics;
mod options;
mod outbox;
mod past;
mod projector;
mod relay;
mod restore;
mod service;
mod shared;
#[cfg(test)]
mod simulation;
mod views;
mod work;
mod writer;

pub use clock::now;
pub use engine::{Admission, Engine, Pending};
pub use inbox::header as nats_header;
pub use options::{Options, Webhook};
