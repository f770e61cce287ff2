//! Reads the commands that CloudEvents 1.0 carry, in structured, batched or binary mode.
//!
//! Binary mode needs headers, so MQTT has only the other two. With `--flat-readings`, the data may be a flat
//! object too. A `type` such as `techlog.request.complete` is the command's type, and any other is passed
//! over. A `time` before 2000 is of a clock that was never set.

use std::collections::BTreeMap;

use base64::Engine;
use serde::Deserialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use techlog_model::text::excerpt;
use techlog_model::{Code, Command, Id, ParsedCommand, Refusal, Submission, Time, When, digest, limits};

use crate::body::{self, Delivery};
pub use crate::outgoing_event::Outgoing;
use crate::{command, json, senml};

pub const CONTENT_TYPE: &str = "application/cloudevents+json";

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Attributes {
    specversion: String,
    id: String,
    source: String,
    #[serde(rename = "type")]
    of_type: String,
    subject: Option<String>,
    time: Option<String>,
}

impl Attributes {
    pub(crate) fn from_headers(mut headers: BTreeMap<String, String>) -> Attributes {
        let mut take = |name| headers.remove(name);
        Attributes {
            specversion: take("ce-specversion").unwrap_or_default(),
            id: take("ce-id").unwrap_or_default(),
            source: take("ce-source").unwrap_or_default(),
            of_type: take("ce-type").unwrap_or_default(),
            subject: take("ce-subject"),
            time: take("ce-time"),
        }
    }

    fn check(&self) -> Result<Option<When>, Refusal> {
        let required = [
            ("specversion", &self.specversion),
            ("id", &self.id),
            ("source", &self.source),
            ("type", &self.of_type),
        ];
        if let Some((name, _)) = required.iter().find(|(_, text)| text.is_empty()) {
            return Err(Code::MissingField.because(format!("the CloudEvent has no `{name}`")));
        }
        let mut texts = required.into_iter().chain(self.subject.iter().map(|subject| ("subject", subject)));
        if let Some((name, _)) = texts.find(|(_, text)| text.contains(char::is_control)) {
            return Err(
                Code::InvalidValue.because(format!("the CloudEvent's `{name}` has a control character"))
            );
        }
        if self.specversion != "1.0" {
            return Err(Code::InvalidValue.because(format!(
                "CloudEvents `{}` is not supported; send 1.0",
                excerpt(&self.specversion)
            )));
        }
        self.time
            .as_deref()
            .map(str::parse)
            .transpose()
            .map_err(|cause| Code::InvalidTime.because(format!("the CloudEvent's `time`: {cause}")))
    }

    /// Fills in what an observation leaves out.
    fn complete(&self, submission: &mut Submission, time: Option<When>) -> Result<(), Refusal> {
        let Command::RecordObservation(record) = &mut submission.command else { return Ok(()) };
        let is_of_a_model = record.model.is_some() && record.values.is_empty();
        let subject = self.subject.as_deref().filter(|it| !it.is_empty() && !is_of_a_model);
        if let (None, Some(subject)) = (&record.asset, subject) {
            let wrong = |cause| Code::InvalidValue.because(format!("the CloudEvent's `subject`: {cause}"));
            record.asset = Some(subject.parse().map_err(wrong)?);
        }
        record.at = record.at.or(time);
        Ok(())
    }
}

/// What makes the commands of an event count once: its source and its id, whatever their length.
pub struct EventId {
    hash: String,
    /// A digest of the event's data, which tells a true repeat from an id that was used again.
    gist: Id,
}

impl EventId {
    pub fn new(source: &str, id: &str, gist: &impl serde::Serialize) -> EventId {
        let hash = hex::encode(&Sha256::digest(json!([source, id]).to_string())[..16]);
        EventId { hash, gist: digest(gist) }
    }

    /// `index` is the command's place in the event. A key of the sender's own stays.
    pub fn mark(&self, index: usize, submission: &mut Submission) {
        if submission.key.is_none() {
            submission.key = Some(Id::new(format!("ce-{}-{index}", self.hash)));
            let is_observation = matches!(submission.command, Command::RecordObservation(_));
            submission.gist = is_observation.then(|| self.gist.clone());
        }
    }
}

pub(crate) fn structured(mut event: Value, delivery: &Delivery) -> Result<Vec<ParsedCommand>, Refusal> {
    let data = match (event["data"].take(), event["data_base64"].take()) {
        (Value::Null, Value::String(encoded)) => {
            let bytes = base64::engine::general_purpose::STANDARD.decode(encoded);
            json::value(
                &bytes.map_err(|error| Code::InvalidValue.because(format!("`data_base64`: {error}")))?,
            )?
        }
        (Value::Null, _) => {
            return Err(Code::MissingField.because("the CloudEvent has no `data`; put the command there"));
        }
        (Value::String(text), _) => json::value(text.as_bytes())?,
        (data, _) => data,
    };
    commands(&command::typed(event)?, data, delivery)
}

/// The data is a command, an array of them, or a SenML pack. The attributes fill in what it leaves out.
pub(crate) fn commands(
    attributes: &Attributes,
    data: Value,
    delivery: &Delivery,
) -> Result<Vec<ParsedCommand>, Refusal> {
    let mut time = attributes.check()?;
    if let Some(When::Instant(unset)) = time
        && unset < Time::FIRST_OF_A_SET_CLOCK
    {
        delivery.notes.add_unset_clock(unset);
        time = None;
    }
    // An id that is used again for other data is refused, since passing that over would lose it in silence.
    let event = EventId::new(&attributes.source, &attributes.id, &(&attributes.subject, &data));
    let delivery = Delivery { asset: attributes.subject.as_deref().or(delivery.asset), ..*delivery };
    let carried = match data {
        Value::Array(items) if items.len() > limits::COMMANDS_PER_BODY => {
            return Err(Code::TooLarge.because("the event has too many commands"));
        }
        Value::Array(items)
            if items.first().is_some_and(|first| senml::is_pack(format!("[{first}").as_bytes())) =>
        {
            let received_at = if let Some(When::Instant(time)) = time { time } else { delivery.received_at };
            senml::readings(Value::Array(items), &Delivery { received_at, ..delivery })
        }
        Value::Array(items) => {
            items.into_iter().flat_map(|item| item_of(attributes, item, &delivery)).collect()
        }
        item => item_of(attributes, item, &delivery),
    };
    let completed = |(index, parsed): (usize, ParsedCommand)| {
        let mut submission = parsed?;
        attributes.complete(&mut submission, time)?;
        event.mark(index, &mut submission);
        Ok(submission)
    };
    Ok(carried.into_iter().enumerate().map(completed).collect())
}

fn item_of(attributes: &Attributes, mut item: Value, delivery: &Delivery) -> Vec<ParsedCommand> {
    if item.to_string().len() > limits::COMMAND_BYTES {
        let most = limits::COMMAND_BYTES;
        return vec![Err(Code::TooLarge.because(format!("one command is over the limit of {most} bytes")))];
    }
    let name = attributes.of_type.strip_prefix("techlog.").unwrap_or(&attributes.of_type);
    if let Some(fields) = item.as_object_mut().filter(|_| Command::TYPES[1..].contains(&name)) {
        fields.entry("type").or_insert(json!(name));
    }
    body::command_or_flat(item, delivery)
}
