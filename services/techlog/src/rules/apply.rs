//! `techlog rules apply`.

use std::path::Path;

use anyhow::Result;
use reqwest::Method;
use serde_json::json;
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::text::{counted, printable};
use techlog_domain::{Effect, Receipt, Status};
use techlog_wire::answers::{RuleFile, RulePreview};

use crate::cli::Global;
use crate::print::say;

const SERVICES_NAMED: usize = 10;

pub fn run(global: &Global, path: &Path, dry_run: bool) -> Result<()> {
    let ((ApplyRules { file_name, source, .. }, rules), client) = (super::read(path)?, global.client()?);
    let file = RuleFile { source, name: Some(file_name) };
    let preview =
        client.call::<RulePreview>(client.request(Method::POST, &["v1", "rule-file", "preview"]).json(&file));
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
