//! The audit: the log's head and events, and its verification.

use maud::{Markup, html};
use techlog_domain::query::{Filter, Reader};
use techlog_domain::text::counted;
use techlog_domain::{Event, Kind};
use techlog_engine::ArchiveContents;
use techlog_engine::audit::{self, VerifiedArchive};
use techlog_wire::answers::{LoggedEvent, SiteStatus};

use super::layout::PageContent;
use super::parts::{
    self, ROWS, alert, card, choice, empty, facts, field, link, link_to, notice, or_dash, pager, second,
    table, who,
};
use super::{Answer, Visit, record_fields, whole_log};

const TABS: [(&str, &str); 3] =
    [("Events", "/audit"), ("Rejections", "/audit/rejections"), ("Look up a record", "/audit/record")];

pub fn page(tab: &str, body: Markup) -> PageContent {
    let actions = parts::tabs("Audit", tab, TABS.map(|(name, address)| (name, address.into())));
    PageContent {
        title: "Audit".into(),
        summary: html! { "Everything that happened, in a log that can be proven whole." },
        actions,
        body,
    }
}

pub fn paging(visit: &Visit) -> Filter {
    Filter {
        cursor: visit.fields.get("cursor").map(String::from),
        reverse: Some(true),
        limit: Some(ROWS),
        ..Filter::default()
    }
}

pub async fn events(visit: Visit) -> Answer {
    with_events(visit, html! {}).await
}

async fn with_events(visit: Visit, verdict: Markup) -> Answer {
    let (fields, engine) = (&visit.fields, &visit.http.engine);
    let filter = Filter {
        of_type: fields.parsed("type")?,
        asset: fields.parsed("asset")?,
        to: fields.parsed("to")?,
        ..paging(&visit)
    };
    let (found, status) =
        (engine.events(filter, visit.caller.clearance.clone()).await?, engine.status().await);
    let render = move |visit: &Visit, reader: &Reader| {
        let events = html! {
            form.filters role="search" action="/audit" {
                (choice(visit, "Type", "type", Some("any"), Event::TYPES.iter().copied()))
                (field(visit, "Asset", "asset"))
                label { "Recorded up to" input type="datetime-local" name="to" value=[visit.fields.get("to")]; }
                button { "Filter" }
            }
            @if !found.items.is_empty() { (event_table(reader, &found.items)) }
            @else if found.next.is_some() { (empty("None among these events", html! { "A page looks through a part of the log. Go on to the next." })) }
            @else { (empty("No events here", html! { "Every command that is accepted becomes one. Try fewer filters." })) }
            @if visit.request.method.is_safe() { (pager(visit, found.next.as_deref())) }
            @else { nav.pager aria-label="Pages" { a.button href="/audit" { "All events" } } }
        };
        Ok(page("Events", html! { (verdict) (head(reader, &status)) (card("Events", events)) }))
    };
    visit.show(render).await
}

fn head(reader: &Reader, status: &SiteStatus) -> Markup {
    let list = facts([
        ("Head", Some(html! { code { (status.head) } })),
        (
            "Length",
            Some(html! { (counted(status.position, "event")) " in " (counted(status.commits, "commit")) }),
        ),
        ("Fault", status.fault.as_ref().map(|fault| html! { (fault) })),
    ]);
    let content = html! {
        (list)
        form.filters.last method="post" action="/audit/verify" {
            @if reader.sees_everything() {
                label.wide { "An earlier head to look for (optional)" input name="head" autocomplete="off" spellcheck="false"; }
                button.primary { "Verify the chain" }
                a.button href="/v1/audit/archive" download={ (status.site) ".techlog" } { "Download the log" }
            } @else { p.muted { "Verifying reads the whole log, which needs the highest clearance." } }
            a.button href="/v1/audit/checkpoint" download="checkpoint.json" { "Download a signed head" }
        }
    };
    card("The log", content)
}

/// A reading's generated id means nothing to a person, so its asset is shown instead.
fn subject(event: &LoggedEvent) -> Markup {
    match (&event.subject, event.data["asset"].as_str().filter(|_| event.data["id"].is_null())) {
        (Some(item), Some(asset)) if item.kind == Kind::Observation => html! {
            a href=(parts::address(item.kind, &item.id)) { "observation" } span.muted { " of " } (link(Kind::Asset, asset))
        },
        (item, _) => or_dash(item.as_ref().map(link_to)),
    }
}

pub fn event_table(reader: &Reader, events: &[LoggedEvent]) -> Markup {
    let rows = html! {
        @for event in events {
            tr.top {
                td.number { (event.position) }
                td { (second(reader, event.recorded_at)) }
                td.what { details.bare {
                    summary { code { (event.of_type) } @if let Some(cause) = event.cause { span.muted { " from " (cause) } } }
                    (record_fields::render(reader, "", &event.data))
                } }
                td.clip { (subject(event)) }
                td { (who(&event.actor, &event.by)) }
            }
        }
    };
    table("Events", &["#Position", "Recorded", "Event", "Record", "By"], rows)
}

pub async fn verify(visit: Visit) -> Answer {
    let head = visit.fields.get("head").map(|head| head.trim().to_owned());
    let verdict = match whole_log::run(&visit, ArchiveContents::WithPhotos, move |file| {
        audit::verify(std::io::BufReader::new(file), head.as_deref())
    })
    .await?
    {
        Ok(VerifiedArchive { commits, position, skipped, proven_position, .. }) => notice(html! {
            "The chain is whole: " (counted(commits, "commit")) " and " (counted(position, "event")) ". "
            @if let Some(position) = proven_position { "The earlier head stands at position " (position) ". " }
            @if skipped > 0 { "An operator stepped over " (counted(skipped, "foreign message")) "." }
        }),
        Err(lost @ audit::AuditError::PhotosLost(_)) => alert(&lost.to_string()),
        Err(fault) => alert(&format!("The chain is not proven: {fault}")),
    };
    with_events(visit, verdict).await
}
