//! One input: its topic, and the reader of its format.

use serde_json::Value;
use techlog_model::{Commands, Id, NamedMetrics, ParsedCommand, Refusal, Time, Tz, When};
use techlog_wire::body::{self, Delivery};
use techlog_wire::headers::Headers;
use techlog_wire::notes::Notes;
use techlog_wire::senml::Percent;

use crate::json::JsonMapping;
use crate::line_protocol::LineMapping;
use crate::lookup::LookupScope;
use crate::output::MessageOutput;
use crate::pattern::Variables;
use crate::settings::Texts;
use crate::sparkplug::{self, Node};
use crate::{Format, InputSettings, Precision, SettingError, TopicPattern, gzip};

/// A payload, with what MQTT, NATS or HTTP says about it.
#[derive(Clone, Copy)]
pub struct InputMessage<'a> {
    pub payload: &'a [u8],
    pub headers: &'a Headers,
    pub topic: Option<&'a str>,
    /// An asset named outside the payload, as by `?asset=`. It overrides the topic's `{asset}`.
    pub asset: Option<&'a str>,
    pub precision: Option<Precision>,
}

/// What reading a message depends on, beside its input.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub received_at: Time,
    /// Whether an observation without a time is given that of its receipt here, and not by the writer.
    pub stamps: bool,
    /// The broker has kept the message from some earlier time, and sends it to each new subscriber.
    pub is_replay: bool,
    pub zone: Tz,
    /// The metrics that the rules in force name. A mapping never leaves these out.
    pub named_metrics: &'a NamedMetrics,
    pub senml_percent: Option<Percent>,
    pub notes: &'a Notes,
}

impl<'a> Context<'a> {
    pub fn delivery(&self) -> Delivery<'a> {
        Delivery::new(self.received_at, self.senml_percent, self.notes)
    }
}

enum FormatReader {
    Json(Box<JsonMapping>),
    Lines(LineMapping),
    Sparkplug(sparkplug::SparkplugMapping),
    Commands,
}

pub struct Input {
    name: Id,
    preset: Option<String>,
    topic: Option<TopicPattern>,
    /// The preset's topic still supplies `{asset}` when the user's own topic, such as `tele/#`, names none.
    preset_topic: Option<TopicPattern>,
    skip_topics: Vec<TopicPattern>,
    reader: FormatReader,
}

impl Input {
    pub fn new(name: Id, settings: &InputSettings) -> Result<Input, SettingError> {
        let is_on_nats = settings.mqtt.is_none();
        let pattern = |key, written: &str| {
            let read = if is_on_nats { TopicPattern::of_topic_or_subject(written) } else { written.parse() };
            read.map_err(|cause| SettingError::invalid(key, cause))
        };
        let given = |topic: &Option<String>| {
            topic.as_deref().filter(|it| !it.is_empty()).map(|it| pattern("topic", it))
        };
        let (topic, preset_topic) =
            (given(&settings.topic).transpose()?, given(&settings.preset_topic).transpose()?);
        if topic.is_none() && !is_on_nats {
            return Err(SettingError::invalid("mqtt", "it needs a `topic` to subscribe to"));
        }
        let reader = match settings.format {
            Format::Json => {
                let gaps = Vec::from_iter(topic.iter().chain(&preset_topic).flat_map(TopicPattern::names));
                FormatReader::Json(JsonMapping::new(&name, settings, &gaps)?.into())
            }
            Format::LineProtocol => FormatReader::Lines(LineMapping::new(settings)?),
            Format::Sparkplug => FormatReader::Sparkplug(sparkplug::SparkplugMapping::new(settings)?),
            Format::Commands => FormatReader::Commands,
        };
        let skip_topics =
            settings.skip_topics.0.iter().map(|it| pattern("skip_topics", it)).collect::<Result<_, _>>()?;
        Ok(Input { name, preset: settings.preset.clone(), topic, preset_topic, skip_topics, reader })
    }

    pub fn of_preset(name: &str, preset: &str) -> Result<Input, SettingError> {
        Input::new(name.into(), &InputSettings::of_preset(preset)?)
    }

    /// What `--flat-readings` reads with. Release 0.1.0 took every field there as a metric, so none is left
    /// out, and one that is named like a time but is none is not refused.
    pub fn for_flat_readings() -> Input {
        let settings =
            InputSettings::of_preset("flat").map(|flat| InputSettings { skip: Texts::default(), ..flat });
        let mut input =
            settings.and_then(|it| Input::new("flat".into(), &it)).expect("a test reads every preset");
        if let FormatReader::Json(mapping) = &mut input.reader {
            mapping.keep_unreadable_times();
        }
        input
    }

