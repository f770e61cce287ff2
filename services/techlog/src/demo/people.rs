//! What the simulated operators, planners and technicians did.

use anyhow::{Context, Result};
use serde_json::{Value, json};
use techlog_domain::query::Page;
use techlog_domain::records::request::Request;
use techlog_domain::{Span, Time};

use crate::client::Client;

/// Every action but a report names a rule, and applies to that rule's unfinished request.
pub enum Action {
    Report {
        class: &'static str,
        text: &'static str,
    },
    Accept(&'static str),
    /// After the rule come the assignee, and the number of days until it is due.
    Assign(&'static str, &'static str, i64),
    Comment(&'static str, &'static str),
    Order(&'static str),
    Complete(&'static str, &'static str),
    Reject(&'static str, &'static str),
}

use Action::*;

/// Each has its day, counted from the demo's start, its asset and what was done.
pub const DEEDS: [(f64, &str, Action); 26] = [
    (-37.875, "P-101", Order("low-oil")),
    (-37.5, "P-101", Complete("low-oil", "Suction strainer blocked; cleaned it and changed the oil")),
    (-34.0, "T-302", Report { class: "brake noise", text: "Front brakes squeal when cold" }),
    (-33.0, "P-102", Order("hot-bearing")),
    (-32.0, "P-102", Complete("hot-bearing", "Bearing replaced; the outer race was pitted")),
    (-30.0, "P-103", Report { class: "leak", text: "Mechanical seal leaks a drop a second" }),
    (-28.5, "P-103", Complete("leak-reported", "Seal replaced")),
    (-25.75, "C-203", Complete("gone-quiet", "Replaced the gateway's power supply")),
    (-21.0, "T-302", Report { class: "brake noise", text: "Grinding from the front left under braking" }),
    (-20.0, "P-104", Order("hot-bearing")),
    (-18.0, "P-104", Complete("hot-bearing", "Bearing replaced; the grease was burnt")),
    (-17.5, "C-201", Complete("service", "Oil, filter and separator changed")),
    (-14.0, "C-201", Order("hot-discharge")),
    (-13.0, "C-201", Complete("hot-discharge", "Blew out the cooler")),
    (-11.0, "C-202", Complete("service", "Oil, filter and separator changed")),
    (-10.0, "T-303", Reject("weak-battery", "The lights were left on overnight; the battery is sound")),
    (-6.5, "T-304", Complete("overheating", "Thermostat replaced")),
    (-4.0, "C-201", Order("hot-discharge")),
    (-3.875, "C-201", Assign("hot-discharge", "compressor team", 2)),
    (
        -3.5,
        "C-201",
        Comment("hot-discharge", "The cooler is clean, so suspect the thermostatic valve. One is on order."),
    ),
    (-3.0, "T-302", Report { class: "brake noise", text: "Brakes squeal again, and pull to the left" }),
    (-2.0, "T-302", Accept("repeat-defect")),
    (-1.5, "P-105", Order("hot-bearing")),
    (-1.375, "P-105", Assign("hot-bearing", "night shift", 4)),
    (-0.5, "P-102", Report { class: "smell", text: "Smell of hot varnish near the motor" }),
    (-0.25, "C-202", Report { class: "leak", text: "Oil leak at the separator drain" }),
];

impl Action {
    pub fn command(&self, client: &Client, asset: &str, at: Time) -> Result<Value> {
        let request = |rule: &str| -> Result<_> {
            let filter = [("rule", rule), ("asset", asset), ("status", "unfinished")];
            let mut page: Page<Request> = client.get(&["v1", "requests"], &filter)?;
            Ok(page.items.pop().with_context(|| format!("{rule} raised no request on {asset}"))?.id)
        };
        let mut command = match *self {
            Report { class, text } => {
                json!({"by": "operator", "asset": asset, "classes": [class], "description": text})
            }
            Accept(rule) => json!({"by": "planner", "type": "request.accept", "id": request(rule)?}),
            Assign(rule, to, days) => {
                let due = at + Span::days(days);
                return Ok(
                    json!({"by": "planner", "type": "request.assign", "id": request(rule)?, "to": to, "due": due}),
                );
            }
            Comment(rule, text) => {
                json!({"by": "technician", "type": "request.comment", "id": request(rule)?, "text": text})
            }
            Order(rule) => json!({"by": "planner", "type": "order.issue", "requests": [request(rule)?]}),
            Complete(rule, note) => {
                json!({"by": "technician", "type": "request.complete", "id": request(rule)?, "note": note})
            }
            Reject(rule, note) => {
                json!({"by": "planner", "type": "request.reject", "id": request(rule)?, "note": note})
            }
        };
        command["at"] = json!(at);
        Ok(command)
    }
}
