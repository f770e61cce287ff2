//! Causes as the lines of a commit.
//!
//! Nearly all are a plain reading that leads to nothing. Those are written here, byte for byte as
//! serde would write them, in a third of the time.

use serde::Serialize;
use techlog_domain::records::observation::Observation;
use techlog_domain::text::excerpt;
use techlog_domain::{Cause, Event, Time};

#[derive(Debug)]
pub enum Unreadable {
    /// It has a type of event, a field or a word that a later release may have added.
    Unknown(String),
    Malformed(String),
}

pub fn read(text: &[u8]) -> Result<Vec<Cause>, Unreadable> {
    let text = std::str::from_utf8(text).map_err(|error| malformed(&error.to_string()))?;
    let mut causes = Vec::with_capacity(memchr::memchr_iter(b'\n', text.as_bytes()).count());
    for line in text.lines() {
        causes.push(serde_json::from_str(line).map_err(|error| explain(&error))?);
    }
    Ok(causes)
}

fn malformed(cause: &str) -> Unreadable {
    Unreadable::Malformed(format!("has an event that cannot be read ({})", excerpt(cause)))
}

/// serde tells these apart only in words.
fn explain(error: &serde_json::Error) -> Unreadable {
    let text = error.to_string();
    let unknown = ["unknown variant `", "unknown field `"].iter().find_map(|start| text.strip_prefix(start));
    match unknown.and_then(|rest| rest.split_once('`')) {
        Some((name, _)) => {
            Unreadable::Unknown(format!("it has `{}`, which this one does not know", excerpt(name)))
        }
        None => malformed(&text),
    }
}

/// The last time that stood in a field, since the next is usually the same.
#[derive(Default)]
struct Spelled(Option<Time>, Vec<u8>);

impl Spelled {
    fn of(&mut self, time: Time) -> &[u8] {
        if self.0.replace(time) != Some(time) {
            self.1.clear();
            push_json(&mut self.1, &time);
        }
        &self.1
    }
}

fn push_json(text: &mut Vec<u8>, value: &impl Serialize) {
    serde_json::to_writer(text, value).expect("events have only text keys, so they always make JSON");
}

#[derive(Default)]
pub struct Lines {
    recorded_at: Spelled,
    at: Spelled,
}

impl Lines {
    pub fn write(&mut self, text: &mut Vec<u8>, cause: &Cause) {
        let Cause {
            recorded_at,
            by: None,
            actor,
            key: None,
            digest: None,
            security: None,
            quiet: false,
            unjudged: false,
            input:
                Event::ObservationRecorded(Observation {
                    own_id: None,
                    asset: Some(asset),
                    model: None,
                    at,
                    values,
                    details: None,
                }),
            derived,
        } = cause
        else {
            return write_any(text, cause);
        };
        if values.is_empty() || !derived.is_empty() {
            return write_any(text, cause);
        }
        text.extend_from_slice(br#"{"recorded_at":"#);
        text.extend_from_slice(self.recorded_at.of(*recorded_at));
        if let Some(actor) = actor {
            text.extend_from_slice(br#","actor":"#);
            push_json(text, actor);
        }
        text.extend_from_slice(br#","input":{"observation.recorded":{"asset":"#);
        push_json(text, asset);
        text.extend_from_slice(br#","at":"#);
        text.extend_from_slice(self.at.of(*at));
        text.extend_from_slice(br#","values":"#);
        push_json(text, values);
        text.extend_from_slice(b"}}}\n");
    }
}

fn write_any(text: &mut Vec<u8>, cause: &Cause) {
    push_json(text, cause);
    text.push(b'\n');
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_written_as_it_was_read() {
        let text = r#"{"recorded_at":"2026-01-05T10:00:01Z","input":{"observation.recorded":{"asset":"P\"7","at":"2026-01-05T10:00:00Z","values":{"a":1.5,"b":{"value":2,"unit":"°C"}}}}}
{"recorded_at":"2026-01-05T10:00:01Z","actor":"line 1","input":{"observation.recorded":{"asset":"P","at":"2026-01-05T10:00:00.250Z","values":{"a":null}}}}
{"recorded_at":"2026-01-05T10:00:02Z","input":{"observation.recorded":{"asset":"P","at":"2026-01-05T10:00:00.250Z"}}}
{"recorded_at":"2026-01-05T10:00:02Z","input":{"observation.recorded":{"asset":"P","at":"2026-01-05T10:00:00Z","values":{"a":1}}},"derived":[{"episode.cleared":{"id":"EP-1","at":"2026-01-05T10:00:00Z"}}]}
"#;
        let (mut lines, mut written) = (Lines::default(), Vec::new());
        read(text.as_bytes()).unwrap().iter().for_each(|cause| lines.write(&mut written, cause));
        assert_eq!(String::from_utf8(written).unwrap(), text);
    }
}
