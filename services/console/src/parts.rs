//! The small pieces that pages are made of. Whatever text they are given is escaped.

use chrono_tz::Tz;
use maud::{Markup, Render, html};
use techlog_domain::query::{ObservationFacts, Reader};
use techlog_domain::records::asset::Asset;
use techlog_domain::{Datum, Id, Kind, Ref, Refusal, Span, Time, Value};
use techlog_wire::commit::hash;
use techlog_wire::path::in_path;

use super::Visit;
use super::fields::PICK;
use super::multipart::FileLimits;
use super::site_time::in_zone;

/// The rows of one page of a list.
pub const ROWS: usize = 50;

pub fn query(pairs: &[(&str, &str)]) -> String {
    format!("?{}", url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish())
}

pub fn audit_address(kind: Kind, id: &str) -> String {
    format!("/audit/record{}", query(&[("kind", kind.as_str()), ("id", id)]))
}

/// A record's own page, or else its page in the audit.
pub fn address(kind: Kind, id: &str) -> String {
    match kind {
        Kind::Request | Kind::Order | Kind::Asset | Kind::Message | Kind::Observation => {
            format!("/{}/{}", kind.plural(), in_path(id))
        }
        _ => audit_address(kind, id),
    }
}

pub fn link(kind: Kind, id: &str) -> Markup {
    html! { a.id href=(address(kind, id)) { (id) } }
}

/// A badge with the record's security level, if it has one.
pub fn level(reader: &Reader, item: &Ref) -> Markup {
    html! { @if let Some(level) = reader.security(item) { span.badge.level title="Security level" { (level) } } }
}

pub fn link_to(item: &Ref) -> Markup {
    html! { span.muted { (item.kind.as_str().replace('_', " ")) } " " (link(item.kind, &item.id)) }
}

/// The asset or, for a fault of a design, the model.
pub fn subject(asset: &Option<Id>, model: &Option<Id>) -> Markup {
    match (asset, model) {
        (Some(asset), _) => link(Kind::Asset, asset),
        (None, Some(model)) => link_to(&Kind::Model.with(model)),
        (None, None) => or_dash(None::<&str>),
    }
}

/// A [`subject`] with the asset's name, by which people know the machine.
pub fn named_subject(reader: &Reader, asset: &Option<Id>, model: &Option<Id>) -> Markup {
    let name = asset.as_ref().and_then(|id| reader.record::<Asset>(id).ok()?.name);
    html! { (subject(asset, model)) @if let Some(name) = name { " " span.name { (name) } } }
}

/// The observation's asset or model, or else the first thing that it is about, such as a resource.
pub fn observed_subject(reader: &Reader, seen: &ObservationFacts) -> Markup {
    if seen.asset.is_some() || seen.model.is_some() {
        return subject(&seen.asset, &seen.model);
    }
    let mut items = seen.about.iter().map(|about| about.kind.with(&about.id));
    or_dash(items.find(|item| reader.allows(item)).as_ref().map(link_to))
}

pub fn or_dash(value: Option<impl Render>) -> Markup {
    html! { @if let Some(value) = value { (value) } @else { span.muted { "–" } } }
}

/// Text is quoted, so that the text `7` can be told from the number.
pub fn value(value: &Value) -> Markup {
    html! {
        @if let Datum::Text(text) = &value.datum { q.written { (text) } } @else { (value.datum) }
        @if let Some(unit) = &value.unit { " " (unit) }
    }
}

pub fn local(reader: &Reader, at: Time, format: &str) -> String {
    at.utc().with_timezone(&reader.settings().timezone).format(format).to_string()
}

fn formatted(reader: &Reader, at: Time, format: &str) -> Markup {
    html! { time datetime=(at) title=(local(reader, at, "%Y-%m-%d %H:%M:%S%.f %Z")) { (local(reader, at, format)) } }
}

pub fn minute(reader: &Reader, at: Time) -> Markup {
    formatted(reader, at, "%-d %b %Y %H:%M")
}

pub fn second(reader: &Reader, at: Time) -> Markup {
    formatted(reader, at, "%-d %b %Y %H:%M:%S")
}

pub fn age(reader: &Reader, since: Time) -> Markup {
    let passed = reader.now() - since;
    let minutes = Span::minutes(passed.micros() / Span::minutes(1).micros());
    html! {
        time datetime=(since) title=(local(reader, since, "%-d %b %Y %H:%M %Z")) {
            @if minutes <= Span::ZERO { "new" } @else { (minutes.roughly()) }
        }
    }
}

pub fn duration(seconds: Option<f64>) -> Markup {
    or_dash(seconds.map(|seconds| Span::seconds(seconds as i64).roughly()))
}

pub fn percent(share: Option<f64>) -> Markup {
    or_dash(share.map(|share| format!("{:.0}%", 100.0 * share)))
}

/// One of our own words, coloured by what it means to a planner.
pub fn badge(word: &str) -> Markup {
    let tone = match word {
        "urgent" | "failing" | "failed" | "overdue" | "ineffective" | "true" | "dropped" | "removed" => "bad",
        "high" | "unknown" | "repeat" | "retracted" | "evidence retracted" | "active" | "held"
        | "claimed" | "moved" | "changed" | "withdrawn episodes" | "asset retired" => "warn",
        "untriaged" | "paused" | "not subscribed" | "not read" | "stopped" | "partly imported" => "warn",
        "subscribed" | "completed" | "effective" | "acknowledged" | "sent" | "added" | "new" | "imported" => {
            "good"
        }
        "accepted" | "ordered" | "issued" | "approved" | "queued" | "watching" => "info",
        _ => "plain",
    };
    html! { span class={ "badge " (tone) } { (word) } }
}

