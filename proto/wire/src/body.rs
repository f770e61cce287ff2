//! A body that arrives over NATS, MQTT or HTTP, in any of the forms that devices send.

use std::cell::Cell;

use serde_json::{Map, Value, json};
use techlog_model::{Code, Commands, CommandsBuilder, Parsed, Time, limits};

use crate::cloud_event::{self, Attributes};
use crate::reading::ReadingDecoder;
use crate::{Framed, Frames, command, senml};

const USUAL_READING_BYTES: usize = 80;

thread_local! {
    /// Kept from one body to the next, since a sender of single readings writes them all alike.
    static DECODER: Cell<ReadingDecoder> = Cell::default();
}

/// What is known of a body apart from its bytes.
#[derive(Clone, Default)]
pub struct Delivery {
    pub received_at: Time,
    pub content_type: Option<String>,
    /// Those of a CloudEvent in binary mode.
    pub attributes: Option<Attributes>,
    /// What follows `in.` in the subject.
    pub asset: Option<String>,
    /// Whether a flat object is a reading of that asset.
    pub flat_readings: bool,
}

impl Delivery {
    pub fn with_headers<'a>(received_at: Time, header: impl Fn(&str) -> Option<&'a str>) -> Delivery {
        let content_type =
            header("content-type").or_else(|| header("ce-datacontenttype")).map(str::to_lowercase);
        Delivery {
            received_at,
            content_type,
            attributes: Attributes::from_headers(header),
            ..Delivery::default()
        }
    }
}

pub fn read(body: &[u8], delivery: &Delivery) -> Commands {
    let media_type = delivery.content_type.as_deref().unwrap_or_default();
    let whole = match &delivery.attributes {
        Some(attributes) if !media_type.starts_with("application/cloudevents") => {
            command::json_value(body).and_then(|data| cloud_event::commands(attributes, data, delivery))
        }
        _ if media_type.contains("senml") || media_type.contains("sensml") || senml::is_pack(body) => {
            command::json_value(body).map(|pack| senml::readings(pack, delivery))
        }
        _ => return commands(body, delivery),
    };
    whole.map_or_else(|refusal| Err(refusal).into(), Commands::from_iter)
}

fn commands(body: &[u8], delivery: &Delivery) -> Commands {
    if body.trim_ascii().is_empty() {
        return Err(
            Code::InvalidJson.because("the body is empty; send a command, an array of them, or JSON Lines")
        )
        .into();
    }
    let mut commands = CommandsBuilder::with_capacity(body.len() / USUAL_READING_BYTES);
    let mut frames = Frames::sized(body, body.len(), DECODER.take());
    while let Ok(Some((_, framed))) = frames.next_command() {
        match framed {
            Framed::Reading(reading, _) => reading.add_to(&mut commands),
            Framed::Refused(refusal) => commands.push(Err(refusal)),
            Framed::Other(bytes) => match command::json_value(bytes) {
                Ok(event) if event.get("specversion").is_some() => {
                    let carried =
                        cloud_event::structured(event, delivery).unwrap_or_else(|refusal| vec![Err(refusal)]);
                    carried.into_iter().for_each(|parsed| commands.push(parsed));
                }
                value => commands.push(value.and_then(|value| command_or_flat(value, delivery))),
            },
        }
        if commands.len() > limits::COMMANDS_PER_BODY {
            let most = limits::COMMANDS_PER_BODY;
            return Err(Code::TooLarge
                .because(format!("the body has more than the limit of {most} commands; split it")))
            .into();
        }
    }
    DECODER.set(frames.into_decoder());
    commands.finish()
}

/// Where the site allows it, `{"temperature": 71.3}` is a reading of the subject's asset.
pub(crate) fn command_or_flat(value: Value, delivery: &Delivery) -> Parsed {
    match (value, &delivery.asset) {
        (Value::Object(mut values), Some(asset)) if is_flat(&values) && delivery.flat_readings => {
            command::from_value(json!({"asset": asset, "at": values.shift_remove("at"), "values": values}))
        }
        (Value::Object(fields), Some(_)) if is_flat(&fields) => {
            command::from_value(fields.into()).map_err(|mut refusal| {
                if refusal.code == Code::UnknownField {
                    refusal.message += " (a flat object is a reading only with `serve --flat-readings`)";
                }
                refusal
            })
        }
        (value, _) => command::from_value(value),
    }
}

fn is_flat(fields: &Map<String, Value>) -> bool {
    let typed = fields.get("type").and_then(Value::as_str).is_some_and(|name| name.contains('.'));
    !typed && !fields.is_empty() && !["asset", "values"].iter().any(|name| fields.contains_key(*name))
}
