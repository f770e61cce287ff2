//! Rules as their author meets them. Their meaning is tested in `domain/src/tests/worker`.

mod backtest;
mod blind_spots;
mod cases;
mod edits;
mod late;
mod learning;
mod live;
mod user_tests;

use crate::harness::*;

/// Runs the binary in a folder that has these files.
fn run_with(files: &[(&str, &str)], args: &[&str]) -> Run {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    Run::of(techlog().current_dir(&folder).env("TECHLOG_URL", "http://127.0.0.1:0").args(args))
}

fn rule(id: &str, body: &str) -> String {
    format!("[[rule]]\nid = \"{id}\"\n{body}\nrequest = {{ title = \"Look at {{asset}}\" }}\n")
}

fn reading(minute: u32, p: f64) -> Value {
    json!({"asset": "P-7", "at": format!("2025-01-05T10:{minute:02}:00Z"), "values": {"p": p}})
}
