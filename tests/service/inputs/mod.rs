//! Inputs on a running service. `tests/outside` tries them with Mosquitto and other people's clients.

mod http;
mod own_broker;
mod payloads;
mod series;

use crate::harness::*;
use crate::r#loop::HOT;

#[track_caller]
fn serving(settings: &str, rules: &str, flags: &[&str]) -> Service {
    let mut service = Service::new(&[&["--config", "techlog.toml", "--rules", "rules.toml"], flags].concat());
    service.write("techlog.toml", settings);
    service.write("rules.toml", rules);
    service.start();
    service
}

fn payload(name: &str) -> Vec<u8> {
    std::fs::read(repository("tests/devices").join(name)).unwrap()
}

/// Gives the answer's status and text.
fn post(service: &Service, path: &str, body: impl Into<Vec<u8>>) -> (u16, String) {
    let answer = service.call("POST", path).body(body.into()).send().unwrap();
    (answer.status().as_u16(), answer.text().unwrap())
}

impl Producer {
    /// Publishes on a device's own subject, and returns once the broker has dealt with it.
    fn send_on(&self, subject: &str, body: impl Into<Vec<u8>>) {
        self.wait(self.client.publish(subject.to_owned(), body.into().into())).unwrap();
        self.ask("query.status", "");
    }
}
