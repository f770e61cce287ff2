//! The tables of the settings file that name other systems: `[inputs.NAME]` and `[webhooks.NAME]`.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;
use serde_json::{Map, Value};
use techlog_broker::{MqttAccess, TlsFiles};
use techlog_domain::records::settings::NATS_DESTINATION;
use techlog_domain::{Id, Span};
use techlog_engine::{InputOptions, MqttSource, Webhook, WebhookAddress};
use techlog_input::{Input, InputSettings, TopicPattern};

use super::Settings;

/// It is read over its preset, so it stays a plain table until then.
pub type InputTable = Map<String, Value>;

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WebhookSettings {
    url: String,
    secret: Option<String>,
    topic: Option<String>,
    mqtt_ca: Option<PathBuf>,
    mqtt_cert: Option<PathBuf>,
    mqtt_key: Option<PathBuf>,
    clearance: Option<Id>,
    retries: Option<Vec<Span>>,
}

impl Settings {
    /// Takes `mqtt_ca`, `mqtt_cert` and `mqtt_key`.
    fn mqtt_access(&self, url: &str, files: [&Option<PathBuf>; 3]) -> Result<MqttAccess> {
        let folder = self.file.as_ref().and_then(|file| file.parent()).unwrap_or("".as_ref());
        let [authority, certificate, key] = files.map(|file| file.as_ref().map(|file| folder.join(file)));
        ensure!(certificate.is_some() == key.is_some(), "`mqtt_cert` and `mqtt_key` go together");
        Ok(MqttAccess::new(url, TlsFiles { authority, identity: certificate.zip(key) })?)
    }

    fn place_of_input(&self, name: &Id) -> String {
        format!("{}: [inputs.{name}]", self.file.as_deref().unwrap_or("".as_ref()).display())
    }

    pub fn checked_mapping(&self, name: &Id, table: &InputTable) -> Result<(Input, InputSettings)> {
        let checked = || {
            let is_plain =
                name.len() <= 64 && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
            ensure!(is_plain, "an input's name has up to 64 letters, digits, `-`, `_` and `.`");
            let settings = InputSettings::new(table.clone())?;
            Ok((Input::new(name.clone(), &settings)?, settings))
        };
        checked().with_context(|| self.place_of_input(name))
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
            let source = self.mqtt_source(name, &settings).with_context(|| self.place_of_input(name))?;
            if let Some(session) = source.as_ref().map(|it| (it.access.to_string(), it.client_id.clone())) {
                ensure!(
                    !sessions.contains(&session),
                    "{}: another input has its `client_id`",
                    self.place_of_input(name)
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

    fn webhook_address(&self, name: &Id, webhook: &WebhookSettings) -> Result<WebhookAddress> {
        let WebhookSettings { url, secret, topic, mqtt_ca, mqtt_cert, mqtt_key, .. } = webhook;
        let files = [mqtt_ca, mqtt_cert, mqtt_key];
        if url.starts_with("mqtt") {
            let topic =
                topic.clone().unwrap_or_else(|| format!("techlog/{}/out/message/sent", self.site_name()));
            let is_topic = (1..=1_024).contains(&topic.len())
                && !topic.contains(|c: char| "+#".contains(c) || c.is_control());
            ensure!(is_topic, "the `topic` of the webhook `{name}` must be one topic, with no `+` or `#`");
            ensure!(secret.is_none(), "MQTT carries no signature, so the webhook `{name}` takes no `secret`");
            let access = self.mqtt_access(url, files).with_context(|| format!("the webhook `{name}`"))?;
            return Ok(WebhookAddress::Mqtt { access, topic });
        }
        let Some(url) = reqwest::Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"))
        else {
            bail!(
                "the `url` of the webhook `{name}` must start with https:// or http://, or mqtts:// or mqtt://"
            );
        };
        let is_bare = topic.is_none() && files.iter().all(|file| file.is_none());
        ensure!(
            is_bare,
            "the webhook `{name}` is no MQTT broker, so it takes no `topic` and no certificates"
        );
        let secret = secret.as_ref().with_context(|| format!("the webhook `{name}` needs a `secret`"))?;
        let secret = secret
            .parse()
            .map_err(|cause| anyhow!("the `secret` of the webhook `{name}` is wrong: {cause}"))?;
        Ok(WebhookAddress::Http { url, secret })
    }

    pub fn checked_webhooks(&self) -> Result<Vec<Webhook>> {
        let checked = self.webhooks.iter().map(|(name, webhook)| {
            ensure!(
                name.as_str() != NATS_DESTINATION,
                "`{NATS_DESTINATION}` is the site's own output; give the webhook another name"
            );
            Ok(Webhook {
                name: name.clone(),
                address: self.webhook_address(name, webhook)?,
                clearance: self.clearance(&webhook.clearance)?,
                retries: webhook.retries.clone().unwrap_or_else(|| self.retry_waits()),
            })
        });
        checked.collect()
    }
}
