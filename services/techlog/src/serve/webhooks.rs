//! The `[webhooks.NAME]` tables of the settings file: where each destination is, and in what form it is sent to.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail, ensure};
use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue};
use serde::Deserialize;
use techlog_domain::records::request::Priority;
use techlog_domain::records::settings::NATS_DESTINATION;
use techlog_domain::text::excerpt;
use techlog_domain::{Id, Span};
use techlog_engine::{BodyForm, HttpAddress, MailServer, Webhook, WebhookAddress};
use techlog_notice::{MailAddresses, Preset, Template};
use techlog_wire::cloud_event;

use super::ServeSettings;

const JSON: &str = "application/json";
/// Techlog sets these headers itself, so `headers` may not name them.
const OWN_HEADERS: [&str; 6] = [
    "webhook-id",
    "webhook-timestamp",
    "webhook-signature",
    "content-length",
    "transfer-encoding",
    "connection",
];

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WebhookSettings {
    url: String,
    clearance: Option<Id>,
    retries: Option<Vec<Span>>,

    preset: Option<PresetName>,
    template: Option<String>,
    headers: Option<BTreeMap<String, String>>,
    secret: Option<String>,
    order_number: Option<String>,

    topic: Option<String>,
    mqtt_ca: Option<PathBuf>,
    mqtt_cert: Option<PathBuf>,
    mqtt_key: Option<PathBuf>,

    from: Option<String>,
    to: Option<OneOrMore<String>>,
    starttls: Option<bool>,
    smtp_ca: Option<PathBuf>,

    pub(super) events: Option<Vec<String>>,
    pub(super) min_priority: Option<Priority>,
    pub(super) property: Option<OneOrMore<String>>,
    pub(super) assignee: Option<OneOrMore<Id>>,
    pub(super) remind_after: Option<Span>,
    pub(super) escalate_to: Option<Id>,
    pub(super) escalate_after: Option<Span>,
    pub(super) digest_every: Option<Span>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum PresetName {
    Slack,
    Teams,
    Email,
}

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "expected a text, or a list of texts")]
pub(super) enum OneOrMore<T> {
    One(T),
    More(Vec<T>),
}

