//! Reads a request's body, and does not wait for ever.

use std::time::Duration;

use axum::body::{Body, BodyDataStream};
use bytes::Bytes;
use futures::StreamExt;
use techlog_domain::{Code, Refusal};
use tokio::time::timeout;

const PAUSE_TIMEOUT: Duration = Duration::from_secs(15);
const WHOLE_TIMEOUT: Duration = Duration::from_secs(60);
/// A client that is still sending cannot read our refusal, so this much of a refused body is read and dropped.
const DRAINED_BYTES: usize = 64 << 20;

pub async fn next_chunk(chunks: &mut BodyDataStream) -> Result<Option<Bytes>, Refusal> {
    let stalled =
        |_| Code::InvalidJson.because(format!("nothing of the body came for {} s", PAUSE_TIMEOUT.as_secs()));
    let chunk = timeout(PAUSE_TIMEOUT, chunks.next()).await.map_err(stalled)?;
    chunk.transpose().map_err(|_| Code::InvalidJson.because("the body was cut off"))
}

/// `allow` is told the length so far after each chunk, and may refuse the body.
pub async fn read(
    body: Body,
    most_bytes: usize,
    mut allow: impl FnMut(usize) -> Result<(), Refusal>,
) -> Result<Vec<u8>, Refusal> {
    let too_large = || {
        Code::TooLarge.because(format!(
            "the body is over the limit of {most_bytes} bytes; split it, as `techlog send` does"
        ))
    };
    let reading = async {
        let (mut chunks, mut kept, mut seen) = (body.into_data_stream(), Ok(Vec::new()), 0);
        while let Some(chunk) = next_chunk(&mut chunks).await?.filter(|_| seen <= DRAINED_BYTES) {
            seen += chunk.len();
            kept = if seen > most_bytes {
                Err(too_large())
            } else {
                kept.and_then(|kept| allow(seen).map(|()| kept))
            };
            kept.iter_mut().for_each(|kept| kept.extend_from_slice(&chunk));
        }
        kept
    };
    let slow = |_| Code::InvalidJson.because("the body took more than a minute to arrive");
    timeout(WHOLE_TIMEOUT, reading).await.map_err(slow)?
}
