//! The export of records as a PLCS file.

use std::io::{BufWriter, Seek};
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Extension, Router};
use bytes::BytesMut;
use techlog_domain::{Code, Refusal};
use techlog_step::Scope;
use techlog_wire::command::typed;
use techlog_wire::routes::{STEP_TYPE, StepExportQuery};
use tokio::io::AsyncReadExt;

use super::access::text_type;
use super::api::parameters;
use super::{HttpState, Problem};
use crate::Caller;

const CHUNK_BYTES: usize = 64 << 10;

pub fn routes() -> Router<Arc<HttpState>> {
    Router::new().route("/v1/step", get(export))
}

fn scope(extent: StepExportQuery) -> Result<Scope, Refusal> {
    match extent {
        StepExportQuery { asset, from, to, message: None } => Ok(Scope::Records { asset, from, to }),
        StepExportQuery { asset: None, from: None, to: None, message: Some(id) } => Ok(Scope::Message(id)),
        _ => {
            Err(Code::InvalidValue.because("`message` goes with no `asset`, `from` or `to`; leave them out"))
        }
    }
}

/// The export is written to a temporary file and sent from there, so that a slow client does not keep a
/// snapshot of the views open.
async fn export(
    State(http): State<Arc<HttpState>>,
    Extension(caller): Extension<Caller>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Problem> {
    let scope = scope(typed(parameters(query)?.into())?)?;
    let (name, mut file) = (http.engine.link().site().to_owned(), http.engine.scratch_file()?);
    let _permit = http.exporting.acquire().await;
    http.engine.catch_up().await?;
    let written = http.engine.query(None, caller.clearance, move |reader| {
        techlog_step::export(reader, &name, &scope, &mut BufWriter::with_capacity(CHUNK_BYTES, &file))?;
        file.rewind().map_err(|error| Code::Unavailable.because(error.to_string()))?;
        Ok(file)
    });
    let chunks = futures::stream::try_unfold(tokio::fs::File::from_std(written.await?), |mut file| async {
        let mut chunk = BytesMut::with_capacity(CHUNK_BYTES);
        let read = file.read_buf(&mut chunk).await?;
        Ok::<_, std::io::Error>((read > 0).then(|| (chunk.freeze(), file)))
    });
    Ok(([(CONTENT_TYPE, text_type(&headers, STEP_TYPE))], Body::from_stream(chunks)))
}
