//! `techlog rules apply`.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use reqwest::Method;
use serde_json::json;
use techlog_domain::query::Filter;
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::rules::RuleSet;
use techlog_domain::text::{counted, printable, suggestion};
use techlog_domain::{Effect, Receipt, Status};
use techlog_wire::answers::{MetricInUse, RuleFile, RulePreview};

use crate::cli::Global;
use crate::client::Client;
use crate::print::say;

const SERVICES_NAMED: usize = 10;
const METRICS_NAMED: usize = 20;

pub fn run(global: &Global, path: &Path, dry_run: bool) -> Result<()> {
    let ((ApplyRules { file_name, source, .. }, rules), client) = (super::read(path)?, global.client()?);
    let file = RuleFile { source, name: Some(file_name) };
    let preview =
        client.call::<RulePreview>(client.request(Method::POST, &["v1", "rule-file", "preview"]).json(&file));
    if preview.is_ok() {
        note_unsent_metrics(&client, &rules, dry_run);
    }
    match preview {
        Ok(preview) if dry_run && global.json => return say(json!(preview)),
        Ok(preview) if dry_run => return say(told(&preview) + "Nothing was changed."),
        Err(error) if dry_run => return Err(error),
        // Standard output has only the receipt, for programs that read it.
        Ok(preview) if global.json => eprint!("{}", told(&preview)),
        Ok(preview) => told(&preview).lines().try_for_each(say)?,
        // Whatever is wrong with the file itself is said next.
        Err(_) => {}
    }
    let receipt: Receipt = client.call(client.request(Method::PUT, &["v1", "rule-file"]).json(&file))?;
    match receipt.status {
        _ if global.json => say(json!(receipt)),
        Status::Accepted => say(format!("{} now in force", counted(rules.rules.len() as u64, "rule"))),
        _ => say("These rules were already in force."),
    }
}

/// A misspelt metric is no mistake in the file, and its rule would simply never fire.
fn note_unsent_metrics(client: &Client, rules: &RuleSet, dry_run: bool) {
    let sent = client.records::<MetricInUse>(&["v1", "metrics"], Filter::default());
    let sent: Result<BTreeSet<_>> = sent.map(|metric| Ok(metric?.name)).collect();
    // A new site is expected to get its rules before its first reading.
    let Some(sent) = sent.ok().filter(|sent| dry_run || !sent.is_empty()) else { return };
    let named = BTreeSet::from_iter(rules.rules.iter().flat_map(|rule| rule.all_metrics()));
    let mut unsent = named.into_iter().map(|slot| &rules.metrics[slot].name).filter(|it| !sent.contains(*it));
    for metric in unsent.by_ref().take(METRICS_NAMED) {
        let near = suggestion(metric, sent.iter().map(|name| name.as_str()));
        eprintln!("note: {}", printable(&format!("no asset has sent the metric `{metric}`{near}")));
    }
    if let more @ 1.. = unsent.count() {
        eprintln!("note: nor {}", counted(more as u64, "more metric"));
    }
}

/// Gives whole lines of text, or nothing if no rule changes.
fn told(RulePreview { rules, services_due, due }: &RulePreview) -> String {
    let changed = rules.iter().filter(|change| change.effect != Effect::Unchanged);
    let mut lines = Vec::from_iter(
        changed.map(|change| format!("{:<8} {}: {}", change.effect, change.rule, change.told())),
    );
    if let unchanged @ 1.. = (rules.len() - lines.len()) * usize::from(!lines.is_empty()) {
        lines.push(format!("Unchanged, with their state kept: {}.", counted(unchanged as u64, "rule")));
    }
    if *services_due > 0 {
        lines.push(format!("{} will fall due:", counted(*services_due, "service")));
        lines.extend(due.iter().take(SERVICES_NAMED).map(|service| format!("  {}", service.told())));
    }
    if let more @ 1.. = services_due.saturating_sub(SERVICES_NAMED as u64) {
        lines.push(format!("  and {more} more"));
    }
    lines.iter().map(|line| printable(line) + "\n").collect()
}
