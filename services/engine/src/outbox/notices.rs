//! Publishes each change to a request. How far that has come is kept in the broker, not in the
//! views, so a rebuild sends nothing.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use techlog_domain::{Guard, Kind, SystemCommand};
use techlog_wire::cloud_event::Outgoing;
use tokio::time::{Instant, sleep, timeout_at};

use crate::EngineError;
use crate::shared::Shared;

const KEY: &str = "published";
const NOTICES_AT_ONCE: usize = 256;
/// Progress is noted no more often than this, since each note costs a sync. After a crash, the stream drops
/// what is sent again by its id.
const NOTE_EVERY: Duration = Duration::from_millis(250);

pub async fn recall_published(shared: &Shared) -> Result<u64, EngineError> {
    let position = shared.broker.noted(KEY).await?.unwrap_or(0);
    shared.published.store(position, Ordering::Relaxed);
    Ok(position)
}

pub async fn mark_published(shared: &Shared, position: u64) -> Result<(), EngineError> {
    shared.broker.keep_note(KEY, position).await?;
    shared.published.store(position, Ordering::Relaxed);
    Ok(())
}

pub async fn publish(shared: Arc<Shared>) {
    let start = shared.position();
    let mut first = true;
    loop {
        if let Err(cause) = publish_on(&shared, std::mem::take(&mut first).then_some(start)).await {
            tracing::warn!("publishing requests again shortly: {cause}");
            sleep(Duration::from_secs(1)).await;
        }
    }
}

async fn publish_on(shared: &Arc<Shared>, start: Option<u64>) -> Result<(), EngineError> {
    let mut noted = recall_published(shared).await?;
    // If the log was replaced by a shorter one, the note lies beyond its end, and would hide the notices to
    // come.
    let end = start.unwrap_or(shared.position());
    if noted > end {
        mark_published(shared, end).await?;
        noted = end;
    }
    let (mut sent, mut note_at) = (noted, Instant::now());
    loop {
        let seen = shared.position();
        let reached = send_next(shared, sent).await?;
        if sent > noted && Instant::now() >= note_at {
            mark_published(shared, sent).await?;
            (noted, note_at) = (sent, Instant::now() + NOTE_EVERY);
        }
        match reached {
            Some(position) => sent = position,
            None if sent > noted => drop(timeout_at(note_at, shared.moved_from(seen)).await),
            None => drop(shared.moved_from(seen).await),
        }
    }
}

/// Gives the position reached, if there was anything after `position`.
async fn send_next(shared: &Arc<Shared>, position: u64) -> Result<Option<u64>, EngineError> {
    let (site, clearance) = (shared.broker.site().to_owned(), shared.options.out_clearance.clone());
    let found = shared.read(move |view| {
        let notices = view.notices_after(position, NOTICES_AT_ONCE);
        let reached = notices.last()?.position;
        let settings = view.settings();
        let guard = Guard::new(view, &settings, Some(&clearance));
        let allowed = notices.iter().filter(|notice| {
            let episode = notice.revision.iter().map(|(id, _)| Kind::Episode.with(id));
            episode.chain([Kind::Request.with(&notice.request.id)]).all(|item| guard.allows(&item))
        });
        Some((
            reached,
            allowed.map(|notice| (notice.position, Outgoing::notice(&site, notice))).collect::<Vec<_>>(),
        ))
    });
    let Some((reached, events)) = found.await? else { return Ok(None) };
    let mut sent = Vec::new();
    for (position, event) in events {
        sent.push((position, shared.broker.publish(event).await));
    }
    for (position, acknowledgement) in sent {
        match async { acknowledgement?.await }.await {
            Err(EngineError::TooLarge(cause)) => set_aside(shared, position, &cause).await?,
            outcome => outcome?,
        }
    }
    Ok(Some(reached))
}

/// Records that a notice is too large to publish, before it is passed over. The site is then not ready until
/// an operator has confirmed it.
async fn set_aside(shared: &Shared, position: u64, cause: &str) -> Result<(), EngineError> {
    let reason = format!("the notice of event {position} was set aside ({cause})");
    shared.record(SystemCommand::NoticeDrop { reason }).await
}
