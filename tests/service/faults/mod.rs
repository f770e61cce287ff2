//! Real processes, killed, frozen, starved and fed the wrong files.

mod clocks;
mod cluster;
mod connections;
mod crashes;
mod damage;
pub mod files;
mod followers;
mod foreign;
mod health;
mod load;
mod odd_frames;
mod overload;
pub mod streams;
mod views;
mod wiretap;

use crate::harness::*;
use crate::r#loop::HOT;

/// How often a test repeats its fault. `FAULT_ROUNDS` lengthens the run.
fn rounds(usual: usize) -> usize {
    std::env::var("FAULT_ROUNDS").map_or(usual, |text| text.parse().expect("FAULT_ROUNDS is a whole number"))
}

/// One more process of the site on that broker.
fn process_on(broker: &Broker, flags: &[&str]) -> Service {
    Service::with(HOT, &[&["--nats", &broker.url], flags].concat())
}

fn status(service: &Service) -> Value {
    service.get("/v1/status")
}

#[track_caller]
fn until_ready_as(service: &Service, role: &str) {
    until(&format!("a ready {role}"), || status(service)["role"] == role && service.unready().is_none());
}
