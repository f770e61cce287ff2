//! Setting a site up: upload a file, see how it is read, import it, and try a first rule.

pub mod first_rule;
mod how_read;
mod import_summary;
mod job;
mod options;
pub mod upload;
mod uploads;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect};
use maud::{Markup, html};
use techlog_domain::{Code, Refusal};
use techlog_gateway::http::status_of;

use self::job::UploadTask;
use self::options::{Choices, KINDS};
pub use self::uploads::Uploads;
use super::layout::PageContent;
use super::multipart::FileLimits;
use super::parts::{badge, card, file_input};
use super::{Answer, Visit};

pub const FILES: FileLimits = FileLimits { files: 1, mebibytes_each: 64 };

pub async fn page(visit: Visit) -> Answer {
    show(visit, None).await
}

pub async fn receive(mut visit: Visit) -> Answer {
    let kept = visit.take_files("file").and_then(|mut files| {
        let file = files.pop().ok_or_else(|| Code::MissingField.because("choose a file"))?;
        if file.bytes == 0 {
            return Err(
                Code::InvalidValue.because(format!("{} is empty, with no rows; export it again", file.name))
            );
        }
        visit.console.uploads.add(&visit.caller, file, Choices::sent(&visit.fields)?)
    });
    match kept {
        Ok(upload) => {
            job::run(&visit, &upload, UploadTask::Look).await;
            Ok(Redirect::to(&upload.address()).into_response())
        }
        Err(refusal) => show(visit, Some(refusal)).await,
    }
}

async fn show(visit: Visit, refusal: Option<Refusal>) -> Answer {
    let rule_form = first_rule::card(&visit, None).await;
    let status = refusal.as_ref().map_or(StatusCode::OK, |refusal| status_of(refusal.code));
    let body = html! { div.columns.even { div { (upload_form(&visit, refusal.as_ref())) (kept_uploads(&visit)) } div { (rule_form) } } };
    let summary = html! { "Bring in the register of assets first, then old work and readings, and try a rule on them." };
    visit.show_with(status, |_, _| Ok(PageContent { summary, ..PageContent::new("Set up", body) })).await
}

fn upload_form(visit: &Visit, refusal: Option<&Refusal>) -> Markup {
    let form = html! {
        form.stack method="post" action="/start" enctype="multipart/form-data" {
            @if let Some(refusal) = refusal { (visit.alert(refusal)) }
            fieldset.stack {
                legend { "What the file holds" }
                @for kind in &KINDS {
                    label.check {
                        input type="radio" name="as" value=(kind.word) required checked[visit.fields.get("as") == Some(kind.word)];
                        span { (kind.label) small { (kind.rows) } }
                    }
                }
            }
            label { "File" (file_input("file", FILES, true, None)) }
            small {
                "CSV, a workbook, Parquet, an HTML table or JSON, as it was exported, zipped or not. Beyond "
                (FILES.mebibytes_each) " MiB, use " code { "techlog import" } "."
            }
            div.actions { button.primary { "See how it is read" } span.muted { "Nothing is imported yet." } }
        }
    };
    card("Import a file", form)
}

fn kept_uploads(visit: &Visit) -> Markup {
    let lines = html! {
        @for upload in visit.console.uploads.of(&visit.caller) {
            p.line { a href=(upload.address()) { (upload.file.name) } (badge(upload.state().stage.word())) }
        }
    };
    html! { @if !lines.0.is_empty() { (card("Your uploads", lines)) } }
}
