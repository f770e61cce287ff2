//! The routes that list, create and revoke tokens.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::routing::{delete, get};
use axum::{Extension, Json, Router};
use techlog_domain::query::Page;
use techlog_wire::access::Token;

use super::api::{Segments, json_body, segments};
use super::{HttpState, Problem};
use crate::Caller;

pub fn routes() -> Router<Arc<HttpState>> {
    Router::new()
        .route("/v1/tokens", get(tokens).post(create_token))
        .route("/v1/tokens/{id}", delete(revoke_token))
}

async fn tokens(State(http): State<Arc<HttpState>>) -> Json<Page<Token>> {
    Json(Page { items: http.tokens.list(), next: None })
}

async fn create_token(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Token>, Problem> {
    let (wanted, settings) = (json_body(body).await?, http.engine.recorded_settings().await?);
    let token = http.tokens.create(wanted, &settings, &caller, http.engine.now()).await?;
    http.tokens.record_changes(&http.engine).await;
    tracing::info!(name = ?token.name.as_str(), role = %token.role, by = ?caller.name.as_deref(), "token created");
    Ok(Json(token))
}

async fn revoke_token(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    path: Segments,
) -> Result<Json<Token>, Problem> {
    let (name, engine) = (segments(path)?.remove("id").unwrap_or_default(), &http.engine);
    let token =
        http.tokens.revoke(&name, &caller, engine.now(), http.loopback && !engine.requires_tokens()).await?;
    http.tokens.record_changes(engine).await;
    tracing::info!(name = ?token.name.as_str(), by = ?caller.name.as_deref(), "token revoked");
    Ok(Json(token))
}
