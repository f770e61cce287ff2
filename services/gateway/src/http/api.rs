//! Commands, queries, the rule file, tokens and health.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{MatchedPath, Path, RawQuery, State};
use axum::http::{HeaderMap, StatusCode, header::CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post};
use axum::{Extension, Json, Router};
use futures::StreamExt;
use serde_json::{Map, Value};
use techlog_domain::query::Page;
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::{Code, Origin, Receipt, Refusal, limits};
use techlog_engine::now;
use techlog_wire::access::{AccessRole, Token};
use techlog_wire::answers::RuleFile;
use techlog_wire::body::{self, Delivery};
use techlog_wire::command::typed;
use techlog_wire::routes::Handling;

use super::access::header;
use super::problem::{respond, status_of};
use super::{Problem, Shared, Site};
use crate::Caller;
use crate::question::Question;

const BODY_TIMEOUT: Duration = Duration::from_secs(60);
/// A client that is still sending cannot read our refusal, so this much of a large body is read and dropped.
const DRAINED_BYTES: usize = 8 * limits::BODY_BYTES;
/// A smaller body is parsed sooner than another thread could take it.
const INLINE_BYTES: usize = 16 << 10;

type Segments = Result<Path<BTreeMap<String, String>>, PathRejection>;

pub fn routes() -> Router<Arc<Site>> {
    let questions = [
        "/v1/status",
        "/v1/reliability",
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
        .route("/v1/commands", post(commands))
        .route("/v1/rule-file", get(rule_file).put(apply_rules))
        .route("/v1/tokens", get(tokens).post(create_token))
        .route("/v1/tokens/{id}", delete(revoke_token))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
        .route("/openapi.json", get(async || ([(CONTENT_TYPE, "application/json")], OPENAPI.as_str())))
}

/// A query string as the JSON object that NATS would carry. An empty parameter is one left out.
pub fn parameters(query: Option<String>) -> Map<String, Value> {
    let query = query.unwrap_or_default();
    let pairs = url::form_urlencoded::parse(query.as_bytes()).filter(|(_, value)| !value.is_empty());
    let typed = pairs.map(|(name, value)| {
        let literal = matches!(&*name, "limit" | "reverse" | "notify" | "rules")
            .then(|| serde_json::from_str(&value).ok());
        (name.into_owned(), literal.flatten().unwrap_or_else(|| value.into()))
    });
    typed.collect()
}

fn segments(segments: Segments) -> Result<BTreeMap<String, String>, Refusal> {
    segments.map(|path| path.0).map_err(|_| Code::InvalidValue.because("the path is not valid UTF-8"))
}

async fn ask(
    State(site): Shared,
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
        Question { kind, id, part: fixed(4), parameters: parameters(query) }
            .answer(&site.engine, &caller)
            .await?,
    ))
}

/// With `keep` false, the body is only drained.
async fn read_body(body: Body, keep: bool) -> Result<Vec<u8>, Refusal> {
    let (mut chunks, mut bytes, mut seen) = (body.into_data_stream(), Vec::new(), 0);
    let read = async {
        while let Some(chunk) = chunks.next().await.filter(|_| seen <= DRAINED_BYTES) {
            let chunk = chunk.map_err(|_| Code::InvalidJson.because("the body was cut off"))?;
            seen += chunk.len();
            if keep && seen <= limits::BODY_BYTES {
                bytes.extend_from_slice(&chunk);
            }
        }
        Ok::<(), Refusal>(())
    };
    tokio::time::timeout(BODY_TIMEOUT, read)
        .await
        .map_err(|_| Code::InvalidJson.because("the body took more than a minute to arrive"))??;
    match seen > limits::BODY_BYTES {
        true => Err(Code::TooLarge.because(format!(
            "the body is over the limit of {} bytes; split it, as `techlog send` does",
            limits::BODY_BYTES
        ))),
        false => Ok(bytes),
    }
}

async fn json_body<T: serde::de::DeserializeOwned>(body: Body) -> Result<T, Refusal> {
    let value = serde_json::from_slice(&read_body(body, true).await?);
    typed(value.map_err(|error| Code::InvalidJson.because(format!("this is not valid JSON ({error})")))?)
}

