//! Reads the inbox for the writer, and clears out of it what a commit covers.

use std::sync::Arc;
use std::time::Duration;

use techlog_domain::records::rejection;
use techlog_domain::{Code, Time};
use techlog_wire::body::{self, Delivery};
use techlog_wire::commit::InboxPosition;
use techlog_wire::subject;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::sleep;

use crate::log::{self, Delivered, Read, Tail, patiently};
use crate::now;
use crate::shared::Shared;
use crate::work::InboxMessage;

const QUIET: Duration = Duration::from_millis(200);

pub enum Arrival {
    Message(InboxMessage, OwnedSemaphorePermit),
    /// All that arrived before this time has been passed on.
    ReadThrough(Time),
}

fn identity(info: &async_nats::jetstream::stream::Info) -> String {
    Time::saturating_from_micros((info.created.unix_timestamp_nanos() / 1000) as i64).to_string()
}

/// How many messages are beyond `position`, which may be of another stream, as after a restore.
pub fn waiting(info: &async_nats::jetstream::stream::Info, position: Option<&InboxPosition>) -> u64 {
    let covered =
        position.filter(|position| position.stream == identity(info)).map_or(0, InboxPosition::covered);
    info.state.last_sequence.saturating_sub(covered).min(info.state.messages)
}

pub async fn read(shared: Arc<Shared>, mut position: Option<InboxPosition>, writer: mpsc::Sender<Arrival>) {
    while !writer.is_closed() {
        if let Err(cause) = read_on(&shared, &mut position, &writer).await {
            tracing::debug!("reading the inbox again: {cause}");
            sleep(QUIET).await;
        }
    }
}

async fn read_on(
    shared: &Shared,
    position: &mut Option<InboxPosition>,
    writer: &mpsc::Sender<Arrival>,
) -> Result<(), String> {
    let info = log::info(&shared.link.inbox).await?;
    let stream = identity(&info);
    let known = position.as_ref().filter(|position| position.stream == stream);
    let mut covered = known.map_or(info.state.first_sequence.saturating_sub(1), InboxPosition::covered);
    let mut tail = Tail::after(&shared.link.inbox, covered);
    loop {
        let asked_at = now();
        let message = match tail.read(QUIET).await? {
            Read::End => None,
            Read::Message(delivered) => Some(parsed(shared, &stream, *delivered)),
            Read::Gap(next) => Some(lost(&stream, covered + 1, next - 1)),
        };
        let arrival = match message {
            Some(message) => {
                covered = message.sequence;
                *position = Some(InboxPosition { stream: stream.clone(), sequence: covered, commands: None });
                let room = shared.room_for(message.commands.len()).await;
                Arrival::Message(message, room)
            }
            None => Arrival::ReadThrough(asked_at),
        };
        writer.send(arrival).await.map_err(|_| "the writer has stopped")?;
    }
}

fn parsed(shared: &Shared, stream: &str, Delivered { sequence, at, message, .. }: Delivered) -> InboxMessage {
    let delivery = Delivery {
        asset: message.subject.strip_prefix(&subject::inbox(shared.link.site())).map(subject::asset),
        flat_readings: shared.options.flat_readings,
        ..Delivery::with_headers(at, |name| header(&message, name))
    };
    let commands = body::read(&message.payload, &delivery)
        .into_iter()
        .map(|parsed| shared.options.inbox_role.permit(parsed))
        .collect();
    InboxMessage {
        stream: stream.into(),
        sequence,
        received_at: at,
        subject: message.subject.to_string(),
        body: message.payload,
        commands,
    }
}

/// NATS keeps the case of header names, and clients differ in it.
pub fn header<'a>(message: &'a async_nats::Message, wanted: &str) -> Option<&'a str> {
    let named = |name: &async_nats::HeaderName| AsRef::<str>::as_ref(name).eq_ignore_ascii_case(wanted);
    Some(message.headers.as_ref()?.iter().find(|(name, _)| named(name))?.1.first()?.as_str())
}

fn lost(stream: &str, first: u64, last: u64) -> InboxMessage {
    let reason = format!(
        "the inbox messages {first} to {last} were removed before a commit covered them; have their senders send again"
    );
    tracing::error!("{reason}");
    let commands = vec![Err(Code::NotFound.because(reason))];
    InboxMessage {
        stream: stream.into(),
        sequence: last,
        received_at: now(),
        subject: String::new(),
        body: Default::default(),
        commands,
    }
}

pub async fn clear(shared: Arc<Shared>) {
    let (mut progress, mut cleared) = (shared.progress.subscribe(), None);
    loop {
        let Ok(position) = progress
            .wait_for(|progress| progress.tip.inbox != cleared)
            .await
            .map(|progress| progress.tip.inbox.clone())
        else {
            return;
        };
        match clear_through(&shared, position.as_ref()).await {
            Ok(()) => cleared = position,
            Err(cause) => tracing::debug!("clearing the inbox later: {cause}"),
        }
        sleep(QUIET).await;
    }
}

/// A refused message is copied before it goes, so a crash in between loses nothing.
async fn clear_through(shared: &Shared, position: Option<&InboxPosition>) -> Result<(), String> {
    let (link, info) = (&shared.link, log::info(&shared.link.inbox).await?);
    let Some(covered) =
        position.filter(|position| position.stream == identity(&info)).map(InboxPosition::covered)
    else {
        return Ok(());
    };
    let (first, created): (u64, Time) = (info.state.first_sequence, identity(&info).parse()?);
    let mut refused = shared
        .read(move |view| {
            let recent =
                rejection::newest_first(view).take_while(|r| r.sequence >= first && r.received_at >= created);
            recent
                .filter(|r| r.sequence <= covered && !r.subject.is_empty())
                .map(|r| (r.sequence, r.sha256))
                .collect::<Vec<_>>()
        })
        .await
        .map_err(|refusal| refusal.message)?;
    refused.dedup();
    for (sequence, hash) in refused.into_iter().rev() {
        let body = log::message(&link.inbox, sequence).await?;
        patiently(async { link.public.publish(link.rejected_subject(&hash), body).await?.await }).await?;
    }
    if covered >= first {
        patiently(link.inbox.purge().sequence(covered + 1)).await?;
    }
    Ok(())
}
