//! Reads a body or a device's message with what the site knows: its zone, its rules and its settings.

use std::sync::Arc;

use bytes::Bytes;
use techlog_domain::{Commands, Refusal, Time};
use techlog_input::sparkplug::{self, Node};
use techlog_input::{Context, Format, InputMessage, Precision, TopicRoute, is_gzip};
use techlog_wire::body::{self, Delivery};
use techlog_wire::headers::Headers;
use techlog_wire::notes::Notes;

use super::activity::{example, note_uncovered};
use super::{Inputs, LiveInput};
use crate::shared::{Shared, off_thread};
use crate::{Engine, EngineError};

/// A larger payload is read off the runtime's threads. Lines are read ten times as fast as anything else.
const INLINE_BYTES: usize = 16 << 10;
const INLINE_LINES_BYTES: usize = 160 << 10;

/// A message for an input.
#[derive(Clone, Default)]
pub struct Incoming {
    pub payload: Bytes,
    pub headers: Headers,
    pub topic: Option<String>,
    pub asset: Option<String>,
    pub precision: Option<Precision>,
    pub received_at: Time,
    pub is_replay: bool,
}

pub struct DecodedMessage {
    pub commands: Commands,
    /// A topic, and what is to be published on it for the sender.
    pub answer: Option<(String, Vec<u8>)>,
}

impl Shared {
    fn with_context<T>(&self, received_at: Time, notes: &Notes, read: impl FnOnce(Context) -> T) -> T {
        let (named_metrics, zone) = self.state.look(|state| {
            let recorded = state.settings.as_ref().filter(|_| state.reached.position > 0);
            (state.named_metrics.clone(), recorded.map(|settings| settings.timezone))
        });
        read(Context {
            received_at,
            stamps: false,
            is_replay: false,
            zone: zone.or(self.options.settings.timezone).unwrap_or_default(),
            named_metrics: &named_metrics,
            senml_percent: self.options.inputs.senml_percent,
            notes,
        })
    }

    /// Techlog's own commands, SenML or CloudEvents. `asset` is the one that an inbox subject names.
    pub fn read_body(
        &self,
        bytes: &[u8],
        headers: &Headers,
        asset: Option<&str>,
        received_at: Time,
    ) -> Commands {
        let notes = Notes::default();
        let delivery =
            Delivery { asset, ..Delivery::new(received_at, self.options.inputs.senml_percent, &notes) };
        let commands = match self.inputs.flat.as_ref().filter(|_| asset.is_some()) {
            None => body::read(bytes, headers, &delivery),
            Some(input) => self.with_context(received_at, &notes, |context| {
                let flat = |object: &_, asset: &str| input.read_flat(object, asset, &context);
                body::read(bytes, headers, &Delivery { flat: Some(&flat), ..delivery })
            }),
        };
        if !notes.is_empty() {
            self.inputs.other_doubts.lock().add_all(&notes, received_at);
        }
        commands
    }

    /// Fails only if the broker cannot be reached, and the message must then be read again.
    pub async fn decode(
        self: &Arc<Self>,
        live: &Arc<LiveInput>,
        incoming: &Incoming,
    ) -> Result<DecodedMessage, EngineError> {
        let (turn, mut node) = match live.input.node_name(incoming.topic.as_deref()) {
            Some(name) => live
                .nodes
                .take(self, live.input.name(), &name)
                .await
                .map(|(turn, node)| (Some(turn), node))?,
            None => (None, Node::default()),
        };
        let inline_bytes =
            if live.input.format() == Format::LineProtocol { INLINE_LINES_BYTES } else { INLINE_BYTES };
        let (commands, node) =
            if incoming.payload.len() <= inline_bytes && !is_gzip(&incoming.payload) && turn.is_none() {
                (self.decode_with(live, incoming, &mut node), node)
            } else {
                let (shared, live, incoming) = (self.clone(), live.clone(), incoming.clone());
                off_thread(move || (shared.decode_with(&live, &incoming, &mut node), node)).await?
            };
        let asks = if let Some(turn) = turn { turn.put_back(self, node).await? } else { false };
        let topic = incoming.topic.as_deref().filter(|_| asks);
        Ok(DecodedMessage {
            commands,
            answer: topic.and_then(|topic| sparkplug::rebirth_request(topic, self.clock.now())),
        })
    }

    fn decode_with(&self, live: &LiveInput, incoming: &Incoming, node: &mut Node) -> Commands {
        let Incoming { payload, headers, precision, received_at, is_replay, .. } = incoming;
        let (topic, asset, notes) = (incoming.topic.as_deref(), incoming.asset.as_deref(), Notes::default());
        let message = InputMessage { payload, headers, topic, asset, precision: *precision };
        let commands = self.with_context(*received_at, &notes, |context| {
            live.input.decode(message, &Context { stamps: true, is_replay: *is_replay, ..context }, node)
        });
        let (example, mut activity) =
            (example(topic.unwrap_or_default(), payload, *received_at), live.activity.lock());
        activity.note_message(example, commands.is_empty());
        activity.skipped += notes.skipped_records();
        activity.doubts.add_all(&notes, *received_at);
        commands
    }
}

impl Engine {
    /// A body of commands, SenML or CloudEvents that has just come.
    pub fn read_body(&self, bytes: &[u8], headers: &Headers) -> Commands {
        self.shared.read_body(bytes, headers, None, self.now())
    }
}

impl Inputs {
    /// The input for a subject of our own broker. A message that none covers is counted.
    pub fn receiver(&self, subject: &[u8], payload: &[u8], at: Time) -> Option<&Arc<LiveInput>> {
        // Guessing at a subject that is not UTF-8 could make two assets one.
        let topic = str::from_utf8(subject).map(super::topic_of);
        let route = topic.as_ref().map_or(TopicRoute::Uncovered, |topic| self.on_own_broker.route(topic));
        if let TopicRoute::Uncovered = route {
            self.note_uncovered(&topic.unwrap_or_else(|_| subject.escape_ascii().to_string()), payload, at);
        }
        self.live(&route)
    }

    pub(super) fn note_uncovered(&self, topic: &str, payload: &[u8], at: Time) {
        note_uncovered(&mut self.uncovered.lock(), example(topic, payload, at));
    }
}

impl LiveInput {
    /// Counts `count` refusals, and gives the first with the input's name.
    pub fn refused(&self, count: usize, first: Refusal, at: Time) -> Refusal {
        let first = self.input.explain(first);
        self.activity.lock().note_refusals(count, &first, at);
        first
    }
}
