//! The crate against a real `nats-server` on loopback.

mod cluster;
mod fixture;
mod mqtt;
mod outside;
mod producers;
mod steering;
mod streams;
#[cfg(unix)]
mod supervision;
