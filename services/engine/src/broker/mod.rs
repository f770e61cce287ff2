//! All that the engine asks of a broker. NATS JetStream answers it, or a simulation does.

pub mod jetstream;
mod tail;

use std::time::Duration;

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use techlog_broker::{PhotoStore, RawMessage};
use techlog_domain::{Span, Time};
use techlog_wire::cloud_event::Outgoing;
use techlog_wire::commit;

use crate::EngineError;

/// A cluster that is electing drops requests, so asking again beats waiting long.
pub const PATIENCE: Duration = Duration::from_secs(2);

pub type Call<'a, T> = BoxFuture<'a, Result<T, EngineError>>;

#[derive(Clone, Copy, PartialEq)]
pub enum StreamName {
    Log,
    Inbox,
}

#[derive(Clone, Default)]
pub struct StreamState {
    pub name: String,
    /// The time of creation tells the stream from an earlier one of the same name.
    pub created_at: Time,
    pub first_sequence: u64,
    pub last_sequence: u64,
    /// When the last message came, by the broker's clock.
    pub last_at: Time,
    pub messages: u64,
    pub bytes: u64,
    pub max_bytes: Option<u64>,
}

pub struct Delivered {
    pub sequence: u64,
    /// By the broker's clock.
    pub at: Time,
    /// How many more are waiting.
    pub pending: u64,
    pub message: RawMessage,
}

pub enum Read {
    Message(Box<Delivered>),
    /// Nothing came, and the stream confirms that there is nothing more.
    End,
    /// The stream no longer has the messages before this sequence. Reading goes on from it.
    Gap(u64),
}

pub trait StreamReader: Send {
    /// An outage looks like silence, so after `quiet` the stream itself is asked.
    fn read(&mut self, quiet: Duration) -> Call<'_, Read>;
}

/// A small value that all of a site's processes share.
#[derive(Clone, Default)]
pub struct BrokerNote {
    /// 0 if it has never been set.
    pub revision: u64,
    pub value: Bytes,
}

/// Work that a follower has passed on, and the way back to it.
pub struct Relayed {
    pub body: Bytes,
    pub answer: Box<dyn FnOnce(Vec<u8>) -> BoxFuture<'static, ()> + Send>,
}

pub trait Broker: Send + Sync {
    fn site(&self) -> &str;

    fn is_connected(&self) -> bool;

    /// How far the broker's clock is ahead of this machine's.
    fn clock_ahead(&self) -> Call<'_, Span>;

    fn state(&self, stream: StreamName) -> Call<'_, StreamState>;

    fn read_after(&self, stream: StreamName, sequence: u64) -> Box<dyn StreamReader>;

    /// Stores a message in the log if the last one has the sequence `expected`, and gives its own. After
    /// an error it may be stored all the same.
    fn append(&self, expected: u64, message: Vec<u8>) -> Call<'_, u64>;

    /// None if the log has no such message, or cannot read it.
    fn log_message(&self, sequence: u64) -> Call<'_, Option<Bytes>>;

    fn replace_log(&self) -> Call<'_, ()>;

    fn clear_inbox(&self, through: u64) -> Call<'_, ()>;

    /// Keeps the bytes of a refused message, as far as the broker will have them.
    fn keep_rejected<'a>(&'a self, sha256: &'a str, bytes: Bytes) -> Call<'a, ()>;

    /// This fails in the simulation, which has no store of photos.
    fn photos(&self) -> Result<&PhotoStore, EngineError>;

    fn note<'a>(&'a self, key: &'a str) -> Call<'a, BrokerNote>;

    /// With `revision`, only if the note still has that one. Gives its new revision.
    fn set_note<'a>(&'a self, key: &'a str, value: Bytes, revision: Option<u64>) -> Call<'a, u64>;

    /// Sends an event to the `out` stream, and gives a future for the stream's acknowledgement.
    fn publish(&self, event: Outgoing) -> Call<'_, Call<'static, ()>>;

    /// Publishes in the producers' account, with no acknowledgement and no second try.
    fn tell_devices(&self, subject: String, payload: Bytes) -> Call<'_, ()>;

    /// Returns once the broker has the subscription.
    fn listen_as_writer<'a>(&'a self, holder: &'a str) -> Call<'a, BoxStream<'static, Relayed>>;

    fn ask_writer<'a>(&'a self, holder: &'a str, body: Vec<u8>, patience: Duration) -> Call<'a, Bytes>;
}

impl dyn Broker {
    pub async fn last_sequence(&self) -> Result<u64, EngineError> {
        Ok(self.state(StreamName::Log).await?.last_sequence)
    }

    /// Whether the log has the commit `head` at that sequence. Sequence 0 is the empty history, which every
    /// log has.
    pub async fn holds(&self, sequence: u64, head: &str) -> Result<bool, EngineError> {
        Ok(sequence == 0
            || self.log_message(sequence).await?.is_some_and(|stored| commit::hash(&stored) == head))
    }

    /// None if the note is empty, or is not such a value.
    pub async fn noted<T: std::str::FromStr>(&self, key: &str) -> Result<Option<T>, EngineError> {
        let BrokerNote { value, .. } = self.note(key).await?;
        Ok(str::from_utf8(&value).ok().filter(|text| !text.is_empty()).and_then(|text| text.parse().ok()))
    }

    pub async fn keep_note(&self, key: &str, value: impl ToString) -> Result<(), EngineError> {
        self.set_note(key, value.to_string().into(), None).await.map(drop)
    }
}
