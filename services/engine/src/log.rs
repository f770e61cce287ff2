//! JetStream as a log: fenced appends, and single questions about a stream.

use std::time::Duration;

use async_nats::jetstream::ErrorCode;
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::{Info, Stream};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use bytes::Bytes;
use serde::Deserialize;
use serde_json::json;
use techlog_broker::Link;
use techlog_domain::{Span, Time};
use techlog_wire::commit;
use tokio::time::timeout;

use crate::now;

/// A cluster that is electing drops requests, so asking again beats waiting long.
pub const PATIENCE: Duration = Duration::from_secs(2);
const APPEND_TIMEOUT: Duration = Duration::from_secs(5);

pub trait Log {
    /// Stores a message if the last one has the sequence `expected`, and gives its own. After an
    /// error it may be stored all the same.
    fn append(&self, expected: u64, message: Vec<u8>) -> impl Future<Output = Result<u64, String>>;
}

impl Log for Link {
    async fn append(&self, expected: u64, message: Vec<u8>) -> Result<u64, String> {
        let publish = PublishMessage::build().payload(message.into()).expected_last_sequence(expected);
        let stored = async { self.private.send_publish(self.log_subject(), publish).await?.await };
        match timeout(APPEND_TIMEOUT, stored).await {
            Ok(Ok(ack)) => Ok(ack.sequence),
            Ok(Err(error)) => Err(described(&error)),
            Err(_) => Err("the broker did not answer".into()),
        }
    }
}

/// async-nats keeps the server's own words in the source of some errors.
pub fn described(error: &dyn std::error::Error) -> String {
    let text = error.to_string();
    match error.source().map(ToString::to_string).filter(|source| !text.contains(source)) {
        Some(source) => format!("{text}: {source}"),
        None => text,
    }
}

pub async fn patiently<T, E: std::error::Error>(
    call: impl IntoFuture<Output = Result<T, E>>,
) -> Result<T, String> {
    timeout(PATIENCE, call)
        .await
        .map_err(|_| "the broker did not answer".to_owned())?
        .map_err(|error| described(&error))
}

pub async fn info(stream: &Stream) -> Result<Info, String> {
    let name = &stream.cached_info().config.name;
    let info = patiently(stream.get_info())
        .await
        .map_err(|cause| format!("the stream {name} cannot be reached: {cause}"))?;
    // Without a leader, a replica answers with what it happens to have.
    match &info.cluster {
        Some(cluster) if cluster.leader.is_none() => Err(format!("the stream {name} has no leader")),
        _ => Ok(info),
    }
}

pub async fn last_sequence(stream: &Stream) -> Result<u64, String> {
    Ok(info(stream).await?.state.last_sequence)
}

/// None if the stream has no such message, or cannot read it.
pub async fn message(link: &Link, stream: &Stream, sequence: u64) -> Result<Option<Bytes>, String> {
    // async-nats would also read the headers, and fail on those that it does not like.
    #[derive(Deserialize)]
    struct Stored {
        #[serde(default)]
        data: String,
    }
    #[derive(Deserialize)]
    struct Found {
        message: Stored,
    }
    let subject = format!("STREAM.MSG.GET.{}", stream.cached_info().config.name);
    match patiently(link.private.request(subject, &json!({"seq": sequence}))).await? {
        Response::Ok(Found { message }) => {
            BASE64.decode(message.data).map(|bytes| Some(bytes.into())).map_err(|error| error.to_string())
        }
        Response::Err { error } if error.error_code() == ErrorCode::NO_MESSAGE_FOUND => Ok(None),
        Response::Err { error } => Err(error.to_string()),
    }
}

/// Whether the log has the commit `head` at that sequence. Every log has the empty one.
pub async fn holds(link: &Link, sequence: u64, head: &str) -> Result<bool, String> {
    Ok(sequence == 0
        || message(link, &link.log, sequence).await?.is_some_and(|stored| commit::hash(&stored) == head))
}

/// How far the broker's clock is ahead of the machine's. A stream's description bears its time, which async-nats leaves out.
pub async fn broker_ahead(link: &Link) -> Option<Span> {
    let (subject, asked) = (format!("STREAM.INFO.{}", link.log.cached_info().config.name), now());
    let info: serde_json::Value = patiently(link.private.request(subject, &None::<()>)).await.ok()?;
    let theirs: Time = info["ts"].as_str()?.parse().ok()?;
    // Any time between the question and the answer is right.
    Some(theirs - theirs.clamp(asked, now().max(asked)))
}

pub fn time_of_nanos(nanos: i128) -> Time {
    Time::saturating_from_micros((nanos / 1000) as i64)
}