async fn commands(
    State(site): Shared,
    Extension(caller): Extension<Caller>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let receipts = match submit(&site, caller, query, headers, body).await {
        Ok(receipts) => receipts,
        Err(refusal) => return respond(status_of(refusal.code), Json([Receipt::from(refusal)])),
    };
    let mut codes = receipts.iter().map(|receipt| receipt.error.as_ref().map(|refusal| refusal.code));
    let status = match codes.clone().flatten().max_by_key(|code| code.is_passing()) {
        None => StatusCode::OK,
        Some(code) if code.is_passing() || codes.all(|code| code == Some(Code::Forbidden)) => status_of(code),
        Some(_) => StatusCode::UNPROCESSABLE_ENTITY,
    };
    respond(status, ([(CONTENT_TYPE, "application/json")], serde_json::to_vec(&receipts).unwrap_or_default()))
}

async fn submit(
    site: &Site,
    caller: Caller,
    query: Option<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<Vec<Receipt>, Refusal> {
    let size = header(&headers, "content-length")
        .and_then(|length| length.parse().ok())
        .unwrap_or(limits::BODY_BYTES);
    let admission = site.engine.admit(size.min(limits::BODY_BYTES));
    let bytes = read_body(body, admission.is_ok()).await?;
    let (_admission, handling) = (admission?, typed::<Handling>(parameters(query).into())?);
    let origin = Origin {
        quiet: handling.notify == Some(false),
        unjudged: handling.rules == Some(false),
        ..caller.origin()
    };
    if origin.quiet || origin.unjudged {
        caller.role.require(AccessRole::Planner, "turning off `notify` or `rules`")?;
    }
    let (delivery, small) =
        (Delivery::with_headers(now(), |name| header(&headers, name)), bytes.len() <= INLINE_BYTES);
    let turn = if small { None } else { site.parsing.acquire().await.ok() };
    let parse =
        move || body::read(&bytes, &delivery).into_iter().map(|parsed| caller.role.permit(parsed)).collect();
    let parsed = if small {
        parse()
    } else {
        tokio::task::spawn_blocking(parse)
            .await
            .map_err(|error| Code::Unavailable.because(error.to_string()))?
    };
    let pending = site.engine.submit(parsed, origin).await;
    drop(turn);
    Ok(pending.receipts().await)
}

async fn rule_file(
    State(site): Shared,
    Extension(caller): Extension<Caller>,
) -> Result<Json<RuleFile>, Problem> {
    let source = site.engine.query(None, caller.clearance, |reader| reader.rule_file()).await?;
    Ok(Json(RuleFile { source, name: None }))
}

async fn apply_rules(
    State(site): Shared,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Receipt>, Problem> {
    let RuleFile { source, name } = json_body(body).await?;
    // Nobody replaces rules that they may not read.
    site.engine.query(None, caller.clearance.clone(), |reader| reader.rule_file()).await?;
    let rules = ApplyRules {
        file_name: techlog_domain::text::printable(name.as_deref().unwrap_or("rules.toml")),
        source,
        by_flag: false,
    };
    let receipt = site.engine.apply_rules(rules, caller.origin()).await;
    receipt.error.clone().map_or(Ok(Json(receipt)), |refusal| Err(refusal.into()))
}

async fn tokens(State(site): Shared) -> Json<Page<Token>> {
    Json(Page { items: site.tokens.list(), next: None })
}

async fn create_token(
    State(site): Shared,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Token>, Problem> {
    let (wanted, settings) = (
        json_body(body).await?,
        site.engine.query(None, None, |reader| Ok(reader.settings().clone())).await?,
    );
    let token = site.tokens.create(wanted, &settings, caller.clearance.as_ref()).await?;
    tracing::info!(name = ?token.name.as_str(), role = %token.role, by = ?caller.name.as_deref(), "token created");
    Ok(Json(token))
}

async fn revoke_token(
    State(site): Shared,
    Extension(caller): Extension<Caller>,
    path: Segments,
) -> Result<Json<Token>, Problem> {
    let token = site.tokens.revoke(&segments(path)?.remove("id").unwrap_or_default()).await?;
    tracing::info!(name = ?token.name.as_str(), by = ?caller.name.as_deref(), "token revoked");
    Ok(Json(token))
}

async fn ready(State(site): Shared) -> Result<&'static str, Problem> {
    site.engine
        .status()
        .await
        .fault
        .map_or(Ok("ready\n"), |fault| Err(Code::Unavailable.because(fault).into()))
}

async fn metrics(State(site): Shared) -> impl IntoResponse {
    (
        [(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        site.engine.metrics().await,
    )
}
