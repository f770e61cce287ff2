//! One `[inputs.NAME]` table, as it is written.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;
use serde_json::{Map, Value};
use techlog_model::Tz;
use techlog_model::quality::QualityCodes;
use techlog_wire::command::typed;

use crate::{Precision, SettingError, preset};

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    #[default]
    Json,
    LineProtocol,
    Sparkplug,
    Commands,
}

impl Format {
    /// The keys that it takes, beside those of [`EVERY_FORMAT`].
    fn keys(self) -> &'static str {
        match self {
            Format::Json => {
                "each when unless tag tag_pattern asset at time_format timezone precision values metric value \
                 unit units quality quality_codes good guess nested skip skip_and_warn command event_id"
            }
            Format::LineProtocol => "asset metric precision units quality quality_codes good guess skip",
            Format::Sparkplug => "asset units skip rebirth",
            Format::Commands => "",
        }
    }
}

const EVERY_FORMAT: &str = "preset format topic skip_topics mqtt mqtt_ca mqtt_cert mqtt_key client_id";

/// One text, or a list of them. A number or a truth value stands for its text.
#[derive(Clone, Default, Deserialize)]
#[serde(try_from = "Value")]
pub struct Texts(pub Vec<String>);

impl TryFrom<Value> for Texts {
    type Error = &'static str;

    fn try_from(written: Value) -> Result<Self, Self::Error> {
        let text = |item| match item {
            Value::String(text) => Ok(text),
            Value::Number(_) | Value::Bool(_) => Ok(item.to_string()),
            _ => Err("expected a text, or a list of texts"),
        };
        match written {
            Value::Array(items) => items.into_iter().map(text).collect::<Result<_, _>>().map(Texts),
            one => Ok(Texts(vec![text(one)?])),
        }
    }
}

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "expected a path, or a table of metrics with their paths")]
pub enum ValuesSetting {
    Named(BTreeMap<String, Texts>),
    Object(Texts),
}

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "expected a path, a list of them, or a table of topics with their paths")]
pub enum EachSetting {
    ByTopic(BTreeMap<String, Texts>),
    Paths(Texts),
}

/// The members of a nested object that tell of a value, and are no metrics themselves.
#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Nested {
    pub value: Texts,
    pub unit: Texts,
    pub quality: Texts,
    pub at: Texts,
    pub skip: Texts,
}

/// `deploy/techlog.toml` says what each key means.
#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct InputSettings {
    pub(crate) preset: Option<String>,
    pub(crate) format: Format,
    pub(crate) topic: Option<String>,
    pub(crate) skip_topics: Texts,
    pub mqtt: Option<String>,
    pub mqtt_ca: Option<PathBuf>,
    pub mqtt_cert: Option<PathBuf>,
    pub mqtt_key: Option<PathBuf>,
    pub client_id: Option<String>,
    pub(crate) each: Option<EachSetting>,
    pub(crate) when: BTreeMap<String, Texts>,
    pub(crate) unless: BTreeMap<String, Texts>,
    pub(crate) skip_and_warn: BTreeMap<String, Texts>,
    pub(crate) tag: Option<Texts>,
    pub(crate) tag_pattern: Texts,
    pub(crate) asset: Option<Texts>,
    pub(crate) at: Option<Texts>,
    pub(crate) time_format: Option<String>,
    pub(crate) timezone: Option<Tz>,
    pub(crate) precision: Option<Precision>,
    pub(crate) values: Option<ValuesSetting>,
    pub(crate) metric: Option<Texts>,
    pub(crate) value: Option<Texts>,
    pub(crate) unit: Option<Texts>,
    pub(crate) units: BTreeMap<String, Texts>,
    pub(crate) quality: Option<Texts>,
    pub(crate) quality_codes: Option<QualityCodes>,
    pub(crate) good: Texts,
    pub(crate) guess: bool,
    pub(crate) nested: Nested,
    pub(crate) skip: Texts,
    pub(crate) command: Option<Value>,
    pub(crate) event_id: Option<Texts>,
    pub(crate) rebirth: Option<bool>,
    /// The preset's topic, which is kept even if the user's replaces it.
    #[serde(skip)]
    pub(crate) preset_topic: Option<String>,
}

impl InputSettings {
    /// A key of the table replaces its preset's, except that `units` adds to them.
    pub fn new(own: Map<String, Value>) -> Result<InputSettings, SettingError> {
        let mut table = match own.get("preset").and_then(Value::as_str) {
            Some(name) => toml::from_str(preset(name)?).expect("a test reads every preset"),
            None => Map::new(),
        };
        let preset_topic = table.get("topic").and_then(Value::as_str).map(String::from);
        // `value` and `values` exclude each other, so the one that the user gives removes the preset's other
        // one.
        for (given, replaced) in [("value", "values"), ("values", "value"), ("values", "metric")] {
            if own.contains_key(given) {
                table.shift_remove(replaced);
            }
        }
        for (key, value) in own {
            match (table.get_mut(&key), value) {
                (Some(Value::Object(units)), Value::Object(more)) if key == "units" => units.extend(more),
                (_, value) => drop(table.insert(key, value)),
            }
        }
        let settings: InputSettings = typed(table.clone().into())?;
        let applies =
            |key: &&String| [EVERY_FORMAT, settings.format.keys()].join(" ").split(' ').any(|it| it == *key);
        if let Some(key) = table.keys().find(|key| !applies(key)) {
            return Err(SettingError::invalid(
                "format",
                format!("this one takes no `{key}`; leave that out"),
            ));
        }
        Ok(InputSettings { preset_topic, ..settings })
    }

    /// Whether an input of some format takes this key.
    pub fn has_key(key: &str) -> bool {
        let formats = [Format::Json, Format::LineProtocol, Format::Sparkplug].map(Format::keys);
        formats.iter().chain([&EVERY_FORMAT]).flat_map(|keys| keys.split(' ')).any(|it| it == key)
    }

    pub fn of_preset(name: &str) -> Result<InputSettings, SettingError> {
        InputSettings::new(Map::from_iter([("preset".into(), name.into())]))
    }
}
