//! Commands, queries, the rule file and tokens.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{MatchedPath, Path, RawQuery, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use axum::routing::{delete, get, post};
use axum::{Extension, Json, Router};
use serde_json::{Map, Value};
use techlog_domain::query::Page;
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::{Code, Origin, Receipt, Receipts, Refusal, limits};
use techlog_wire::access::{AccessRole, Token};
use techlog_wire::answers::{RuleFile, RulePreview};
use techlog_wire::command::typed;
use techlog_wire::json;
use techlog_wire::routes::Handling;

use super::problem::{respond, status_of};
use super::{HttpState, Problem, Shared, upload};
use crate::Caller;
use crate::question::Question;

pub type Segments = Result<Path<BTreeMap<String, String>>, PathRejection>;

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
        .route("/v1/commands", post(commands))
        .route("/v1/rule-file", get(rule_file).put(apply_rules))
        .route("/v1/rule-file/preview", post(preview_rules))
        .route("/v1/tokens", get(tokens).post(create_token))
        .route("/v1/tokens/{id}", delete(revoke_token))
        .route("/openapi.json", get(async || ([(CONTENT_TYPE, "application/json")], OPENAPI.as_str())))
}

/// A query string as the JSON object that NATS would carry.
pub fn parameters(query: Option<String>) -> Result<Map<String, Value>, Refusal> {
    let typed = |(name, value): (String, String)| {
        let is_literal = matches!(
            &*name,
            "limit" | "points" | "reverse" | "notify" | "rules" | "serving" | "skip_ahead" | "photos"
        );
        let literal = is_literal.then(|| serde_json::from_str(&value).ok());
        (name, literal.flatten().unwrap_or_else(|| value.into()))
    };
    Ok(techlog_wire::parameters::read(query.unwrap_or_default().as_bytes())?.into_iter().map(typed).collect())
}

pub fn segments(segments: Segments) -> Result<BTreeMap<String, String>, Refusal> {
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
        Question { kind, id, part: fixed(4), parameters: parameters(query)? }
            .answer(&site.engine, &caller)
            .await?,
    ))
}

pub async fn json_body<T: serde::de::DeserializeOwned>(body: Body) -> Result<T, Refusal> {
    typed(json::value(&upload::read(body, limits::BODY_BYTES, |_| Ok(())).await?)?)
}

async fn commands(
    State(site): Shared,
    Extension(caller): Extension<Caller>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Response {
    receipts_response(submit(&site, caller, query, headers, body).await)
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
    site: &HttpState,
    caller: Caller,
    query: Option<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<Receipts, Refusal> {
    let (bytes, _admission) = upload::read_admitted(body, &site.bodies).await?;
    let handling = typed::<Handling>(parameters(query)?.into())?;
    let origin = Origin {
        quiet: handling.notify == Some(false),
        unjudged: handling.rules == Some(false),
        ..caller.origin()
    };
    if origin.quiet || origin.unjudged {
        caller.role.require(AccessRole::Planner, "turning off `notify` or `rules`")?;
    }
    let (headers, length, engine) = (upload::body_headers(&headers), bytes.len(), site.engine.clone());
    let parse = move || match headers {
        Ok(headers) => caller.role.permit(engine.read_body(&bytes, &headers)),
        Err(refusal) => Err(refusal).into(),
    };
    Ok(site.bodies.submit(length, parse, origin).await.receipts().await)
}

async fn rule_file(
    State(site): Shared,
    Extension(caller): Extension<Caller>,
) -> Result<Json<RuleFile>, Problem> {
    let source = site.engine.query(None, caller.clearance, |reader| reader.rule_file()).await?;
    Ok(Json(RuleFile { source, name: None }))
}

async fn file_in(body: Body) -> Result<ApplyRules, Refusal> {
    let RuleFile { source, name } = json_body(body).await?;
    let file_name = techlog_domain::text::printable(name.as_deref().unwrap_or("rules.toml"));
    Ok(ApplyRules { file_name, source, by_flag: false })
}

async fn preview_rules(
    State(site): Shared,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<RulePreview>, Problem> {
    Ok(Json(site.engine.preview_rules(file_in(body).await?, &caller.origin()).await?))
}

async fn apply_rules(
    State(site): Shared,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Receipt>, Problem> {
    Ok(Json(site.engine.apply_rules(file_in(body).await?, caller.origin()).await?))
}

async fn tokens(State(site): Shared) -> Json<Page<Token>> {
    Json(Page { items: site.tokens.list(), next: None })
}

async fn create_token(
    State(site): Shared,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Token>, Problem> {
    let (wanted, settings) = (json_body(body).await?, site.engine.recorded_settings().await?);
    let token = site.tokens.create(wanted, &settings, &caller, site.engine.now()).await?;
    site.tokens.record_changes(&site.engine).await;
    tracing::info!(name = ?token.name.as_str(), role = %token.role, by = ?caller.name.as_deref(), "token created");
    Ok(Json(token))
}

async fn revoke_token(
    State(site): Shared,
    Extension(caller): Extension<Caller>,
    path: Segments,
) -> Result<Json<Token>, Problem> {
    let (name, engine) = (segments(path)?.remove("id").unwrap_or_default(), &site.engine);
    let token =
        site.tokens.revoke(&name, &caller, engine.now(), site.loopback && !engine.requires_tokens()).await?;
    site.tokens.record_changes(engine).await;
    tracing::info!(name = ?token.name.as_str(), by = ?caller.name.as_deref(), "token revoked");
    Ok(Json(token))
}