/// The authenticated name, and a different one that the sender only claimed.
pub fn who(actor: &Option<Id>, by: &Option<Id>) -> Markup {
    match by.as_ref().filter(|_| by != actor) {
        Some(by) => html! { (by) " " (badge("claimed")) @if let Some(actor) = actor { " via " (actor) } },
        None => or_dash(actor.as_deref()),
    }
}

/// Who, if that is known, and when.
pub fn byline(reader: &Reader, actor: &Option<Id>, by: &Option<Id>, at: Time) -> Markup {
    html! { small { @if actor.is_some() || by.is_some() { (who(actor, by)) " · " } (minute(reader, at)) } }
}

/// The style gives the message a capital letter, since refusals start in lower case to follow `error:` in a
/// terminal.
pub fn alert(message: &str) -> Markup {
    html! { p.notice.bad.sentence role="alert" { (message) } }
}

/// An [`alert`] with its times in the site's zone, and with its code for `drafts.js`.
pub fn refusal_alert(refusal: &Refusal, zone: Tz) -> Markup {
    html! { p.notice.bad.sentence role="alert" data-code=(refusal.code) { (in_zone(&refusal.message, zone)) } }
}

/// Shows as code what a sentence has between backticks.
pub fn with_code(sentence: &str) -> Markup {
    html! {
        @for (index, part) in sentence.split('`').enumerate() {
            @if index % 2 == 1 { code { (part) } } @else { (part) }
        }
    }
}

pub fn notice(content: Markup) -> Markup {
    html! { p.notice.good role="status" { (content) } }
}

pub fn card(title: &str, content: Markup) -> Markup {
    html! { section.card { h2 { (title) } (content) } }
}

pub fn empty(title: &str, advice: Markup) -> Markup {
    html! { div.empty { p { b { (title) } } p { (advice) } } }
}

pub fn facts(rows: impl IntoIterator<Item = (&'static str, Option<Markup>)>) -> Markup {
    html! { dl.facts { @for (name, value) in rows { @if let Some(value) = value { dt { (name) } dd { (value) } } } } }
}

/// A heading that starts with `#` is of a column of numbers. A wide table scrolls, by keyboard too.
pub fn table(label: &str, headings: &[&str], rows: Markup) -> Markup {
    html! {
        div.scroll role="group" aria-label=(label) tabindex="0" {
            table {
                thead { tr { @for heading in headings {
                    th.number[heading.starts_with('#')] scope="col" {
                        // The column of check boxes is named only for screen readers.
                        span.unseen[*heading == "Choose"] { (heading.trim_start_matches('#')) }
                    }
                } } }
                tbody { (rows) }
            }
        }
    }
}

pub fn tabs<'a>(label: &str, current: &str, each: impl IntoIterator<Item = (&'a str, String)>) -> Markup {
    html! {
        nav.tabs aria-label=(label) {
            @for (name, address) in each {
                a href=(address) aria-current=[name.eq_ignore_ascii_case(current).then_some("true")] { (name) }
            }
        }
    }
}

pub fn pager(visit: &Visit, next: Option<&str>) -> Markup {
    let later = visit.fields.get("cursor").is_some();
    html! {
        @if later || next.is_some() {
            nav.pager aria-label="Pages" {
                @if later { a.button href=(visit.fields.with(&[])) { "First page" } }
                @if next.is_some() { a.button rel="next" href=(visit.fields.with(&[("cursor", next)])) { "Next page" } }
            }
        }
    }
}

/// A labelled text field that shows what the visit's field of that name holds.
pub fn field(visit: &Visit, label: &str, name: &str) -> Markup {
    html! { label { (label) input name=(name) value=[visit.fields.get(name)]; } }
}

/// Its form needs `enctype="multipart/form-data"`. The script refuses a file that is too large before it is sent.
pub fn file_input(name: &str, limits: FileLimits, required: bool, accepted: Option<&str>) -> Markup {
    html! { input type="file" name=(name) accept=[accepted] required[required] multiple[limits.files > 1] data-mebibytes=(limits.mebibytes_each); }
}

pub fn asset_filters(visit: &Visit) -> Markup {
    html! {
        (field(visit, "Asset", "asset"))
        (field(visit, "Fitted to", "parent"))
        label { "Property" input name="property" value=[visit.fields.get("property")] placeholder="name=value" size="12"; }
    }
}

/// `form` is the id of the form that acts on the rows that are ticked.
pub fn pick_box(form: &str, id: &str, name: &str) -> Markup {
    let field = format!("{PICK}{}", &hash(id.as_bytes())[..16]);
    html! { label.pick { input type="checkbox" form=(form) name=(field) value=(id) aria-label={ "Choose " (name) }; } }
}

/// The choice `any` leaves the field out.
pub fn choice<'a>(
    visit: &Visit,
    label: &str,
    name: &str,
    any: Option<&str>,
    words: impl IntoIterator<Item = &'a str>,
) -> Markup {
    html! {
        label { (label)
            select name=(name) {
                @if let Some(any) = any { option value="" { (any) } }
                @for word in words { option value=(word) selected[visit.fields.get(name) == Some(word)] { (word) } }
            }
        }
    }
}
