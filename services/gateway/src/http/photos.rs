//! Uploading and fetching the bytes of photos.
//!
//! Techlog never decodes an image. It serves one with the type that its bytes have, with `nosniff` and in a
//! sandbox, so a file that is both an image and a page cannot run.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use bytes::Bytes;
use techlog_domain::records::photo::{NewPhoto, Photo};
use techlog_domain::{Code, Receipt, Refusal, limits};
use techlog_engine::with_reservation;
use techlog_wire::command::typed;
use techlog_wire::routes::PhotoUpload;

use super::api::{Segments, parameters, segments};
use super::{HttpState, Problem, UploadError, upload};
use crate::Caller;

/// This is long, since a phone may have a poor signal.
const UPLOAD_TIMEOUT: Duration = Duration::from_secs(300);
/// A photo is sent in pieces of this size. The server copies each piece, so a whole photo would be in memory
/// twice.
const PIECE_BYTES: usize = 64 << 10;
/// Even if a browser took a photo for a page, it could run nothing, load nothing and have no origin.
const SANDBOX: &str = "default-src 'none'; sandbox; frame-ancestors 'none'";

pub fn routes() -> Router<Arc<HttpState>> {
    Router::new().route("/v1/photos", post(attach)).route("/v1/photos/{id}/file", get(file))
}

impl HttpState {
    /// Reads a photo within the room that all such uploads share.
    async fn read_photo(&self, body: Body) -> Result<Bytes, Refusal> {
        let most_bytes = limits::PHOTO_BYTES;
        match upload::read_admitted_within(body, &self.photos, most_bytes, UPLOAD_TIMEOUT).await {
            Ok((bytes, admission)) => Ok(with_reservation(bytes, admission)),
            Err(UploadError::TooLarge { .. }) => Err(Code::TooLarge.because(format!(
                "the upload is over the limit of {most_bytes} bytes; send a smaller photo"
            ))),
            Err(UploadError::NotAdmitted(refusal)) => Err(refusal),
            Err(error) => Err(Code::InvalidValue.because(format!("{error}; send the photo again"))),
        }
    }
}

async fn attach(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    RawQuery(query): RawQuery,
    body: Body,
) -> Result<Json<Receipt>, Problem> {
    // A client that is still sending cannot read a refusal, so the body comes first.
    let bytes = http.read_photo(body).await?;
    let PhotoUpload { item, name, by, security } = typed(parameters(query)?.into())?;
    let item = item.parse().map_err(|cause| Code::InvalidValue.because(format!("`item`: {cause}")))?;
    Ok(Json(http.engine.attach_photo(NewPhoto { item, name, by, security }, bytes, caller.origin()).await?))
}

async fn file(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    path: Segments,
) -> Result<impl IntoResponse, Problem> {
    let id = segments(path)?.remove("id").unwrap_or_default();
    let id = id.parse().map_err(|cause| Code::NotFound.because(cause))?;
    let (photo, bytes) = http.engine.read_photo(id, caller.clearance).await?;
    let headers = [
        (CONTENT_TYPE, photo.file.media_type.to_string()),
        (CONTENT_LENGTH, bytes.len().to_string()),
        (CONTENT_DISPOSITION, format!("inline; filename=\"{}\"", file_name(&photo))),
        (CONTENT_SECURITY_POLICY, SANDBOX.into()),
    ];
    let starts = (0..bytes.len()).step_by(PIECE_BYTES);
    let pieces = starts
        .map(move |start| Ok::<_, Infallible>(bytes.slice(start..bytes.len().min(start + PIECE_BYTES))));
    let pieces = Body::from_stream(futures::stream::iter(pieces));
    Ok((headers, [("cross-origin-resource-policy", "same-origin")], pieces))
}

/// Gives a name such as `PH-1.jpg`. The sender's own name is not used, since it could end in `.html`, and the
/// id is cleaned, since a restored log could have any.
fn file_name(photo: &Photo) -> String {
    let stem = photo.id.replace(|letter: char| !letter.is_ascii_alphanumeric(), "-");
    format!("{stem}.{}", photo.file.media_type.extension())
}
