//! A small NATS client for all that producers wrote.
//!
//! The server passes on any subject and any header, and async-nats drops its whole connection at one
//! that it cannot read. So one odd message would cut off every sender, and in the inbox would do so
//! for ever. This client takes them as bytes. async-nats does the rest, and reads only the broker's answers.

mod connection;
mod dial;
mod frame;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use bytes::Bytes;
pub(crate) use dial::{DialError, Dialler};
pub use frame::RawMessage;
pub(crate) use frame::ServerError;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};

use crate::ConfirmError;

/// What may wait to be written before `publish` waits too.
const UNSENT_BYTES: usize = 32 << 20;
/// What may wait for one subscriber: two of the largest message that a server can be set to carry.
const UNREAD_BYTES: usize = 128 << 20;
/// What a waiting message costs beyond its own bytes.
const MESSAGE_OVERHEAD_BYTES: usize = 256;

enum ClientOperation {
    Line(Vec<u8>),
    Publish {
        line: Vec<u8>,
        payload: Bytes,
        _room: OwnedSemaphorePermit,
    },
    /// The sender, if there is one, is told when the server answers.
    Ping(Option<oneshot::Sender<()>>),
    Close,
}

struct SubscriberQueue {
    /// Sent again after each reconnection.
    line: Vec<u8>,
    messages: mpsc::UnboundedSender<(RawMessage, OwnedSemaphorePermit)>,
    room: Arc<Semaphore>,
}

#[derive(Default)]
struct ClientState {
    connected: AtomicBool,
    info: Mutex<dial::ServerInfo>,
    subscribers: Mutex<HashMap<u64, SubscriberQueue>>,
    last_sid: AtomicU64,
    /// Messages that came when their subscriber had no room.
    dropped: AtomicU64,
    /// Why the server last refused a subscription.
    denial: Mutex<Option<String>>,
}

/// It reconnects for ever, and subscribes again when it does.
#[derive(Clone)]
pub struct RawClient {
    state: Arc<ClientState>,
    outgoing: mpsc::UnboundedSender<ClientOperation>,
    room: Arc<Semaphore>,
}

impl RawClient {
    pub(crate) async fn connect(dialler: Dialler) -> Result<RawClient, DialError> {
        let (first, state) = (dialler.dial_any(&[]).await?, Arc::new(ClientState::default()));
        let (outgoing, queue) = mpsc::unbounded_channel();
        state.note_connected(&first.info);
        tokio::spawn(connection::keep_up(dialler, first, state.clone(), outgoing.downgrade(), queue));
        Ok(RawClient { state, outgoing, room: Arc::new(Semaphore::new(UNSENT_BYTES)) })
    }

    pub fn connected(&self) -> bool {
        self.state.connected.load(Ordering::Relaxed)
    }

    pub fn max_payload(&self) -> usize {
        self.state.info.lock().max_payload
    }

    /// Whether the server takes clients that have no login.
    pub fn admits_anyone(&self) -> bool {
        !self.state.info.lock().auth_required
    }

    /// How many messages have been dropped since this was last asked, because their subscriber was far behind.
    pub fn take_dropped(&self) -> u64 {
        self.state.dropped.swap(0, Ordering::Relaxed)
    }

    /// The members of a `queue` group share its messages. [`RawClient::confirm`] proves a subscription.
    pub fn subscribe(&self, subject: &str, queue: Option<&str>) -> RawSubscription {
        let sid = self.state.last_sid.fetch_add(1, Ordering::Relaxed) + 1;
        let line = format!("SUB {subject} {} {sid}\r\n", queue.unwrap_or_default()).into_bytes();
        let (sender, messages) = mpsc::unbounded_channel();
        let room = Arc::new(Semaphore::new(UNREAD_BYTES));
        self.state
            .subscribers
            .lock()
            .insert(sid, SubscriberQueue { line: line.clone(), messages: sender, room });
        let _ = self.outgoing.send(ClientOperation::Line(line));
        RawSubscription { client: self.clone(), sid, messages }
    }

