//! JSON objects as rows, in an array or one to a line. Each key is a column.

use std::fmt::{self, Write};

use foldhash::HashMap;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::Value;
use techlog_domain::Command;
use techlog_domain::text::{excerpt, nearest};

use super::RowVisitor;
use super::charset::DecodedText;
use crate::error::{ContentError, ScanError};
use crate::limits::{COLUMNS, LINE_BYTES};
use crate::raw_row::{CellSpan, RawRow, RawRowBuf};

const OBSERVATION_FIELDS: &str = "id asset model at name description classes about contexts observed_by files \
    observed_during observer members values by key security";
const SENML_LABELS: &str = "bn bt bu bv bs bver n u t v vs vb vd s ut";

/// An object's fields in their order. A key that is given twice is there twice.
struct JsonFields(Vec<(String, Value)>);

impl<'de> Deserialize<'de> for JsonFields {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<JsonFields, D::Error> {
        deserializer.deserialize_map(JsonFields(Vec::new()))
    }
}

impl<'de> Visitor<'de> for JsonFields {
    type Value = JsonFields;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a row such as {\"asset\": \"P-7\", \"time\": \"2026-01-05 10:00\", \"rpm\": 900}")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<JsonFields, A::Error> {
        while let Some((key, value)) = map.next_entry()? {
            self.push(key, value);
        }
        Ok(self)
    }
}

impl JsonFields {
    /// The fields of an inner object are columns too, as `motor.rpm`. One that is a value with its unit is a cell.
    fn push(&mut self, key: String, value: Value) {
        match (&value["value"], &value["unit"], value.as_object().map(|it| it.len())) {
            (Value::Number(number), Value::String(unit), Some(2)) => {
                self.0.push((key, format!("{number} {unit}").into()))
            }
            _ => match value {
                Value::Object(inner) => {
                    inner.into_iter().for_each(|(name, it)| self.push(format!("{key}.{name}"), it))
                }
                value => self.0.push((key, value)),
            },
        }
    }
}

/// Whether the JSON that begins with `head` is rows, and not commands, CloudEvents or SenML.
pub fn holds_rows(head: &str, is_asked_for: bool) -> bool {
    if wrapper(head).is_some() {
        return true;
    }
    let (mut rest, mut objects) = (head.trim_start().trim_start_matches('['), Vec::new());
    while objects.len() < 20 {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == ',');
        let mut stream =
            serde_json::Deserializer::from_str(rest).into_iter::<serde_json::Map<String, Value>>();
        let Some(Ok(object)) = stream.next() else { break };
        objects.push(object);
        rest = &rest[stream.byte_offset()..];
    }
    let is_among = |names: &str, key: &str| names.split(' ').any(|name| name == key);
    let is_message = |object: &serde_json::Map<String, Value>| {
        let of_type = object
            .get("type")
            .and_then(Value::as_str)
            .and_then(|name| nearest(name, Command::TYPES.iter().copied()));
        let is_command = of_type.is_some() && object["type"].as_str().is_some_and(|name| name.contains('.'));
        let is_senml = object.contains_key("bn") || object.keys().all(|key| is_among(SENML_LABELS, key));
        is_command || is_senml || ["values", "specversion"].iter().any(|key| object.contains_key(*key))
    };
    // A misspelt field of a command must be refused as such, and not taken for a column.
    let is_column = |key: &String| {
        !is_among(OBSERVATION_FIELDS, key)
            && (key == "value" || key.len() < 5 || nearest(key, OBSERVATION_FIELDS.split(' ')).is_none())
            || key.to_lowercase() != *key
    };
    let has_columns = |object: &serde_json::Map<String, Value>| is_asked_for || object.keys().any(is_column);
    let is_empty_array = head.split_whitespace().collect::<String>() == "[]";
    !objects.is_empty() && objects.iter().all(|it| !is_message(it) && has_columns(it))
        || is_empty_array && is_asked_for
}

/// The key of `{"data": [{…`, under which a web service has put its rows.
fn wrapper(text: &str) -> Option<&str> {
    let (key, rest) = text.trim_start().strip_prefix('{')?.trim_start().strip_prefix('"')?.split_once('"')?;
    let rows = [':', '[', '{'].iter().try_fold(rest, |rest, mark| rest.trim_start().strip_prefix(*mark));
    rows.and(Some(key)).filter(|key| ["data", "rows", "records", "results", "items", "Items"].contains(key))
}

