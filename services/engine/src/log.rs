//! JetStream as a log: fenced appends, and reading by sequence with no gap stepped over.

use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{Info, Stream};
use async_nats::jetstream::{self};
use bytes::Bytes;
use futures::StreamExt;
use techlog_broker::Link;
use techlog_domain::Time;
use tokio::time::timeout;

/// A cluster that is electing drops requests, so asking again beats waiting long.
pub const PATIENCE: Duration = Duration::from_secs(2);
const APPEND_TIMEOUT: Duration = Duration::from_secs(5);
const PULLED_MESSAGES: usize = 1_024;
/// More than the largest message.
const PULLED_BYTES: usize = 24 << 20;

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

pub async fn message(stream: &Stream, sequence: u64) -> Result<Bytes, String> {
    Ok(patiently(stream.get_raw_message(sequence)).await?.payload)
}

pub struct Delivered {
    pub sequence: u64,
    pub at: Time,
    /// How many more are waiting.
    pub pending: u64,
    pub message: async_nats::Message,
}

pub enum Read {
    Message(Box<Delivered>),
    /// Nothing came, and the stream confirms that there is nothing more.
    End,
    /// The stream no longer has the messages before this sequence. Reading goes on from it.
    Gap(u64),
}

/// Reads a stream in order from our own position. Nothing is acknowledged, so nothing is redelivered.
pub struct Tail {
    stream: Stream,
    next: u64,
    messages: Option<pull::Stream>,
}

impl Tail {
    pub fn after(stream: &Stream, sequence: u64) -> Tail {
        Tail { stream: stream.clone(), next: sequence + 1, messages: None }
    }

    async fn subscribe(&self) -> Result<pull::Stream, String> {
        let config = pull::Config {
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: self.next },
            ack_policy: AckPolicy::None,
            inactive_threshold: Duration::from_secs(30),
            memory_storage: true,
            num_replicas: 1,
            ..pull::Config::default()
        };
        let consumer = patiently(self.stream.create_consumer(config)).await?;
        let pulls =
            consumer.stream().max_messages_per_batch(PULLED_MESSAGES).max_bytes_per_batch(PULLED_BYTES);
        patiently(pulls.expires(Duration::from_secs(20)).messages()).await
    }

    /// An outage looks like silence to a consumer, so after `quiet` the stream itself is asked.
    pub async fn read(&mut self, quiet: Duration) -> Result<Read, String> {
        let mut waited = Duration::ZERO;
        loop {
            let messages = match &mut self.messages {
                Some(messages) => messages,
                None => {
                    waited = Duration::ZERO;
                    let messages = self.subscribe().await?;
                    self.messages.insert(messages)
                }
            };
            match timeout(quiet, messages.next()).await {
                Ok(Some(Ok(message))) => {
                    if let Some(read) = self.accept(message) {
                        return Ok(read);
                    }
                }
                Ok(failure) => {
                    self.messages = None;
                    return Err(failure
                        .and_then(Result::err)
                        .map_or("the broker closed the consumer".into(), |error| described(&error)));
                }
                Err(_) => {
                    let state = info(&self.stream).await.inspect_err(|_| self.messages = None)?.state;
                    waited += quiet;
                    match state.last_sequence + 1 {
                        end if end == self.next => return Ok(Read::End),
                        end if end < self.next => return Err("the stream is shorter than it was".into()),
                        end if state.messages == 0 => return Ok(self.skip_to(end)),
                        _ if waited >= PATIENCE / 2 => self.messages = None,
                        _ => {}
                    }
                }
            }
        }
    }

    fn skip_to(&mut self, sequence: u64) -> Read {
        (self.next, self.messages) = (sequence, None);
        Read::Gap(sequence)
    }

    fn accept(&mut self, message: jetstream::Message) -> Option<Read> {
        let info = message.info().ok()?;
        let (sequence, pending, first_delivery) =
            (info.stream_sequence, info.pending, info.consumer_sequence == 1);
        let at = Time::saturating_from_micros((info.published.unix_timestamp_nanos() / 1000) as i64);
        match sequence.cmp(&self.next) {
            std::cmp::Ordering::Less => None,
            std::cmp::Ordering::Equal => {
                self.next += 1;
                Some(Read::Message(Delivered { sequence, at, pending, message: message.message }.into()))
            }
            std::cmp::Ordering::Greater if first_delivery => Some(self.skip_to(sequence)),
            // Lost on the way, as in a reconnection. A new consumer shows whether the stream has it.
            std::cmp::Ordering::Greater => {
                self.messages = None;
                None
            }
        }
    }
}
