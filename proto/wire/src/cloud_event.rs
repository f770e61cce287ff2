//! CloudEvents 1.0, in and out.

use base64::Engine;
use serde::Deserialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use techlog_model::records::envelope::Envelope;
use techlog_model::records::message::Letter;
use techlog_model::records::notice::Notice;
use techlog_model::text::excerpt;
use techlog_model::{Code, Command, Id, Parsed, Refusal, Time, When, limits};

use crate::body::{self, Delivery};
use crate::{command, senml};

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
    pub(crate) fn from_headers<'a>(header: impl Fn(&str) -> Option<&'a str>) -> Option<Attributes> {
        let attribute = |name| {
            header(name)
                .map(|text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned())
        };
        Some(Attributes {
            specversion: attribute("ce-specversion")?,
            id: attribute("ce-id").unwrap_or_default(),
            source: attribute("ce-source").unwrap_or_default(),
            of_type: attribute("ce-type").unwrap_or_default(),
            subject: attribute("ce-subject"),
            time: attribute("ce-time"),
        })
    }

    fn check(&self) -> Result<Option<When>, Refusal> {
        if self.specversion != "1.0" {
            return Err(Code::InvalidValue.because(format!(
                "CloudEvents `{}` is not supported; send 1.0",
                excerpt(&self.specversion)
            )));
        }
        if let Some((name, _)) = [("id", &self.id), ("source", &self.source), ("type", &self.of_type)]
            .iter()
            .find(|(_, text)| text.is_empty())
        {
            return Err(Code::MissingField.because(format!("the CloudEvent has no `{name}`")));
        }
        self.time
            .as_deref()
            .map(str::parse)
            .transpose()
            .map_err(|cause| Code::InvalidTime.because(format!("the CloudEvent's `time`: {cause}")))
    }

    /// Source and id make an event unique, whatever their length.
    fn key(&self, index: usize) -> Id {
        Id::new(format!(
            "ce-{}-{index}",
            hex::encode(&Sha256::digest(json!([self.source, self.id]).to_string())[..16])
        ))
    }
}

pub(crate) fn structured(mut event: Value, delivery: &Delivery) -> Result<Vec<Parsed>, Refusal> {
    let data = match (event["data"].take(), event["data_base64"].take()) {
        (Value::Null, Value::String(encoded)) => {
            let bytes = base64::engine::general_purpose::STANDARD.decode(encoded);
            command::json_value(
                &bytes.map_err(|error| Code::InvalidValue.because(format!("`data_base64`: {error}")))?,
            )?
        }
        (Value::Null, _) => {
            return Err(Code::MissingField.because("the CloudEvent has no `data`; put the command there"));
        }
        (Value::String(text), _) => command::json_value(text.as_bytes())?,
        (data, _) => data,
    };
    commands(&command::typed(event)?, data, delivery)
}

/// The data is a command, an array of them, or a SenML pack. The attributes fill in what it leaves out.
pub(crate) fn commands(
    attributes: &Attributes,
    data: Value,
    delivery: &Delivery,
) -> Result<Vec<Parsed>, Refusal> {
    let time = attributes.check()?;
    let asset = attributes.subject.clone().or(delivery.asset.clone());
    let delivery = Delivery { asset, ..delivery.clone() };
    let items = match data {
        Value::Array(items) if items.len() > limits::COMMANDS_PER_BODY => {
            return Err(Code::TooLarge.because("the event has too many commands"));
        }
        Value::Array(items)
            if items.first().is_some_and(|first| senml::is_pack(format!("[{first}").as_bytes())) =>
        {
            // Relative times count from the event's own, so that a repeat of it gives the same readings.
            let received_at = if let Some(When::Instant(time)) = time { time } else { delivery.received_at };
            return Ok(senml::readings(Value::Array(items), &Delivery { received_at, ..delivery }));
        }
        Value::Array(items) => items,
        one => vec![one],
    };
    let named = Command::TYPES
        .iter()
        .find(|name| attributes.of_type.strip_prefix("techlog.").unwrap_or(&attributes.of_type) == **name);
    let parse = |(index, mut item): (usize, Value)| {
        if item.to_string().len() > limits::COMMAND_BYTES {
            return Err(Code::TooLarge
                .because(format!("one command is over the limit of {} bytes", limits::COMMAND_BYTES)));
        }
        if let (Some(fields), Some(name)) =
            (item.as_object_mut(), named.filter(|name| **name != Command::TYPES[0]))
        {
            fields.entry("type").or_insert(json!(name));
        }
        let mut submission = body::command_or_flat(item, &delivery)?;
        if let Command::RecordObservation(record) = &mut submission.command {
            let subject =
                attributes.subject.as_deref().filter(|_| record.model.is_none() || !record.values.is_empty());
            record.asset = record.asset.take().or(subject.and_then(|subject| subject.parse().ok()));
            record.at = record.at.or(time);
            // With a time, its content already tells it from a repeat.
            if record.at.is_some() {
                return Ok(submission);
            }
        }
        submission.key.get_or_insert_with(|| attributes.key(index));
        Ok(submission)
    };
    Ok(items.into_iter().enumerate().map(parse).collect())
}

/// An event on its way out, in structured mode.
pub struct Outgoing {
    /// The same for every try. It is ASCII whatever the record's id is, so it is safe in a header.
    pub id: String,
    /// Such as `request.raised`.
    pub kind: String,
    pub body: Vec<u8>,
}

impl Outgoing {
    fn new(
        site: &str,
        kind: String,
        (position, record): (u64, &Id),
        about: &Id,
        time: Time,
        data: Value,
    ) -> Outgoing {
        let id =
            format!("{site}-{position}-{}", hex::encode(&Sha256::digest(format!("{time} {record}"))[..6]));
        let event = json!({
            "specversion": "1.0",
            "id": id,
            "source": format!("/techlog/{site}"),
            "type": format!("techlog.{kind}"),
            "subject": about,
            "time": time,
            "datacontenttype": "application/json",
            "data": data,
        });
        Outgoing { id, kind, body: event.to_string().into_bytes() }
    }

    pub fn notice(site: &str, Notice { position, at, change, request, revision }: &Notice) -> Outgoing {
        let mut data = json!(request);
        revision.iter().for_each(|(_, told)| data["revision"] = json!(told));
        Outgoing::new(site, format!("request.{change}"), (*position, &request.id), &request.id, *at, data)
    }

    pub fn message(site: &str, letter: &Letter, envelope: &Envelope, security: Option<Id>) -> Outgoing {
        let mut data = json!(letter);
        (data["status"], data["envelope"], data["security"]) =
            (json!("sent"), json!(envelope.id), json!(security));
        Outgoing::new(
            site,
            "message.sent".into(),
            (envelope.queued_position, &envelope.id),
            &letter.id,
            envelope.queued_at,
            data,
        )
    }
}
