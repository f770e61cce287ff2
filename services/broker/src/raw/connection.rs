//! The task that owns a [`RawClient`](super::RawClient)'s socket.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use bytes::BytesMut;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufWriter};
use tokio::sync::{mpsc, oneshot};
use tokio::time::sleep;

use super::dial::{Dialled, Dialler, ServerInfo};
use super::frame::{self, ServerError, ServerFrame};
use super::{ClientOperation, ClientState};
use crate::keep_alive::{PING_INTERVAL, reconnect_delay};

const UNANSWERED_PINGS: u32 = 3;
const BUFFER_BYTES: usize = 64 << 10;

/// Ends when the client is closed or dropped.
pub async fn keep_up(
    dialler: Dialler,
    mut dialled: Dialled,
    state: Arc<ClientState>,
    outgoing: mpsc::WeakUnboundedSender<ClientOperation>,
    mut queue: mpsc::UnboundedReceiver<ClientOperation>,
) {
    loop {
        let connection = RawConnection {
            state: &state,
            outgoing: &outgoing,
            pings: Mutex::default(),
            quiet_pings: 0.into(),
        };
        let (reader, writer) = tokio::io::split(dialled.socket);
        let ending = tokio::select! {
            ending = connection.read(reader, dialled.input) => ending,
            ending = connection.write(writer, &mut queue) => ending,
            ending = connection.ping() => ending,
        };
        drop(connection);
        state.connected.store(false, Ordering::Relaxed);
        let Err(cause) = ending else { return };
        tracing::warn!("NATS ({}): disconnected: {cause}", dialler.name);
        let (discovered, mut attempts) = (state.info.lock().connect_urls.clone(), 0);
        dialled = loop {
            attempts += 1;
            sleep(reconnect_delay(attempts)).await;
            match dialler.dial_any(&discovered).await {
                Ok(dialled) => break dialled,
                Err(_) if queue.is_closed() => return,
                Err(cause) => tracing::debug!("NATS ({}): {cause}", dialler.name),
            }
        };
        state.note_connected(&dialled.info);
    }
}

struct RawConnection<'a> {
    state: &'a ClientState,
    outgoing: &'a mpsc::WeakUnboundedSender<ClientOperation>,
    /// The pings that are not yet answered, oldest first, each with whoever waits for it.
    pings: Mutex<VecDeque<Option<oneshot::Sender<()>>>>,
    /// How many have been sent since the server was last heard.
    quiet_pings: AtomicU32,
}

impl RawConnection<'_> {
    fn send(&self, outgoing: ClientOperation) {
        self.outgoing.upgrade().map(|queue| queue.send(outgoing));
    }

    async fn read(&self, mut reader: impl AsyncRead + Unpin, mut input: BytesMut) -> io::Result<()> {
        loop {
            while let Some(frame) = frame::take(&mut input)? {
                self.take(frame);
            }
            if input.capacity() - input.len() < BUFFER_BYTES / 16 {
                input.reserve(BUFFER_BYTES);
            }
            if reader.read_buf(&mut input).await? == 0 {
                return Err(io::Error::other("the broker hung up"));
            }
            self.quiet_pings.store(0, Ordering::Relaxed);
        }
    }

    fn take(&self, frame: ServerFrame) {
        match frame {
            ServerFrame::Message { sid, message } => self.state.deliver(sid, message),
            ServerFrame::Ping => self.send(ClientOperation::Line(b"PONG\r\n".into())),
            ServerFrame::Pong => _ = self.pings.lock().pop_front().flatten().map(|waiting| waiting.send(())),
            ServerFrame::Info(info) => {
                if let Ok(ServerInfo { max_payload, connect_urls, .. }) = serde_json::from_slice(&info) {
                    let mut info = self.state.info.lock();
                    (info.max_payload, info.connect_urls) = (max_payload, connect_urls);
                }
            }
            ServerFrame::Error(cause) => {
                tracing::warn!("NATS: {cause}");
                if let ServerError::SubscriptionDenied(cause) = cause {
                    *self.state.denial.lock() = Some(cause);
                }
            }
            ServerFrame::Ok => {}
        }
    }

    async fn write(
        &self,
        writer: impl AsyncWrite + Unpin,
        queue: &mut mpsc::UnboundedReceiver<ClientOperation>,
    ) -> io::Result<()> {
        let mut writer = BufWriter::with_capacity(BUFFER_BYTES, writer);
        let subscriptions: Vec<u8> =
            self.state.subscribers.lock().values().flat_map(|subscriber| subscriber.line.clone()).collect();
        writer.write_all(&subscriptions).await?;
        loop {
            if queue.is_empty() {
                writer.flush().await?;
            }
            match queue.recv().await.unwrap_or(ClientOperation::Close) {
                ClientOperation::Line(line) => writer.write_all(&line).await?,
                ClientOperation::Publish { line, payload, _room } => {
                    for part in [&line[..], &payload, b"\r\n"] {
                        writer.write_all(part).await?;
                    }
                }
                ClientOperation::Ping(waiting) => {
                    self.pings.lock().push_back(waiting);
                    writer.write_all(b"PING\r\n").await?;
                }
                ClientOperation::Close => return writer.flush().await,
            }
        }
    }

    /// Counts pings and not time, so that a pause of our own is not taken for the server's.
    async fn ping(&self) -> io::Result<()> {
        loop {
            sleep(PING_INTERVAL).await;
            if self.quiet_pings.fetch_add(1, Ordering::Relaxed) >= UNANSWERED_PINGS {
                return Err(io::Error::other("the broker does not answer"));
            }
            self.send(ClientOperation::Ping(None));
        }
    }
}
