//! Reads the inbox for the writer, and clears out of it what a commit covers.

use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::stream::Info;
use techlog_broker::Message;
use techlog_domain::records::rejection;
use techlog_domain::{Code, Duty, Refusal, Time, limits};
use techlog_wire::body::{self, Delivery};
use techlog_wire::command::Parsed;
use techlog_wire::commit::InboxPosition;
use techlog_wire::subject;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::sleep;

use crate::log::{self, PATIENCE, patiently};
use crate::shared::Shared;
use crate::tail::{Delivered, Read, Tail};
use crate::work::{InboxMessage, InboxSlice, slices};

const QUIET: Duration = Duration::from_millis(200);
/// A larger body is parsed off the runtime's threads.
const INLINE_BYTES: usize = 256 << 10;

pub enum Arrival {
    Slice(InboxSlice, OwnedSemaphorePermit),
    /// All that arrived before this time has been passed on.
    ReadThrough(Time),
}

fn created_at(info: &Info) -> Time {
    log::time_of_nanos(info.created.unix_timestamp_nanos())
}

/// None if `position` is of another stream, as after a restore.
fn covered(info: &Info, position: Option<&InboxPosition>) -> Option<u64> {
    position.filter(|position| position.stream == created_at(info).to_string()).map(InboxPosition::covered)
}

/// How many messages are beyond `position`.
pub fn waiting(info: &Info, position: Option<&InboxPosition>) -> u64 {
    info.state.last_sequence.saturating_sub(covered(info, position).unwrap_or(0)).min(info.state.messages)
}

/// Where to read from, if the broker has cut the inbox back to before `position`. New messages then
/// get sequences that would pass for covered.
pub fn rewound(info: &Info, position: Option<&InboxPosition>) -> Option<InboxPosition> {
    covered(info, position).filter(|covered| *covered > info.state.last_sequence)?;
    let sequence = info.state.first_sequence.saturating_sub(1);
    Some(InboxPosition { stream: created_at(info).to_string(), sequence, commands: None })
}

/// Ends only if the inbox is rewound, which the writer's next term sees to.
pub async fn read(shared: Arc<Shared>, mut position: Option<InboxPosition>, writer: mpsc::Sender<Arrival>) {
    while let Err(cause) = read_on(&shared, &mut position, &writer).await {
        tracing::debug!("reading the inbox again: {cause}");
        sleep(QUIET).await;
    }
}

async fn read_on(
    shared: &Arc<Shared>,
    position: &mut Option<InboxPosition>,
    writer: &mpsc::Sender<Arrival>,
) -> Result<(), String> {
    let info = log::info(&shared.link.inbox).await?;
    if rewound(&info, position.as_ref()).is_some() {
        return Ok(());
    }
    let stream = created_at(&info).to_string();
    let mut passed = covered(&info, position.as_ref()).unwrap_or(info.state.first_sequence.saturating_sub(1));
    let mut tail = Tail::after(&shared.link, &shared.link.inbox, passed);
    let pass_on = async |arrival| writer.send(arrival).await.map_err(|_| "the writer has stopped");
    loop {
        let asked_at = shared.clock.now();
        let (message, commands) = match tail.read(QUIET).await? {
            Read::End => {
                pass_on(Arrival::ReadThrough(asked_at)).await?;
                continue;
            }
            Read::Message(delivered) => parsed(shared, &stream, *delivered).await?,
            Read::Gap(next) => lost(shared, &stream, passed + 1, next - 1).await?,
        };
        let (message, mut preceding) = (Arc::new(message), 0);
        for commands in slices(commands) {
            let (count, room) = (commands.len(), shared.room_for(commands.len()).await);
            pass_on(Arrival::Slice(InboxSlice { message: message.clone(), preceding, commands }, room))
                .await?;
            preceding += count;
        }
        passed = message.sequence;
        *position = Some(InboxPosition { stream: stream.clone(), sequence: passed, commands: None });
    }
}

async fn parsed(
    shared: &Arc<Shared>,
    stream: &str,
    Delivered { sequence, at, message, .. }: Delivered,
) -> Result<(InboxMessage, Vec<Parsed>), String> {
    let present = shared.clock.read();
    let (received_at, body) = (present.arrival(at), message.payload.clone());
    let subject = str::from_utf8(&message.subject)
        .map_or_else(|_| message.subject.escape_ascii().to_string(), String::from);
    let commands = if body.len() <= INLINE_BYTES {
        commands(shared, &message, received_at)
    } else {
        let shared = shared.clone();
        let parsing = tokio::task::spawn_blocking(move || commands(&shared, &message, received_at));
        parsing.await.map_err(|error| error.to_string())?
    };
    let message = InboxMessage {
        stream: stream.into(),
        sequence,
        received_at,
        wall_clock: if present.doubt.is_some() { present.latest() } else { received_at },
        subject,
        body,
        sha256: Default::default(),
        total_commands: commands.len(),
    };
    Ok((message, commands))
}

