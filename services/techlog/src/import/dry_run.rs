//! `--dry-run`: shows how a file is read, and sends nothing.

use anyhow::{Result, ensure};
use serde_json::json;
use techlog_import::{KnownAssets, commands};
use techlog_table::{Preview, SiteContext};

use crate::cli::Global;
use crate::input::InputFile;
use crate::print::say;

/// A file of commands has no `preview`.
pub fn dry_run(
    global: &Global,
    source: &InputFile,
    preview: Option<&Preview>,
    site: &SiteContext,
    known: KnownAssets,
) -> Result<()> {
    match preview {
        Some(preview) if global.json => say(json!(preview)),
        Some(preview) => say(preview.to_string().trim_end()),
        None => check_commands(global, source, site, known),
    }
}

fn check_commands(global: &Global, source: &InputFile, site: &SiteContext, known: KnownAssets) -> Result<()> {
    let Preview { count, first_at, last_at, unconvertible_units, bad_rows, notes, .. } =
        commands::check(source.commands("checking")?, site, known, |line, refusal| {
            eprintln!("{}:{line}: {refusal}", source.name)
        })?;
    if global.json {
        say(json!({
            "format": "JSON commands", "count": count, "first_at": first_at, "last_at": last_at,
            "unconvertible_units": unconvertible_units, "bad_rows": bad_rows, "notes": notes,
        }))?;
    } else {
        say(format!("JSON commands: {count} well formed, {bad_rows} not"))?;
        if let Some((first, last)) = first_at.zip(last_at) {
            say(format!("first      {first}\nlast       {last}"))?;
        }
        notes.iter().try_for_each(|note| say(format!("note: {note}")))?;
        unconvertible_units.iter().try_for_each(|fault| say(format!("note: {fault}")))?;
    }
    ensure!(bad_rows == 0, "mend the lines that are named above");
    Ok(())
}