/// Visits each object with its number, until told to stop.
fn each_object(
    mut decoded: DecodedText,
    mut visit: impl FnMut(u64, JsonFields) -> Result<bool, ScanError>,
) -> Result<(), ScanError> {
    let (mut window, mut start, mut more, mut row, mut is_in_array) = (String::new(), 0, true, 1, false);
    loop {
        let rest = window[start..].trim_start_matches(|c: char| c.is_whitespace() || c == ',');
        start = window.len() - rest.len();
        let fault = |cause: &str| Err(ContentError::InvalidJson { row, cause: cause.into() }.into());
        if rest.starts_with(if is_in_array { ']' } else { '[' }) {
            (start, is_in_array) = (start + 1, !is_in_array);
            continue;
        }
        if let Some(key) = wrapper(rest).filter(|_| row == 1 && !is_in_array) {
            return fault(&format!("the rows are inside `{key}`; give the array alone, as `jq .{key}` does"));
        }
        let mut stream = serde_json::Deserializer::from_str(rest).into_iter();
        match stream.next() {
            Some(Ok(fields)) => {
                start += stream.byte_offset();
                if !visit(row, fields)? {
                    return Ok(());
                }
                row += 1;
            }
            Some(Err(error)) if !error.is_eof() => {
                // The place that it gives is counted from the row's start, not the file's.
                let cause = error.to_string();
                let cause = cause.rsplit_once(" at line ").map_or(&*cause, |(cause, _)| cause);
                return fault(&format!("this is not a row of JSON ({}): {}", excerpt(cause), excerpt(rest)));
            }
            _ if rest.len() > LINE_BYTES => return fault("over the limit of 1 MiB"),
            _ if more => {
                window.drain(..std::mem::take(&mut start));
                more = decoded.append_to(&mut window)?;
            }
            None if !is_in_array => return Ok(()),
            _ => return fault("the JSON is cut off here; export it again"),
        }
    }
}

/// Every key that any row has.
#[derive(Default)]
pub struct JsonKeys {
    header: RawRowBuf,
    /// A key has as many columns as one row repeats it.
    columns: HashMap<String, Vec<usize>>,
}

impl JsonKeys {
    pub fn of(decoded: DecodedText) -> Result<JsonKeys, ScanError> {
        let (mut keys, mut last_rows) = (JsonKeys::default(), Vec::new());
        each_object(decoded, |row, JsonFields(fields)| {
            for (key, _) in fields {
                let free =
                    keys.columns.get(&key).and_then(|all| all.iter().find(|at| last_rows[**at] != row));
                match free {
                    Some(&column) => last_rows[column] = row,
                    None if last_rows.len() == COLUMNS => return Err(ContentError::TooManyHeaders.into()),
                    None => {
                        keys.header.push(&key);
                        keys.columns.entry(key).or_default().push(last_rows.len());
                        last_rows.push(row);
                    }
                }
            }
            Ok(true)
        })?;
        Ok(keys)
    }

    pub fn scan(&self, decoded: DecodedText, visit: RowVisitor) -> Result<(), ScanError> {
        if !visit(self.header.view())? {
            return Ok(());
        }
        let (mut text, mut cells) = (String::new(), Vec::new());
        each_object(decoded, |row, JsonFields(fields)| {
            text.clear();
            cells.clear();
            cells.resize(self.header.cells.len(), CellSpan::new(0, 0));
            for (key, value) in fields {
                // The space keeps a cell that is empty apart from one that is unused.
                text.push(' ');
                let start = text.len();
                let _ = if let Value::String(string) = &value {
                    text.write_str(string)
                } else {
                    write!(text, "{value}")
                };
                let column =
                    self.columns.get(&key).and_then(|all| all.iter().find(|at| cells[**at].end == 0));
                cells[*column.ok_or(crate::ErrorKind::Changed)?] =
                    CellSpan { start, end: text.len(), exact: value.is_number() };
            }
            visit(RawRow::new(row, &text, &cells))
        })
    }
}
