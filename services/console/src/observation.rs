//! An observation's page: what was seen, by whom and in what setting, and what it led to.

use maud::{Markup, html};
use techlog_domain::query::{ObservationFacts, Reader};
use techlog_domain::records::observation::File;
use techlog_domain::records::relationship::Relationship;
use techlog_domain::{Id, Kind, Ref, Refusal, Stamp};
use techlog_wire::access::AccessRole;
use url::Url;

use super::layout::PageContent;
use super::parts::{
    audit_address, badge, card, facts, level, link, link_to, minute, observed_subject, second, subject,
    table, value, who,
};
use super::report::recorded;
use super::{Answer, Visit, annotations, consequences, moves, observation_tree, photos, triage};

pub async fn page(visit: Visit) -> Answer {
    visit.show(render).await
}

fn render(visit: &Visit, reader: &Reader) -> Result<PageContent, Refusal> {
    let (stamp, tree) = (reader.observation(&visit.id()?)?.stamp, reader.tree(&visit.id()?)?);
    let (seen, requests) = (&tree.branches[0].observation, &tree.branches[0].requests);
    let item = Kind::Observation.with(&seen.id);
    let is_untriaged = reader.view().is_untriaged(&seen.id);
    let answers = requests.is_empty() && visit.may(AccessRole::Planner);
    let led_to = html! { (consequences::led_to(visit, reader, &item)?) (dismissal(reader, seen)) };
    let body = html! {
        @if visit.fields.get("done").is_some() { (recorded(is_untriaged)) }
        (triage::done(visit, reader))
        (retraction(reader, seen))
        div.columns {
            div {
                (what_was_seen(seen)) (photos::of_observation(visit, reader, seen)) (details(reader, seen, &stamp)) (files(&seen.files))
                @if tree.branches.len() > 1 { (card("Occurrences", html! { p.muted { (observation_tree::totals(reader, &tree)) } (observation_tree::render(reader, &tree)) })) }
            }
            div { (card("What it led to", led_to)) (annotations::cards(reader, &item)) (related(reader, &item)) }
        }
        @if answers { (moves::suggestions(visit, reader, &[])) }
    };
    let summary = html! {
        span { (observed_subject(reader, seen)) }
        (minute(reader, seen.at))
        @if is_untriaged { (badge("untriaged")) }
        @if seen.late { (badge("came late")) }
        (level(reader, &item))
    };
    let actions = html! { @if answers { (triage::buttons(visit, reader, seen)) } };
    Ok(PageContent {
        summary,
        actions,
        ..PageContent::new(if seen.description.is_some() { "Report" } else { "Observation" }, body)
    })
}

fn retraction(reader: &Reader, seen: &ObservationFacts) -> Markup {
    html! {
        @if let Some(retracted) = reader.view().retraction(&seen.id) {
            p.notice.warn {
                "It was retracted on " (minute(reader, retracted.at)) "."
                @if let Some(note) = &retracted.note { " " span.written { (note) } }
            }
        }
    }
}

fn dismissal(reader: &Reader, seen: &ObservationFacts) -> Markup {
    html! {
        @if let Some(dismissed) = reader.view().dismissal(&seen.id) {
            div.entry {
                "Dismissed: " span.written { (dismissed.reason) }
                small { (minute(reader, dismissed.at)) " · " (who(&dismissed.actor, &dismissed.by)) }
            }
        }
    }
}

fn what_was_seen(seen: &ObservationFacts) -> Markup {
    let values = html! { @for (metric, sent) in seen.values.iter() { tr { td.what { (metric) } td.what { (value(sent)) } } } };
    let content = html! {
        @if let Some(name) = &seen.name { p { b { (name) } } }
        @if let Some(description) = &seen.description { p.written { (description) } }
        @if !seen.classes.is_empty() { p.badges { @for class in &seen.classes { span.badge.plain { (class) } } } }
        @if !seen.values.is_empty() { (table("Values", &["Metric", "Value"], values)) }
    };
    html! { @if !content.0.is_empty() { (card("What was seen", content)) } }
}

fn details(reader: &Reader, seen: &ObservationFacts, stamp: &Stamp) -> Markup {
    // Each item that the caller may see is a line, and a fact with no lines is left out.
    let lines = |items: &mut dyn Iterator<Item = (Ref, Option<&str>)>| {
        let shown = html! {
            @for (item, role) in items.filter(|(item, _)| reader.allows(item)) {
                div { (link_to(&item)) @if let Some(role) = role { span.muted { " · " (role) } } }
            }
        };
        Some(shown).filter(|shown| !shown.0.is_empty())
    };
    let about = &mut seen.about.iter().map(|about| (about.kind.with(&about.id), Some(about.role.as_str())));
    let has_asset_or_model = seen.asset.is_some() || seen.model.is_some();
    let list = facts([
        ("Asset", has_asset_or_model.then(|| subject(&seen.asset, &seen.model))),
        ("About", lines(about)),
        ("Observed", Some(second(reader, seen.at))),
        ("Observer", seen.observer.as_ref().map(|observer| annotations::party(reader, observer))),
        ("Recorder", lines(&mut seen.observed_by.iter().map(|id| (Kind::Asset.with(id), None)))),
        ("During", lines(&mut seen.observed_during.iter().map(|id| (Kind::Activity.with(id), None)))),
        ("Context", lines(&mut seen.contexts.iter().map(|context| (context.clone(), None)))),
        ("Recorded", Some(second(reader, seen.recorded_at))),
        ("Sent by", Some(who(&stamp.actor, &stamp.by))),
        (
            "History",
            Some(html! { a href=(audit_address(Kind::Observation, &seen.id)) { "The whole record" } }),
        ),
    ]);
    card("Details", list)
}

fn files(files: &[File]) -> Markup {
    let entries = html! {
        @for file in files {
            div.entry {
                b { (file.name) }
                @if let Some(address) = &file.address {
                    div { @match web_address(address) {
                        Some(url) => a href=(url.as_str()) rel="noreferrer" { (url.as_str()) },
                        None => span.written { (address) },
                    } }
                }
                @if let Some(hash) = &file.hash { small { "Hash " code { (hash) } } }
            }
        }
    };
    html! { @if !files.is_empty() { (card("Files", entries)) } }
}

/// An address is its sender's text, and one such as `javascript:…` must never become a link.
fn web_address(address: &str) -> Option<Url> {
    Url::parse(address).ok().filter(|url| matches!(url.scheme(), "http" | "https"))
}

/// The members of a composite are left to its tree.
fn related(reader: &Reader, item: &Ref) -> Markup {
    let mut links: Vec<Relationship> = reader.linked(item);
    links.retain(|link| !link.is_composition() || link.relating.contains(&item.id));
    let side = |ids: &[Id]| {
        html! { @for id in ids { @if *id == item.id { "this one" } @else { (link(Kind::Observation, id)) } " " } }
    };
    let entries = html! {
        @for each in &links {
            div.entry {
                @if each.is_composition() { "An occurrence of " (side(&each.related)) } @else {
                    b { (each.name) } ": " (side(&each.relating)) "→ " (side(&each.related))
                    @for class in &each.classes { span.badge.plain { (class) } " " }
                }
                @if let Some(description) = &each.description { small.written { (description) } }
            }
        }
    };
    html! { @if !links.is_empty() { (card("Related observations", entries)) } }
}
