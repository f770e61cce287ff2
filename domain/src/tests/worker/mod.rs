//! The meanings that `docs/rules.md` and `docs/rule-reference.md` give, a file for each part.

mod baselines;
mod blind_spots;
mod calendar;
mod changes;
mod clock;
mod completion;
mod expressions;
mod holds;
mod late;
mod late_states;
mod meters;
mod on_change;
mod properties;
mod questions;
mod recurrence;
mod reopening;
mod silence;
mod thresholds;
mod trends;

use serde_json::json;

use crate::tests::given::*;

/// A rule that raises work.
fn rule(id: &str, body: &str) -> String {
    format!("[[rule]]\nid = \"{id}\"\nrequest = {{ title = \"Look at {{asset}}\" }}\n{body}\n")
}

fn low(further: &str) -> Step {
    rules(rule("low", &format!("when = 'p < 2'\n{further}")))
}

fn readings<const N: usize>(each: [(&str, f64); N]) -> [Step; N] {
    each.map(|(at, p)| reading(at, p))
}

fn enters(at: &str, state: &str) -> Step {
    command("state.observe", json!({"asset": "P-7", "state_type": state, "at": time(at)}))
}

fn leaves(at: &str, state: &str) -> Step {
    command("state.end", json!({"asset": "P-7", "state_type": state, "at": time(at)}))
}
