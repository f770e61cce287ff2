//! Closes a connection that is doing nothing: one that sends no whole request, or reads no answer.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Extension;
use axum::middleware::AddExtension;
use axum_server::accept::Accept;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep};
use tower_layer::Layer;

const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

/// A connection is active while a handler works for it, and whenever its client takes some of an answer.
/// Bytes that come in do not count, so a request cannot be dripped in for ever.
#[derive(Clone)]
pub struct ConnectionActivity(Arc<Mutex<(usize, Instant)>>);

pub struct ActiveHandler(ConnectionActivity);

impl ConnectionActivity {
    pub fn begin(&self) -> ActiveHandler {
        self.0.lock().0 += 1;
        ActiveHandler(self.clone())
    }

    fn note(&self) {
        self.0.lock().1 = Instant::now();
    }

    fn deadline(&self) -> Instant {
        let (handlers, last) = *self.0.lock();
        (if handlers > 0 { Instant::now() } else { last }) + IDLE_TIMEOUT
    }
}

impl Drop for ActiveHandler {
    fn drop(&mut self) {
        self.0.note();
        self.0.0.lock().0 -= 1;
    }
}

#[derive(Clone)]
pub struct DeadlineAcceptor;

impl<S> Accept<TcpStream, S> for DeadlineAcceptor {
    type Stream = TimedConnection;
    type Service = AddExtension<S, ConnectionActivity>;
    type Future = std::future::Ready<io::Result<(TimedConnection, Self::Service)>>;

    fn accept(&self, stream: TcpStream, service: S) -> Self::Future {
        let activity = ConnectionActivity(Arc::new(Mutex::new((0, Instant::now()))));
        let (service, alarm) = (Extension(activity.clone()).layer(service), Box::pin(sleep(IDLE_TIMEOUT)));
        std::future::ready(
            stream.set_nodelay(true).map(|()| (TimedConnection { stream, activity, alarm }, service)),
        )
    }
}

pub struct TimedConnection {
    stream: TcpStream,
    activity: ConnectionActivity,
    alarm: Pin<Box<Sleep>>,
}

impl TimedConnection {
    /// Called when the socket is not ready. It fails once the connection has been idle for too long.
    fn time_out<T>(&mut self, context: &mut Context<'_>) -> Poll<io::Result<T>> {
        loop {
            ready!(self.alarm.as_mut().poll(context));
            let deadline = self.activity.deadline();
            if deadline <= Instant::now() {
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            self.alarm.as_mut().reset(deadline);
        }
    }
}

impl AsyncRead for TimedConnection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        match Pin::new(&mut self.stream).poll_read(context, buffer) {
            Poll::Pending => self.time_out(context),
            read => read,
        }
    }
}

impl AsyncWrite for TimedConnection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        match Pin::new(&mut self.stream).poll_write(context, bytes) {
            Poll::Pending => self.time_out(context),
            written => {
                self.activity.note();
                written
            }
        }
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
