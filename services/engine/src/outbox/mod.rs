//! What leaves the service: at least once, after the commit, and under a stable id.
//!
//! `pace` says how much to send now, `parcel` writes it or gathers a digest, and `sender` makes one try. The
//! result is an input, from which the rules worker derives the order that an answer names. A digest changes
//! only how envelopes travel, so the log still has each.

mod delivery;
mod http;
mod mail;
mod notices;
mod pace;
mod parcel;
mod sender;

use std::sync::Arc;

pub use http::HttpAddress;
pub use mail::MailServer;
pub use notices::{mark_published, recall_published};
use techlog_domain::store::View;
use tokio::task::JoinSet;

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
    let queues = view.first_in_each_queue().into_iter();
    let envelopes: usize =
        queues.map(|first| view.count_waiting_envelopes(&first.destination, COUNTED)).sum();
    (view.count_notices_after(published, COUNTED) + envelopes).min(COUNTED) as u64
}
