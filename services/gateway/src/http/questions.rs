//! The routes that only read: each [`Question`], and the OpenAPI document.

use std::sync::{Arc, LazyLock};

use axum::extract::{MatchedPath, RawQuery, State};
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use axum::{Extension, Json, Router};
use serde_json::Value;
use techlog_domain::Code;

use super::api::{Segments, parameters, segments};
use super::{HttpState, Problem};
use crate::Caller;
use crate::question::Question;

pub fn routes() -> Router<Arc<HttpState>> {
    let questions = [
        "/v1/status",
        "/v1/inputs",
        "/v1/destinations",
        "/v1/reliability",
        "/v1/fleet-report",
        "/v1/blind-spots",
        "/v1/due",
        "/v1/metrics",
        "/v1/photos",
        "/v1/events",
        "/v1/events/{id}",
        "/v1/{kind}",
        "/v1/{kind}/{id}",
        "/v1/{kind}/{id}/history",
        "/v1/observations/{id}/tree",
        "/v1/requests/{id}/why",
        "/v1/rules/{id}/why-not",
    ];
    static OPENAPI: LazyLock<String> = LazyLock::new(|| techlog_wire::contract::openapi().to_string());
    questions
        .into_iter()
        .fold(Router::new(), |router, path| router.route(path, get(ask)))
        .route("/openapi.json", get(async || ([(CONTENT_TYPE, "application/json")], OPENAPI.as_str())))
}

async fn ask(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    route: MatchedPath,
    path: Segments,
    RawQuery(query): RawQuery,
) -> Result<Json<Value>, Problem> {
    let (mut named, fixed) =
        (segments(path)?, |index| route.as_str().split('/').nth(index).map(String::from));
    let id =
        named.remove("id").map(|id| id.parse()).transpose().map_err(|cause| Code::NotFound.because(cause))?;
    let kind = named.remove("kind").or(fixed(2)).unwrap_or_default();
    Ok(Json(
        Question { kind, id, part: fixed(4), parameters: parameters(query)? }
            .answer(&http.engine, &caller)
            .await?,
    ))
}
