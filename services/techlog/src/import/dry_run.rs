//! `--dry-run`: shows how a file is read, and sends nothing.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use serde_json::json;
use techlog_domain::{Command, Time};
use techlog_table::{Preview, SiteContext, UnitFault};

use crate::cli::Global;
use crate::input::Source;
use crate::print::say;

/// More than a site has, so that odd commands cannot fill the memory.
const UNITS_RECALLED: usize = 100_000;

/// A file of commands has no `preview`.
pub fn dry_run(
    global: &Global,
    source: &Source,
    preview: Option<&Preview>,
    site: &SiteContext,
) -> Result<()> {
    match preview {
        Some(preview) if global.json => say(json!(preview)),
        Some(preview) => say(preview.to_string().trim_end()),
        None => check_commands(global, source, site),
    }
}

fn check_commands(global: &Global, source: &Source, site: &SiteContext) -> Result<()> {
    let (mut commands, mut count, mut malformed) = (source.commands("checking")?, 0_u64, 0_u64);
    let (mut times, mut units) = (None::<(Time, Time)>, BTreeSet::new());
    while let Some((line, framed)) = commands.next_command()? {
        let parsed = framed.parsed().inspect_err(|refusal| eprintln!("{}:{line}: {refusal}", source.name));
        *(if parsed.is_ok() { &mut count } else { &mut malformed }) += 1;
        let Ok(Command::RecordObservation(record)) = parsed.map(|submission| submission.command) else {
            continue;
        };
        if let Some(at) = record.at.and_then(|at| at.resolve(site.zone).ok()) {
            times = Some(times.map_or((at, at), |(first, last)| (first.min(at), last.max(at))));
        }
        let sent =
            record.values.iter().filter_map(|(metric, value)| Some((metric.clone(), value.unit.clone()?)));
        units.extend(sent.take(UNITS_RECALLED - units.len()));
    }
    let faults = UnitFault::among(units.iter().map(|(metric, unit)| (metric, unit.as_str())), site);
    let (first_at, last_at) = times.unzip();
    if global.json {
        say(json!({
            "format": "JSON commands", "count": count, "first_at": first_at, "last_at": last_at,
            "unconvertible_units": faults, "bad_rows": malformed,
        }))?;
    } else {
        say(format!("JSON commands: {count} well formed, {malformed} not"))?;
        times
            .into_iter()
            .try_for_each(|(first, last)| say(format!("first      {first}\nlast       {last}")))?;
        faults.iter().try_for_each(|fault| say(format!("note: {fault}")))?;
    }
    ensure!(malformed == 0, "mend the lines that are named above");
    Ok(())
}
