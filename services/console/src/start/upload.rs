//! An upload's page: how the file is read, the options that correct that, and its import.

use axum::http::HeaderValue;
use axum::http::header::REFRESH;
use axum::response::{IntoResponse, Redirect};
use maud::{Markup, html};
use techlog_domain::Refusal;
use techlog_domain::query::Reader;
use techlog_domain::text::counted;
use techlog_table::{Preview, TableKind};

use super::how_read;
use super::job::{self, UploadTask};
use super::options::Choices;
use super::uploads::{Stage, Upload, UploadState};
use crate::layout::PageContent;
use crate::parts::{badge, card};
use crate::{Answer, Visit, blind_spots};

pub async fn page(visit: Visit) -> Answer {
    let upload = visit.console.uploads.find(&visit.caller, &visit.id()?)?;
    let state = upload.state();
    let is_working = state.stage.is_working();
    let blind_spots = match state.stage {
        Stage::Imported(_) => blind_spots::count(&visit).await,
        _ => None,
    };
    let shown = visit.show(move |visit, reader| Ok(render(visit, reader, (&upload, &state), blind_spots)));
    let mut page = shown.await?;
    if is_working {
        page.headers_mut().insert(REFRESH, HeaderValue::from_static("2"));
    }
    Ok(page)
}

pub async fn act(visit: Visit) -> Answer {
    let upload = visit.console.uploads.find(&visit.caller, &visit.id()?)?;
    if visit.fields.get("action") == Some("discard") {
        visit.console.uploads.discard(&upload);
        return Ok(Redirect::to("/start").into_response());
    }
    let (choices, mut task, mut query) = (Choices::sent(&visit.fields)?, None, "");
    upload.state.send_if_modified(|state| {
        (task, query) = decide(&visit, state, &choices);
        task.map(|_| *state = UploadState { choices, stage: Stage::WAITING }).is_some()
    });
    if let Some(task) = task {
        job::run(&visit, &upload, task).await;
    }
    Ok(Redirect::to(&format!("{}{query}", upload.address())).into_response())
}

/// The job to start, and the query that says why it is not the one that was asked for.
/// Only what has been shown is imported, and a second click leaves the first one's summary alone.
fn decide(visit: &Visit, state: &UploadState, choices: &Choices) -> (Option<UploadTask>, &'static str) {
    let is_ticked = |name| visit.fields.get(name).is_some();
    match &state.stage {
        Stage::Working { .. } => (None, ""),
        _ if visit.fields.get("action") != Some("import") => (Some(UploadTask::Look), ""),
        _ if *choices != state.choices => (Some(UploadTask::Look), "?held=options"),
        Stage::Read(preview) if preview.bad_rows > 0 && !is_ticked("skip-bad") => (None, "?held=bad-rows"),
        Stage::Read(_) => (Some(UploadTask::Import { notify: is_ticked("notify") }), ""),
        Stage::Unreadable(_) | Stage::Imported(_) => (None, ""),
    }
}

fn render(
    visit: &Visit,
    reader: &Reader,
    (upload, state): (&Upload, &UploadState),
    blind: Option<usize>,
) -> PageContent {
    let UploadState { choices, stage } = state;
    let body = match stage {
        Stage::Working { doing, done, total } => progress(doing, *done, *total),
        Stage::Unreadable(refusal) => {
            form(upload, unreadable(refusal), options(choices, &refusal.message, &[]))
        }
        Stage::Read(preview) => {
            let advice = [preview.notes(), preview.bad_row_reasons.clone()].concat().join(" ");
            let headings = Vec::from_iter(preview.columns.iter().map(|column| column.heading.as_str()));
            let controls = html! { (import(preview)) (options(choices, &advice, &headings)) };
            html! { (held(visit)) (form(upload, how_read::cards(reader, preview), controls)) }
        }
        Stage::Imported(imported) => {
            let blind = blind.filter(|count| *count > 0).map(|count| blind_spots::banner(Some(count)));
            form(
                upload,
                html! { (imported.render(choices.kind.kind)) (blind.unwrap_or_default()) },
                again(choices),
            )
        }
    };
    let summary = html! { span { (choices.kind.label) } span { (counted(upload.file.bytes, "byte")) } (badge(stage.word())) };
    let actions = html! {
        @if !stage.is_working() {
            form method="post" action=(upload.address()) { button name="action" value="discard" { "Discard the upload" } }
        }
    };
    PageContent { title: upload.file.name.clone(), summary, actions, body }
}

fn held(visit: &Visit) -> Markup {
    let reason = match visit.fields.get("held") {
        Some("options") => {
            "The options had changed, so nothing was imported. This is how the file is read now."
        }
        Some("bad-rows") => "Nothing was imported. Correct the bad rows, or choose to leave them out.",
        _ => return html! {},
    };
    html! { p.notice.warn role="alert" { (reason) } }
}

fn progress(doing: &str, done: u64, total: u64) -> Markup {
    html! {
        section.card.stack.narrow {
            label { span.sentence { (doing) "…" } progress value=[(total > 0).then_some(done)] max=(total.max(1)) {} }
            p.muted { "This page keeps itself current. The work goes on if you leave it, and " a href="/start" { "Set up" } " leads back here." }
        }
    }
}

fn form(upload: &Upload, findings: Markup, controls: Markup) -> Markup {
    html! {
        form.columns method="post" action=(upload.address()) {
            // Enter presses a form's first button, which must not be the one that imports.
            button name="action" value="look" formnovalidate hidden {}
            div { (findings) }
            div { (controls) }
        }
    }
}

fn unreadable(refusal: &Refusal) -> Markup {
    let content = html! {
        p.notice.bad.written role="alert" { (how_read::with_flags(&refusal.message)) }
        p.muted { "Each option that is named here is a field of this page. The file need not be uploaded again." }
    };
    card("It cannot be read like this", content)
}

fn look_button() -> Markup {
    html! { button name="action" value="look" formnovalidate { "Look again" } }
}

fn options(choices: &Choices, advice: &str, headings: &[&str]) -> Markup {
    card("Read it another way", html! { div.stack { (choices.fields(advice, headings)) (look_button()) } })
}

fn again(choices: &Choices) -> Markup {
    let content = html! {
        div.stack {
            p.muted { "For another sheet, or for rows that did not go in. What is stored stays, and a row that is read differently is stored beside it." }
            details { summary { "Options" } div.stack { (choices.fields("", &[])) } }
            (look_button())
        }
    };
    card("Read it again", content)
}

fn import(preview: &Preview) -> Markup {
    let content = html! {
        div.stack {
            @if preview.count == 0 { p.muted { "No row can be imported as the file is read now." } } @else {
                @if preview.bad_rows > 0 {
                    label.check { input type="checkbox" name="skip-bad" required; "Leave out the " (counted(preview.bad_rows, "bad row")) }
                }
                @if preview.kind != TableKind::Requests {
                    label.check {
                        input type="checkbox" name="notify";
                        span { "Send notices" small { "About work that the rules raise from it. Leave this off for old history." } }
                    }
                }
                button.primary name="action" value="import" { "Import " (how_read::amount(preview)) }
                small { "The log keeps what is imported for good, so look at the times and the units first." }
            }
        }
    };
    card("Import", content)
}
