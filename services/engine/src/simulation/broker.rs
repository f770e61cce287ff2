//! A broker that loses appends and acknowledgements, and lets abandoned appends land later.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures::channel::{mpsc, oneshot};
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt};
use parking_lot::Mutex;
use techlog_broker::RawMessage;
use techlog_domain::{Span, Time};
use techlog_wire::cloud_event::Outgoing;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::chance::{Sabotage, SeededChance};
use crate::EngineError;
use crate::broker::{
    Broker, BrokerNote, Call, Delivered, PATIENCE, Read, Relayed, StreamName, StreamReader, StreamState,
};

const LONGEST_TRIP: Duration = Duration::from_millis(20);
const LONGEST_DELAY: Duration = Duration::from_secs(4);
const APPENDS_PER_FAULT: usize = 30;

#[derive(Default)]
pub struct SimulatedStreams {
    pub log: Vec<Bytes>,
    pub inbox: Vec<(Time, Bytes)>,
    pub inbox_cleared: u64,
    /// By id, each event's kind and body.
    pub out: BTreeMap<String, (String, Bytes)>,
    notes: BTreeMap<String, BrokerNote>,
    writers: BTreeMap<String, mpsc::UnboundedSender<Relayed>>,
}

pub struct SimulatedBroker {
    pub streams: Mutex<SimulatedStreams>,
    grown: Notify,
    /// Readers of the log wait for as long as they are before this sequence.
    withheld_before: AtomicU64,
    chance: SeededChance,
}

impl SimulatedBroker {
    pub fn new(chance: &SeededChance) -> Arc<SimulatedBroker> {
        Arc::new(SimulatedBroker {
            streams: Mutex::default(),
            grown: Notify::new(),
            withheld_before: AtomicU64::new(0),
            chance: chance.clone(),
        })
    }

    pub fn publish(&self, body: Vec<u8>) {
        self.streams.lock().inbox.push((self.chance.now(), body.into()));
        self.grown.notify_waiters();
    }

    pub fn withhold_before(&self, sequence: u64) {
        self.withheld_before.store(sequence, Ordering::Relaxed);
    }

    fn store(&self, expected: u64, message: Vec<u8>) -> Result<u64, EngineError> {
        let log = &mut self.streams.lock().log;
        if expected != log.len() as u64 && self.chance.sabotage != Some(Sabotage::NoFence) {
            self.chance.note("stale append fenced out", 1);
            return Err(EngineError::Conflict("wrong last sequence".into()));
        }
        log.push(message.into());
        self.grown.notify_waiters();
        Ok(log.len() as u64)
    }

    pub fn connect(self: &Arc<Self>) -> SimulatedConnection {
        SimulatedConnection {
            server: self.clone(),
            opened_at: self.chance.now(),
            frozen_until: Arc::new(Mutex::new(Instant::now())),
        }
    }
}

/// One process's way to the server.
#[derive(Clone)]
pub struct SimulatedConnection {
    server: Arc<SimulatedBroker>,
    opened_at: Time,
    frozen_until: Arc<Mutex<Instant>>,
}

impl SimulatedConnection {
    /// Nothing comes or goes meanwhile, and nothing times out, as for a process that is stopped.
    pub fn freeze(&self, duration: Duration) {
        *self.frozen_until.lock() = Instant::now() + duration;
    }

    async fn travel(&self) {
        let arrival =
            (Instant::now() + self.server.chance.up_to(LONGEST_TRIP)).max(*self.frozen_until.lock());
        sleep_until(arrival).await;
    }

    fn ask<'a, T: Send>(
        &'a self,
        answer: impl FnOnce(&mut SimulatedStreams) -> Result<T, EngineError> + Send + 'a,
    ) -> Call<'a, T> {
        Box::pin(async {
            self.travel().await;
            let answer = answer(&mut self.server.streams.lock());
            self.travel().await;
            answer
        })
    }

    async fn append_with_faults(&self, expected: u64, message: Vec<u8>) -> Result<u64, EngineError> {
        let (server, chance) = (self.server.clone(), &self.server.chance);
        self.travel().await;
        if chance.strikes("append landed late", APPENDS_PER_FAULT) {
            let delay = chance.up_to(LONGEST_DELAY);
            tokio::spawn(sleep(delay).map(move |()| server.store(expected, message)));
        } else if !chance.strikes("append lost", APPENDS_PER_FAULT) {
            let stored = server.store(expected, message);
            if !chance.strikes("acknowledgement lost", APPENDS_PER_FAULT) {
                self.travel().await;
                return stored;
            }
        }
        sleep(chance.up_to(PATIENCE)).await;
        Err(EngineError::BrokerSilent)
    }
}

struct SimulatedReader {
    connection: SimulatedConnection,
    stream: StreamName,
    passed: u64,
}

impl SimulatedReader {
    fn take(&mut self) -> Option<Read> {
        let streams = self.connection.server.streams.lock();
        let (index, mut message) = (self.passed as usize, RawMessage::default());
        let (at, length);
        (at, message.payload, length) = match self.stream {
            StreamName::Log => (Time::MIN, streams.log.get(index)?.clone(), streams.log.len()),
            StreamName::Inbox if self.passed < streams.inbox_cleared => {
                self.passed = streams.inbox_cleared;
                return Some(Read::Gap(self.passed + 1));
            }
            StreamName::Inbox => {
                (streams.inbox.get(index)?.0, streams.inbox[index].1.clone(), streams.inbox.len())
            }
        };
        message.subject = "techlog.main.in.line".into();
        self.passed += 1;
        Some(Read::Message(
            Delivered { sequence: self.passed, at, pending: length as u64 - self.passed, message }.into(),
        ))
    }
}

