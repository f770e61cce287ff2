//! Reads the inbox's messages, and passes their commands to the writer in slices.

use std::sync::Arc;

use techlog_broker::{CAPTURED, RawMessage};
use techlog_domain::{Code, Commands, Refusal, Time};
use techlog_wire::commit::InboxPosition;
use techlog_wire::headers::Headers;
use techlog_wire::subject;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::sleep;

use super::{QUIET, covered, notice_drop, rewound};
use crate::EngineError;
use crate::broker::{Delivered, Read, StreamName};
use crate::inputs::{DecodedMessage, Incoming, LiveInput, subject_of, topic_of};
use crate::shared::{Shared, off_thread};
use crate::work::{InboxMessage, InboxSlice, slices};

/// A larger body is parsed off the runtime's threads.
const INLINE_BYTES: usize = 256 << 10;

pub enum Arrival {
    Slice(InboxSlice, OwnedSemaphorePermit),
    /// All that arrived before this time has been passed on.
    ReadThrough(Time),
}

/// Runs until the broker rewinds the inbox. That ends the writer's term, and the next term records the loss.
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
) -> Result<(), EngineError> {
    let inbox = shared.broker.state(StreamName::Inbox).await?;
    if rewound(&inbox, position.as_ref()).is_some() {
        return Ok(());
    }
    let stream = inbox.created_at.to_string();
    let mut passed = covered(&inbox, position.as_ref()).unwrap_or(inbox.first_sequence.saturating_sub(1));
    let mut tail = shared.broker.read_after(StreamName::Inbox, passed);
    let pass_on = async |arrival| writer.send(arrival).await.map_err(|_| EngineError::Stopped);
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
) -> Result<(InboxMessage, Commands), EngineError> {
    let present = shared.clock.read();
    let (received_at, body) = (present.arrival(at), message.payload.clone());
    let subject = str::from_utf8(&message.subject)
        .map_or_else(|_| message.subject.escape_ascii().to_string(), String::from);
    let (input, subject, commands) = match addressee(shared, &message, received_at) {
        Addressee::Nobody => (None, subject, Commands::default()),
        Addressee::Input(input, topic) => {
            let commands = of_input(shared, &input, (&message, &topic), received_at).await?;
            (Some(input), topic, commands)
        }
        Addressee::Site if body.len() <= INLINE_BYTES => {
            (None, subject, commands(shared, &message, received_at))
        }
        Addressee::Site => {
            let shared = shared.clone();
            (None, subject, off_thread(move || commands(&shared, &message, received_at)).await?)
        }
    };
    let commands = shared.options.inbox_role.permit(commands);
    let message = InboxMessage {
        stream: stream.into(),
        sequence,
        received_at,
        wall_clock: if present.doubt.is_some() { present.latest() } else { received_at },
        subject,
        input,
        body,
        sha256: Default::default(),
        total_commands: commands.len(),
    };
    Ok((message, commands))
}

enum Addressee {
    /// The body is in one of Techlog's own forms.
    Site,
    /// The message is for this input, and came on this topic.
    Input(Arc<LiveInput>, String),
    Nobody,
}

fn addressee(shared: &Shared, message: &RawMessage, received_at: Time) -> Addressee {
    let rest = message.subject.strip_prefix(subject::inbox(shared.broker.site()).as_bytes());
    let (input, subject, otherwise) = match rest.and_then(|rest| rest.strip_prefix(CAPTURED.as_bytes())) {
        Some(own) => (shared.inputs.receiver(own, &message.payload, received_at), own, Addressee::Nobody),
        None => (shared.inputs.claiming(&message.subject), &message.subject[..], Addressee::Site),
    };
    input.map_or(otherwise, |input| {
        Addressee::Input(input.clone(), topic_of(&String::from_utf8_lossy(subject)))
    })
}

async fn of_input(
    shared: &Arc<Shared>,
    input: &Arc<LiveInput>,
    (message, topic): (&RawMessage, &str),
    received_at: Time,
) -> Result<Commands, EngineError> {
    let headers = match Headers::read(message.headers()) {
        Ok(headers) => headers,
        Err(refusal) => return Ok(Err(refusal).into()),
    };
    let (payload, topic) = (message.payload.clone(), Some(topic.into()));
    let incoming = Incoming { payload, headers, topic, received_at, ..Incoming::default() };
    let DecodedMessage { commands, answer } = shared.decode(input, &incoming).await?;
    if let Some((topic, payload)) = answer {
        shared.broker.tell_devices(subject_of(&topic), payload.into()).await?;
    }
    Ok(commands)
}

fn commands(shared: &Shared, message: &RawMessage, received_at: Time) -> Commands {
    // Guessing at a subject that is not UTF-8 could make two assets one.
    let subject = str::from_utf8(&message.subject).ok();
    let asset =
        subject.and_then(|name| name.strip_prefix(&subject::inbox(shared.broker.site()))).map(subject::asset);
    let parsed = match Headers::read(message.headers()) {
        Ok(headers) => shared.read_body(&message.payload, &headers, asset.as_deref(), received_at),
        Err(refusal) => Err(refusal).into(),
    };
    let explained = |mut refusal: Refusal| {
        if subject.is_none() {
            refusal.message += " (the subject names no asset, since it is not UTF-8)";
        }
        refusal
    };
    parsed.map_others(|parsed| parsed.map_err(explained))
}

async fn lost(
    shared: &Shared,
    stream: &str,
    first: u64,
    last: u64,
) -> Result<(InboxMessage, Commands), EngineError> {
    let reason = format!("the inbox messages {first} to {last} were removed before a commit covered them");
    notice_drop(shared, reason.clone()).await?;
    let now = shared.clock.now();
    let message = InboxMessage {
        stream: stream.into(),
        sequence: last,
        received_at: now,
        wall_clock: now,
        subject: String::new(),
        input: None,
        body: Default::default(),
        sha256: Default::default(),
        total_commands: 1,
    };
    Ok((message, Err(Code::NotFound.because(format!("{reason}; have their senders send again"))).into()))
}
