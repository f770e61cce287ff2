//! Checks a large or typed file that is sound on several threads. At the first error it gives up, and leaves
//! the file to the single pass, which alone settles ambiguities and names bad rows.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use super::check::{CheckedRows, ReadSettings, RowChecker};
use crate::source::{FilePart, TableSource};

/// Each thread sorts in memory of its own.
const MOST_THREADS: usize = 4;

pub fn check(source: &TableSource, settings: &ReadSettings) -> Option<CheckedRows> {
    // Further headers and repeated hours are looked up by line number, which a part in mid-file does not
    // know.
    if settings.layout.has_sections() || settings.repeated_hours.is_some() {
        return None;
    }
    let threads = thread::available_parallelism().map_or(1, usize::from).clamp(2, MOST_THREADS);
    let (parts, given_up) =
        (source.parts(&settings.layout.shape, threads as u64).ok()?, AtomicBool::new(false));
    let checked: Vec<_> = thread::scope(|scope| {
        let run = |part| {
            let checked = check_part(part, settings, &given_up);
            given_up.fetch_or(checked.is_none(), Relaxed);
            checked
        };
        let running: Vec<_> = parts.into_iter().map(|part| scope.spawn(move || run(part))).collect();
        let joined = running.into_iter().map(|thread| thread.join());
        joined.map(|joined| joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))).collect()
    });
    let mut checked = checked.into_iter().collect::<Option<Vec<_>>>()?.into_iter();
    let (mut whole, mut lines) = checked.next()?;
    for (part, part_lines) in checked {
        whole.append(part, lines);
        lines += part_lines;
    }
    Some(whole)
}

/// Also gives the part's number of lines.
fn check_part(part: FilePart, settings: &ReadSettings, given_up: &AtomicBool) -> Option<(CheckedRows, u64)> {
    let heading_lines = if part.is_first() { settings.layout.last_heading_line } else { 0 };
    let (mut checker, mut sound) = (RowChecker::new(settings).ok()?, true);
    let lines = part.scan(&settings.plan.typed_columns, &mut |record| {
        if record.line > heading_lines {
            checker.take(record)?;
        }
        sound = record.flaw.is_none() && !checker.has_rejects() && !given_up.load(Relaxed);
        Ok(sound)
    });
    let lines = lines.ok().filter(|lines| sound && *lines >= heading_lines)?;
    Some((checker.finish(), lines))
}
