//! Reads the path, the query and the JSON body of a call to the API.

use std::collections::BTreeMap;

use axum::body::Body;
use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use serde_json::{Map, Value};
use techlog_domain::{Code, Refusal, limits};
use techlog_wire::command::typed;
use techlog_wire::json;

use super::upload;

pub type Segments = Result<Path<BTreeMap<String, String>>, PathRejection>;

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

pub async fn json_body<T: serde::de::DeserializeOwned>(body: Body) -> Result<T, Refusal> {
    typed(json::value(&upload::read(body, limits::BODY_BYTES, |_| Ok(())).await?)?)
}
