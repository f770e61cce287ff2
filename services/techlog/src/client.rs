//! Reaches a running service over HTTP.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use reqwest::blocking::{Body, RequestBuilder, Response};
use reqwest::{Method, StatusCode, Url};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use techlog_broker::TlsFault;
use techlog_domain::query::{Filter, Page};
use techlog_domain::{Code, Receipt, Refusal, limits};
use techlog_gateway::http::is_on_loopback;
use techlog_import::{Handling, ImportTarget};
use techlog_wire::answers::{ErrorAnswer, RuleFile, SiteStatus};

use crate::cli::Global;
use crate::failure::{Unreached, Usage};

/// How long `busy` answers are put up with.
const BUSY_PATIENCE: Duration = Duration::from_secs(120);

#[derive(Clone)]
pub struct Client {
    http: reqwest::blocking::Client,
    url: Url,
    token: Option<String>,
}

impl Client {
    pub fn new(global: &Global) -> Result<Client> {
        let written =
            if global.url.contains("://") { global.url.clone() } else { format!("http://{}", global.url) };
        let url = Url::parse(&written)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https") && url.password().is_none());
        let url = url.ok_or(Usage::InvalidUrl)?;
        let secure = url.scheme() == "https";
        let builder =
            reqwest::blocking::Client::builder().timeout(None).connect_timeout(Duration::from_secs(10));
        // Reading the system's certificates would be most of a short command's time.
        let mut builder = builder.redirect(reqwest::redirect::Policy::none()).tls_built_in_root_certs(secure);
        if is_on_loopback(&url) {
            builder = builder.no_proxy();
        }
        if let Some(path) = &global.ca {
            let pem = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
            builder = builder.add_root_certificate(reqwest::Certificate::from_pem(&pem)?);
        }
        Ok(Client { http: builder.build()?, url, token: global.token.clone() })
    }

    pub fn request(&self, method: Method, path: &[&str]) -> RequestBuilder {
        let mut url = self.url.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            // A URL cannot hold `.` or `..` as a segment, so a space is added, which the service trims from
            // the id.
            segments.pop_if_empty().extend(
                path.iter().map(|step| {
                    if matches!(*step, "." | "..") { format!("{step} ") } else { step.to_string() }
                }),
            );
        }
        self.token.iter().fold(self.http.request(method, url), RequestBuilder::bearer_auth)
    }

    fn unreached(&self, error: &(dyn std::error::Error + 'static)) -> Unreached {
        let (url, causes) =
            (self.url.clone(), || std::iter::successors(Some(error), |&cause| cause.source()));
        let is_garbled = causes().any(|cause| cause.downcast_ref().is_some_and(hyper::Error::is_parse));
        match TlsFault::behind(error) {
            Some(TlsFault::NotTls) => Unreached::NotHttps { url },
            Some(fault) => Unreached::Tls { url, fault },
            None if is_garbled && url.scheme() == "http" => Unreached::NotHttp { url },
            None => Unreached::NoAnswer {
                url,
                cause: causes().last().map(ToString::to_string).unwrap_or_default(),
            },
        }
    }

    fn read<T: DeserializeOwned>(&self, response: Response) -> Result<T> {
        let (status, body) = (response.status(), response.bytes().map_err(|error| self.unreached(&error))?);
        serde_json::from_slice(&body).map_err(|_| match serde_json::from_slice::<ErrorAnswer>(&body) {
            Ok(failure) => failure.error.into(),
            Err(_) => Unreached::NotTechlog { url: self.url.clone(), status }.into(),
        })
    }

    /// The answer if it is a success, and else the service's refusal.
    pub fn fetch(&self, request: RequestBuilder) -> Result<Response> {
        let response = request.send().map_err(|error| self.unreached(&error))?;
        if response.status().is_success() {
            Ok(response)
        } else {
            Err(self.read::<ErrorAnswer>(response)?.error.into())
        }
    }

    pub fn call<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T> {
        self.read(self.fetch(request)?)
    }

    pub fn get<T: DeserializeOwned>(&self, path: &[&str], query: &impl Serialize) -> Result<T> {
        self.call(self.request(Method::GET, path).query(query))
    }

    pub fn post(&self, path: &[&str], body: impl Into<Body>) -> Result<Value> {
        self.call(self.request(Method::POST, path).body(body))
    }

    pub fn status(&self) -> Result<SiteStatus> {
        self.get(&["v1", "status"], &())
    }

    /// Every record that the filter chooses, or as many as its limit says. Each page is fetched when it is reached.
    pub fn records<T: DeserializeOwned>(
        &self,
        path: &[&str],
        filter: Filter,
    ) -> impl Iterator<Item = Result<T>> {
        let mut wanted = filter.limit.unwrap_or(usize::MAX);
        let mut next = Some(filter);
        let pages = std::iter::from_fn(move || {
            let filter = Filter { limit: Some(wanted.min(limits::PAGE_RECORDS)), ..next.take()? };
            let page = match self.get::<Page<T>>(path, &filter) {
                Ok(page) => page,
                Err(error) => return Some(vec![Err(error)]),
            };
            wanted = wanted.saturating_sub(page.items.len());
            next = page.next.filter(|_| wanted > 0).map(|cursor| Filter { cursor: Some(cursor), ..filter });
            Some(page.items.into_iter().map(Ok).collect())
        });
        pages.flatten()
    }

    /// `handling` is the query of `POST /v1/commands`. A busy service has stored nothing, so it is asked again.
    pub fn commands(&self, body: bytes::Bytes, handling: &[(&str, bool)]) -> Result<Vec<Receipt>> {
        let started = Instant::now();
        loop {
            let request = self.request(Method::POST, &["v1", "commands"]).query(handling).body(body.clone());
            let response = request.send().map_err(|error| self.unreached(&error))?;
            if response.status() == StatusCode::TOO_MANY_REQUESTS && started.elapsed() < BUSY_PATIENCE {
                std::thread::sleep(Duration::from_secs(1));
                continue;
            }
            let whole = response.status();
            let receipts: Vec<Receipt> = self.read(response)?;
            let stops = |refusal: &&Refusal| {
                refusal.code.is_passing() || whole == StatusCode::FORBIDDEN && refusal.code == Code::Forbidden
            };
            return receipts
                .iter()
                .filter_map(|receipt| receipt.error.as_ref())
                .find(stops)
                .cloned()
                .map_or(Ok(receipts), |refusal| Err(refusal.into()));
        }
    }

    /// The receipt may be a refusal.
    pub fn command(&self, command: serde_json::Value) -> Result<Receipt> {
        let receipt = self.commands(command.to_string().into(), &[])?.pop();
        receipt.ok_or_else(|| anyhow::anyhow!("the service gave no receipt"))
    }
}

impl ImportTarget for Client {
    type Error = anyhow::Error;

    fn send(&self, lines: Vec<u8>, Handling { notify, rules }: Handling) -> Result<Vec<Receipt>> {
        self.commands(lines.into(), &[("notify", notify), ("rules", rules)])
    }

    fn page(&self, kind: &str, filter: &Filter) -> Result<Page<Value>> {
        self.get(&["v1", kind], filter)
    }

    fn rule_file(&self) -> Result<String> {
        Ok(self.get::<RuleFile>(&["v1", "rule-file"], &())?.source)
    }
}