    /// At most once. A payload that is larger than the server takes is not sent.
    pub async fn publish(&self, subject: &[u8], reply: Option<&str>, payload: Bytes) {
        if payload.len() > self.max_payload() {
            return tracing::warn!("an answer of {} bytes is more than the broker carries", payload.len());
        }
        let rest = format!(" {} {}\r\n", reply.unwrap_or_default(), payload.len());
        self.send([b"PUB ", subject, rest.as_bytes()].concat(), payload).await;
    }

    /// Publishes a message that came from this server again, with its headers.
    pub(crate) async fn pass_on(&self, subject: &[u8], reply: Option<&str>, message: &RawMessage) {
        let RawMessage { header_block, payload, .. } = message;
        if header_block.is_empty() {
            return self.publish(subject, reply, payload.clone()).await;
        }
        let (headers, total) = (header_block.len(), header_block.len() + payload.len());
        let rest = format!(" {} {headers} {total}\r\n", reply.unwrap_or_default());
        self.send([b"HPUB ", subject, rest.as_bytes(), header_block].concat(), payload.clone()).await;
    }

    async fn send(&self, line: Vec<u8>, payload: Bytes) {
        let bytes = (payload.len() + MESSAGE_OVERHEAD_BYTES).min(UNSENT_BYTES);
        if let Ok(room) = self.room.clone().acquire_many_owned(bytes as u32).await {
            let _ = self.outgoing.send(ClientOperation::Publish { line, payload, _room: room });
        }
    }

    /// Waits until the server has dealt with all that was sent. Fails if it refused a subscription.
    pub async fn confirm(&self) -> Result<(), ConfirmError> {
        loop {
            let (answered, answer) = oneshot::channel();
            self.outgoing.send(ClientOperation::Ping(Some(answered))).map_err(|_| ConfirmError::Closed)?;
            // Without an answer the connection was lost, and the next one is asked.
            if answer.await.is_ok() {
                return self.state.denial.lock().clone().map(ConfirmError::Denied).map_or(Ok(()), Err);
            }
        }
    }

    /// Sends what is waiting, and hangs up.
    pub(crate) async fn close(&self) {
        let _ = self.outgoing.send(ClientOperation::Close);
        self.outgoing.closed().await;
    }
}

impl ClientState {
    fn note_connected(&self, info: &dial::ServerInfo) {
        *self.info.lock() = info.clone();
        *self.denial.lock() = None;
        self.connected.store(true, Ordering::Relaxed);
    }

    fn deliver(&self, sid: u64, message: RawMessage) {
        let subscribers = self.subscribers.lock();
        let Some(SubscriberQueue { messages, room, .. }) = subscribers.get(&sid) else { return };
        match room.clone().try_acquire_many_owned((message.size_bytes() + MESSAGE_OVERHEAD_BYTES) as u32) {
            Ok(room) => drop(messages.send((message, room))),
            Err(_) => _ = self.dropped.fetch_add(1, Ordering::Relaxed),
        }
    }
}

/// It ends when dropped.
pub struct RawSubscription {
    client: RawClient,
    sid: u64,
    messages: mpsc::UnboundedReceiver<(RawMessage, OwnedSemaphorePermit)>,
}

impl RawSubscription {
    /// Nothing is lost if this is given up before it ends.
    pub async fn next(&mut self) -> RawMessage {
        match self.messages.recv().await {
            Some((message, _room)) => message,
            // The sending end is taken away only when this subscription is dropped.
            None => std::future::pending().await,
        }
    }
}

impl Drop for RawSubscription {
    fn drop(&mut self) {
        self.client.state.subscribers.lock().remove(&self.sid);
        let _ = self.client.outgoing.send(ClientOperation::Line(format!("UNSUB {}\r\n", self.sid).into()));
    }
}
