//! `GET /v1/series`, as JSON or CSV.

use std::sync::Arc;

use axum::extract::{RawQuery, State};
use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use techlog_domain::query::{MetricSeries, SeriesFormat, SeriesPoint, SeriesQuery};
use techlog_domain::text::spreadsheet_safe;
use techlog_domain::{Code, Datum};
use techlog_wire::command::typed;

use super::api::parameters;
use super::{HttpState, Problem, header};
use crate::Caller;

pub fn routes() -> Router<Arc<HttpState>> {
    Router::new().route("/v1/series", get(series))
}

async fn series(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let query: SeriesQuery = typed(parameters(query)?.into())?;
    let accepts_csv = header(&headers, "accept").is_some_and(|accepted| accepted.starts_with("text/csv"));
    let is_csv = query.format.map_or(accepts_csv, |format| format == SeriesFormat::Csv);
    let answer = http.engine.query(query.as_of.clone(), caller.clearance, move |reader| {
        let series = reader.series(&query)?;
        let written = if is_csv {
            csv(&series).map_err(Into::into)
        } else {
            serde_json::to_vec(&series).map_err(Into::into)
        };
        written.map_err(|error: std::io::Error| Code::Unavailable.because(error.to_string()))
    });
    let media = if is_csv { "text/csv; charset=utf-8" } else { "application/json" };
    Ok(([(CONTENT_TYPE, media)], answer.await?).into_response())
}

/// An unknown value is an empty cell.
fn csv(series: &MetricSeries) -> Result<Vec<u8>, csv::Error> {
    let mut rows = csv::Writer::from_writer(Vec::new());
    rows.write_record(["at", "value", "unit"])?;
    for SeriesPoint { at, value, unit } in &series.items {
        let value = match value {
            Datum::Null => String::new(),
            Datum::Text(text) => spreadsheet_safe(text),
            other => other.to_string(),
        };
        rows.write_record([at.rfc3339(), value, spreadsheet_safe(unit.as_deref().unwrap_or_default())])?;
    }
    Ok(rows.into_inner().map_err(|error| error.into_error())?)
}
