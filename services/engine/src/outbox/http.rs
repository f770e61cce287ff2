//! One POST to a webhook, and the order that its answer names.

use reqwest::header::{HeaderMap, RETRY_AFTER};
use reqwest::{Client, Response, StatusCode, Url, redirect};
use serde_json::Value;
use serde_json_path::JsonPath;
use techlog_domain::text::excerpt;
use techlog_domain::{Id, Span, Time};
use techlog_wire::cloud_event::Outgoing;
use techlog_wire::webhook::Secret;

use super::sender::{Acceptance, Retry, SendFailure, TIMEOUT};
use crate::now;

const LONGEST_RETRY_AFTER: Span = Span::days(1);
const ANSWER_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub struct HttpAddress {
    pub url: Url,
    pub secret: Option<Secret>,
    /// These include the body's `Content-Type`.
    pub headers: HeaderMap,
    /// Where in its answer a maintenance system gives the number of the order that it has made.
    pub order_number: Option<JsonPath>,
}

pub struct HttpSender {
    client: reqwest::Result<Client>,
    address: HttpAddress,
}

impl HttpSender {
    pub fn new(address: HttpAddress) -> HttpSender {
        let client = Client::builder().redirect(redirect::Policy::none()).timeout(TIMEOUT);
        HttpSender { client: client.user_agent("techlog").build(), address }
    }

    pub fn takes_orders(&self) -> bool {
        self.address.order_number.is_some()
    }

    pub async fn send(
        &self,
        event: Outgoing,
        known_orders: Option<Vec<Id>>,
    ) -> Result<Acceptance, SendFailure> {
        let HttpAddress { url, secret, headers, order_number } = &self.address;
        let client = self.client.as_ref().map_err(|error| SendFailure::passing(error.to_string()))?;
        let mut request = client.post(url.clone()).headers(headers.clone()).header("webhook-id", &event.id);
        for (name, value) in
            secret.iter().flat_map(|it| it.signature(&event.id, now().utc().timestamp(), &event.body))
        {
            request = request.header(name, value);
        }
        let response =
            request.body(event.body).send().await.map_err(|error| SendFailure::passing(described(&error)))?;
        if !response.status().is_success() {
            return Err(refused(&response));
        }
        let Some((path, known)) = order_number.as_ref().zip(known_orders) else {
            return Ok(Acceptance::default());
        };
        // The system has taken the message whatever its answer holds, and would make a second order if it
        // were sent again.
        Ok(match (order_in(response, path).await, known.first()) {
            (Ok(order), None) => Acceptance { order: Some(order), warning: None },
            (Err(cause), None) => Acceptance { order: None, warning: Some(format!("its answer {cause}")) },
            // The second order is recorded too, since the work may be completed under either number.
            (Ok(order), Some(first)) if !known.contains(&order) => {
                let (second, first) = (excerpt(&order), excerpt(first));
                let warning = Some(format!("its answer names a second order, `{second}` beside `{first}`"));
                Acceptance { order: Some(order), warning }
            }
            _ => Acceptance::default(),
        })
    }
}

#[derive(Debug, thiserror::Error)]
enum NoOrder {
    #[error("was cut off")]
    CutOff,
    #[error("is over {ANSWER_BYTES} bytes")]
    TooLarge,
    #[error("is not JSON")]
    NotJson,
    #[error("does not have one number or text at {0}")]
    NotThere(String),
}

async fn order_in(mut response: Response, path: &JsonPath) -> Result<Id, NoOrder> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|_| NoOrder::CutOff)? {
        body.extend_from_slice(&chunk);
        if body.len() > ANSWER_BYTES {
            return Err(NoOrder::TooLarge);
        }
    }
    let answer: Value = techlog_wire::json::value(&body).map_err(|_| NoOrder::NotJson)?;
    let number =
        path.query(&answer).exactly_one().ok().and_then(|found| serde_json::from_value(found.clone()).ok());
    number.ok_or_else(|| NoOrder::NotThere(path.to_string()))
}

/// The body of a refusal is not kept, since it may repeat a secret.
fn refused(response: &Response) -> SendFailure {
    let (status, header) = (response.status(), response.headers().get(RETRY_AFTER));
    let asked = header.and_then(|value| retry_after(value.to_str().ok()?, now()));
    let retry = match status {
        StatusCode::GONE => Retry::Never,
        StatusCode::TOO_MANY_REQUESTS => Retry::Throttled(asked),
        _ => asked.map_or(Retry::AsUsual, Retry::NoSoonerThan),
    };
    let redirected = if status.is_redirection() { ", and redirects are not followed" } else { "" };
    SendFailure { cause: format!("the webhook answered {status}{redirected}"), retry }
}

fn described(error: &reqwest::Error) -> String {
    let root = std::iter::successors(std::error::Error::source(error), |cause| cause.source()).last();
    match root {
        _ if error.is_timeout() => format!("the webhook did not answer within {} s", TIMEOUT.as_secs()),
        Some(cause) => format!("the webhook cannot be reached: {cause}"),
        None => "the webhook cannot be reached".into(),
    }
}

/// Seconds, or a date in one of HTTP's three forms. Servers also send fractions, and dates with an offset.
fn retry_after(text: &str, now: Time) -> Option<Span> {
    let text = text.trim();
    let seconds = text.parse::<f64>().ok().filter(|seconds| *seconds >= 0.0);
    let date = || {
        let with_offset = || chrono::DateTime::parse_from_rfc2822(text).ok().map(|date| date.to_utc());
        Time::from_utc(httpdate::parse_http_date(text).ok().map(Into::into).or_else(with_offset)?)
    };
    let wait = seconds.map(|seconds| Span::seconds(seconds.ceil() as i64)).or_else(|| Some(date()? - now))?;
    Some(wait.clamp(Span::ZERO, LONGEST_RETRY_AFTER))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_read_in_every_form() {
        let wait = |text| retry_after(text, "2026-01-05T10:00:00Z".parse().unwrap());
        let forms = [
            "90",
            "89.5",
            "Mon, 05 Jan 2026 10:01:30 GMT",
            "Monday, 05-Jan-26 10:01:30 GMT",
            "Mon Jan  5 10:01:30 2026",
            "Mon, 5 Jan 2026 11:01:30 +0100",
        ];
        assert_eq!(forms.map(wait), [Some(Span::seconds(90)); 6]);
        let odd = ["99999999999999999999", "Mon, 05 Jan 2026 09:00:00 GMT", "-1", "NaN", "soon"];
        assert_eq!(odd.map(wait), [Some(Span::days(1)), Some(Span::ZERO), None, None, None]);
    }
}
