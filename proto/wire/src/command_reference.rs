//! The manual's page of commands, generated from their schemas. A test keeps `docs/commands.md` equal to it.

use std::collections::BTreeSet;

use serde_json::Value;
use techlog_model::{Command, Kind};

use crate::access::AccessRole;
use crate::command::COMMON_FIELDS;

const INTRODUCTION: &str = r#"# Commands

<!-- Generated from the types. CONTRIBUTING.md says how. -->

```json
{"type": "request.assign", "id": "WR-1", "to": "night shift", "due": "2026-02-01"}
{"type": "asset.register", "id": "P-7", "model": "CP-200", "properties": {"limit": {"value": 4.5, "unit": "mm/s"}}}
{"description": "Out of calibration", "about": [{"kind": "resource", "id": "Torque wrench"}]}
```

A command is one JSON object, [sent over NATS or HTTP](api.md) or with `techlog send`. Without a `type` it is an `observation.record`. Fields in **bold** are required. The word in brackets is the least [role](security.md) that may give the command.

Any command may also have `by`, for who gave it, and a `key`, which makes a repeat of it a duplicate. One that creates a record may have a `security` level. Unless a field says otherwise, a new record's `id` is generated and `at` is the time of receipt. What needs `rules=false` is for imports from another system, which post to `/v1/commands?rules=false`.

An *id* is a short text, such as a name. A *value* is a number, a text, a boolean, `null`, or `{"value": 4.5, "unit": "mm/s"}`. A key that is given twice with different values is refused. The fields of the records that these commands make are in [the JSON Schema](../proto/contract/schema.json).
"#;

/// The types whose schemas only say how they are spelled, and what the page calls them.
const PLAIN_TYPES: [(&str, &str); 7] = [
    ("Id", "id"),
    ("IdSet", "id or ids"),
    ("Kind", "kind of record"),
    ("Time", "time"),
    ("When", "time"),
    ("Value", "value"),
    ("Values", "named values"),
];

struct ReferencePage<'s> {
    definitions: &'s Value,
    text: String,
    /// The objects within commands, which are described after them.
    parts: BTreeSet<&'s str>,
}

fn description(schema: &Value) -> String {
    schema["description"].as_str().unwrap_or_default().replace('\n', " ")
}

impl<'s> ReferencePage<'s> {
    fn type_name(&mut self, schema: &'s Value) -> String {
        if let Some(name) = schema["$ref"].as_str().and_then(|path| path.rsplit('/').next()) {
            return self.named_type(name);
        }
        if let Some(word) = schema["const"].as_str() {
            return format!("`{word}`");
        }
        if let Some(words) = schema["enum"].as_array() {
            return Vec::from_iter(words.iter().filter_map(Value::as_str).map(|word| format!("`{word}`")))
                .join(", ");
        }
        if let Some(choices) = schema["anyOf"].as_array().or(schema["oneOf"].as_array()) {
            let choices = choices.iter().filter(|choice| choice["type"] != "null");
            return Vec::from_iter(choices.map(|choice| self.type_name(choice))).join(", ");
        }
        match schema["type"].as_str().or(schema["type"][0].as_str()).unwrap_or("any") {
            "array" => format!("list of {}", self.type_name(&schema["items"])),
            "string" => "text".into(),
            other => other.into(),
        }
    }

    fn named_type(&mut self, name: &'s str) -> String {
        let definition = &self.definitions[name];
        match PLAIN_TYPES.iter().find(|(plain, _)| *plain == name) {
            Some((_, word)) => (*word).into(),
            None if definition["properties"].is_object() => {
                self.parts.insert(name);
                format!("[{name}](#{})", name.to_lowercase())
            }
            None => self.type_name(definition),
        }
    }

    fn section(&mut self, heading: &str, schema: &'s Value, common: &[&str]) {
        self.text += &format!("\n### {heading}\n\n{}\n\n", description(schema));
        let fields = schema["properties"].as_object().into_iter().flatten();
        for (name, field) in fields.filter(|(name, _)| !common.contains(&name.as_str())) {
            let is_required =
                schema["required"].as_array().is_some_and(|all| all.iter().any(|one| one == name));
            let (bold, type_name) = (if is_required { "**" } else { "" }, self.type_name(field));
            let said =
                Some(description(field)).filter(|said| !said.is_empty()).map(|said| format!(". {said}"));
            self.text += &format!("- {bold}`{name}`{bold}: {type_name}{}\n", said.unwrap_or_default());
        }
    }
}

fn page(schema: &Value) -> String {
    let (definitions, kinds) =
        (&schema["$defs"], Vec::from_iter(Kind::ALL.iter().map(|kind| format!("`{kind}`"))));
    let mut page = ReferencePage {
        definitions,
        text: format!("{INTRODUCTION}\nThe kinds of record are {}.\n\n## Each command\n", kinds.join(", ")),
        parts: BTreeSet::new(),
    };
    for name in BTreeSet::from_iter(Command::TYPES) {
        let heading = format!("`{name}` ({})", AccessRole::needed_for(name));
        page.section(&heading, &definitions[format!("command.{name}")], &COMMON_FIELDS);
    }
    page.text += "\n## Objects within commands\n";
    let mut described = BTreeSet::new();
    while let Some(name) = page.parts.difference(&described).next().copied() {
        described.insert(name);
        page.section(name, &definitions[name], &[]);
    }
    page.text
}

#[test]
fn the_manual_describes_each_command_of_the_contract() {
    let (page, path) = (
        page(&crate::contract::json_schema()),
        concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/commands.md"),
    );
    let undescribed = Vec::from_iter(page.split("\n### ").filter(|section| section.contains("\n\n\n")));
    assert!(undescribed.is_empty(), "give these a doc comment: {undescribed:#?}");
    if std::env::var_os("UPDATE_CONTRACT").is_some() {
        std::fs::write(path, &page).unwrap();
    }
    let kept = std::fs::read_to_string(path).unwrap();
    assert!(kept == page, "docs/commands.md has drifted; run `UPDATE_CONTRACT=1 cargo test -p techlog-wire`");
}
