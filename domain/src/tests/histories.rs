//! Seeded histories for every kind of rule, and the orders in which links deliver them.

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use serde_json::{Value, json};

use super::given::time;
use crate::{Span, Time};

pub const RULES: &str = r#"
metrics.p.baseline = "6 samples"
metrics.q = { max_age = "20m", baseline = "15m" }
metrics.d = { on_change = true, max_age = "40m" }
metrics.s.max_age = "2m"
rule = [
  { id = "early", when = 'in_state("wait") and q > 3', for = "2 samples", request.title = "x" },
  { id = "at-once", when = "p < 2", request.title = "x" },
  { id = "wait", when = "p < 3 and q > 1", for = "4m", clear = "p > 4", clear_for = "2 samples", request.title = "x" },
  { id = "mean", when = "avg(p, 10m) < 2.7", clear_for = "3m", request = { title = "x", group = "g" } },
  { id = "rise", when = "delta(q, 3 samples) > 2", request = { title = "x", group = "g" } },
  { id = "after", when = 'in_state("wait") and p < 2', for = "2 samples" },
  { id = "idle", when = 'p > 3 and not in_state("off")', for = "2m", unless = "q > 3", request.title = "x" },
  { id = "quiet", silent = { metric = "p", for = "5m" }, state = "mute", request.title = "x" },
  { id = "deaf", when = 'in_state("mute") and q > 2', request.title = "x" },
  { id = "unheard", report = 'class == "leak" and (in_state("mute") or in_state("off"))' },
  { id = "leak", report = 'class == "leak" and in_state("wait")', request.title = "x" },
  { id = "again", recurs = { count = 3, within = "15m" }, state = "leaky", request.title = "x" },
  { id = "wet", when = 'in_state("leaky") and p > 2', for = "2 samples", request.title = "x" },
  { id = "chatter", recurs = { of = "at-once", count = 3, within = "20m" }, request.title = "x" },
  { id = "fleet", recurs = { count = 4, within = "12m", per = "model", assets = 2 }, request.title = "x" },
  { id = "door", when = "d > 2", for = "4m", clear_for = "3m", request.title = "x" },
  { id = "ajar", when = 'in_state("door") and p > 1', request.title = "x" },
  { id = "trip", when = "d == 5", request.title = "x" },
  { id = "level", when = "avg(d, 9m) > 2.9 or delta(d, 3m) > 3", for = "2m", full_windows = true, request.title = "x" },
  { id = "mixed", when = "max(d, 5m) > 3 and p < 3", request.title = "x" },
  { id = "full", when = "min(p, 5m) > 1", full_windows = true, request.title = "x" },
  { id = "rare", when = "max(p, 3 samples) + min(q, 4m) > 9.5", request.title = "x" },
  { id = "gaps", when = "s > 0", for = "1m", request.title = "x" },
  { id = "setting", when = "p > s + 3", request.title = "x" },
  { id = "limit", when = 'q > property("limit")', for = "2 samples", request.title = "x" },
  { id = "below", when = 'p < 3 and parent_in_state("off")', request.title = "x" },
  { id = "over", when = 'd > property("limit")', for = "3m", request.title = "x" },
  { id = "parked", when = 'in_state("off")', for = "3m", clear_for = "2m", request.title = "x" },
  { id = "few", when = "count(p, 5m) < 2 and known(q)", request.title = "x" },
  { id = "fed", when = 'parent_in_state("at-once") and p > 1', request.title = "x" },
  { id = "noisy", when = "stddev(p, 6m) > 1.9 or stddev(d, 7m) > 1.4", request.title = "x" },
  { id = "rising", when = "slope(q, 4 samples) > 0 and slope(d, 9m) >= 0", for = "2 samples", request.title = "x" },
  { id = "coming", when = "until_above(p, 6, 8m) < 10m", full_windows = true, request.title = "x" },
  { id = "drift", when = "avg(p, 2 samples) > baseline(p) + spread(p) / 2", request.title = "x" },
  { id = "apart", when = "p < baseline(q) - spread(q)", for = "1m", request.title = "x" },
  { id = "hours", every = { metric = "h", amount = 25 }, request.title = "x" },
  { id = "hourly", every = { time = "1h" }, request.title = "x" },
]
"#;

/// The asset B is fitted to A. Give this before a history.
pub fn fitting() -> Value {
    json!({"type": "asset.register", "id": "B", "fitted_to": "A"})
}

