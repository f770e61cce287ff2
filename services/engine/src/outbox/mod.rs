//! What leaves the service: at least once, after the commit, and under a stable id.

mod delivery;
mod notices;
mod webhook;

use std::sync::Arc;

use async_nats::jetstream::context::PublishError;
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::{self, ErrorCode};
pub use notices::{mark_published, recall_published};
use techlog_domain::records::envelope;
use techlog_domain::records::notice;
use techlog_domain::store::View;
use techlog_wire::cloud_event::{CONTENT_TYPE, Outgoing};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::log::{PATIENCE, described, patiently};
use crate::shared::Shared;

const COUNTED: usize = 10_000;
/// More than an event's two headers take. They count toward the broker's limit.
const HEADER_BYTES: usize = 256;

/// Each destination has a task of its own, so a dead one delays no other.
pub fn start(shared: &Arc<Shared>, tasks: &mut JoinSet<()>) {
    tasks.spawn(notices::publish(shared.clone()));
    tasks.spawn(delivery::run(shared.clone(), None));
    for webhook in &shared.options.webhooks {
        tasks.spawn(delivery::run(shared.clone(), Some(webhook.clone())));
    }
}

pub fn depth(view: &dyn View, published: u64) -> u64 {
    let queues = envelope::first_in_each_queue(view).into_iter();
    let envelopes: usize =
        queues.map(|first| envelope::count_waiting(view, &first.destination, COUNTED)).sum();
    (notice::count_after(view, published, COUNTED) + envelopes).min(COUNTED) as u64
}

enum Unsent {
    /// The broker will never take it.
    TooLarge(String),
    Failed(String),
}

/// Sends the event, and gives a future for the stream's acknowledgement.
async fn to_out_stream(shared: &Shared, event: Outgoing) -> impl Future<Output = Result<(), Unsent>> + use<> {
    let (link, bytes) = (&shared.link, event.body.len() + HEADER_BYTES);
    let message = PublishMessage::build()
        .message_id(&event.id)
        .header("Content-Type", CONTENT_TYPE)
        .payload(event.body.into());
    // The server would hang up on a message beyond its own limit.
    let sent = match link.reader.max_payload() {
        most if bytes > most => {
            Err(Unsent::TooLarge(format!("it has {bytes} bytes, and the broker carries {most}")))
        }
        _ => patiently(link.public.send_publish(link.out_subject(&event.kind), message))
            .await
            .map_err(Unsent::Failed),
    };
    async move {
        match timeout(PATIENCE, sent?).await {
            Ok(Ok(_)) => Ok(()),
            Ok(Err(error)) if is_refused_for_size(&error) => Err(Unsent::TooLarge(described(&error))),
            Ok(Err(error)) => Err(Unsent::Failed(described(&error))),
            Err(_) => Err(Unsent::Failed("the broker did not answer".into())),
        }
    }
}

fn is_refused_for_size(error: &PublishError) -> bool {
    let cause = std::error::Error::source(error).and_then(|cause| cause.downcast_ref::<jetstream::Error>());
    cause.is_some_and(|cause| cause.error_code() == ErrorCode::STREAM_MESSAGE_EXCEEDS_MAXIMUM)
}
