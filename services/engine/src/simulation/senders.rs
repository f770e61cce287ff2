//! Sensors and planners. Every command carries a serial number, by which the log is searched for it.

use std::collections::BTreeMap;

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};
use techlog_domain::{Code, Receipt, Span, Time};
use techlog_wire::command::{self, Parsed};
use techlog_wire::commit::PART_BYTES;

use crate::work::{InboxMessage, InboxSlice};

pub const RULES: &str = r#"
[[rule]]
id = "hot"
when = "temperature > 100"
request = { title = "Cool {asset}" }
verify_for = "5m"

[[rule]]
id = "warm"
when = "avg(temperature, 3 samples) > 95"
for = "2 samples"

[[rule]]
id = "often-hot"
recurs = { of = "hot", count = 2, within = "4m" }

[[rule]]
id = "quiet"
silent = { for = "4m" }
request = { title = "Check the sensor of {asset}" }
"#;

pub const ASSETS: [&str; 2] = ["P-1", "P-2"];

/// The serial numbers of the commands in one body.
pub type Ticket = Vec<usize>;

#[derive(Default)]
pub struct Senders {
    /// By serial number.
    pub commands: Vec<Value>,
    pub bodies: Vec<Ticket>,
    /// Every receipt that each command got.
    pub receipts: BTreeMap<usize, Vec<Receipt>>,
    /// The broker has acknowledged these, so nobody sends them again.
    pub inbox: Vec<(Time, Ticket)>,
}

impl Senders {
    fn ticket(&mut self, random: &mut StdRng, command: impl Fn(&mut StdRng, usize) -> Value) -> Ticket {
        let serials = self.commands.len()..self.commands.len() + random.random_range(1..3);
        self.commands.extend(serials.clone().map(|serial| command(random, serial)));
        serials.collect()
    }

    /// A body that may be sent any number of times: each command has an `at` or a `key`.
    pub fn write_body(&mut self, random: &mut StdRng, now: Time) -> Ticket {
        let ticket = self.ticket(random, |random, serial| match random.random_range(0..10) {
            0 => json!({"type": "request.raise", "key": serial.to_string(), "asset": "P-1", "title": "Look"}),
            1 | 2 => {
                let id = format!("WR-{}", random.random_range(1..4));
                json!({"type": "request.complete", "key": serial.to_string(), "id": id})
            }
            3 => reading(random, serial, Some(now - Span::minutes(2))),
            _ => reading(random, serial, Some(now)),
        });
        self.bodies.push(ticket.clone());
        ticket
    }

    /// Readings with no time, which only the inbox position keeps from counting twice.
    pub fn publish(&mut self, random: &mut StdRng, now: Time) {
        let ticket = self.ticket(random, |random, serial| match random.random_ratio(1, 8) {
            true => json!({"vaules": serial}),
            false => reading(random, serial, None),
        });
        self.inbox.push((now, ticket));
    }

    /// Its first command is written in parts, and so ends a commit in the middle of the message.
    pub fn publish_large(&mut self, random: &mut StdRng, now: Time) {
        let serial = self.commands.len();
        self.commands.extend([serial, serial + 1].map(|serial| reading(random, serial, None)));
        self.commands[serial]["values"]["dump"] = "x".repeat(PART_BYTES).into();
        self.inbox.push((now, vec![serial, serial + 1]));
    }

    pub fn parse(&self, ticket: &Ticket) -> Vec<Parsed> {
        let parse = |serial: &usize| match self.commands[*serial].get("vaules") {
            Some(_) => Err(Code::UnknownField.because(serial.to_string())),
            None => command::from_value(self.commands[*serial].clone()),
        };
        ticket.iter().map(parse).collect()
    }

    /// Each command is a slice of its own, so that a commit or a crash can fall between any two.
    pub fn inbox_slices(&self, sequence: u64) -> Option<Vec<InboxSlice>> {
        let (received_at, ticket) = self.inbox.get(sequence as usize - 1)?;
        let message = std::sync::Arc::new(InboxMessage {
            stream: "inbox".into(),
            sequence,
            received_at: *received_at,
            wall_clock: *received_at,
            subject: "in".into(),
            body: Default::default(),
            sha256: Default::default(),
            total_commands: ticket.len(),
        });
        let slice = |(preceding, command)| InboxSlice {
            message: message.clone(),
            preceding,
            commands: vec![command],
        };
        Some(self.parse(ticket).into_iter().enumerate().map(slice).collect())
    }

    pub fn unanswered(&self) -> Vec<Ticket> {
        self.bodies.iter().filter(|ticket| !self.receipts.contains_key(&ticket[0])).cloned().collect()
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
