//! Reads a stream in order from our own position, and steps over no gap in silence.
//!
//! Nothing is acknowledged, so nothing is redelivered. The messages come over the link's raw client,
//! so no subject or header can stop the reading.

use std::cmp::Ordering;
use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use async_nats::jetstream::stream::Stream;
use serde_json::json;
use techlog_broker::{Link, RawMessage, RawSubscription};
use techlog_domain::Time;
use tokio::time::timeout;

use super::jetstream::{self, patiently};
use super::{Call, Delivered, PATIENCE, Read, StreamReader};
use crate::EngineError;

const PULLED_MESSAGES: usize = 1_024;
/// A larger message is asked for alone.
const PULLED_BYTES: usize = 16 << 20;
const PULL_EXPIRY: Duration = Duration::from_secs(10);
/// The patience with a consumer doubles each time that it delivers nothing, up to this.
const LONGEST_PATIENCE: Duration = Duration::from_secs(16);

pub struct Tail {
    link: Link,
    stream: Stream,
    next: u64,
    consumer: Option<Consumer>,
}

struct Consumer {
    pull_subject: String,
    inbox: String,
    messages: RawSubscription,
    /// Counts the pulls. Each has its own reply subject, so that the end of an old one is not taken for this one's.
    pull: u64,
    /// How many messages this pull has brought, and may still bring.
    brought: usize,
    awaited: usize,
    /// The next message did not fit a whole pull.
    oversized: bool,
}

impl StreamReader for Tail {
    fn read(&mut self, quiet: Duration) -> Call<'_, Read> {
        Box::pin(self.read_next(quiet))
    }
}

impl Tail {
    pub fn after(link: &Link, stream: &Stream, sequence: u64) -> Tail {
        Tail { link: link.clone(), stream: stream.clone(), next: sequence + 1, consumer: None }
    }

    async fn read_next(&mut self, quiet: Duration) -> Result<Read, EngineError> {
        let (mut waited, mut patience) = (Duration::ZERO, PATIENCE / 2);
        loop {
            if let Some(read) = self.receive(quiet).await? {
                return Ok(read);
            }
            let state = jetstream::info(&self.stream).await.inspect_err(|_| self.consumer = None)?.state;
            waited += quiet;
            match state.last_sequence + 1 {
                end if end == self.next => return Ok(Read::End),
                end if end < self.next => {
                    return Err(EngineError::Broker("the stream is shorter than it was".into()));
                }
                end if state.messages == 0 => return Ok(self.skip_to(end)),
                _ if waited < patience => {}
                _ if patience >= LONGEST_PATIENCE => {
                    self.consumer = None;
                    return Err(EngineError::Broker(format!(
                        "the broker does not deliver message {}",
                        self.next
                    )));
                }
                end => {
                    let oversized = self.consumer.take().is_some_and(|consumer| consumer.oversized);
                    let first = if oversized { self.next } else { self.first_present(end).await? };
                    if first > self.next {
                        return Ok(self.skip_to(first));
                    }
                    (waited, patience) = (Duration::ZERO, patience * 2);
                }
            }
        }
    }

    /// A stream whose end was lost still counts those sequences, and a consumer waits for them for ever.
    async fn first_present(&self, end: u64) -> Result<u64, EngineError> {
        for sequence in self.next..end {
            if jetstream::message(&self.link, &self.stream, sequence).await?.is_some() {
                return Ok(sequence);
            }
        }
        Ok(end)
    }

    /// None after `quiet` with no message, or if the consumer is gone.
    async fn receive(&mut self, quiet: Duration) -> Result<Option<Read>, EngineError> {
        loop {
            let consumer = match &mut self.consumer {
                Some(consumer) => consumer,
                None => self.consumer.insert(Consumer::create(&self.link, &self.stream, self.next).await?),
            };
            if consumer.awaited == 0 {
                consumer.ask(&self.link).await;
            }
            let Ok(message) = timeout(quiet, consumer.messages.next()).await else { return Ok(None) };
            match DeliveryMetadata::of(&message) {
                Some(delivery) => {
                    (consumer.brought, consumer.oversized) = (consumer.brought + 1, false);
                    consumer.awaited = consumer.awaited.saturating_sub(1);
                    if let Some(read) = self.accept(delivery, message) {
                        return Ok(Some(read));
                    }
                }
                None if consumer.take_status(&message) => {}
                None => {
                    self.consumer = None;
                    return Ok(None);
                }
            }
        }
    }

