//! Bodies of commands, from their first byte to the writer. HTTP and NATS each have their own room
//! for them, so that one way in cannot starve the other.

use std::sync::Arc;

use techlog_domain::{Code, Commands, Origin, Refusal};
use techlog_engine::{Engine, PendingReceipts};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit};

/// The most bytes of bodies that may wait to be parsed or answered. Beyond this, senders are told that the
/// service is busy.
const ADMITTED_BYTES: usize = 64 << 20;
const SMALLEST_BODY_BYTES: usize = 1 << 10;
/// A body up to this size is parsed in place, which is quicker than handing it to another thread.
pub const INLINE_BYTES: usize = 16 << 10;
/// Parsed commands take far more room than their text, so only two bodies beyond this are parsed at once.
pub const LARGE_BYTES: usize = 256 << 10;

pub struct Bodies {
    engine: Engine,
    room: Arc<Semaphore>,
    large: Semaphore,
    others: Semaphore,
}

/// A body's share of the room. Keep it until the answer has gone.
pub struct Admission(OwnedSemaphorePermit);

impl Bodies {
    pub fn new(engine: &Engine) -> Bodies {
        let (large, others) = (Semaphore::new(2), Semaphore::new(16));
        Bodies { engine: engine.clone(), room: Arc::new(Semaphore::new(ADMITTED_BYTES)), large, others }
    }

    pub fn admit(&self, bytes: usize) -> Result<Admission, Refusal> {
        self.take_room(bytes.clamp(SMALLEST_BODY_BYTES, ADMITTED_BYTES)).map(Admission)
    }

    /// Grows an admission to `total_bytes`, so that a body that is still arriving holds room only for what
    /// has come.
    pub fn admit_more(
        &self,
        Admission(mut held): Admission,
        total_bytes: usize,
    ) -> Result<Admission, Refusal> {
        held.merge(self.take_room(total_bytes.saturating_sub(held.num_permits()))?);
        Ok(Admission(held))
    }

    fn take_room(&self, bytes: usize) -> Result<OwnedSemaphorePermit, Refusal> {
        self.room.clone().try_acquire_many_owned(bytes as u32).map_err(|_| {
            let refusal = Code::Busy.because(
                "the service has more waiting than it can hold; nothing was stored, so send it again in a second",
            );
            self.engine.count_receipt(refusal.clone().into());
            refusal
        })
    }

    /// Waits for a turn to parse a body. Keep the permit until its commands are queued for the writer. A
    /// small body needs none.
    pub async fn turn(&self, bytes: usize) -> Option<SemaphorePermit<'_>> {
        let turns =
            (bytes > INLINE_BYTES).then_some(if bytes > LARGE_BYTES { &self.large } else { &self.others })?;
        turns.acquire().await.ok()
    }

    /// Returns once the last of the commands has its place in the order of the log.
    pub async fn submit(
        &self,
        bytes: usize,
        parse: impl FnOnce() -> Commands + Send + 'static,
        origin: Origin,
    ) -> PendingReceipts {
        if bytes <= INLINE_BYTES {
            return self.engine.submit(parse(), origin).await;
        }
        let _turn = self.turn(bytes).await;
        let parsed = tokio::task::spawn_blocking(parse).await;
        let parsed = parsed.unwrap_or_else(|error| Err(Code::Unavailable.because(error.to_string())).into());
        self.engine.submit(parsed, origin).await
    }
}
