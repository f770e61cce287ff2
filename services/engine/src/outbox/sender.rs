//! One try at a destination, by whichever way it is reached.

use std::time::Duration;

use techlog_broker::MqttAccess;
use techlog_domain::{Id, Span};
use techlog_wire::cloud_event::Outgoing;
use tokio::time::timeout;

use super::http::HttpSender;
use super::mail::MailServer;
use crate::shared::Shared;
use crate::{EngineError, WebhookAddress};

pub const TIMEOUT: Duration = Duration::from_secs(15);

/// What a destination said on taking a message.
#[derive(Default)]
pub struct Acceptance {
    pub order: Option<Id>,
    pub warning: Option<String>,
}

pub struct SendFailure {
    /// The cause goes into the log, so it must not quote the address, which may hold a secret.
    pub cause: String,
    pub retry: Retry,
}

#[derive(Clone, Copy)]
pub enum Retry {
    AsUsual,
    NoSoonerThan(Span),
    /// The destination wants less of everything, and may have said for how long.
    Throttled(Option<Span>),
    Never,
}

impl SendFailure {
    pub fn passing(cause: String) -> SendFailure {
        SendFailure { cause, retry: Retry::AsUsual }
    }
}

pub enum DestinationSender {
    /// The site's own NATS output.
    Stream,
    Http(Box<HttpSender>),
    Mqtt {
        access: MqttAccess,
        topic: String,
    },
    Mail(Box<MailServer>),
}

impl DestinationSender {
    pub fn new(address: WebhookAddress) -> DestinationSender {
        match address {
            WebhookAddress::Http(address) => DestinationSender::Http(HttpSender::new(*address).into()),
            WebhookAddress::Mqtt { access, topic } => DestinationSender::Mqtt { access, topic },
            WebhookAddress::Mail(server) => DestinationSender::Mail(server),
        }
    }

    pub fn takes_orders(&self) -> bool {
        matches!(self, DestinationSender::Http(sender) if sender.takes_orders())
    }

    pub async fn send(
        &self,
        shared: &Shared,
        event: Outgoing,
        known_orders: Option<Vec<Id>>,
    ) -> Result<Acceptance, SendFailure> {
        let sent = match self {
            DestinationSender::Http(sender) => return sender.send(event, known_orders).await,
            DestinationSender::Stream => to_stream(shared, event).await,
            DestinationSender::Mqtt { access, topic } => {
                in_time("the MQTT broker", access.publish(topic, event.body)).await
            }
            DestinationSender::Mail(server) => in_time("the mail server", server.send(&event.body)).await,
        };
        sent.map(|()| Acceptance::default())
    }
}

async fn in_time(
    who: &str,
    sending: impl Future<Output = Result<(), impl std::fmt::Display>>,
) -> Result<(), SendFailure> {
    let cause = match timeout(TIMEOUT, sending).await {
        Ok(Ok(())) => return Ok(()),
        Ok(Err(error)) => format!("{who} did not take it: {error}"),
        Err(_) => format!("{who} did not acknowledge it within {} s", TIMEOUT.as_secs()),
    };
    Err(SendFailure::passing(cause))
}

async fn to_stream(shared: &Shared, event: Outgoing) -> Result<(), SendFailure> {
    async { shared.broker.publish(event).await?.await }.await.map_err(|unsent| match unsent {
        EngineError::TooLarge(cause) => {
            SendFailure { cause: format!("the message is too large: {cause}"), retry: Retry::Never }
        }
        other => SendFailure::passing(other.to_string()),
    })
}
