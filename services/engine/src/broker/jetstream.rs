//! NATS JetStream as the engine's broker.

use std::time::Duration;

use async_nats::jetstream::context::{PublishError, PublishErrorKind};
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::{Info, Stream};
use async_nats::jetstream::{self, ErrorCode};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt};
use serde::Deserialize;
use serde_json::json;
use techlog_broker::{Link, PhotoStore};
use techlog_domain::{Span, Time, limits};
use techlog_wire::cloud_event::{CONTENT_TYPE, Outgoing};
use techlog_wire::subject;
use tokio::time::timeout;

use super::tail::Tail;
use super::{Broker, BrokerNote, Call, PATIENCE, Relayed, StreamName, StreamReader, StreamState};
use crate::{EngineError, now};

const APPEND_TIMEOUT: Duration = Duration::from_secs(5);
/// Room for an event's two headers, which count toward the broker's limit on a message.
const HEADER_BYTES: usize = 256;

/// async-nats keeps the server's own words in the source of some errors.
fn described(error: &dyn std::error::Error) -> String {
    let text = error.to_string();
    match error.source().map(ToString::to_string).filter(|source| !text.contains(source)) {
        Some(source) => format!("{text}: {source}"),
        None => text,
    }
}

fn unpublished(error: PublishError) -> EngineError {
    let cause = std::error::Error::source(&error).and_then(|cause| cause.downcast_ref::<jetstream::Error>());
    let too_large =
        cause.is_some_and(|cause| cause.error_code() == ErrorCode::STREAM_MESSAGE_EXCEEDS_MAXIMUM);
    match error.kind() {
        PublishErrorKind::WrongLastSequence => EngineError::Conflict(described(&error)),
        _ if too_large => EngineError::TooLarge(described(&error)),
        _ => EngineError::Broker(described(&error)),
    }
}

pub async fn patiently<T, E: std::error::Error>(
    call: impl IntoFuture<Output = Result<T, E>>,
) -> Result<T, EngineError> {
    let answer = timeout(PATIENCE, call).await.map_err(|_| EngineError::BrokerSilent)?;
    answer.map_err(|error| EngineError::Broker(described(&error)))
}

pub async fn info(stream: &Stream) -> Result<Info, EngineError> {
    let name = &stream.cached_info().config.name;
    let unreached = |cause| EngineError::Broker(format!("the stream {name} cannot be reached: {cause}"));
    let info = patiently(stream.get_info()).await.map_err(unreached)?;
    // Without a leader, a replica answers with what it happens to have.
    match &info.cluster {
        Some(cluster) if cluster.leader.is_none() => {
            Err(EngineError::Broker(format!("the stream {name} has no leader")))
        }
        _ => Ok(info),
    }
}

impl From<&Info> for StreamState {
    fn from(Info { config, created, state, .. }: &Info) -> Self {
        StreamState {
            name: config.name.clone(),
            created_at: time_of_nanos(created.unix_timestamp_nanos()),
            first_sequence: state.first_sequence,
            last_sequence: state.last_sequence,
            last_at: time_of_nanos(state.last_timestamp.unix_timestamp_nanos()),
            messages: state.messages,
            bytes: state.bytes,
            max_bytes: u64::try_from(config.max_bytes).ok().filter(|cap| *cap > 0),
        }
    }
}

pub(super) fn time_of_nanos(nanos: i128) -> Time {
    Time::saturating_from_micros((nanos / 1000) as i64)
}

/// None if the stream has no such message, or cannot read it.
pub(super) async fn message(
    link: &Link,
    stream: &Stream,
    sequence: u64,
) -> Result<Option<Bytes>, EngineError> {
    // async-nats would also read the headers, and fail on those that it does not like.
    #[derive(Deserialize)]
    struct EncodedMessage {
        #[serde(default)]
        data: String,
    }
    #[derive(Deserialize)]
    struct MessageResponse {
        message: EncodedMessage,
    }
    let subject = format!("STREAM.MSG.GET.{}", stream.cached_info().config.name);
    match patiently(link.jetstream.request(subject, &json!({"seq": sequence}))).await? {
        Response::Ok(MessageResponse { message }) => match BASE64.decode(message.data) {
            Ok(bytes) => Ok(Some(bytes.into())),
            Err(error) => Err(EngineError::Broker(error.to_string())),
        },
        Response::Err { error } if error.error_code() == ErrorCode::NO_MESSAGE_FOUND => Ok(None),
        Response::Err { error } => Err(EngineError::Broker(error.to_string())),
    }
}

fn stream(link: &Link, name: StreamName) -> &Stream {
    if name == StreamName::Log { &link.log } else { &link.inbox }
}

impl Broker for Link {
    fn site(&self) -> &str {
        Link::site(self)
    }

    fn is_connected(&self) -> bool {
        self.connected()
    }

