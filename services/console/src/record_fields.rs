//! The JSON of any record or event, as a list of names and values.

use maud::{Markup, html};
use serde_json::{Map, Value};
use techlog_domain::query::Reader;
use techlog_domain::{Ref, Time};

use super::parts::{link_to, second};

fn is_blank(value: &Value) -> bool {
    value.is_null()
        || value.as_array().is_some_and(Vec::is_empty)
        || value.as_object().is_some_and(Map::is_empty)
}

/// Empty fields are left out, and references are links. The field's `name` says whether it holds a time.
pub fn render(reader: &Reader, name: &str, json: &Value) -> Markup {
    let timed = name.ends_with("_at") || ["at", "since", "until", "from"].contains(&name);
    match json {
        Value::Object(fields) => match <Ref as serde::Deserialize>::deserialize(json) {
            Ok(item) => link_to(&item),
            Err(_) => html! {
                @if fields.values().any(|field| !is_blank(field)) {
                    dl.facts.record { @for (name, field) in fields.iter().filter(|(_, field)| !is_blank(field)) { dt { (name) } dd { (render(reader, name, field)) } } }
                }
            },
        },
        Value::Array(items) => html! { @for item in items { div.item { (render(reader, name, item)) } } },
        Value::String(text) => match text.parse::<Time>() {
            Ok(at) if timed => second(reader, at),
            _ => html! { span.written { (text) } },
        },
        other => html! { (other.to_string()) },
    }
}
