//! Reads a request's body, and does not wait for ever.

use std::time::Duration;

use axum::body::{Body, BodyDataStream};
use axum::http::HeaderMap;
use bytes::Bytes;
use futures::StreamExt;
use techlog_domain::{Code, Refusal, limits};
use techlog_wire::headers::Headers;
use tokio::time::timeout;

use crate::bodies::{Admission, Bodies};

const PAUSE_TIMEOUT: Duration = Duration::from_secs(15);
const WHOLE_TIMEOUT: Duration = Duration::from_secs(60);
/// A client that is still sending cannot read our refusal, so this much of a refused body is read and dropped.
const DRAINED_BYTES: usize = 64 << 20;

#[derive(Debug, thiserror::Error)]
pub enum UploadError {
    #[error("nothing of the body came for {} s", PAUSE_TIMEOUT.as_secs())]
    Stalled,
    #[error("the body took more than {} s to arrive", .0.as_secs())]
    TooSlow(Duration),
    #[error("the body was cut off")]
    CutOff,
    #[error("the body is over the limit of {most_bytes} bytes; split it, as `techlog send` does")]
    TooLarge { most_bytes: usize },
    #[error(transparent)]
    NotAdmitted(Refusal),
}

impl From<UploadError> for Refusal {
    fn from(error: UploadError) -> Refusal {
        let code = match &error {
            UploadError::Stalled | UploadError::TooSlow(_) | UploadError::CutOff => Code::InvalidJson,
            UploadError::TooLarge { .. } => Code::TooLarge,
            UploadError::NotAdmitted(refusal) => refusal.code,
        };
        code.because(error.to_string())
    }
}

pub async fn next_chunk(chunks: &mut BodyDataStream) -> Result<Option<Bytes>, UploadError> {
    let chunk = timeout(PAUSE_TIMEOUT, chunks.next()).await.map_err(|_| UploadError::Stalled)?;
    chunk.transpose().map_err(|_| UploadError::CutOff)
}

/// `allow` is told the length so far after each chunk, and may refuse the body.
pub async fn read(
    body: Body,
    most_bytes: usize,
    allow: impl FnMut(usize) -> Result<(), Refusal>,
) -> Result<Vec<u8>, UploadError> {
    read_within(body, most_bytes, WHOLE_TIMEOUT, allow).await
}

async fn read_within(
    body: Body,
    most_bytes: usize,
    patience: Duration,
    mut allow: impl FnMut(usize) -> Result<(), Refusal>,
) -> Result<Vec<u8>, UploadError> {
    let reading = async {
        let (mut chunks, mut kept, mut seen) = (body.into_data_stream(), Ok(Vec::new()), 0);
        while let Some(chunk) = next_chunk(&mut chunks).await?.filter(|_| seen <= DRAINED_BYTES) {
            seen += chunk.len();
            kept = if seen > most_bytes {
                Err(UploadError::TooLarge { most_bytes })
            } else {
                kept.and_then(|kept| allow(seen).map(|()| kept).map_err(UploadError::NotAdmitted))
            };
            kept.iter_mut().for_each(|kept| kept.extend_from_slice(&chunk));
        }
        kept
    };
    timeout(patience, reading).await.map_err(|_| UploadError::TooSlow(patience))?
}

/// Reads a body of commands, and gives it with its share of the memory that such bodies may take.
pub async fn read_admitted(body: Body, bodies: &Bodies) -> Result<(Vec<u8>, Option<Admission>), UploadError> {
    read_admitted_within(body, bodies, limits::BODY_BYTES, WHOLE_TIMEOUT).await
}

pub async fn read_admitted_within(
    body: Body,
    bodies: &Bodies,
    most_bytes: usize,
    patience: Duration,
) -> Result<(Vec<u8>, Option<Admission>), UploadError> {
    let mut admission = None;
    let admit = |total_bytes| {
        let held = admission.take().map_or_else(|| bodies.admit(total_bytes), Ok);
        held.and_then(|held| bodies.admit_more(held, total_bytes)).map(|held| admission = Some(held))
    };
    Ok((read_within(body, most_bytes, patience, admit).await?, admission))
}

pub fn body_headers(headers: &HeaderMap) -> Result<Headers, Refusal> {
    Headers::read(headers.iter().map(|(name, value)| (name.as_str().as_bytes(), value.as_bytes())))
}