    fn skip_to(&mut self, sequence: u64) -> Read {
        (self.next, self.consumer) = (sequence, None);
        Read::Gap(sequence)
    }

    fn accept(
        &mut self,
        DeliveryMetadata { sequence, number, at, pending }: DeliveryMetadata,
        message: RawMessage,
    ) -> Option<Read> {
        match sequence.cmp(&self.next) {
            Ordering::Less => None,
            Ordering::Equal => {
                self.next += 1;
                Some(Read::Message(Delivered { sequence, at, pending, message }.into()))
            }
            Ordering::Greater if number == 1 => Some(self.skip_to(sequence)),
            // A message was lost on the way, as in a reconnection. A new consumer shows whether the stream
            // still has it.
            Ordering::Greater => {
                self.consumer = None;
                None
            }
        }
    }
}

impl Consumer {
    async fn create(link: &Link, stream: &Stream, start_sequence: u64) -> Result<Consumer, EngineError> {
        let config = pull::Config {
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence },
            ack_policy: AckPolicy::None,
            inactive_threshold: 3 * PULL_EXPIRY,
            memory_storage: true,
            num_replicas: 1,
            ..pull::Config::default()
        };
        let created = patiently(stream.create_consumer(config)).await?;
        let (info, inbox) = (created.cached_info(), link.new_inbox());
        Ok(Consumer {
            pull_subject: format!("$JS.API.CONSUMER.MSG.NEXT.{}.{}", info.stream_name, info.name),
            messages: link.reader.subscribe(&format!("{inbox}.*"), None),
            inbox,
            pull: 0,
            brought: 0,
            awaited: 0,
            oversized: false,
        })
    }

    fn reply_subject(&self) -> String {
        format!("{}.{}", self.inbox, self.pull)
    }

    async fn ask(&mut self, link: &Link) {
        let (batch, max_bytes) = if self.oversized { (1, 0) } else { (PULLED_MESSAGES, PULLED_BYTES) };
        (self.pull, self.brought, self.awaited) = (self.pull + 1, 0, batch);
        let request =
            json!({"batch": batch, "max_bytes": max_bytes, "expires": PULL_EXPIRY.as_nanos() as u64});
        let reply = self.reply_subject();
        link.reader.publish(self.pull_subject.as_bytes(), Some(&reply), request.to_string().into()).await;
    }

    /// Handles the status message that ends a pull. Returns false if the consumer is gone, as after an
    /// election.
    fn take_status(&mut self, message: &RawMessage) -> bool {
        match message.status().filter(|_| message.subject == self.reply_subject()) {
            None => {}
            Some((409, "Message Size Exceeds MaxBytes")) => {
                (self.awaited, self.oversized) = (0, self.brought == 0)
            }
            Some((408, _) | (409, "Batch Completed")) => self.awaited = 0,
            Some(_) => return false,
        }
        true
    }
}

struct DeliveryMetadata {
    sequence: u64,
    /// The delivery's number among those of its consumer, counted from 1.
    number: u64,
    at: Time,
    pending: u64,
}

impl DeliveryMetadata {
    /// The reply subject is `$JS.ACK.stream.consumer.tries.sequence.number.time.pending`. Its longer
    /// form has a domain and an account before the stream.
    fn of(message: &RawMessage) -> Option<DeliveryMetadata> {
        let reply = str::from_utf8(message.reply.as_ref()?).ok()?.strip_prefix("$JS.ACK.")?;
        let before_sequence = if reply.split('.').count() == 7 { 3 } else { 5 };
        let mut numbers = reply.split('.').skip(before_sequence).map(|token| token.parse::<u64>().ok());
        let (sequence, number) = (numbers.next()??, numbers.next()??);
        let at = jetstream::time_of_nanos(numbers.next()??.into());
        Some(DeliveryMetadata { sequence, number, at, pending: numbers.next()?? })
    }
}
