//! One command as JSON.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};
use techlog_model::text::{excerpt, printable, suggestion};
use techlog_model::{Code, Command, Id, ParsedCommand, Refusal, Submission};

use crate::json;

pub(crate) const COMMON_FIELDS: [&str; 4] = ["type", "by", "key", "security"];
const CLEARED_BY_NULL: [(&str, &str); 3] =
    [("request.assign", "to"), ("request.assign", "assignee"), ("request.assign", "due")];
pub(crate) const DEFAULT_TYPE: &str = "observation.record";

pub fn parse(bytes: &[u8]) -> ParsedCommand {
    from_value(json::value(bytes)?)
}

pub fn from_value(value: Value) -> ParsedCommand {
    let Value::Object(mut fields) = value else {
        return Err(Code::InvalidJson
            .because(format!("a command is a JSON object, not {}", excerpt(&value.to_string()))));
    };
    let mut common = |name: &str| -> Result<Option<Id>, Refusal> {
        let value = fields.shift_remove(name).unwrap_or_default();
        serde_json::from_value(value)
            .map_err(|error| Code::InvalidValue.because(format!("`{name}`: {}", brief(&error))))
    };
    let (name, by, key, security) = (common("type")?, common("by")?, common("key")?, common("security")?);
    let name = name.as_deref().unwrap_or(DEFAULT_TYPE);
    if !Command::TYPES.contains(&name) {
        let near = suggestion(name, Command::TYPES.iter().copied());
        return Err(Code::UnknownType.because(format!("unknown command type `{}`{near}", excerpt(name))));
    }
    drop_nulls(name, &mut fields);
    Ok(Submission { command: explained(json!({name: fields}), 1)?, by, key, security, gist: None })
}

/// A null is a field left out, except where it takes a value away.
fn drop_nulls(command: &str, fields: &mut Map<String, Value>) {
    fields.retain(|field, value| !value.is_null() || CLEARED_BY_NULL.contains(&(command, field.as_str())));
}

/// Reads any of our JSON shapes, with a refusal that names the field and suggests the nearest.
pub fn typed<T: DeserializeOwned>(value: Value) -> Result<T, Refusal> {
    explained(value, 0)
}

/// The first `hidden` steps of an error's path are our own wrapping, and are left out of the message.
fn explained<T: DeserializeOwned>(value: Value, hidden: usize) -> Result<T, Refusal> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let steps: Vec<String> =
            error.path().iter().skip(hidden).map(|step| excerpt(&step.to_string())).collect();
        let text = error.inner().to_string();
        if let Some((field, known)) =
            text.strip_prefix("unknown field `").and_then(|rest| rest.rsplit_once("`, expected "))
        {
            let common = COMMON_FIELDS.into_iter().filter(|_| hidden > 0 && steps.len() <= 1);
            let known: Vec<&str> = known.split('`').skip(1).step_by(2).chain(common).collect();
            let near = suggestion(field, known.iter().copied());
            let hint = if near.is_empty() { format!("; the fields are {}", known.join(", ")) } else { near };
            return Code::UnknownField.because(format!("unknown field `{}`{hint}", excerpt(field)));
        }
        let code = match steps.last().map(String::as_str) {
            _ if text.starts_with("missing field") => Code::MissingField,
            _ if text.contains("over the limit") => Code::TooLarge,
            Some("at" | "from" | "until") => Code::InvalidTime,
            _ => Code::InvalidValue,
        };
        let place = if steps.is_empty() {
            String::new()
        } else {
            format!("`{}`: ", steps.join(".").replace(".[", "["))
        };
        code.because(format!("{place}{}", brief(error.inner())))
    })
}

/// Shortens the message, since serde quotes the whole of the offending value.
fn brief(error: &serde_json::Error) -> String {
    printable(&error.to_string().chars().take(400).collect::<String>())
}

/// Writes a command as one line that [`parse`] reads back.
pub fn write(submission: &Submission, line: &mut Vec<u8>) -> serde_json::Result<()> {
    match submission {
        Submission {
            command: Command::RecordObservation(record),
            by: None,
            key: None,
            security: None,
            ..
        } => {
            serde_json::to_writer(&mut *line, record)?;
        }
        Submission { command, by, key, security, .. } => {
            let mut fields: Map<String, Value> =
                serde_json::from_value(serde_json::to_value(command)?[command.type_name()].take())?;
            fields.extend(COMMON_FIELDS.map(String::from).into_iter().zip([
                json!(command.type_name()),
                json!(by),
                json!(key),
                json!(security),
            ]));
            drop_nulls(command.type_name(), &mut fields);
            serde_json::to_writer(&mut *line, &fields)?;
        }
    }
    line.push(b'\n');
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refusals_name_the_field_and_the_cause() {
        for (command, code, words) in [
            (
                r#"{"asset":"P","vaules":{}}"#,
                Code::UnknownField,
                "unknown field `vaules`; did you mean `values`?",
            ),
            (r#"{"type":"request.compleet"}"#, Code::UnknownType, "did you mean `request.complete`?"),
            (r#"{"type":"request.complete"}"#, Code::MissingField, "missing field `id`"),
            (r#"{"asset":"P","at":"2026-02-30"}"#, Code::InvalidTime, "`at`: `2026-02-30` is not a time"),
            (r#"{"asset":"P","values":{"p":[1]}}"#, Code::InvalidValue, "`values.p`"),
            (r#"{"asset":"P","values":{"a b":1,"A.B":2}}"#, Code::InvalidValue, "both the metric `a_b`"),
            (r#"{"asset":" "}"#, Code::InvalidValue, "`asset`: an id cannot be empty"),
            (r#"{"asset":"P","values":{"p":1,"p":2}}"#, Code::InvalidJson, "the key `p` is given twice"),
            (r#"{"asset":"P","asset":"Q"}"#, Code::InvalidJson, "the key `asset` is given twice"),
            ("7", Code::InvalidJson, "a JSON object"),
        ] {
            let refusal = parse(command.as_bytes()).unwrap_err();
            assert!(refusal.code == code && refusal.message.contains(words), "{command}: {refusal:?}");
        }
    }

    #[test]
    fn a_written_command_reads_back() {
        for sent in [
            r#"{"id":"WR-1","note":"done","type":"request.complete","by":"night shift"}"#,
            r#"{"id":"WR-1","due":null,"type":"request.assign"}"#,
        ] {
            let mut line = Vec::new();
            write(&parse(sent.as_bytes()).unwrap(), &mut line).unwrap();
            assert_eq!(line.trim_ascii(), sent.as_bytes());
        }
    }
}
