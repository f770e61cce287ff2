//! The routes of auditors and operators.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use techlog_domain::{Code, Refusal};
use techlog_wire::answers::SiteStatus;
use techlog_wire::checkpoint::Checkpoint;
use techlog_wire::command::typed;
use techlog_wire::routes::{ARCHIVE_TYPE, Confirmation, Restoring};
use tokio::io::AsyncWriteExt;

use super::api::{json_body, parameters};
use super::{Problem, Shared, Site, upload};
use crate::Caller;

pub fn routes() -> Router<Arc<Site>> {
    Router::new()
        .route("/v1/audit/archive", get(archive))
        .route("/v1/audit/checkpoint", get(checkpoint))
        .route("/v1/audit/restore", post(restore))
        .route("/v1/audit/skip", post(skip))
        .route("/v1/confirm", post(confirm))
        .route("/v1/rebuild", post(rebuild))
}

impl Site {
    /// A chain cannot have holes, so the log goes whole or not at all.
    pub async fn require_whole_log(&self, caller: &Caller) -> Result<(), Refusal> {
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
    State(site): Shared,
    Extension(caller): Extension<Caller>,
) -> Result<impl IntoResponse, Problem> {
    // The end is fixed first, so that nothing classified can come in after the check.
    let archive = site.engine.export().await?;
    site.require_whole_log(&caller).await?;
    Ok(([(CONTENT_TYPE, ARCHIVE_TYPE)], Body::from_stream(archive)))
}

async fn checkpoint(State(site): Shared) -> Result<Json<Checkpoint>, Problem> {
    Ok(Json(site.engine.checkpoint().await?))
}

async fn restore(
    State(site): Shared,
    RawQuery(query): RawQuery,
    body: Body,
) -> Result<Json<SiteStatus>, Problem> {
    let Restoring { skip_ahead } = typed(parameters(query).into())?;
    let failed = |cause: &dyn std::error::Error| {
        Code::Unavailable.because(format!("the archive could not be received: {cause}"))
    };
    let (mut file, mut chunks) =
        (tokio::fs::File::from_std(site.engine.scratch_file()?), body.into_data_stream());
    while let Some(chunk) = upload::next_chunk(&mut chunks).await? {
        file.write_all(&chunk).await.map_err(|error| failed(&error))?;
    }
    file.flush().await.map_err(|error| failed(&error))?;
    site.engine.restore(file.into_std().await, skip_ahead.unwrap_or(0)).await?;
    site.tokens.review(&site.engine);
    Ok(Json(site.engine.status().await))
}

async fn skip(State(site): Shared) -> Result<Json<SiteStatus>, Problem> {
    site.engine.step_over().await?;
    Ok(Json(site.engine.status().await))
}

async fn confirm(
    State(site): Shared,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<SiteStatus>, Problem> {
    let Confirmation { check } = json_body(body).await?;
    site.engine.confirm(check, caller.origin()).await?;
    tracing::info!(?check, by = ?caller.name.as_deref(), "confirmed");
    Ok(Json(site.engine.status().await))
}

async fn rebuild(State(site): Shared) -> Result<Json<SiteStatus>, Problem> {
    site.engine.rebuild().await?;
    Ok(Json(site.engine.status().await))
}
