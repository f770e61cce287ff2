//! One signed POST to a webhook.

use std::time::Duration;

use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use reqwest::{Client, Response, StatusCode, Url, redirect};
use techlog_domain::{Span, Time};
use techlog_wire::cloud_event::{self, Outgoing};
use techlog_wire::webhook::Secret;

use super::delivery::{Failure, Retry};
use crate::now;

const TIMEOUT: Duration = Duration::from_secs(15);
const LONGEST_RETRY_AFTER: Span = Span::days(1);

pub struct Sender {
    client: reqwest::Result<Client>,
    url: Url,
    secret: Secret,
}

impl Sender {
    pub fn new(url: Url, secret: Secret) -> Sender {
        let client = Client::builder()
            .redirect(redirect::Policy::none())
            .timeout(TIMEOUT)
            .user_agent("techlog")
            .build();
        Sender { client, url, secret }
    }

    pub async fn send(&self, event: Outgoing) -> Result<(), Failure> {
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
