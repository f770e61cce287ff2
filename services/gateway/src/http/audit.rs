//! The routes of auditors and operators.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use bytes::Bytes;
use futures::Stream;
use techlog_domain::{Code, Refusal};
use techlog_engine::{ArchiveContents, EngineError};
use techlog_wire::answers::SiteStatus;
use techlog_wire::checkpoint::Checkpoint;
use techlog_wire::command::typed;
use techlog_wire::routes::{BINARY_TYPE, Confirmation, Exporting, Restoring};
use tokio::io::AsyncWriteExt;

use super::api::{json_body, parameters};
use super::{HttpState, Problem, upload};
use crate::Caller;

pub fn routes() -> Router<Arc<HttpState>> {
    Router::new()
        .route("/v1/audit/archive", get(archive))
        .route("/v1/audit/checkpoint", get(checkpoint))
        .route("/v1/audit/restore", post(restore))
        .route("/v1/audit/skip", post(skip))
        .route("/v1/confirm", post(confirm))
        .route("/v1/rebuild", post(rebuild))
}

impl HttpState {
    /// A hash chain cannot be verified with events left out, so the caller must be cleared for all of it.
    pub async fn archive_for(
        &self,
        caller: &Caller,
        contents: ArchiveContents,
    ) -> Result<impl Stream<Item = Result<Bytes, EngineError>> + use<>, Refusal> {
        // The end is fixed first, so that nothing classified can come in after the check.
        let archive = self.engine.export(contents).await?;
        self.require_whole_log(caller).await?;
        Ok(archive)
    }

    async fn require_whole_log(&self, caller: &Caller) -> Result<(), Refusal> {
        if caller.clearance.is_none() {
            return Ok(());
        }
        self.engine.catch_up().await?;
        match self.engine.query(None, caller.clearance.clone(), |reader| Ok(reader.sees_everything())).await?
        {
            true => Ok(()),
            false => Err(Code::Forbidden
                .because("the log has classified records, so reading it whole needs the highest clearance")),
        }
    }
}

async fn archive(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    RawQuery(query): RawQuery,
) -> Result<impl IntoResponse, Problem> {
    let Exporting { photos } = typed(parameters(query)?.into())?;
    let contents =
        if photos == Some(false) { ArchiveContents::LogAlone } else { ArchiveContents::WithPhotos };
    let archive = Body::from_stream(http.archive_for(&caller, contents).await?);
    Ok(([(CONTENT_TYPE, BINARY_TYPE)], archive))
}

async fn checkpoint(State(http): State<Arc<HttpState>>) -> Result<Json<Checkpoint>, Problem> {
    Ok(Json(http.engine.checkpoint().await?))
}

async fn restore(
    State(http): State<Arc<HttpState>>,
    RawQuery(query): RawQuery,
    body: Body,
) -> Result<Json<SiteStatus>, Problem> {
    let Restoring { skip_ahead } = typed(parameters(query)?.into())?;
    let failed = |cause: &dyn std::error::Error| {
        Code::Unavailable.because(format!("the archive could not be received: {cause}"))
    };
    let (mut file, mut chunks) =
        (tokio::fs::File::from_std(http.engine.scratch_file()?), body.into_data_stream());
    while let Some(chunk) = upload::next_chunk(&mut chunks).await? {
        file.write_all(&chunk).await.map_err(|error| failed(&error))?;
    }
    file.flush().await.map_err(|error| failed(&error))?;
    http.engine.restore(file.into_std().await, skip_ahead.unwrap_or(0)).await?;
    http.tokens.review(&http.engine);
    Ok(Json(http.engine.status().await))
}

async fn skip(State(http): State<Arc<HttpState>>) -> Result<Json<SiteStatus>, Problem> {
    http.engine.step_over().await?;
    Ok(Json(http.engine.status().await))
}

async fn confirm(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<SiteStatus>, Problem> {
    let Confirmation { check } = json_body(body).await?;
    http.engine.confirm(check, caller.origin()).await?;
    tracing::info!(?check, by = ?caller.name.as_deref(), "confirmed");
    Ok(Json(http.engine.status().await))
}

async fn rebuild(State(http): State<Arc<HttpState>>) -> Result<Json<SiteStatus>, Problem> {
    http.engine.rebuild().await?;
    Ok(Json(http.engine.status().await))
}
