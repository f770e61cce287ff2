//! One record for people: a field a line, with the records inside it laid out in the same way.

use serde_json::{Map, Value};
use techlog_domain::text::printable;

use super::{as_phrase, grid, inline, is_blank};

/// A list of records is a table if it fits in this width.
const TABLE_CHARS: usize = 100;
/// The keys of these fields are the site's own names, so they are shown as written. So is a null, which is a
/// reading that is unknown.
const KEYED_BY_USERS: [&str; 3] = ["values", "properties", "seconds_in_state"];

/// Empty fields are left out.
pub fn of(value: &Value) -> String {
    match value {
        Value::String(text) => Vec::from_iter(text.lines().map(printable)).join("\n"),
        Value::Array(items) if items.iter().any(is_record) => table(items).unwrap_or_else(|| bullets(items)),
        Value::Array(items) if items.iter().any(Value::is_object) => {
            Vec::from_iter(items.iter().map(inline)).join("\n")
        }
        Value::Object(fields) if is_record(value) => {
            grid(filled(fields).map(|(name, value)| vec![label(name), of_field(name, value)]))
        }
        other => inline(other),
    }
}

fn of_field(name: &str, value: &Value) -> String {
    let Some(entries) = value.as_object().filter(|_| KEYED_BY_USERS.contains(&name)) else {
        return of(value);
    };
    let text = |value: &Value| if value.is_null() { "null".into() } else { of(value) };
    grid(entries.iter().map(|(key, value)| vec![printable(key), text(value)]))
}

fn is_record(value: &Value) -> bool {
    value.as_object().is_some_and(|fields| as_phrase(fields).is_none())
}

fn filled(fields: &Map<String, Value>) -> impl Iterator<Item = (&String, &Value)> {
    fields.iter().filter(|(_, value)| !is_blank(value))
}

fn label(name: &str) -> String {
    printable(&name.replace('_', " "))
}

/// Gives None if the records have others inside them, or a table would be too wide.
fn table(records: &[Value]) -> Option<String> {
    let mut names = Vec::new();
    for record in records {
        for (name, value) in filled(record.as_object()?) {
            if is_record(value) || value.as_array().is_some_and(|items| items.iter().any(is_record)) {
                return None;
            }
            if !names.contains(&name) {
                names.push(name);
            }
        }
    }
    let cell = |value: &Value| if is_blank(value) { "-".into() } else { of(value) };
    let headings = names.iter().map(|name| label(name).to_uppercase()).collect();
    let rows = records.iter().map(|record| names.iter().map(|name| cell(&record[name])).collect());
    let table = grid(std::iter::once(headings).chain(rows));
    table.lines().all(|line| line.chars().count() <= TABLE_CHARS).then_some(table)
}

fn bullets(items: &[Value]) -> String {
    Vec::from_iter(items.iter().map(|item| format!("- {}", of(item).replace('\n', "\n  ")))).join("\n")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[track_caller]
    fn check(record: Value, lines: &[&str]) {
        assert_eq!(of(&record), lines.join("\n"));
    }

    #[test]
    fn a_record_inside_another_has_a_line_for_each_field() {
        let values = json!({"oil_pressure": {"value": 1.5, "unit": "bar"}, "rpm": null});
        check(
            json!({"contents": [{"id": "R-1", "record": {"fitted_to": "line", "note": null, "values": values}}]}),
            &[
                "contents  - id      R-1",
                "            record  fitted to  line",
                "                    values     oil_pressure  1.5 bar",
                "                               rpm           null",
            ],
        );
    }

    #[test]
    fn flat_records_are_a_table_unless_that_is_too_wide() {
        check(
            json!([{"status": "draft", "by": null}, {"status": "sent", "item": {"kind": "asset", "id": "P-7"}}]),
            &["STATUS  ITEM", "draft   -", "sent    asset P-7"],
        );
        let long = "x".repeat(TABLE_CHARS);
        check(json!([{"id": 1, "text": long}]), &["- id    1", &format!("  text  {long}")]);
    }

    #[test]
    fn no_name_or_text_steers_the_terminal() {
        let record = json!({"a\x1b": [{"b\x1b": "c\x1b"}], "values": {"d\x1b": "e\x1b"}});
        assert!(!of(&record).contains('\x1b'));
    }
}
