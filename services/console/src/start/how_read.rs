//! How an upload is read: all that `techlog import --dry-run` says of a file.

use maud::{Markup, html};
use serde::Deserialize;
use serde_json::Value as Json;
use techlog_domain::Value;
use techlog_domain::query::Reader;
use techlog_domain::text::counted;
use techlog_table::{Preview, TableKind};

use crate::parts::{self, card, or_dash, second, table, with_code};
use crate::record_fields;

/// The most fields that the table of the first rows shows. The list of the file's columns is never cut.
const FIELDS_SHOWN: usize = 40;
/// The fields of a command that hold named values.
const NAMED_VALUES: [&str; 2] = ["values", "properties"];

/// Says how much the file holds, such as "3 assets".
pub fn amount(preview: &Preview) -> String {
    let noun = match preview.kind {
        _ if preview.columns.is_empty() => "command",
        TableKind::Readings => "observation",
        TableKind::Assets => "asset",
        TableKind::Requests => "work order",
    };
    counted(preview.count, noun)
}

pub fn cards(reader: &Reader, preview: &Preview) -> Markup {
    let facts = html! {
        dl.facts {
            dt { "Holds" } dd { b { (amount(preview)) } }
            @if let Some((first, last)) = preview.first_at.zip(preview.last_at) {
                dt { "Period" } dd { (second(reader, first)) " to " (second(reader, last)) " " span.muted { "(" (reader.settings().timezone) ")" } }
            }
            @for (name, fact) in &preview.facts { dt.sentence { (name) } dd { (with_code(fact.as_str().unwrap_or_default())) } }
        }
    };
    let columns = html! {
        @for (number, column) in (1..).zip(&preview.columns) {
            tr { td.number.muted { (number) } td.wraps { (column.heading) } td.wraps { (with_code(&column.role)) } }
        }
    };
    html! {
        (reasons(&counted(preview.bad_rows, "bad row"), preview.bad_rows, &preview.bad_row_reasons))
        (notes(&preview.notes()))
        (card("How it is read", facts))
        @if !preview.first.is_empty() { (card("The first rows, as they would be stored", first_rows(reader, &preview.first))) }
        @if !preview.columns.is_empty() { (card("Columns", table("Columns", &["#No.", "Heading", "Is read as"], columns))) }
    }
}

/// The first few of `count` rows that do not go in.
pub fn reasons(title: &str, count: u64, reasons: &[String]) -> Markup {
    let list = html! {
        @for reason in reasons { p.notice.bad.listed.sentence { (with_flags(reason)) } }
        @if count > reasons.len() as u64 { p.aside { "These are the first " (reasons.len()) " of " (count) "." } }
    };
    html! { @if count > 0 { (card(title, list)) } }
}

pub fn notes(notes: &[String]) -> Markup {
    let list = html! { @for note in notes { p.notice.warn.listed { (with_flags(note)) } } };
    html! { @if !notes.is_empty() { (card("What was assumed, or is odd", list)) } }
}

/// What the reader says names options by their flags, which must stand out and not break at a hyphen.
pub fn with_flags(sentence: &str) -> Markup {
    html! {
        @for (index, part) in sentence.split('`').enumerate() {
            @if index % 2 == 1 { code { (part) } } @else {
                @for word in part.split_inclusive(' ') {
                    @let flag = word.trim_end_matches([' ', ',', '.', ';']);
                    @if flag.starts_with("--") { span.flag { (flag) } (word[flag.len()..]) } @else { (word) }
                }
            }
        }
    }
}

/// A field of a command, or a named value within one.
#[derive(Clone, Copy, PartialEq)]
enum CommandField<'a> {
    Own(&'a str),
    Named(&'a str, &'a str),
}

fn first_rows(reader: &Reader, commands: &[Json]) -> Markup {
    let mut fields = Vec::new();
    for (name, value) in commands.iter().filter_map(Json::as_object).flatten() {
        let found = match value.as_object().filter(|_| NAMED_VALUES.contains(&name.as_str())) {
            Some(named) => named.keys().map(|inner| CommandField::Named(name, inner)).collect(),
            None => vec![CommandField::Own(name)],
        };
        let new = Vec::from_iter(found.into_iter().filter(|field| !fields.contains(field)));
        fields.extend(new);
    }
    fields.sort_by_key(|field| matches!(field, CommandField::Named(..)));
    let shown = &fields[..fields.len().min(FIELDS_SHOWN)];
    let headings =
        Vec::from_iter(shown.iter().map(|(CommandField::Own(name) | CommandField::Named(_, name))| *name));
    let cell = |command: &Json, field: CommandField| match field {
        CommandField::Own(name) => command.get(name).map(|value| record_fields::render(reader, name, value)),
        CommandField::Named(group, name) => {
            Some(parts::value(&Value::deserialize(command[group].get(name)?).ok()?))
        }
    };
    let rows = html! { @for command in commands { tr { @for field in shown { td.whole { (or_dash(cell(command, *field))) } } } } };
    html! {
        (table("The first rows", &headings, rows))
        @if shown.len() < fields.len() { p.aside { "These are the first " (shown.len()) " of " (fields.len()) " fields." } }
    }
}