impl<T> OneOrMore<T> {
    pub fn all(given: &Option<Self>) -> &[T] {
        match given {
            Some(OneOrMore::One(one)) => std::slice::from_ref(one),
            Some(OneOrMore::More(more)) => more,
            None => &[],
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Transport {
    Http,
    Mqtt,
    Mail,
}

impl WebhookSettings {
    fn transport(&self) -> Result<Transport> {
        match self.url.split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase()).as_deref() {
            Some("http" | "https") => Ok(Transport::Http),
            Some("mqtt" | "mqtts") => Ok(Transport::Mqtt),
            Some("smtp" | "smtps") => Ok(Transport::Mail),
            _ => bail!(
                "its `url` must start with https:// or http://, smtps:// or smtp://, or mqtts:// or mqtt://"
            ),
        }
    }

    pub(super) fn is_for_people(&self) -> bool {
        self.preset.is_some() || matches!(self.transport(), Ok(Transport::Mail))
    }

    /// A key that has no effect would leave its writer believing that it had.
    fn check_keys(&self, transport: Transport) -> Result<()> {
        let (http, mqtt, mail) =
            (transport == Transport::Http, transport == Transport::Mqtt, transport == Transport::Mail);
        let (is_chat, is_for_people) = (http && self.preset.is_some(), self.is_for_people());
        let keys = [
            ("preset", self.preset.is_some(), !mqtt && mail == (self.preset == Some(PresetName::Email))),
            ("template", self.template.is_some(), !is_for_people),
            ("headers", self.headers.is_some(), http),
            ("secret", self.secret.is_some(), http),
            ("order_number", self.order_number.is_some(), http && !is_chat),
            ("topic", self.topic.is_some(), mqtt),
            ("mqtt_ca", self.mqtt_ca.is_some(), mqtt),
            ("mqtt_cert", self.mqtt_cert.is_some(), mqtt),
            ("mqtt_key", self.mqtt_key.is_some(), mqtt),
            ("from", self.from.is_some(), mail),
            ("to", self.to.is_some(), mail),
            ("starttls", self.starttls.is_some(), mail),
            ("smtp_ca", self.smtp_ca.is_some(), mail),
            ("digest_every", self.digest_every.is_some(), is_for_people),
        ];
        let kind = match transport {
            Transport::Http if is_chat => "a chat's webhook",
            Transport::Http => "a machine's webhook",
            Transport::Mqtt => "an MQTT broker",
            Transport::Mail => "a mail server",
        };
        match keys.iter().find(|(_, is_given, fits)| *is_given && !fits) {
            Some(("preset", ..)) => {
                bail!("`slack` and `teams` are for an https:// `url`, and `email` for smtps:// or smtp://")
            }
            Some((key, ..)) => bail!("it is {kind}, so it takes no `{key}`"),
            None => Ok(()),
        }
    }

    /// The headers' values may be secrets, so no error shows one.
    fn header_map(&self) -> Result<HeaderMap> {
        let usual =
            if self.preset.is_some() || self.template.is_some() { JSON } else { cloud_event::CONTENT_TYPE };
        let mut headers = HeaderMap::from_iter([(CONTENT_TYPE, HeaderValue::from_static(usual))]);
        for (name, value) in self.headers.iter().flatten() {
            let unusable = || {
                anyhow!(
                    "the header `{}` cannot be set so; it needs a plain name and one line of text",
                    excerpt(name)
                )
            };
            let name = HeaderName::try_from(name).ok().filter(|name| !OWN_HEADERS.contains(&name.as_str()));
            let (name, mut value) = name.zip(HeaderValue::try_from(value).ok()).ok_or_else(unusable)?;
            value.set_sensitive(name != CONTENT_TYPE);
            headers.insert(name, value);
        }
        Ok(headers)
    }

    fn form(&self, headers: &HeaderMap) -> Result<BodyForm> {
        let content_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or(JSON);
        Ok(match (self.preset, &self.template) {
            (Some(PresetName::Teams), _) => BodyForm::Preset(Preset::Teams),
            (Some(_), _) => BodyForm::Preset(Preset::Slack),
            (None, Some(source)) => BodyForm::Template(Template::new(source.clone(), content_type)?),
            (None, None) => BodyForm::CloudEvent,
        })
    }

    fn http(&self) -> Result<(WebhookAddress, BodyForm)> {
        let url =
            reqwest::Url::parse(&self.url).map_err(|cause| anyhow!("its `url` cannot be read: {cause}"))?;
        let is_plain = self.preset.is_none() && self.template.is_none() && self.headers.is_none();
        ensure!(
            self.secret.is_some() || !is_plain,
            "it needs a `secret`, or else a `preset`, a `template` or `headers`"
        );
        let secret = self.secret.as_deref().map(str::parse).transpose();
        let secret = secret.map_err(|cause| anyhow!("its `secret` is wrong: {cause}"))?;
        let order_number = self.order_number.as_deref().map(|path| {
            let whole = if path.starts_with('$') { path.into() } else { format!("$.{path}") };
            whole
                .parse()
                .map_err(|cause| anyhow!("its `order_number` is no JSONPath, like $.order.number: {cause}"))
        });
        let (order_number, headers) = (order_number.transpose()?, self.header_map()?);
        let form = self.form(&headers)?;
        Ok((WebhookAddress::Http(HttpAddress { url, secret, headers, order_number }.into()), form))
    }

    fn mqtt(&self, settings: &ServeSettings) -> Result<(WebhookAddress, BodyForm)> {
        let usual = || format!("techlog/{}/out/message/sent", settings.site_name());
        let topic = self.topic.clone().unwrap_or_else(usual);
        let is_topic = (1..=1_024).contains(&topic.len())
            && !topic.contains(|c: char| "+#".contains(c) || c.is_control());
        ensure!(is_topic, "its `topic` must be one topic, with no `+` or `#`");
        let access = settings.mqtt_access(&self.url, [&self.mqtt_ca, &self.mqtt_cert, &self.mqtt_key])?;
        Ok((WebhookAddress::Mqtt { access, topic }, self.form(&HeaderMap::new())?))
    }

    fn mail(&self, settings: &ServeSettings) -> Result<(WebhookAddress, BodyForm)> {
        let from = self.from.as_deref().context("it is a mail server, so it needs `from` and `to`")?;
        let addresses = MailAddresses::new(from, OneOrMore::all(&self.to))?;
        let authority = self.smtp_ca.as_ref().map(|file| settings.beside_file(file));
        let server =
            MailServer::new(&self.url, self.starttls != Some(false), authority.as_deref(), &addresses)?;
        Ok((WebhookAddress::Mail(server.into()), BodyForm::Preset(Preset::Mail(addresses))))
    }
}

impl ServeSettings {
    fn checked_webhook(&self, name: &Id, webhook: &WebhookSettings) -> Result<Webhook> {
        ensure!(
            name.as_str() != NATS_DESTINATION,
            "`{name}` is the site's own output; give the webhook another name"
        );
        let transport = webhook.transport()?;
        webhook.check_keys(transport)?;
        let (address, form) = match transport {
            Transport::Http => webhook.http()?,
            Transport::Mqtt => webhook.mqtt(self)?,
            Transport::Mail => webhook.mail(self)?,
        };
        if let Some((to, next)) = webhook.escalate_to.as_ref().and_then(|to| self.webhooks.get_key_value(to))
        {
            let levels = self.site_settings().security_levels;
            let rank =
                |of: &WebhookSettings| levels.iter().position(|level| of.clearance.as_ref() == Some(level));
            ensure!(
                rank(next).unwrap_or(0) >= rank(webhook).unwrap_or(0),
                "`{to}` has a lower `clearance`, so an escalation of classified work would not reach it"
            );
        }
        let retries = webhook.retries.clone().unwrap_or_else(|| self.retry_waits());
        Ok(Webhook {
            name: name.clone(),
            address,
            form,
            clearance: self.clearance(&webhook.clearance)?,
            retries,
        })
    }

    pub fn checked_webhooks(&self) -> Result<Vec<Webhook>> {
        let checked = |(name, webhook)| {
            self.checked_webhook(name, webhook).with_context(|| self.place_of("webhooks", name))
        };
        self.webhooks.iter().map(checked).collect()
    }
}
