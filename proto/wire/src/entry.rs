//! The entries of a commit as its lines: a cause, or a run of readings in columns.

use serde::Serialize;
use techlog_model::LogEntry;
use techlog_model::text::excerpt;

use crate::run::{self, RunLine};

/// Fewer readings than this take less room as causes.
const SHORTEST_RUN: usize = 4;
const USUAL_EVENT_BYTES: usize = 400;

#[derive(Debug)]
pub enum UnreadableEntry {
    /// It has a type of event, a field or a word that a later release may have added.
    Unknown(String),
    Malformed(String),
}

pub fn read(text: &[u8]) -> Result<Vec<LogEntry>, UnreadableEntry> {
    let text = str::from_utf8(text).map_err(|error| malformed(&error.to_string()))?;
    text.lines().map(read_line).collect()
}

fn read_line(line: &str) -> Result<LogEntry, UnreadableEntry> {
    if !line.starts_with(run::START) {
        return serde_json::from_str(line).map(LogEntry::Cause).map_err(|error| explain(&error));
    }
    let run: RunLine = serde_json::from_str(line).map_err(|error| explain(&error))?;
    run.into_run().map(LogEntry::Run).ok_or_else(|| malformed("the columns of a run of readings do not fit"))
}

fn malformed(cause: &str) -> UnreadableEntry {
    UnreadableEntry::Malformed(format!("has an event that cannot be read ({})", excerpt(cause)))
}

/// Tells an unknown field or type from malformed JSON. serde shows the difference only in its message.
fn explain(error: &serde_json::Error) -> UnreadableEntry {
    let text = error.to_string();
    let unknown = ["unknown variant `", "unknown field `"].iter().find_map(|start| text.strip_prefix(start));
    match unknown.and_then(|rest| rest.split_once('`')) {
        Some((name, _)) => {
            UnreadableEntry::Unknown(format!("it has `{}`, which this one does not know", excerpt(name)))
        }
        None => malformed(&text),
    }
}

pub fn write(entry: &LogEntry, text: &mut Vec<u8>) {
    match entry {
        LogEntry::Run(run) if run.rows.len() >= SHORTEST_RUN => write_line(&RunLine::of(run), text),
        _ => entry.causes().for_each(|cause| write_line(&cause, text)),
    }
}

fn write_line(line: &impl Serialize, text: &mut Vec<u8>) {
    serde_json::to_writer(&mut *text, line).expect("events have only text keys, so they always make JSON");
    text.push(b'\n');
}

/// Roughly how many bytes [`write`] makes of it.
pub fn size_bytes(entry: &LogEntry) -> usize {
    let derived = (entry.events() - entry.inputs()) as usize * USUAL_EVENT_BYTES;
    match entry {
        LogEntry::Run(run) => run::size_bytes(run) + derived,
        LogEntry::Cause(cause) => {
            let mut text = Vec::with_capacity(USUAL_EVENT_BYTES);
            write_line(&cause.input, &mut text);
            text.len() + derived
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RUN: &str = concat!(
        r#"{"readings":{"asset":["P\"7","Q","P\"7","Q"],"start":"2026-01-05T10:00:00Z","step":[0,0,250000,-1],"#,
        r#""shape":[0,1,0,1],"shapes":[{"model":"M","columns":[{"metric":"a","unit":"°C","decimals":2,"scaled":[150,-7]},"#,
        r#"{"metric":"b","values":["on","off"]}]},{"columns":[{"metric":"a","values":[0.30000000000000004,1]},"#,
        r#"{"metric":"c","values":[null,null]},{"metric":"d","values":[9007199254740993,-9007199254740995]}]}]},"#,
        r#""recorded_at":"2026-01-05T10:00:01Z","actor":"line 1","quiet":true,"#,
        r#""derived":[[2,[{"episode.cleared":{"id":"EP-1","at":"2026-01-05T10:00:00Z"}}]]]}"#,
        "\n"
    );

    fn written(entry: &LogEntry) -> String {
        let mut text = Vec::new();
        write(entry, &mut text);
        String::from_utf8(text).unwrap()
    }

    #[test]
    fn a_run_is_written_as_it_was_read_and_stands_for_its_causes() {
        let run = read(RUN.as_bytes()).unwrap().remove(0);
        assert_eq!(written(&run), RUN);
        let third = concat!(
            r#"{"recorded_at":"2026-01-05T10:00:01Z","actor":"line 1","quiet":true,"input":{"observation.recorded":"#,
            r#"{"asset":"P\"7","model":"M","at":"2026-01-05T10:00:00.250Z","values":{"a":{"value":-0.07,"unit":"°C"},"b":"off"}}},"#,
            r#""derived":[{"episode.cleared":{"id":"EP-1","at":"2026-01-05T10:00:00Z"}}]}"#,
            "\n"
        );
        assert_eq!(written(&run.causes().nth(2).unwrap().into_owned().into()), third);
        assert_eq!(written(&read(third.as_bytes()).unwrap()[0]), third);
    }

    #[test]
    fn a_run_whose_columns_do_not_fit_is_malformed() {
        for (sound, unsound) in [
            ("250000,-1", "250000"),
            ("250000", "9223372036854775807"),
            ("[0,1,0,1]", "[0,1,0,2]"),
            ("[0,1,0,1]", "[0,0,0,1]"),
            (r#""decimals":2"#, r#""decimals":40"#),
            (r#""decimals":2,"#, ""),
            (r#""off""#, "1"),
            (r#""metric":"b""#, r#""metric":"a""#),
            (r#""metric":"b""#, r#""metric":"b B""#),
            ("[[2,", "[[4,"),
        ] {
            let read = read(RUN.replace(sound, unsound).as_bytes());
            assert!(matches!(read, Err(UnreadableEntry::Malformed(_))), "{unsound}");
        }
    }
}
