//! A body that arrives over NATS, MQTT or HTTP, in any of the forms that devices send.

use std::cell::Cell;

use serde_json::{Map, Value};
use techlog_model::{Code, Commands, CommandsBuilder, ParsedCommand, Refusal, Time, limits};

use crate::headers::Headers;
use crate::notes::Notes;
use crate::reading::ReadingDecoder;
use crate::senml::Percent;
use crate::{Framed, Frames, cloud_event, command, json, senml};

pub const USUAL_READING_BYTES: usize = 80;

thread_local! {
    /// Kept from one body to the next, since a sender of single readings writes them all alike.
    static DECODER: Cell<ReadingDecoder> = Cell::default();
}

/// Gives the readings that a flat object holds of an asset.
pub type FlatReader<'a> = &'a dyn Fn(&Value, &str) -> Vec<ParsedCommand>;

/// What is known of a body apart from its bytes.
#[derive(Clone, Copy)]
pub struct Delivery<'a> {
    pub received_at: Time,
    /// The asset that the subject or the topic names.
    pub asset: Option<&'a str>,
    /// None unless the site takes a flat object as a reading of that asset.
    pub flat: Option<FlatReader<'a>>,
    pub senml_percent: Option<Percent>,
    pub notes: &'a Notes,
}

impl<'a> Delivery<'a> {
    pub fn new(received_at: Time, senml_percent: Option<Percent>, notes: &'a Notes) -> Self {
        Delivery { received_at, asset: None, flat: None, senml_percent, notes }
    }
}

pub fn read(body: &[u8], Headers { content_type, attributes }: &Headers, delivery: &Delivery) -> Commands {
    let whole = match attributes {
        Some(attributes) => {
            json::value(body).and_then(|data| cloud_event::commands(attributes, data, delivery))
        }
        None if content_type.contains("senml") || content_type.contains("sensml") || senml::is_pack(body) => {
            json::value(body).map(|pack| senml::readings(pack, delivery))
        }
        None => return commands(body, delivery),
    };
    whole.map_or_else(|refusal| Err(refusal).into(), Commands::from_iter)
}

pub fn too_many_commands() -> Refusal {
    let most = limits::COMMANDS_PER_BODY;
    Code::TooLarge.because(format!("the body has more than the limit of {most} commands; split it"))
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
            Framed::Other(bytes) => {
                let carried = json::value(bytes).and_then(|value| match value.get("specversion") {
                    Some(_) => cloud_event::structured(value, delivery),
                    None => Ok(command_or_flat(with_subjects_asset(value, delivery), delivery)),
                });
                carried
                    .unwrap_or_else(|refusal| vec![Err(refusal)])
                    .into_iter()
                    .for_each(|it| commands.push(it));
            }
        }
        if commands.len() > limits::COMMANDS_PER_BODY {
            return Err(too_many_commands()).into();
        }
    }
    DECODER.set(frames.into_decoder());
    commands.finish()
}

/// Where the site allows it, `{"temperature": 71.3}` is a reading of the subject's asset.
pub(crate) fn command_or_flat(value: Value, delivery: &Delivery) -> Vec<ParsedCommand> {
    let asset = delivery.asset.filter(|_| value.as_object().is_some_and(is_flat));
    if let Some((read, asset)) = delivery.flat.zip(asset) {
        return read(&value, asset);
    }
    vec![command::from_value(value).map_err(|mut refusal| {
        if asset.is_some() && refusal.code == Code::UnknownField {
            refusal.message += " (a flat object is a reading only with `serve --flat-readings`)";
        }
        refusal
    })]
}

/// Where a flat object is a reading of the subject's asset, so are `values` that say of nothing else whose they are.
fn with_subjects_asset(mut value: Value, delivery: &Delivery) -> Value {
    if let Some(asset) = delivery.asset.filter(|_| delivery.flat.is_some())
        && let Some(fields) = value.as_object_mut()
    {
        let given = |name: &str| fields.get(name).filter(|field| !field.is_null());
        let is_reading =
            given("values").is_some() && given("type").is_none_or(|name| name == command::DEFAULT_TYPE);
        if is_reading && ["asset", "model", "about"].iter().all(|name| given(name).is_none()) {
            fields.insert("asset".into(), asset.into());
        }
    }
    value
}

fn is_flat(fields: &Map<String, Value>) -> bool {
    let typed = fields.get("type").and_then(Value::as_str).is_some_and(|name| name.contains('.'));
    !typed && !fields.is_empty() && !["asset", "values"].iter().any(|name| fields.contains_key(*name))
}
