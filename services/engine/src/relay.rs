//! Passes work from a follower to the writer, in the streams' own account.
//!
//! Work goes to the lease's holder by name. On a shared subject, a writer that is frozen would get a
//! copy too, and might apply it again once it wakes.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures::StreamExt;
use futures::stream::BoxStream;
use techlog_domain::{Code, Receipts};

use crate::broker::Relayed;
use crate::error::{unavailable, unconfirmed};
use crate::shared::Shared;
use crate::submission::ANSWER_TIMEOUT;
use crate::work::{Work, WorkAnswer, WorkOutcome};
use crate::{EngineError, lease};

/// A slice has few enough commands for their receipts to fit a message, but may have too many bytes.
const BYTES_AT_ONCE: usize = 400 << 10;

/// The writer's side. The answer comes with the position that a reader must reach to see it.
pub async fn serve(shared: Arc<Shared>, mut requests: BoxStream<'static, Relayed>) {
    while let Some(Relayed { body, answer }) = requests.next().await {
        let Ok(work) = serde_json::from_slice::<Work>(&body) else { continue };
        let (outcome, shared) = (shared.enqueue(work).await, shared.clone());
        tokio::spawn(async move {
            let outcome = outcome.await.unwrap_or_else(|_| Err(unconfirmed("the writer stopped")));
            answer(serde_json::to_vec(&(outcome, shared.position())).unwrap_or_default()).await;
        });
    }
}

/// A follower's side.
pub async fn pass_on(shared: &Shared, work: Work) -> WorkOutcome {
    let Work::Commands(commands, origin) = work else { return ask(shared, &work).await };
    let (total, mut receipts) = (commands.len(), Receipts::default());
    let mut rest = commands.into_parsed();
    while receipts.len() < total {
        let mut bytes = 0;
        let next = std::iter::from_fn(|| {
            let command = (bytes < BYTES_AT_ONCE).then(|| rest.next())??;
            bytes += serde_json::to_vec(&command).map_or(0, |text| text.len());
            Some(command)
        });
        match ask(shared, &Work::Commands(next.collect(), origin.clone())).await {
            Ok(WorkAnswer::Receipts(some)) if !some.is_empty() => receipts.append(some),
            Err(refusal) if !receipts.is_empty() => receipts.refuse_rest(total, &refusal),
            other => return other,
        }
    }
    Ok(WorkAnswer::Receipts(receipts))
}

async fn ask(shared: &Shared, work: &Work) -> WorkOutcome {
    let body = serde_json::to_vec(work).map_err(unavailable)?;
    let holder = lease::holder(shared).await.ok().flatten().ok_or(EngineError::NoWriter)?;
    let reply =
        shared.broker.ask_writer(&holder, body, ANSWER_TIMEOUT / 6).await.map_err(|error| match error {
            EngineError::NoWriter => error.into(),
            EngineError::TooLarge(advice) => Code::TooLarge.because(advice),
            other => unconfirmed(other),
        })?;
    let (outcome, position): (WorkOutcome, u64) = serde_json::from_slice(&reply).map_err(unconfirmed)?;
    // The receipt is not held back until this process has the write. The next query waits for this position
    // instead.
    shared.promised.fetch_max(position, Ordering::Relaxed);
    outcome
}
