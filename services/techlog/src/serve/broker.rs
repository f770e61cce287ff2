//! The broker that the settings ask for: our own, or an outside one.

use anyhow::Result;
use techlog_broker::{Access, Embedded, EmbeddedOptions, Link, LinkOptions, Login};

use super::ServeSettings;
use super::settings::address;

pub struct OpenBroker {
    pub link: Link,
    /// Where producers connect. It holds no secret.
    pub url: String,
    pub embedded: Option<Embedded>,
}

impl OpenBroker {
    /// The embedded broker stores in the inbox what devices publish on `device_filters`.
    pub async fn open(settings: &ServeSettings, device_filters: Vec<String>) -> Result<OpenBroker> {
        let embedded = match settings.nats {
            Some(_) => None,
            None => Some(Embedded::start(embedded_options(settings, device_filters)?).await?),
        };
        let access = embedded.as_ref().map_or_else(|| outside_access(settings), Embedded::access);
        let usual = LinkOptions::default();
        let options = LinkOptions {
            replicas: settings.replicas.unwrap_or(usual.replicas),
            inbox_max_bytes: settings.inbox_max_bytes.unwrap_or(usual.inbox_max_bytes),
            create: settings.read_only != Some(true),
        };
        Ok(OpenBroker {
            link: Link::open(&access, settings.site_name(), options).await?,
            url: access.public_url(),
            embedded,
        })
    }

    pub async fn close(self) {
        if self.link.connected() {
            let _ = tokio::time::timeout(std::time::Duration::from_secs(1), self.link.close()).await;
        }
        if let Some(embedded) = self.embedded {
            embedded.stop().await;
        }
    }
}

fn embedded_options(settings: &ServeSettings, device_filters: Vec<String>) -> Result<EmbeddedOptions> {
    Ok(EmbeddedOptions {
        dir: settings.data_folder().join("broker"),
        site: settings.site_name().into(),
        listen: address("broker", settings.broker.as_deref().unwrap_or("4222"))?,
        mqtt: settings.mqtt.as_deref().map(|written| address("mqtt", written)).transpose()?,
        logins: settings
            .logins
            .iter()
            .map(|(user, password)| Login { user: user.clone(), password: password.clone() })
            .collect(),
        device_filters,
        server: settings.nats_server.clone(),
        download: settings.no_download != Some(true),
    })
}

pub fn outside_access(settings: &ServeSettings) -> Access {
    Access {
        servers: settings.nats.iter().cloned().collect(),
        credentials: settings.nats_creds.clone(),
        tls_ca: settings.nats_ca.clone(),
        tls_cert: settings.nats_cert.clone(),
        tls_key: settings.nats_key.clone(),
        log_servers: settings.nats_log.iter().cloned().collect(),
        log_credentials: settings.nats_log_creds.clone(),
        ..Access::default()
    }
}

/// Reaches the broker of a stopped service for a moment, on no port that anyone expects.
pub async fn with_broker<T>(
    settings: &ServeSettings,
    act: impl AsyncFnOnce(&Link) -> Result<T>,
) -> Result<T> {
    super::folder::keep_private(&settings.data_folder());
    let quiet =
        ServeSettings { broker: settings.nats.is_none().then(|| "0".into()), mqtt: None, ..settings.clone() };
    let broker = OpenBroker::open(&quiet, Vec::new()).await?;
    let outcome = act(&broker.link).await;
    broker.close().await;
    outcome
}