fn commands(shared: &Shared, message: &Message, received_at: Time) -> Vec<Parsed> {
    // Guessing at a subject that is not UTF-8 could make two assets one.
    let subject = str::from_utf8(&message.subject).ok();
    let asset =
        subject.and_then(|name| name.strip_prefix(&subject::inbox(shared.link.site()))).map(subject::asset);
    let parsed = match delivery(message, received_at) {
        Ok(delivery) => body::read(
            &message.payload,
            &Delivery { asset, flat_readings: shared.options.flat_readings, ..delivery },
        ),
        Err(refusal) => vec![Err(refusal)],
    };
    let explained = |mut refusal: Refusal| {
        if subject.is_none() {
            refusal.message += " (the subject names no asset, since it is not UTF-8)";
        }
        refusal
    };
    parsed.into_iter().map(|parsed| shared.options.inbox_role.permit(parsed.map_err(explained))).collect()
}

/// What a NATS message's headers say of its body. Clients differ in the case of their names.
pub fn delivery(message: &Message, received_at: Time) -> Result<Delivery, Refusal> {
    let is_attribute = |name: &[u8]| name.get(..3).is_some_and(|start| start.eq_ignore_ascii_case(b"ce-"));
    if let Some((name, _)) =
        message.headers().find(|(name, value)| is_attribute(name) && str::from_utf8(value).is_err())
    {
        let name = techlog_domain::text::excerpt(&String::from_utf8_lossy(name));
        return Err(Code::InvalidValue.because(format!("the header `{name}` is not UTF-8; send it as UTF-8")));
    }
    Ok(Delivery::with_headers(received_at, |wanted| {
        let (_, value) = message.headers().find(|(name, _)| name.eq_ignore_ascii_case(wanted.as_bytes()))?;
        str::from_utf8(value).ok()
    }))
}

async fn lost(
    shared: &Shared,
    stream: &str,
    first: u64,
    last: u64,
) -> Result<(InboxMessage, Vec<Parsed>), String> {
    let reason = format!("the inbox messages {first} to {last} were removed before a commit covered them");
    notice_drop(shared, reason.clone()).await?;
    let now = shared.clock.now();
    let message = InboxMessage {
        stream: stream.into(),
        sequence: last,
        received_at: now,
        wall_clock: now,
        subject: String::new(),
        body: Default::default(),
        sha256: Default::default(),
        total_commands: 1,
    };
    Ok((message, vec![Err(Code::NotFound.because(format!("{reason}; have their senders send again")))]))
}

async fn notice_drop(shared: &Shared, reason: String) -> Result<(), String> {
    shared.record(Duty::NoticeDrop { reason }).await.map_err(|refusal| refusal.message)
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

async fn clear_through(shared: &Shared, position: Option<&InboxPosition>) -> Result<(), String> {
    let info = log::info(&shared.link.inbox).await?;
    let present = info.state.first_sequence..=info.state.last_sequence;
    let Some(covered) = covered(&info, position).filter(|covered| present.contains(covered)) else {
        return Ok(());
    };
    // The inbox is never fuller than just before it is cleared.
    if is_full(&info) {
        let reason = "the inbox was full, so the broker will have dropped plain and MQTT publishes";
        notice_drop(shared, reason.into()).await?;
    }
    copy_refused(shared, &info, covered).await?;
    patiently(shared.link.inbox.purge().sequence(covered + 1)).await.map(drop)
}

/// Whether it has no room for one more message like those that it holds.
fn is_full(info: &Info) -> bool {
    let usual_bytes = info.state.bytes.checked_div(info.state.messages).unwrap_or(0);
    let cap = u64::try_from(info.config.max_bytes).ok().filter(|cap| *cap > 0);
    cap.is_some_and(|cap| info.state.bytes + usual_bytes.max(cap / 100) > cap)
}

/// A refused message is copied before it goes, so a crash in between loses nothing.
async fn copy_refused(shared: &Shared, info: &Info, covered: u64) -> Result<(), String> {
    let (link, first, created) = (&shared.link, info.state.first_sequence, created_at(info));
    let found = shared.read(move |view| {
        let recent =
            rejection::newest_first(view).take_while(|r| r.sequence >= first && r.received_at >= created);
        let refused = recent.filter(|r| r.sequence <= covered && !r.subject.is_empty());
        refused.map(|r| (r.sequence, r.sha256)).collect::<std::collections::BTreeMap<_, _>>()
    });
    let mut refused = found.await.map_err(|refusal| refusal.message)?;
    let Some(start) = refused.keys().next() else { return Ok(()) };
    let mut tail = Tail::after(link, &link.inbox, start - 1);
    while !refused.is_empty() {
        match tail.read(PATIENCE).await? {
            Read::Message(delivered) => {
                if let Some(hash) = refused.remove(&delivered.sequence) {
                    keep_bytes(shared, &hash, delivered.message).await?;
                }
            }
            Read::Gap(next) => refused = refused.split_off(&next),
            Read::End => break,
        }
    }
    Ok(())
}

async fn keep_bytes(shared: &Shared, hash: &str, Message { mut payload, .. }: Message) -> Result<(), String> {
    let link = &shared.link;
    payload.truncate(limits::BODY_BYTES.min(link.reader.max_payload()));
    match async { link.public.publish(link.rejected_subject(hash), payload).await?.await }.await {
        // The broker will not have it. The rejection itself is in the log, and the inbox must go on.
        Err(error) if error.kind() == PublishErrorKind::Other => {
            tracing::warn!("the bytes of a refused message are not kept: {}", log::described(&error));
            Ok(())
        }
        stored => stored.map(drop).map_err(|error| log::described(&error)),
    }
}
