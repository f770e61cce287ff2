//! `POST /v1/commands`, and the answer that carries receipts.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use axum::routing::post;
use axum::{Extension, Json, Router};
use techlog_domain::{Code, Origin, Receipt, Receipts, Refusal};
use techlog_wire::access::AccessRole;
use techlog_wire::command::typed;
use techlog_wire::routes::HandlingQuery;

use super::api::parameters;
use super::problem::{respond, status_of};
use super::{HttpState, upload};
use crate::Caller;

pub fn routes() -> Router<Arc<HttpState>> {
    Router::new().route("/v1/commands", post(commands))
}

async fn commands(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Response {
    receipts_response(submit(&http, caller, query, headers, body).await)
}

pub fn receipts_response(outcome: Result<Receipts, Refusal>) -> Response {
    let receipts = match outcome {
        Ok(receipts) => receipts,
        Err(refusal) => return respond(status_of(refusal.code), Json([Receipt::from(refusal)])),
    };
    let mut codes = receipts.outcomes().map(|(_, refusal, _)| refusal.map(|refusal| refusal.code));
    let status = match codes.clone().flatten().max_by_key(|code| code.is_passing()) {
        None => StatusCode::OK,
        Some(code) if code.is_passing() || codes.all(|code| code == Some(Code::Forbidden)) => status_of(code),
        Some(_) => StatusCode::UNPROCESSABLE_ENTITY,
    };
    respond(status, ([(CONTENT_TYPE, "application/json")], receipts.to_json()))
}

async fn submit(
    http: &HttpState,
    caller: Caller,
    query: Option<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<Receipts, Refusal> {
    let (bytes, _admission) = upload::read_admitted(body, &http.bodies).await?;
    let handling = typed::<HandlingQuery>(parameters(query)?.into())?;
    let origin = Origin {
        quiet: handling.notify == Some(false),
        unjudged: handling.rules == Some(false),
        ..caller.origin()
    };
    if origin.quiet || origin.unjudged {
        caller.role.require(AccessRole::Planner, "turning off `notify` or `rules`")?;
    }
    let (headers, length, engine) = (upload::body_headers(&headers), bytes.len(), http.engine.clone());
    let parse = move || match headers {
        Ok(headers) => caller.role.permit(engine.read_body(&bytes, &headers)),
        Err(refusal) => Err(refusal).into(),
    };
    Ok(http.bodies.submit(length, parse, origin).await.receipts().await)
}