impl StreamReader for SimulatedReader {
    fn read(&mut self, quiet: Duration) -> Call<'_, Read> {
        Box::pin(async move {
            let server = self.connection.server.clone();
            while self.stream == StreamName::Log
                && self.passed < server.withheld_before.load(Ordering::Relaxed)
            {
                sleep(quiet).await;
            }
            self.connection.travel().await;
            let grown = server.grown.notified();
            if let Some(read) = self.take() {
                return Ok(read);
            }
            let _ = timeout(quiet, grown).await;
            self.connection.travel().await;
            Ok(self.take().unwrap_or(Read::End))
        })
    }
}

impl Broker for SimulatedConnection {
    fn site(&self) -> &str {
        "main"
    }

    fn is_connected(&self) -> bool {
        true
    }

    fn clock_ahead(&self) -> Call<'_, Span> {
        self.ask(|_| Ok(Span::ZERO))
    }

    fn state(&self, stream: StreamName) -> Call<'_, StreamState> {
        let is_nameless = self.server.chance.sabotage == Some(Sabotage::NamelessInbox);
        let created_at = if is_nameless { self.opened_at } else { Time::MIN };
        self.ask(move |streams| {
            let (cleared, last) = if stream == StreamName::Log {
                (0, streams.log.len())
            } else {
                (streams.inbox_cleared, streams.inbox.len())
            };
            let (first_sequence, last_sequence) = (cleared + 1, last as u64);
            Ok(StreamState {
                created_at,
                first_sequence,
                last_sequence,
                messages: last_sequence - cleared,
                ..StreamState::default()
            })
        })
    }

    fn read_after(&self, stream: StreamName, passed: u64) -> Box<dyn StreamReader> {
        Box::new(SimulatedReader { connection: self.clone(), stream, passed })
    }

    fn append(&self, expected: u64, message: Vec<u8>) -> Call<'_, u64> {
        Box::pin(self.append_with_faults(expected, message))
    }

    fn log_message(&self, sequence: u64) -> Call<'_, Option<Bytes>> {
        self.ask(move |streams| Ok(streams.log.get(sequence as usize - 1).cloned()))
    }

    fn replace_log(&self) -> Call<'_, ()> {
        self.ask(|streams| {
            streams.log.clear();
            Ok(())
        })
    }

    fn clear_inbox(&self, through: u64) -> Call<'_, ()> {
        let through = if self.server.chance.sabotage == Some(Sabotage::NamelessInbox) { 0 } else { through };
        self.ask(move |streams| {
            streams.inbox_cleared = streams.inbox_cleared.max(through);
            Ok(())
        })
    }

    fn keep_rejected<'a>(&'a self, _sha256: &'a str, _bytes: Bytes) -> Call<'a, ()> {
        self.ask(|_| Ok(()))
    }

    fn photos(&self) -> Result<&techlog_broker::PhotoStore, EngineError> {
        Err(EngineError::Bug("the simulation sends no photos".into()))
    }

    fn note<'a>(&'a self, key: &'a str) -> Call<'a, BrokerNote> {
        self.ask(move |streams| Ok(streams.notes.get(key).cloned().unwrap_or_default()))
    }

    fn set_note<'a>(&'a self, key: &'a str, value: Bytes, revision: Option<u64>) -> Call<'a, u64> {
        self.ask(move |streams| {
            let note = streams.notes.entry(key.into()).or_default();
            if revision.is_some_and(|revision| revision != note.revision) {
                return Err(EngineError::Conflict("wrong last revision".into()));
            }
            *note = BrokerNote { revision: note.revision + 1, value };
            Ok(note.revision)
        })
    }

    fn publish(&self, event: Outgoing) -> Call<'_, Call<'static, ()>> {
        let is_lost = self.server.chance.strikes("notice lost", APPENDS_PER_FAULT);
        self.ask(move |streams| {
            if !is_lost {
                streams.out.insert(event.id, (event.kind, event.body.into()));
            }
            Ok(std::future::ready(if is_lost { Err(EngineError::BrokerSilent) } else { Ok(()) }).boxed())
        })
    }

    fn tell_devices(&self, _: String, _: Bytes) -> Call<'_, ()> {
        self.ask(|_| Ok(()))
    }

    fn listen_as_writer<'a>(&'a self, holder: &'a str) -> Call<'a, BoxStream<'static, Relayed>> {
        self.ask(move |streams| {
            let (sender, requests) = mpsc::unbounded();
            streams.writers.insert(holder.into(), sender);
            Ok(requests.boxed())
        })
    }

    fn ask_writer<'a>(&'a self, holder: &'a str, body: Vec<u8>, patience: Duration) -> Call<'a, Bytes> {
        let (reply, answered) = oneshot::channel();
        let relayed =
            Relayed { body: body.into(), answer: Box::new(|body| async { drop(reply.send(body)) }.boxed()) };
        let sent = self.ask(move |streams| {
            let sent = streams.writers.get(holder).and_then(|writer| writer.unbounded_send(relayed).ok());
            sent.ok_or(EngineError::NoWriter)
        });
        Box::pin(async move {
            sent.await?;
            self.server.chance.note("relayed", 1);
            let answer = timeout(patience, answered).await.ok().and_then(Result::ok);
            answer.map(Bytes::from).ok_or(EngineError::BrokerSilent)
        })
    }
}
