//! The routes for devices: `/v1/inputs/NAME`, and InfluxDB's for line protocol.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use techlog_domain::text::excerpt;
use techlog_domain::{Code, Receipts, Refusal};
use techlog_engine::{Incoming, LINE_PROTOCOL, Posted};
use techlog_input::is_gzip;
use techlog_wire::answers::InfluxFailure;
use techlog_wire::command::typed;
use techlog_wire::routes::{InfluxWrite, InputQuery};

use super::api::{Segments, parameters, segments};
use super::commands::receipts_response;
use super::problem::{respond, status_of};
use super::{HttpState, header, upload};
use crate::Caller;

pub fn routes() -> Router<Arc<HttpState>> {
    // InfluxDB's clients read the version to choose what they may send.
    let pong =
        async || (StatusCode::NO_CONTENT, [("x-influxdb-version", "1.8"), ("x-influxdb-build", "Techlog")]);
    Router::new()
        .route("/v1/inputs/{id}", post(message))
        .route("/write", post(lines))
        .route("/api/v2/write", post(lines))
        .route("/ping", get(pong))
}

async fn message(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    path: Segments,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let addressed = || {
        let input = segments(path)?.remove("id").unwrap_or_default();
        let InputQuery { asset, topic, precision } = typed(parameters(query)?.into())?;
        let message = Incoming { asset: asset.map(|it| it.to_string()), topic, ..with_precision(precision)? };
        Ok((format!("/v1/inputs/{input}"), input, message))
    };
    receipts_response(submit(&http, caller, addressed(), (headers, body)).await)
}

/// Answers as InfluxDB does. Its clients send a batch again after 429 and 503, and give it up after 400.
async fn lines(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let addressed = || {
        let InfluxWrite { db, bucket, precision } = typed(parameters(uri.query().map(String::from))?.into())?;
        let named = bucket.or(db).filter(|name| http.engine.takes_line_protocol(name));
        Ok((uri.path().to_owned(), named.unwrap_or(LINE_PROTOCOL.into()), with_precision(precision)?))
    };
    let refusal = match submit(&http, caller, addressed(), (headers, body)).await {
        Ok(receipts) => first_refusal(&receipts),
        Err(refusal) => Some(refusal),
    };
    refusal.map_or(StatusCode::NO_CONTENT.into_response(), |Refusal { code, message }| {
        // A client halves a batch that gets 413 and sends it again, which is no use for a line that is too long.
        let is_whole = code.is_passing() || !message.starts_with(PARTIAL);
        let status = if is_whole { status_of(code) } else { StatusCode::BAD_REQUEST };
        respond(status, Json(InfluxFailure { code, error: message.clone(), message }))
    })
}

/// When an error starts with these words, Telegraf knows that the other lines were stored.
const PARTIAL: &str = "partial write";

fn first_refusal(receipts: &Receipts) -> Option<Refusal> {
    let first = receipts.passing_refusal().unwrap_or(receipts.refusals().next()?.0);
    if first.code.is_passing() || first.code == Code::TooLarge && receipts.len() == 1 {
        return Some(first.clone());
    }
    let dropped: usize = receipts.refusals().map(|(_, count)| count).sum();
    Some(first.code.because(format!("{PARTIAL}: {first}; dropped={dropped}")))
}

fn with_precision(written: Option<String>) -> Result<Incoming, Refusal> {
    let precision = written.map(|it| it.parse()).transpose();
    Ok(Incoming {
        precision: precision.map_err(|cause| Code::InvalidValue.because(cause))?,
        ..Incoming::default()
    })
}

/// `addressed` is the route, the input's name, and what the address says of the message.
async fn submit(
    http: &HttpState,
    caller: Caller,
    addressed: Result<(String, String, Incoming), Refusal>,
    (headers, body): (HeaderMap, Body),
) -> Result<Receipts, Refusal> {
    let (payload, _admission) = upload::read_admitted(body, &http.bodies).await?;
    let (route, input, message) = addressed?;
    check_encoding(&headers, &payload)?;
    // What a packed body will take is not known until it is unpacked.
    let turn = http.bodies.turn(if is_gzip(&payload) { usize::MAX } else { payload.len() }).await;
    let message = Incoming { payload: payload.into(), headers: upload::body_headers(&headers)?, ..message };
    let pending = http
        .engine
        .post(Posted { input, route, message, role: caller.role, origin: caller.origin() })
        .await?;
    drop(turn);
    pending.receipts().await
}

fn check_encoding(headers: &HeaderMap, payload: &[u8]) -> Result<(), Refusal> {
    let cause = match header(headers, "content-encoding").map(|it| it.trim().to_lowercase()).as_deref() {
        None | Some("" | "identity") => return Ok(()),
        Some("gzip" | "x-gzip") if is_gzip(payload) => return Ok(()),
        Some("gzip" | "x-gzip") => "the body is not gzip, though its `Content-Encoding` says so".into(),
        Some(other) => format!("the `Content-Encoding` `{}` is not read; send gzip, or none", excerpt(other)),
    };
    Err(Code::InvalidValue.because(cause))
}
