//! Real processes, killed, frozen, starved and fed the wrong files.

mod cluster;
mod crashes;
mod followers;
mod foreign;
mod load;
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

/// Why `/readyz` is false, if it is.
fn unready(service: &Service) -> Option<String> {
    let answer = service.call("GET", "/readyz").send().unwrap();
    assert!([200, 503].contains(&answer.status().as_u16()));
    (answer.status() != 200).then(|| answer.text().unwrap())
}

#[track_caller]
fn until_ready_as(service: &Service, role: &str) {
    until(&format!("a ready {role}"), || status(service)["role"] == role && unready(service).is_none());
}
