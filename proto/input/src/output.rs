//! Gathers the commands of one message, in order and within the limits.

use std::hash::BuildHasher;

use foldhash::HashSet;
use techlog_model::readings::Reading;
use techlog_model::records::observation::RecordObservation;
use techlog_model::{
    Code, Command, Commands, CommandsBuilder, Datum, Id, ParsedCommand, Refusal, Span, Submission, Time,
    Value, Values, limits,
};
use techlog_wire::body::{USUAL_READING_BYTES, too_many_commands};

use crate::Context;

/// A mapping can copy one field into every record, so what comes out is bounded too.
const MOST_BYTES: usize = 8 * limits::BODY_BYTES;
const VALUE_BYTES: usize = 8;

pub struct MessageOutput {
    commands: CommandsBuilder,
    /// The time for the next observation that has none. If this is None, the writer gives it one.
    stamp: Option<Time>,
    is_replay: bool,
    bytes: usize,
    /// The hashes of what [`MessageOutput::is_repeat`] was asked.
    given: HashSet<u64>,
}

impl MessageOutput {
    pub fn new(context: &Context, payload_bytes: usize) -> MessageOutput {
        let stamp = context.stamps.then_some(context.received_at);
        MessageOutput {
            commands: CommandsBuilder::with_capacity(payload_bytes / USUAL_READING_BYTES),
            stamp,
            is_replay: context.is_replay,
            bytes: 0,
            given: HashSet::default(),
        }
    }

    /// Nothing more need be read, since the whole message will be refused.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.commands.len() > limits::COMMANDS_PER_BODY || self.bytes > MOST_BYTES
    }

    /// Counts the bytes of one command.
    pub fn admit(&mut self, bytes: usize) -> Result<(), Refusal> {
        self.bytes += bytes;
        let most = limits::COMMAND_BYTES;
        let too_large =
            || Code::TooLarge.because(format!("it is over the limit of {most} bytes for one command"));
        (bytes <= most).then_some(()).ok_or_else(too_large)
    }

    /// Whether the message has given this value before.
    pub fn is_repeat(&mut self, asset: &Id, at: Time, metric: &Id) -> bool {
        let hash = self.given.hasher().hash_one((asset.as_bytes(), at, metric.as_bytes()));
        !self.given.insert(hash)
    }

    pub fn refuse(&mut self, refusal: Refusal) {
        self.commands.push(Err(refusal));
    }

    #[inline]
    pub fn push_reading(&mut self, reading: &Reading) {
        self.commands.push_reading(reading);
    }

    pub fn push_values(
        &mut self,
        asset: Id,
        at: Option<Time>,
        values: Vec<(Id, Value)>,
    ) -> Result<(), Refusal> {
        let text_bytes = |value: &Value| if let Datum::Text(text) = &value.datum { text.len() } else { 0 };
        self.admit(values.iter().map(|(_, value)| VALUE_BYTES + text_bytes(value)).sum())?;
        let values = Values::new(values).map_err(|cause| Code::InvalidValue.because(cause))?;
        match at {
            _ if values.is_empty() => {}
            Some(at) => self.commands.push_values(asset, at, &values),
            None => {
                let record = RecordObservation { asset: Some(asset), values, ..RecordObservation::default() };
                self.push(Ok(Command::RecordObservation(record.into()).into()));
            }
        }
        Ok(())
    }

    /// A retained message's command is dropped unless it has a time, since it would pass for a new one.
    pub fn push(&mut self, mut parsed: ParsedCommand) {
        match &mut parsed {
            Ok(Submission { command, .. }) if self.is_replay && command.stated_time().is_none() => return,
            // With a time, the same message is a duplicate if a broker delivers it again.
            Ok(Submission { command: Command::RecordObservation(record), key: None, .. })
                if record.at.is_none() && record.id.is_none() =>
            {
                record.at = self.stamp.map(Into::into);
                self.stamp = self.stamp.map(|stamp| stamp + Span::TICK);
            }
            _ => {}
        }
        self.commands.push(parsed);
    }

    pub fn finish(self) -> Result<Commands, Refusal> {
        if self.is_full() { Err(too_many_commands()) } else { Ok(self.commands.finish()) }
    }
}
