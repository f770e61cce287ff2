//! The `[inputs.NAME]` tables of the settings file, and the MQTT brokers that they and webhooks name.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::{Map, Value};
use techlog_broker::{MqttAccess, TlsFiles};
use techlog_domain::Id;
use techlog_engine::{InputOptions, MqttSource};
use techlog_input::{Input, InputSettings, TopicPattern};

use super::ServeSettings;
use super::settings::misplaced;

/// An input's keys are laid over those of its preset, so they stay a plain table until that is known.
pub type InputTable = Map<String, Value>;

impl ServeSettings {
    /// Takes `mqtt_ca`, `mqtt_cert` and `mqtt_key`.
    pub(super) fn mqtt_access(&self, url: &str, files: [&Option<PathBuf>; 3]) -> Result<MqttAccess> {
        let [authority, certificate, key] =
            files.map(|file| file.as_ref().map(|file| self.beside_file(file)));
        ensure!(certificate.is_some() == key.is_some(), "`mqtt_cert` and `mqtt_key` go together");
        Ok(MqttAccess::new(url, TlsFiles { authority, identity: certificate.zip(key) })?)
    }

    pub fn checked_mapping(&self, name: &Id, table: &InputTable) -> Result<(Input, InputSettings)> {
        let checked = || {
            let is_plain =
                name.len() <= 64 && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
            ensure!(is_plain, "an input's name has up to 64 letters, digits, `-`, `_` and `.`");
            if let Some(advice) =
                table.keys().filter(|key| !InputSettings::has_key(key)).find_map(|key| misplaced(key))
            {
                bail!(advice);
            }
            let settings = InputSettings::new(table.clone())?;
            Ok((Input::new(name.clone(), &settings)?, settings))
        };
        checked().with_context(|| self.place_of("inputs", name))
    }

    fn mqtt_source(&self, name: &Id, settings: &InputSettings) -> Result<Option<MqttSource>> {
        let InputSettings { mqtt, mqtt_ca, mqtt_cert, mqtt_key, client_id, .. } = settings;
        let Some(url) = mqtt else {
            let is_bare = client_id.is_none() && [mqtt_ca, mqtt_cert, mqtt_key].iter().all(|it| it.is_none());
            ensure!(is_bare, "`client_id` and the certificates go with `mqtt`");
            return Ok(None);
        };
        let client_id = client_id.clone().unwrap_or_else(|| format!("techlog-{}-{name}", self.site_name()));
        ensure!((1..=256).contains(&client_id.len()), "a `client_id` has 1 to 256 bytes");
        Ok(Some(MqttSource { access: self.mqtt_access(url, [mqtt_ca, mqtt_cert, mqtt_key])?, client_id }))
    }

    pub fn checked_inputs(&self) -> Result<InputOptions> {
        let (mut inputs, mut sessions) = (Vec::new(), Vec::new());
        for (name, table) in &self.inputs {
            let (input, settings) = self.checked_mapping(name, table)?;
            let source = self.mqtt_source(name, &settings).with_context(|| self.place_of("inputs", name))?;
            if let Some(session) = source.as_ref().map(|it| (it.access.to_string(), it.client_id.clone())) {
                ensure!(
                    !sessions.contains(&session),
                    "{}: another input has its `client_id`",
                    self.place_of("inputs", name)
                );
                sessions.push(session);
            }
            inputs.push((input.into(), source));
        }
        let ignored = self.ignore_topics.iter().flatten().map(|topic| {
            TopicPattern::of_topic_or_subject(topic)
                .map_err(|cause| anyhow!("`{topic}` in `ignore_topics`: {cause}"))
        });
        Ok(InputOptions {
            inputs,
            ignored_topics: ignored.collect::<Result<_>>()?,
            flat_readings: self.flat_readings == Some(true),
            senml_percent: self.senml_percent,
        })
    }
}
