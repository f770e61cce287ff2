//! Photos on the pages of reports and requests: showing, adding and removing them.

use axum::response::{IntoResponse, Redirect};
use maud::{Markup, html};
use serde_json::json;
use techlog_domain::query::{Explanation, ObservationFacts, Reader};
use techlog_domain::records::consequence::Consequence;
use techlog_domain::records::photo::{NewPhoto, Photo};
use techlog_domain::text::excerpt;
use techlog_domain::{Code, Kind, Origin, Ref, Refusal, limits};
use techlog_wire::access::AccessRole;
use techlog_wire::path::in_path;
use tokio::io::AsyncReadExt;

use super::dialog::Dialog;
use super::multipart::{FileLimits, UploadedFile};
use super::parts::{address, byline, card, file_input};
use super::{Answer, Visit};

pub const FIELD: &str = "photos";
pub const FILES: FileLimits = FileLimits { files: 5, mebibytes_each: (limits::PHOTO_BYTES >> 20) as u64 };

pub fn field() -> Markup {
    html! { label { span { "Photos " span.muted { "(optional, up to " (FILES.files) ")" } } (file_input(FIELD, FILES, false, Some("image/*"))) } }
}

/// The request's own photos, and those of the reports behind it, which show the technician what to look for.
pub fn of_request(visit: &Visit, reader: &Reader, Explanation { request, .. }: &Explanation) -> Markup {
    let item = Kind::Request.with(&request.id);
    let reports =
        reader.linked::<Consequence>(&item).into_iter().map(|link| Kind::Observation.with(&link.observation));
    let photos = Vec::from_iter(reports.chain([item]).flat_map(|item| reader.photos(&item)));
    html! { @if !photos.is_empty() { (card("Photos", gallery(visit, reader, &photos))) } }
}

pub fn of_observation(visit: &Visit, reader: &Reader, seen: &ObservationFacts) -> Markup {
    let photos = reader.photos(&Kind::Observation.with(&seen.id));
    let adds = visit.may(AccessRole::Reporter) && (seen.description.is_some() || seen.values.is_empty());
    let content = html! {
        @if !photos.is_empty() { (gallery(visit, reader, &photos)) }
        @if adds {
            form.filters.last method="post" action=(address(Kind::Observation, &seen.id)) enctype="multipart/form-data" {
                label.wide { "Add photos" (file_input(FIELD, FILES, true, Some("image/*"))) }
                button name="action" value="photos" { "Add" }
            }
        }
    };
    html! { @if !content.0.is_empty() { (card("Photos", content)) } }
}

fn gallery(visit: &Visit, reader: &Reader, photos: &[Photo]) -> Markup {
    html! {
        div.photos {
            @for photo in photos {
                @let file = format!("/v1/photos/{}/file", in_path(&photo.id));
                @let stamp = reader.view().stamp(&Kind::Photo.with(&photo.id)).unwrap_or_default();
                figure {
                    a href=(file) { img src=(file) loading="lazy" alt={ "Photo " (photo.name.as_ref().unwrap_or(&photo.id)) }; }
                    figcaption.compact {
                        (byline(reader, &stamp.actor, &stamp.by, photo.at))
                        @if visit.may(AccessRole::needed_for("photo.remove")) { (removal(visit, photo)) }
                    }
                }
            }
        }
    }
}

fn removal<'a>(visit: &Visit, photo: &'a Photo) -> Dialog<'a> {
    Dialog {
        label: "Remove",
        id: &photo.id,
        heading: format!("Remove {}", photo.id),
        about: "The picture is deleted for good. The log keeps that it was there.",
        address: format!("/photos/{}", in_path(&photo.id)),
        back: visit.here(),
        fields: super::moves::reason_field(),
        submit: ("remove", "Remove the photo"),
    }
}

pub async fn remove(visit: Visit) -> Answer {
    visit
        .command(json!({"type": "photo.remove", "id": visit.id()?, "note": visit.fields.get("note")}))
        .await?;
    Ok(Redirect::to(visit.back()).into_response())
}

/// Stores all that it can, and gives the first refusal.
pub async fn attach(
    visit: &Visit,
    item: &Ref,
    files: Result<Vec<UploadedFile>, Refusal>,
) -> Result<(), Refusal> {
    attach_as(visit, visit.caller.origin(), item, files).await
}

/// A report on a classified asset is taken from anyone, and so are the photos that come with it.
pub async fn attach_to_new_report(
    visit: &Visit,
    report: &Ref,
    files: Result<Vec<UploadedFile>, Refusal>,
) -> Result<(), Refusal> {
    attach_as(visit, Origin { clearance: None, ..visit.caller.origin() }, report, files).await
}

async fn attach_as(
    visit: &Visit,
    origin: Origin,
    item: &Ref,
    files: Result<Vec<UploadedFile>, Refusal>,
) -> Result<(), Refusal> {
    let mut outcome = Ok(());
    for UploadedFile { name, file, .. } in files? {
        let new = NewPhoto {
            item: item.clone(),
            name: name.parse().ok(),
            by: visit.fields.parsed("by")?,
            security: None,
        };
        let stored = async {
            let mut bytes = Vec::new();
            let read = tokio::fs::File::from_std(file).read_to_end(&mut bytes).await;
            read.map_err(|error| Code::Unavailable.because(error.to_string()))?;
            visit.http.engine.attach_photo(new, bytes.into(), origin.clone()).await.map(drop)
        };
        let named =
            |refusal: Refusal| refusal.code.because(format!("`{}`: {}", excerpt(&name), refusal.message));
        outcome = outcome.and(stored.await.map_err(named));
    }
    outcome
}