/// Observations in time order, and a few states and properties. Half of all histories keep to whole
/// minutes, so that readings, changes of state and the ends of waits often share an instant.
pub fn history(random: &mut StdRng, length: usize) -> Vec<Value> {
    let (mut at, is_coarse, mut open_state) = (time("01:00"), random.random_bool(0.5), None);
    let command = |index: usize| {
        let seconds = if is_coarse { 60 * random.random_range(0..3) } else { random.random_range(1..150) };
        at = at + Span::seconds(seconds);
        let (id, asset) = (format!("C{index}"), ["A", "B"][usize::from(random.random_ratio(1, 4))]);
        let mut value =
            || if random.random_ratio(1, 12) { json!(null) } else { json!(random.random_range(0..6)) };
        let (p, q) = (value(), value());
        let mut command = json!({"id": id, "asset": asset, "model": "M", "at": at});
        let state = json!({"type": "state.observe", "id": id, "asset": asset, "state_type": "off", "at": at});
        match random.random_range(0..33) {
            32 if index > 20 && index.is_multiple_of(2) => {
                command = json!({"type": "asset.rebaseline", "id": "A", "at": at})
            }
            21..26 => command["values"] = json!({"d": p}),
            26..29 => command["values"] = json!({"s": q}),
            29..31 => command["values"] = json!({"h": (at - time("01:00")).as_seconds() / 60.0}),
            31 => {
                command = json!({"type": "asset.register", "id": "A", "properties": {"limit": q}, "at": at})
            }
            0..7 => command["values"] = json!({"p": p}),
            7..10 => command["values"] = json!({"q": q}),
            10..15 => command["values"] = json!({"p": p, "q": q}),
            15..19 => command["classes"] = json!(["leak"]),
            19 => {
                command = state;
                command["until"] = json!(at + Span::minutes(random.random_range(0..10)));
            }
            _ => match open_state.take() {
                Some(id) => command = json!({"type": "state.end", "id": id, "at": at}),
                None => (command, open_state) = (state, Some(id)),
            },
        }
        command
    };
    (0..length).map(command).collect()
}

/// Rules on plain metrics, which [`quiet_history`] seldom breaches.
pub const QUIET_RULES: &str = r#"
metrics.p.baseline = "8 samples"
metrics.q.max_age = "6m"
rule = [
  { id = "at-once", when = "p > 8", request.title = "x" },
  { id = "wait", when = "p > 8", for = "2m", clear = "p < 3", request.title = "x" },
  { id = "count", when = "q > 8", for = "2 samples", clear_for = "2 samples", request.title = "x" },
  { id = "both", when = "p > 8 and q > 0", request.title = "x" },
  { id = "mean", when = "avg(p, 6m) > 5", request.title = "x" },
  { id = "full", when = "max(q, 3m) > 8", full_windows = true, request.title = "x" },
  { id = "last", when = "avg(p, 4 samples) > 5 and q < 9", request.title = "x" },
  { id = "rise", when = "delta(p, 5m) > 7", for = "1m", request.title = "x" },
  { id = "noisy", when = "q > 8 and stddev(p, 6m) > 2", request.title = "x" },
  { id = "drift", when = "q > 8 and p > baseline(p) + 3 * spread(p)", request.title = "x" },
]
"#;

/// Readings of one asset, in time order.
pub fn quiet_history(random: &mut StdRng, length: usize) -> Vec<Value> {
    let (mut at, mut breaches_left) = (time("01:00"), 0_u32);
    let reading = |index: usize| {
        at = at + Span::seconds(30 * random.random_range(0..4));
        breaches_left = if random.random_ratio(1, 25) {
            random.random_range(1..6)
        } else {
            breaches_left.saturating_sub(1)
        };
        let [p, q] = [(); 2].map(|()| random.random_range(if breaches_left > 0 { 8..12 } else { 0..5 }));
        let values = [json!({"p": p}), json!({"q": q}), json!({"p": p, "q": q}), json!({"other": 1})];
        json!({"id": format!("C{index}"), "asset": "A", "at": at, "values": values[random.random_range(0..4)]})
    };
    (0..length).map(reading).collect()
}

/// The history in one of four wrong orders, with some observations sent twice.
pub fn delivered(random: &mut StdRng, history: &[Value]) -> Vec<Value> {
    let mut commands = history.to_vec();
    match random.random_range(0..4) {
        0 => commands.shuffle(random),
        1 => commands.reverse(),
        2 => commands = history.chunks(7).rev().flatten().cloned().collect(),
        _ => {
            for from in (0..commands.len()).step_by(5).rev() {
                let to = commands.len().min(from + random.random_range(1..20));
                commands[from..to].rotate_left(1);
            }
        }
    }
    for index in 0..commands.len() {
        if commands[index]["type"].is_null() && random.random_ratio(1, 20) {
            commands.insert(random.random_range(index..=commands.len()), commands[index].clone());
        }
    }
    // A state cannot be ended before it is recorded.
    for end in 0..commands.len() {
        let ends = |later: &usize| {
            commands[end]["type"] == "state.end" && commands[*later]["id"] == commands[end]["id"]
        };
        if let Some(beginning) = (end + 1..commands.len()).find(ends) {
            commands.swap(end, beginning);
        }
    }
    commands
}

/// Equal times stay in the order of their arrival.
pub fn in_time_order(commands: &[Value]) -> Vec<Value> {
    let mut sorted = commands.to_vec();
    sorted.sort_by_key(|command| command["at"].as_str().map(String::from));
    sorted
}

/// `ORDER_SEEDS=1000` tries more, from `ORDER_FIRST_SEED` on.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    let number = |name, usual| std::env::var(name).map_or(usual, |number| number.parse().unwrap());
    let first = number("ORDER_FIRST_SEED", 0);
    first..first + number("ORDER_SEEDS", usual)
}

pub fn time_of(command: &Value) -> Time {
    command["at"].as_str().unwrap().parse().unwrap()
}
