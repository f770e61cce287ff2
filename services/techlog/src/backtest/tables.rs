//! A backtest on standard output.

use std::io::{self, BufWriter, Write};

use anyhow::Result;
use serde::Serialize;
use serde_json::{Value, json};
use techlog_domain::text::printable;
use techlog_engine::backtest::{Backtest, Change, Comparison, RuleSummary};

use crate::cli::Global;
use crate::print::{Table, say};

/// Of each list, people are shown this many.
const ROWS_SHOWN: usize = 40;

#[derive(Serialize)]
struct Line<R> {
    kind: &'static str,
    #[serde(flatten)]
    record: R,
}

fn print_lines(kind: &'static str, records: impl Iterator<Item = impl Serialize>) -> io::Result<()> {
    let mut output = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    for record in records {
        serde_json::to_writer(&mut output, &Line { kind, record })?;
        output.write_all(b"\n")?;
    }
    output.flush()
}

pub fn for_programs(backtest: &Backtest, comparison: Option<&Comparison>) -> io::Result<()> {
    print_lines("episode", backtest.episodes())?;
    print_lines("request", backtest.requests())?;
    let changes = comparison.iter().flat_map(|comparison| &comparison.changes);
    print_lines(
        "change",
        changes
            .map(|change| json!({"change": change.word(), "episode": change.episode(), "was": change.was()})),
    )
}

pub fn for_people(global: &Global, backtest: &Backtest, comparison: Option<&Comparison>) -> Result<()> {
    let summary = backtest.summary();
    let mut table = Table::new(global, &["rule", "episodes", "requests", "assets", "seconds_active"]);
    for RuleSummary { rule, episodes, requests, assets, active, .. } in &summary {
        let (assets, active) = (assets.len(), Some(active.as_seconds()).filter(|seconds| *seconds > 0.0));
        table.push(json!({"rule": rule, "episodes": episodes, "requests": requests, "assets": assets, "seconds_active": active}))?;
    }
    table.finish()?;
    for warning in summary.iter().filter_map(RuleSummary::warning) {
        say(format!("\n{}", printable(&warning)))?;
    }
    match comparison {
        Some(comparison) => {
            say(format!("\n{}", comparison.verdict()))?;
            let columns = ["change", "rule", "subject", "class", "fired_at", "cleared_at", "how"];
            first_rows(global, &columns, comparison.changes.iter().map(change_row))
        }
        None => {
            let columns = ["id", "raised_at", "priority", "status", "outcome", "episodes", "title"];
            first_rows(global, &columns, backtest.requests().map(|request| json!(request)))
        }
    }
}

fn first_rows(global: &Global, columns: &[&str], mut rows: impl Iterator<Item = Value>) -> Result<()> {
    let shown: Vec<Value> = rows.by_ref().take(ROWS_SHOWN).collect();
    if !shown.is_empty() {
        say("")?;
    }
    let mut table = Table::new(global, columns);
    shown.into_iter().try_for_each(|row| table.push(row))?;
    table.finish()?;
    match rows.count() {
        0 => Ok(()),
        more => say(format!("… and {more} more; --json prints them all")),
    }
}

fn change_row(change: &Change) -> Value {
    let episode = change.episode();
    json!({
        "change": change.word(),
        "rule": episode.rule,
        "subject": episode.subject().map(|subject| subject.id),
        "class": episode.class,
        "fired_at": episode.fired_at,
        "cleared_at": episode.cleared_at,
        "how": change.shift(),
    })
}
