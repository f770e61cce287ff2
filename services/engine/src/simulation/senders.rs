//! Sensors and planners. Every command carries a serial number, by which the log is searched for it.

use std::collections::BTreeMap;

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};
use techlog_domain::{Commands, Receipt, Span, Time};
use techlog_wire::command;
use techlog_wire::commit::PART_BYTES;

pub const RULES: &str = r#"
[[rule]]
id = "hot"
when = "temperature > 100"
request = { title = "Cool {asset}" }
verify_for = "8s"

[[rule]]
id = "warm"
when = "avg(temperature, 3 samples) > 95"
for = "2 samples"

[[rule]]
id = "often-hot"
recurs = { of = "hot", count = 2, within = "10s" }

[[rule]]
id = "quiet"
silent = { for = "7s" }
request = { title = "Check the sensor of {asset}" }
"#;

pub const ASSETS: [&str; 2] = ["P-1", "P-2"];

/// The serial numbers of the commands in one body.
pub type Serials = Vec<usize>;

#[derive(Default)]
pub struct Senders {
    /// By serial number.
    pub commands: Vec<Value>,
    pub bodies: Vec<Serials>,
    /// Every receipt that each command got, but those that say to send it again.
    pub receipts: BTreeMap<usize, Vec<Receipt>>,
    /// The broker has acknowledged these, so nobody sends them again.
    pub inbox: Vec<Serials>,
}

impl Senders {
    fn ticket(&mut self, count: usize, command: impl FnMut(usize) -> Value) -> Serials {
        let serials = self.commands.len()..self.commands.len() + count;
        self.commands.extend(serials.clone().map(command));
        serials.collect()
    }

    /// A body that may be sent any number of times: each command has an `at` or a `key`.
    pub fn write_body(&mut self, random: &mut StdRng, now: Time) -> Serials {
        let ticket = self.ticket(*[1, 2, 2, 6].choose(random).unwrap(), |serial| match random.random_range(0..14) {
            0 => json!({"type": "request.raise", "key": serial.to_string(), "asset": "P-1", "title": "Look"}),
            1 | 2 => {
                let id = format!("WR-{}", random.random_range(1..4));
                json!({"type": "request.complete", "key": serial.to_string(), "id": id})
            }
            3 => reading(random, serial, Some(now - Span::seconds(5))),
            _ => reading(random, serial, Some(now + Span::from_micros(serial as i64))),
        });
        self.bodies.push(ticket.clone());
        ticket
    }

    /// Its one command is too large for a message, and so is written in parts.
    pub fn write_large_body(&mut self, random: &mut StdRng, now: Time) -> Serials {
        let ticket = self.ticket(1, |serial| padded(random, serial, Some(now), PART_BYTES));
        self.bodies.push(ticket.clone());
        ticket
    }

    /// Readings with no time, which only the inbox position keeps from counting twice.
    pub fn write_message(&mut self, random: &mut StdRng) -> Vec<u8> {
        let ticket = self.ticket(random.random_range(1..3), |serial| match random.random_ratio(1, 8) {
            true => json!({format!("misspelt-{serial}"): 1}),
            false => reading(random, serial, None),
        });
        self.message(ticket)
    }

    /// It fills a commit before its last command.
    pub fn write_large_message(&mut self, random: &mut StdRng) -> Vec<u8> {
        let ticket = self.ticket(4, |serial| padded(random, serial, None, PART_BYTES / 4));
        self.message(ticket)
    }

    fn message(&mut self, ticket: Serials) -> Vec<u8> {
        let commands: Vec<&Value> = ticket.iter().map(|serial| &self.commands[*serial]).collect();
        self.inbox.push(ticket);
        serde_json::to_vec(&commands).unwrap()
    }

    pub fn parse(&self, ticket: &Serials) -> Commands {
        ticket.iter().map(|serial| command::from_value(self.commands[*serial].clone())).collect()
    }

    pub fn unanswered(&self) -> Vec<Serials> {
        self.bodies
            .iter()
            .filter(|ticket| !ticket.iter().all(|serial| self.receipts.contains_key(serial)))
            .cloned()
            .collect()
    }
}

fn reading(random: &mut StdRng, serial: usize, at: Option<Time>) -> Value {
    let values = json!({"serial": serial, "temperature": random.random_range(80..108)});
    let mut reading = json!({"asset": ASSETS.choose(random), "values": values});
    if let Some(at) = at {
        reading["at"] = json!(at);
    }
    reading
}

/// No rule fires on it, since the message of a request would be over its limit.
fn padded(random: &mut StdRng, serial: usize, at: Option<Time>, bytes: usize) -> Value {
    let mut reading = reading(random, serial, at);
    reading["values"] = json!({"serial": serial, "dump": "x".repeat(bytes)});
    reading
}
