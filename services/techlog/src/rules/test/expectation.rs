//! What a test expects of its episodes and requests.

use serde_json::Value;
use techlog_domain::text::{counted, suggestion};
use toml::{Spanned, Table};

use super::error::TestError;
use super::times;

const TIMES: [&str; 5] = ["since", "fired_at", "cleared_at", "raised_at", "due"];

pub struct ExpectedRecord {
    noun: &'static str,
    fields: &'static [&'static str],
}

pub const EPISODE: ExpectedRecord = ExpectedRecord {
    noun: "episode",
    fields: &[
        "rule",
        "asset",
        "model",
        "class",
        "since",
        "fired_at",
        "cleared_at",
        "late",
        "members",
        "request",
    ],
};

pub const REQUEST: ExpectedRecord = ExpectedRecord {
    noun: "request",
    fields: &[
        "id",
        "rule",
        "asset",
        "model",
        "class",
        "title",
        "priority",
        "status",
        "raised_at",
        "due",
        "episodes",
        "repeat_of",
        "outcome",
    ],
};

/// A field as a test would write it. TOML has no null, so `false` stands for it.
fn found_text(field: &str, value: &Value) -> String {
    match value {
        Value::Null => "false".into(),
        Value::String(text) if TIMES.contains(&field) => {
            text.parse().map_or_else(|_| text.clone(), times::tell)
        }
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

fn wanted_text(field: &str, value: &toml::Value) -> Result<String, TestError> {
    match value {
        toml::Value::Boolean(flag) => Ok(flag.to_string()),
        _ if TIMES.contains(&field) => times::read(value).map(times::tell),
        toml::Value::String(text) => Ok(text.clone()),
        other => Ok(other.to_string()),
    }
}

impl ExpectedRecord {
    pub fn check(&self, wanted: &Table) -> Result<(), TestError> {
        wanted.iter().try_for_each(|(field, value)| {
            if self.fields.contains(&field.as_str()) {
                return wanted_text(field, value).map(drop);
            }
            let near = Some(suggestion(field, self.fields.iter().copied())).filter(|near| !near.is_empty());
            let hint = near.unwrap_or_else(|| format!("; use one of {}", self.fields.join(", ")));
            Err(TestError::UnknownField { record: self.noun, field: field.clone(), hint })
        })
    }

    /// The list is complete and in order, and only the fields that it names are compared.
    pub fn differences(&self, wanted: &[Spanned<Table>], found: &[Value]) -> Vec<String> {
        if wanted.len() != found.len() {
            let count =
                format!("expected {}, found {}", counted(wanted.len() as u64, self.noun), found.len());
            return std::iter::once(count).chain(found.iter().map(|record| self.describe(record))).collect();
        }
        let mut faults = Vec::new();
        for (number, (wanted, found)) in (1..).zip(wanted.iter().zip(found)) {
            for (field, value) in wanted.get_ref() {
                let (wanted, found) =
                    (wanted_text(field, value).unwrap_or_default(), found_text(field, &found[field]));
                if wanted != found {
                    faults
                        .push(format!("{} {number}: expected {field} = {wanted}, found {found}", self.noun));
                }
            }
        }
        faults
    }

    fn describe(&self, record: &Value) -> String {
        let set =
            self.fields.iter().filter(|field| !matches!(record[**field], Value::Null | Value::Bool(false)));
        let fields: Vec<String> =
            set.map(|field| format!("{field} = {}", found_text(field, &record[*field]))).collect();
        format!("  {}", fields.join(", "))
    }
}
