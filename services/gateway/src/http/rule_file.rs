//! The routes that show, preview and apply the rule file.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::{Receipt, Refusal};
use techlog_wire::answers::{RuleFile, RulePreview};

use super::api::json_body;
use super::{HttpState, Problem};
use crate::Caller;

pub fn routes() -> Router<Arc<HttpState>> {
    Router::new()
        .route("/v1/rule-file", get(rule_file).put(apply_rules))
        .route("/v1/rule-file/preview", post(preview_rules))
}

async fn rule_file(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
) -> Result<Json<RuleFile>, Problem> {
    let source = http.engine.query(None, caller.clearance, |reader| reader.rule_file()).await?;
    Ok(Json(RuleFile { source, name: None }))
}

async fn file_in(body: Body) -> Result<ApplyRules, Refusal> {
    let RuleFile { source, name } = json_body(body).await?;
    let file_name = techlog_domain::text::printable(name.as_deref().unwrap_or("rules.toml"));
    Ok(ApplyRules { file_name, source, by_flag: false })
}

async fn preview_rules(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<RulePreview>, Problem> {
    Ok(Json(http.engine.preview_rules(file_in(body).await?, &caller.origin()).await?))
}

async fn apply_rules(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Receipt>, Problem> {
    Ok(Json(http.engine.apply_rules(file_in(body).await?, caller.origin()).await?))
}