    /// A stream's description bears the broker's time, which async-nats leaves out.
    fn clock_ahead(&self) -> Call<'_, Span> {
        #[derive(Deserialize)]
        struct Stamped {
            ts: Time,
        }
        Box::pin(async {
            let (subject, asked) = (format!("STREAM.INFO.{}", self.log.cached_info().config.name), now());
            let Stamped { ts: theirs } = patiently(self.jetstream.request(subject, &None::<()>)).await?;
            // The clocks agree if the broker's time lies between our question and its answer.
            Ok(theirs - theirs.clamp(asked, now().max(asked)))
        })
    }

    fn state(&self, name: StreamName) -> Call<'_, StreamState> {
        Box::pin(async move { Ok(StreamState::from(&info(stream(self, name)).await?)) })
    }

    fn read_after(&self, name: StreamName, sequence: u64) -> Box<dyn StreamReader> {
        Box::new(Tail::after(self, stream(self, name), sequence))
    }

    fn append(&self, expected: u64, message: Vec<u8>) -> Call<'_, u64> {
        let publish = PublishMessage::build().payload(message.into()).expected_last_sequence(expected);
        Box::pin(async {
            let stored = async { self.jetstream.send_publish(self.log_subject(), publish).await?.await };
            let answer = timeout(APPEND_TIMEOUT, stored).await.map_err(|_| EngineError::BrokerSilent)?;
            answer.map(|acknowledgement| acknowledgement.sequence).map_err(unpublished)
        })
    }

    fn log_message(&self, sequence: u64) -> Call<'_, Option<Bytes>> {
        Box::pin(message(self, &self.log, sequence))
    }

    fn replace_log(&self) -> Call<'_, ()> {
        Box::pin(async {
            Link::replace_log(self).await.map_err(|error| EngineError::Broker(error.to_string()))
        })
    }

    fn clear_inbox(&self, through: u64) -> Call<'_, ()> {
        Box::pin(async move { patiently(self.inbox.purge().sequence(through + 1)).await.map(drop) })
    }

    fn keep_rejected<'a>(&'a self, sha256: &'a str, mut bytes: Bytes) -> Call<'a, ()> {
        bytes.truncate(limits::BODY_BYTES.min(self.reader.max_payload()));
        Box::pin(async {
            match async { self.jetstream.publish(self.rejected_subject(sha256), bytes).await?.await }.await {
                // The broker refuses to store the bytes. The rejection itself is in the log, and the inbox
                // must go on.
                Err(error) if error.kind() == PublishErrorKind::Other => {
                    tracing::warn!("the bytes of a refused message are not kept: {}", described(&error));
                    Ok(())
                }
                stored => stored.map(drop).map_err(unpublished),
            }
        })
    }

    fn photos(&self) -> Result<&PhotoStore, EngineError> {
        Ok(&self.photos)
    }

    fn note<'a>(&'a self, key: &'a str) -> Call<'a, BrokerNote> {
        Box::pin(async move {
            let entry = patiently(self.kv.entry(key)).await?;
            Ok(entry
                .map(|entry| BrokerNote { revision: entry.revision, value: entry.value })
                .unwrap_or_default())
        })
    }

    fn set_note<'a>(&'a self, key: &'a str, value: Bytes, revision: Option<u64>) -> Call<'a, u64> {
        match revision {
            Some(revision) => Box::pin(patiently(self.kv.update(key, value, revision))),
            None => Box::pin(patiently(self.kv.put(key, value))),
        }
    }

    fn publish(&self, event: Outgoing) -> Call<'_, Call<'static, ()>> {
        Box::pin(async move {
            // The server would hang up on a message beyond its own limit.
            let (bytes, most) = (event.body.len() + HEADER_BYTES, self.reader.max_payload());
            if bytes > most {
                return Err(EngineError::TooLarge(format!(
                    "it has {bytes} bytes, and the broker carries {most}"
                )));
            }
            let message = PublishMessage::build()
                .message_id(&event.id)
                .header("Content-Type", CONTENT_TYPE)
                .payload(event.body.into());
            let sent = patiently(self.jetstream.send_publish(self.out_subject(&event.kind), message)).await?;
            let acknowledged = async {
                let answer = timeout(PATIENCE, sent).await.map_err(|_| EngineError::BrokerSilent)?;
                answer.map(drop).map_err(unpublished)
            };
            Ok(acknowledged.boxed())
        })
    }

    fn tell_devices(&self, subject: String, payload: Bytes) -> Call<'_, ()> {
        Box::pin(async move {
            self.client.publish(subject.as_bytes(), None, payload).await;
            Ok(())
        })
    }

    fn listen_as_writer<'a>(&'a self, holder: &'a str) -> Call<'a, BoxStream<'static, Relayed>> {
        Box::pin(async move {
            let requests =
                patiently(self.jetstream.client().subscribe(subject::writer(self.site(), holder))).await?;
            // The broker handles our messages in order, so its answer to this shows that it has the
            // subscription.
            info(&self.log).await?;
            let link = self.clone();
            let relayed = requests.filter_map(move |request| {
                let (reply, client) =
                    (request.reply.filter(|reply| link.is_safe_reply(reply)), link.jetstream.client());
                std::future::ready(reply.map(|reply| Relayed {
                    body: request.payload,
                    answer: Box::new(|body| {
                        async move { drop(client.publish(reply, body.into()).await) }.boxed()
                    }),
                }))
            });
            Ok(relayed.boxed())
        })
    }

    fn ask_writer<'a>(&'a self, holder: &'a str, body: Vec<u8>, patience: Duration) -> Call<'a, Bytes> {
        Box::pin(async move {
            let client = self.jetstream.client();
            if body.len() > client.server_info().max_payload {
                let advice =
                    "this is too large to pass on to the writer; send it to the process that is the writer";
                return Err(EngineError::TooLarge(advice.into()));
            }
            let request = async_nats::Request::new().payload(body.into()).timeout(Some(patience));
            match client.send_request(subject::writer(self.site(), holder), request).await {
                Ok(reply) => Ok(reply.payload),
                Err(error) if error.kind() == async_nats::RequestErrorKind::NoResponders => {
                    Err(EngineError::NoWriter)
                }
                Err(error) => Err(EngineError::Broker(error.to_string())),
            }
        })
    }
}
