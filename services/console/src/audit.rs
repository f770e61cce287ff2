//! The audit: the log's head and events, its verification, and what the inbox refused.

use std::io::Seek;

use futures::TryStreamExt;
use maud::{Markup, html};
use techlog_domain::query::{Filter, Reader};
use techlog_domain::records::rejection::Rejection;
use techlog_domain::text::counted;
use techlog_domain::{Code, Event, Kind, Refusal};
use techlog_engine::Abandoned;
use techlog_engine::audit::{self, Verified};
use techlog_wire::answers::{LoggedEvent, SiteStatus};
use tokio::io::AsyncWriteExt;

use super::layout::Page;
use super::parts::{
    self, ROWS, alert, card, choice, empty, facts, field, link, link_to, notice, or_dash, pager, second,
    table, who,
};
use super::{Answer, Visit, record};

const TABS: [(&str, &str); 3] =
    [("Events", "/audit"), ("Rejections", "/audit/rejections"), ("Look up a record", "/audit/record")];

pub fn page(tab: &str, body: Markup) -> Page {
    let actions = parts::tabs("Audit", tab, TABS.map(|(name, address)| (name, address.into())));
    Page {
        title: "Audit".into(),
        summary: html! { "Everything that happened, in a log that can be proven whole." },
        actions,
        body,
    }
}

fn paging(visit: &Visit) -> Filter {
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
            @if visit.parts.method.is_safe() { (pager(visit, found.next.as_deref())) }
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

/// An id that comes from the content says nothing to a person, and its asset does.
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
                    (record::value(reader, "", &event.data))
                } }
                td.clip { (subject(event)) }
                td { (who(&event.actor, &event.by)) }
            }
        }
    };
    table("Events", &["#Position", "Recorded", "Event", "Record", "By"], rows)
}

/// Runs a long job on a copy of the whole log, for a caller who may see all of it.
pub async fn on_whole_log<T: Send + 'static>(
    visit: &Visit,
    job: impl FnOnce(CancellableFile) -> T + Send + 'static,
) -> Result<T, Refusal> {
    let http = &visit.http;
    let failed = |cause: String| Code::Unavailable.because(format!("the log could not be read: {cause}"));
    let busy =
        |_| Code::Busy.because("another backtest or verification is running; try again when it has ended");
    // The end is fixed first, so that nothing classified can come in after the check.
    let mut archive = std::pin::pin!(http.engine.export().await?);
    http.require_whole_log(&visit.caller).await?;
    let permit = visit.whole_log_jobs.clone().try_acquire_owned().map_err(busy)?;
    let mut file = tokio::fs::File::from_std(http.engine.scratch_file()?);
    while let Some(bytes) = archive.try_next().await.map_err(failed)? {
        file.write_all(&bytes).await.map_err(|error| failed(error.to_string()))?;
    }
    file.flush().await.map_err(|error| failed(error.to_string()))?;
    let mut file = file.into_std().await;
    file.rewind().map_err(|error| failed(error.to_string()))?;
    let (abandoned, _waiting) = Abandoned::unless_kept();
    let running = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        job(CancellableFile(file, abandoned))
    });
    running.await.map_err(|error| failed(error.to_string()))
}

/// Fails every read once the client has disconnected, which ends the job that reads it.
pub struct CancellableFile(std::fs::File, Abandoned);

impl std::io::Read for CancellableFile {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        if self.1.is_set() { Err(std::io::ErrorKind::ConnectionAborted.into()) } else { self.0.read(buffer) }
    }
}

pub async fn verify(visit: Visit) -> Answer {
    let head = visit.fields.get("head").map(|head| head.trim().to_owned());
    let verdict = match on_whole_log(&visit, move |file| {
        audit::verify(std::io::BufReader::new(file), head.as_deref())
    })
    .await?
    {
        Ok(Verified { commits, position, skipped, proven_position, .. }) => notice(html! {
            "The chain is whole: " (counted(commits, "commit")) " and " (counted(position, "event")) ". "
            @if let Some(position) = proven_position { "The earlier head stands at position " (position) ". " }
            @if skipped > 0 { "An operator stepped over " (counted(skipped, "foreign message")) "." }
        }),
        Err(fault) => alert(&format!("The chain is not proven: {fault}")),
    };
    with_events(visit, verdict).await
}

pub async fn rejections(visit: Visit) -> Answer {
    visit
        .show(|visit, reader| {
            let found = reader.page::<Rejection>(&paging(visit))?;
            let rows = html! {
                @for rejection in &found.items {
                    tr {
                        td { (link(Kind::Rejection, &rejection.id)) }
                        td { (second(reader, rejection.received_at)) }
                        td.clip { code { (rejection.subject) } }
                        td.what { (rejection.reason) small { (rejection.code) } }
                    }
                }
            };
            let content = html! {
                @if !reader.sees_everything() {
                    (empty("Rejections need the highest clearance", html! { "This site has classified records, and a rejection may quote anything." }))
                } @else if found.items.is_empty() {
                    (empty("The inbox has refused nothing", html! { "A device gets no receipt, so what is wrong with its messages is listed here." }))
                } @else {
                    (table("Rejections", &["Rejection", "Received", "Subject", "Reason"], rows))
                    (pager(visit, found.next.as_deref()))
                }
            };
            Ok(page("Rejections", card("Refused by the inbox", content)))
        })
        .await
}
