//! A backtest on standard output.

use std::io::{self, BufWriter, Write};

use anyhow::Result;
use serde::Serialize;
use serde_json::{Value, json};
use techlog_domain::Span;
use techlog_domain::text::{counted, printable};
use techlog_engine::backtest::{EpisodeChange, RuleScore, RuleSummary, Score, Scores};

use super::{BacktestOutcome, Scored};
use crate::cli::Global;
use crate::print::{TerminalTable, say};

/// People are shown at most this many rows of each list.
const ROWS_SHOWN: usize = 40;

#[derive(Serialize)]
struct JsonLine<R> {
    kind: &'static str,
    #[serde(flatten)]
    record: R,
}

fn print_lines(kind: &'static str, records: impl Iterator<Item = impl Serialize>) -> io::Result<()> {
    let mut output = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    for record in records {
        serde_json::to_writer(&mut output, &JsonLine { kind, record })?;
        output.write_all(b"\n")?;
    }
    output.flush()
}

pub(super) fn for_programs(
    BacktestOutcome { backtest, comparison, scored }: &BacktestOutcome,
) -> io::Result<()> {
    print_lines("episode", backtest.episodes())?;
    print_lines("request", backtest.requests())?;
    let changes = comparison.iter().flat_map(|comparison| &comparison.changes);
    print_lines(
        "change",
        changes
            .map(|change| json!({"change": change.word(), "episode": change.episode(), "was": change.was()})),
    )?;
    let Some(Scored { failures, new, old }) = scored else { return Ok(()) };
    print_lines("score", new.rules.iter())?;
    print_lines("old_score", old.iter().flat_map(|old| &old.rules))?;
    let whole = json!({
        "failures": failures.count(),
        "on_unknown_assets": failures.on_unknown_assets,
        "outside_the_data": failures.outside_the_data,
        "repeated": failures.repeated,
        "all_rules": new.together,
        "all_old_rules": old.as_ref().map(|old| &old.together),
    });
    print_lines("failures", [whole].iter())
}

/// Each old rule stands below the new one of its id, and those that are gone come last.
fn scores(global: &Global, Scored { failures, new, old }: &Scored) -> Result<()> {
    let mut table =
        TerminalTable::new(global, &["rule", "failures", "caught", "missed", "false", "median_lead"]);
    let mut add = |name: &str, is_old: bool, score: &Score| {
        let mut row = json!(score);
        row["rule"] = json!(if is_old { format!("{name} (old)") } else { name.into() });
        row["median_lead"] = json!(score.median_lead.map(Span::roughly));
        table.push(row)
    };
    let mut old_rules = Vec::from_iter(old.iter().flat_map(|old| &old.rules));
    for RuleScore { rule, score, .. } in &new.rules {
        add(rule, false, score)?;
        old_rules.extract_if(.., |old| old.rule == *rule).try_for_each(|old| add(rule, true, &old.score))?;
    }
    old_rules.into_iter().try_for_each(|old| add(&old.rule, true, &old.score))?;
    let is_total_news =
        |scores: &Scores| !matches!(&scores.rules[..], [only] if only.score == scores.together);
    if is_total_news(new) || old.as_ref().is_some_and(is_total_news) {
        add("all together", false, &new.together)?;
        old.iter().try_for_each(|old| add("all together", true, &old.together))?;
    }
    say(format!(
        "\nWarnings of {}, {}:",
        counted(failures.count() as u64, "failure"),
        failures.period.told()
    ))?;
    table.finish()
}

pub(super) fn for_people(
    global: &Global,
    BacktestOutcome { backtest, comparison, scored }: &BacktestOutcome,
) -> Result<()> {
    let summary = backtest.summary();
    let mut table = TerminalTable::new(global, &["rule", "episodes", "requests", "assets", "seconds_active"]);
    for RuleSummary { rule, episodes, requests, assets, active, .. } in &summary {
        let (assets, active) = (assets.len(), Some(active.as_seconds()).filter(|seconds| *seconds > 0.0));
        table.push(json!({"rule": rule, "episodes": episodes, "requests": requests, "assets": assets, "seconds_active": active}))?;
    }
    table.finish()?;
    for warning in summary.iter().filter_map(RuleSummary::warning) {
        say(format!("\n{}", printable(&warning)))?;
    }
    scored.iter().try_for_each(|scored| scores(global, scored))?;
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
    let mut table = TerminalTable::new(global, columns);
    shown.into_iter().try_for_each(|row| table.push(row))?;
    table.finish()?;
    match rows.count() {
        0 => Ok(()),
        more => say(format!("… and {more} more; --json prints them all")),
    }
}

fn change_row(change: &EpisodeChange) -> Value {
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