    pub fn name(&self) -> &Id {
        &self.name
    }

    pub fn preset(&self) -> Option<&str> {
        self.preset.as_deref()
    }

    pub fn topic(&self) -> Option<&TopicPattern> {
        self.topic.as_ref()
    }

    pub(crate) fn has_own_topic(&self) -> bool {
        self.topic.as_ref().map(ToString::to_string) != self.preset_topic.as_ref().map(ToString::to_string)
    }

    pub fn format(&self) -> Format {
        match self.reader {
            FormatReader::Json(_) => Format::Json,
            FormatReader::Lines(_) => Format::LineProtocol,
            FormatReader::Sparkplug(_) => Format::Sparkplug,
            FormatReader::Commands => Format::Commands,
        }
    }

    pub(crate) fn skips(&self, topic: &str) -> bool {
        self.skip_topics.iter().any(|skipped| skipped.fits(topic))
    }

    /// Names the [`Node`] that a message on this topic must be read with. None if it needs none.
    pub fn node_name(&self, topic: Option<&str>) -> Option<String> {
        sparkplug::node_name(topic.filter(|_| self.format() == Format::Sparkplug)?)
    }

    /// Gives no command for a message that the settings say to pass over.
    pub fn decode(&self, message: InputMessage, context: &Context, node: &mut Node) -> Commands {
        let commands = self.read(message, context, node).unwrap_or_else(|refusal| Err(refusal).into());
        commands.map_others(|parsed| parsed.map_err(|refusal| self.explain(refusal)))
    }

    /// Starts the refusal's message with the input's name, unless it starts so already.
    pub fn explain(&self, mut refusal: Refusal) -> Refusal {
        let start = format!("input `{}`: ", self.name);
        refusal.message.insert_str(0, if refusal.message.starts_with(&start) { "" } else { &start });
        refusal
    }

    /// The readings of one object that has been parsed already.
    pub fn read_flat(&self, object: &Value, asset: &str, context: &Context) -> Vec<ParsedCommand> {
        let mut output = MessageOutput::new(context, 0);
        if let FormatReader::Json(mapping) = &self.reader {
            mapping.read_parsed(object, &vec![("asset", asset)], context, &mut output);
        }
        output.finish().map_or_else(|refusal| vec![Err(refusal)], |all| all.into_parsed().collect())
    }

    fn read(&self, message: InputMessage, context: &Context, node: &mut Node) -> Result<Commands, Refusal> {
        // MQTT takes back a retained message with an empty one.
        if message.topic.is_some_and(|topic| self.skips(topic) || message.payload.is_empty()) {
            return Ok(Commands::default());
        }
        let (payload, variables) = (gzip::unpacked(message.payload)?, self.variables(message));
        let mut output = MessageOutput::new(context, payload.len());
        match &self.reader {
            FormatReader::Json(mapping) => {
                mapping.read((&payload, message.topic), &variables, context, &mut output)?
            }
            FormatReader::Lines(mapping) => {
                mapping.read((&payload, message.precision), &variables, context, &mut output)
            }
            FormatReader::Sparkplug(mapping) => {
                mapping.read((&payload, message.topic), variables, context, node, &mut output)?
            }
            FormatReader::Commands => {
                let asset = LookupScope::of_variables(variables).variable("asset");
                // SenML times may be relative to the receipt, which means nothing for a retained message.
                // With the earliest possible receipt, such times fall before 2000 and are dropped below.
                let received_at = if context.is_replay { Time::MIN } else { context.received_at };
                let delivery = Delivery { asset, received_at, ..context.delivery() };
                let is_timeless = |parsed: &ParsedCommand| {
                    let at = parsed.as_ref().ok().and_then(|it| it.command.stated_time());
                    context.is_replay
                        && matches!(at, Some(When::Instant(at)) if at < Time::FIRST_OF_A_SET_CLOCK)
                };
                let commands = body::read(&payload, message.headers, &delivery).into_parsed();
                commands.filter(|parsed| !is_timeless(parsed)).for_each(|parsed| output.push(parsed));
            }
        }
        output.finish()
    }

    fn variables<'a>(&'a self, InputMessage { topic, asset, .. }: InputMessage<'a>) -> Variables<'a> {
        let patterns = self.preset_topic.iter().chain(&self.topic);
        let gaps = patterns.filter_map(|pattern| pattern.capture(topic?)).flatten();
        gaps.chain(asset.map(|asset| ("asset", asset))).collect()
    }
}
