//! One try of a webhook: a signed POST, or a publish to a plant's MQTT broker.

use std::time::Duration;

use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use reqwest::{Client, Response, StatusCode, Url, redirect};
use techlog_broker::MqttAccess;
use techlog_domain::{Span, Time};
use techlog_wire::cloud_event::{self, Outgoing};
use techlog_wire::webhook::Secret;

use super::delivery::{Failure, Retry};
use crate::{WebhookAddress, now};

const TIMEOUT: Duration = Duration::from_secs(15);
const LONGEST_RETRY_AFTER: Span = Span::days(1);

pub enum Sender {
    Http(HttpSender),
    Mqtt { access: MqttAccess, topic: String },
}

pub struct HttpSender {
    client: reqwest::Result<Client>,
    url: Url,
    secret: Secret,
}

impl Sender {
    pub fn new(address: WebhookAddress) -> Sender {
        match address {
            WebhookAddress::Mqtt { access, topic } => Sender::Mqtt { access, topic },
            WebhookAddress::Http { url, secret } => {
                let client = Client::builder().redirect(redirect::Policy::none()).timeout(TIMEOUT);
                Sender::Http(HttpSender { client: client.user_agent("techlog").build(), url, secret })
            }
        }
    }

    pub async fn send(&self, event: Outgoing) -> Result<(), Failure> {
        let (access, topic) = match self {
            Sender::Http(sender) => return sender.send(event).await,
            Sender::Mqtt { access, topic } => (access, topic),
        };
        let cause = match tokio::time::timeout(TIMEOUT, access.publish(topic, event.body)).await {
            Ok(Ok(())) => return Ok(()),
            Ok(Err(error)) => format!("the MQTT broker did not take it: {error}"),
            Err(_) => format!("the MQTT broker did not acknowledge it within {} s", TIMEOUT.as_secs()),
        };
        Err(Failure { cause, retry: Retry::AsUsual })
    }
}

impl HttpSender {
    async fn send(&self, event: Outgoing) -> Result<(), Failure> {
        let passing = |cause| Failure { cause, retry: Retry::AsUsual };
        let mut request = self
            .client
            .as_ref()
            .map_err(|error| passing(error.to_string()))?
            .post(self.url.clone())
            .header(CONTENT_TYPE, cloud_event::CONTENT_TYPE);
        for (name, value) in self.secret.headers(&event.id, now().utc().timestamp(), &event.body) {
            request = request.header(name, value);
        }
        // The address may hold a secret, and the cause goes into the log.
        let response = request.body(event.body).send().await.map_err(|error| passing(described(&error)))?;
        let retry = match response.status() {
            status if status.is_success() => return Ok(()),
            StatusCode::GONE => Retry::Never,
            _ => retry_after(&response).map_or(Retry::AsUsual, Retry::NoSoonerThan),
        };
        let redirected =
            if response.status().is_redirection() { ", and redirects are not followed" } else { "" };
        Err(Failure { cause: format!("the webhook answered {}{redirected}", response.status()), retry })
    }
}

fn described(error: &reqwest::Error) -> String {
    let root = std::iter::successors(std::error::Error::source(error), |cause| cause.source()).last();
    match root {
        _ if error.is_timeout() => format!("the webhook did not answer within {} s", TIMEOUT.as_secs()),
        Some(cause) => format!("the webhook cannot be reached: {cause}"),
        None => "the webhook cannot be reached".into(),
    }
}

fn retry_after(response: &Response) -> Option<Span> {
    let text = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim();
    let date = || Time::from_utc(chrono::DateTime::parse_from_rfc2822(text).ok()?.to_utc());
    let wait = text.parse().ok().map(Span::seconds).or_else(|| Some(date()? - now()))?;
    Some(wait.min(LONGEST_RETRY_AFTER))
}
