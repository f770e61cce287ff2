//! What leaves the service: at least once, after the commit, and under a stable id.

mod delivery;
mod notices;
mod webhook;

use std::sync::Arc;

use async_nats::jetstream::context::PublishAckFuture;
use async_nats::jetstream::message::PublishMessage;
pub use notices::{mark_published, recall_published};
use techlog_domain::records::envelope;
use techlog_domain::records::notice;
use techlog_domain::records::settings::{NATS_DESTINATION, Settings};
use techlog_domain::store::View;
use techlog_wire::cloud_event::{CONTENT_TYPE, Outgoing};
use tokio::task::JoinSet;

use crate::log::patiently;
use crate::shared::Shared;

const COUNTED: usize = 10_000;

/// Each destination has a task of its own, so a dead one delays no other.
pub fn start(shared: &Arc<Shared>, tasks: &mut JoinSet<()>) {
    tasks.spawn(notices::publish(shared.clone()));
    tasks.spawn(delivery::run(shared.clone(), None));
    for webhook in &shared.options.webhooks {
        tasks.spawn(delivery::run(shared.clone(), Some(webhook.clone())));
    }
}

pub fn depth(view: &dyn View, published: u64) -> u64 {
    let destinations = Settings::of(view).destinations.into_iter().chain([NATS_DESTINATION.into()]);
    let envelopes: usize = destinations.map(|name| envelope::count_waiting(view, &name, COUNTED)).sum();
    (notice::count_after(view, published, COUNTED) + envelopes).min(COUNTED) as u64
}

async fn to_out_stream(shared: &Shared, event: Outgoing) -> Result<PublishAckFuture, String> {
    let message = PublishMessage::build()
        .message_id(&event.id)
        .header("Content-Type", CONTENT_TYPE)
        .payload(event.body.into());
    patiently(shared.link.public.send_publish(shared.link.out_subject(&event.kind), message)).await
}
