//! The routes that tell how the site is.

use std::sync::Arc;

use axum::extract::{RawQuery, State};
use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Extension, Json, Router};
use techlog_domain::Code;
use techlog_wire::answers::{Checkup, Finding, Verdict};
use techlog_wire::command::typed;
use techlog_wire::routes::Readiness;

use super::access::text_type;
use super::api::parameters;
use super::{HttpState, Problem};
use crate::Caller;

pub fn routes() -> Router<Arc<HttpState>> {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
        .route("/v1/doctor", get(doctor))
}

async fn ready(State(http): State<Arc<HttpState>>, RawQuery(query): RawQuery) -> Result<String, Problem> {
    let Readiness { serving } = typed(parameters(query)?.into())?;
    let mut troubles = http.engine.status().await.troubles;
    troubles.retain(|trouble| serving != Some(true) || trouble.check == "service");
    let (faults, warnings): (Vec<_>, Vec<_>) =
        troubles.iter().partition(|trouble| trouble.verdict == Verdict::Fault);
    if !faults.is_empty() {
        let reasons: Vec<String> = faults.into_iter().map(Finding::to_string).collect();
        return Err(Code::Unavailable.because(reasons.join(". Also, ")).into());
    }
    // This route needs no token, so warnings about access, and those that quote devices, are left out.
    let told = warnings
        .iter()
        .filter(|warning| !["access", "inputs", "topics"].contains(&&*warning.check))
        .map(|warning| format!("warning: {warning}\n"));
    Ok(std::iter::once("ready\n".to_owned()).chain(told).collect())
}

async fn metrics(State(http): State<Arc<HttpState>>, headers: HeaderMap) -> impl IntoResponse {
    let media = text_type(&headers, "application/openmetrics-text; version=1.0.0; charset=utf-8");
    ([(CONTENT_TYPE, media)], http.engine.metrics().await)
}

async fn doctor(State(http): State<Arc<HttpState>>, Extension(caller): Extension<Caller>) -> Json<Checkup> {
    Json(http.engine.checkup(http.tokens.finding(&http.engine), caller.clearance).await)
}
