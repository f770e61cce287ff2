//! Reporting a fault.

pub mod names;

use axum::response::{IntoResponse, Redirect};
use maud::{Markup, html};
use serde_json::json;
use techlog_domain::query::{ObservationFacts, Reader};
use techlog_domain::{Code, Id, Kind, Refusal};
use techlog_gateway::http::status_of;

use super::layout::PageContent;
use super::multipart::UploadedFile;
use super::parts::{address, alert, badge, notice};
use super::site_time::in_zone;
use super::{Answer, Visit, form_key, photos};

const VALUES_SHOWN: usize = 8;

pub async fn page(visit: Visit) -> Answer {
    visit.show(|visit, reader| form(visit, reader, html! {})).await
}

fn form(visit: &Visit, reader: &Reader, complaint: Markup) -> Result<PageContent, Refusal> {
    let kept = |name| visit.fields.get(name);
    let body = html! {
        form.card.stack.narrow method="post" action="/report" enctype="multipart/form-data" {
            (complaint)
            (form_key::field())
            label { "Asset" input name="asset" list="assets" required autocomplete="off" data-suggest="/report/assets" value=[kept("asset")]; }
            (names::assets(reader, kept("asset").unwrap_or_default())?)
            label { "What did you see?" textarea name="description" rows="5" required { (kept("description").unwrap_or_default()) } }
            (photos::field())
            label { span { "Kind of fault " span.muted { "(optional, such as leak)" } } input name="class" list="kinds" autocapitalize="none" value=[kept("class")]; }
            datalist #kinds { @for kind in names::kinds(reader) { option value=(kind) {} } }
            label { span { "When " span.muted { "(if not just now)" } } input type="datetime-local" name="at" value=[kept("at")]; }
            @if visit.caller.name.is_none() {
                label { span { "Your name " span.muted { "(optional)" } } input name="by" autocomplete="name" value=[kept("by")]; }
            }
            button.primary { "Send the report" }
        }
    };
    Ok(PageContent {
        summary: html! { "Say what you saw. A rule or a planner answers every report." },
        ..PageContent::new("Report a fault", body)
    })
}

/// Records the report and gives its id, or None if the reporter must first say which asset is meant.
async fn record(visit: &Visit) -> Result<Option<Id>, Refusal> {
    let (fields, field) = (visit.fields.clone(), |name| visit.fields.get(name));
    field("asset")
        .and(field("description"))
        .ok_or_else(|| Code::MissingField.because("name the asset, and say what you saw"))?;
    let meant =
        move |reader: &Reader| Ok((names::asset_meant(reader, &fields)?, names::kind_meant(reader, &fields)));
    let (Some(asset), kind) = visit.ask(meant).await? else {
        return Ok(None);
    };
    let report = json!({
        "asset": asset, "description": field("description"), "classes": kind.as_slice(),
        "at": field("at"), "by": field("by"), "key": field("key"),
    });
    let receipt =
        visit.command(report).await.map_err(|refusal| form_key::explain_reuse(refusal, "report"))?;
    Ok(Some(receipt.id.unwrap_or_default()))
}

pub async fn submit(mut visit: Visit) -> Answer {
    let files = visit.take_files(photos::FIELD);
    let mut refusal = match record(&visit).await {
        Ok(Some(id)) => return add_photos(visit, id, files).await,
        Ok(None) => Code::ForbiddenMove.because("say which asset you mean; nothing is recorded yet"),
        Err(refusal) => refusal,
    };
    // No browser lets a page choose a file, so the form comes back without its photos.
    if !files.is_ok_and(|files| files.is_empty()) {
        refusal.message += ". Choose the photos again, too.";
    }
    let status = status_of(refusal.code);
    visit.show_with(status, move |visit, reader| form(visit, reader, visit.alert(&refusal))).await
}

/// The report stands even if a photo is refused.
async fn add_photos(visit: Visit, report: Id, files: Result<Vec<UploadedFile>, Refusal>) -> Answer {
    let (item, page) = (Kind::Observation.with(&report), address(Kind::Observation, &report));
    let refused = photos::attach_to_new_report(&visit, &item, files).await.err();
    // A report on a classified asset is taken, but its sender may not read it back.
    let may_read = visit.ask(move |reader| Ok(reader.allows(&item))).await?;
    if may_read && refused.is_none() {
        return Ok(Redirect::to(&format!("{page}?done=1")).into_response());
    }
    let body = html! {
        div data-taken { (recorded(false)) }
        @if let Some(refusal) = refused {
            (alert(&format!("not all of its photos are stored: {}", in_zone(&refusal.message, visit.zone()))))
            @if may_read { p { a.button href=(page) { "Add photos to the report" } } }
        }
    };
    visit.show(|_, _| Ok(PageContent::new("Report", body))).await
}

pub fn recorded(is_untriaged: bool) -> Markup {
    notice(html! {
        "The report is recorded. "
        @if is_untriaged { "It stands on the planners' front page until one of them answers it. " }
        a href="/report" { "Report another" }
    })
}

/// What was seen, in a line.
pub fn content(observation: &ObservationFacts) -> Markup {
    html! {
        @if let Some(name) = &observation.name { b { (name) } " " }
        @if let Some(description) = &observation.description { span.written { (description) } " " }
        @for (metric, value) in observation.values.iter().take(VALUES_SHOWN) { span.value { span.muted { (metric) " " } (value) } " " }
        @if observation.values.iter().len() > VALUES_SHOWN { "… " }
        @for class in &observation.classes { span.badge.plain { (class) } " " }
        @if observation.retracted { (badge("retracted")) }
    }
}
