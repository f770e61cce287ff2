//! A file that holds JSON commands or a SenML pack, and no table.

use std::collections::BTreeSet;
use std::io::{BufRead, Cursor, Read};

use techlog_domain::{Command, Commands, Refusal, limits};
use techlog_table::{Preview, SiteContext, UnitFault};
use techlog_wire::{Frames, command, senml};

use crate::{ImportError, KnownAssets};

/// A dry run remembers at most this many pairs of a metric and a unit, so that odd commands cannot fill the
/// memory.
const UNITS_RECALLED: usize = 100_000;

pub type CommandFile = Frames<Box<dyn BufRead + Send>>;

/// The records of a SenML pack depend on those before them, so `read_pack` is given the whole pack.
pub fn open<E: From<ImportError>>(
    mut text: Box<dyn BufRead + Send>,
    read_pack: impl FnOnce(&[u8]) -> Result<Commands, E>,
) -> Result<CommandFile, E> {
    if !senml::is_pack(text.fill_buf().map_err(ImportError::from)?) {
        return Ok(Frames::new(text));
    }
    let (mut pack, mut lines) = (Vec::new(), Vec::new());
    text.take(limits::BODY_BYTES as u64 + 1).read_to_end(&mut pack).map_err(ImportError::from)?;
    if pack.len() > limits::BODY_BYTES {
        return Err(ImportError::PackTooLarge.into());
    }
    for reading in read_pack(&pack)?.into_parsed() {
        command::write(&reading.map_err(ImportError::InvalidPack)?, &mut lines).map_err(ImportError::from)?;
    }
    Ok(Frames::new(Box::new(Cursor::new(lines))))
}

/// Summarises the commands for a dry run. `malformed` is called for each line that is not a valid command.
pub fn check(
    mut commands: CommandFile,
    site: &SiteContext,
    mut known: KnownAssets,
    mut malformed: impl FnMut(u64, &Refusal),
) -> Result<Preview, ImportError> {
    let (mut preview, mut units) = (Preview::default(), BTreeSet::new());
    preview.state("format", "JSON commands".into());
    while let Some((line, framed)) = commands.next_command()? {
        let parsed = framed.parsed().inspect_err(|refusal| malformed(line, refusal));
        *(if parsed.is_ok() { &mut preview.count } else { &mut preview.bad_rows }) += 1;
        parsed.iter().for_each(|submission| known.meet_command(&submission.command));
        let Ok(Command::RecordObservation(record)) = parsed.map(|submission| submission.command) else {
            continue;
        };
        if let Some(at) = record.at.and_then(|at| at.resolve(site.zone).ok()) {
            preview.first_at = Some(preview.first_at.map_or(at, |first| first.min(at)));
            preview.last_at = preview.last_at.max(Some(at));
        }
        let sent =
            record.values.iter().filter_map(|(metric, value)| Some((metric.clone(), value.unit.clone()?)));
        units.extend(sent.take(UNITS_RECALLED - units.len()));
    }
    preview.unconvertible_units =
        UnitFault::among(units.iter().map(|(metric, unit)| (metric, unit.as_str())), site);
    preview.notes.extend(known.note_on_slips());
    Ok(preview)
}
