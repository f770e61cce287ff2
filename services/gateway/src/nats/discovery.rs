//! Answers `$SRV.PING`, `$SRV.INFO` and `$SRV.STATS`, by which NATS tools find a micro service.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::Serialize;
use techlog_broker::Link;
use techlog_domain::Time;
use tokio::task::JoinSet;

const NAME: &str = "techlog";
pub const QUEUE_GROUP: &str = "q";

pub struct Endpoint {
    name: &'static str,
    pub subject: String,
    requests: AtomicU64,
    processing_nanos: AtomicU64,
}

impl Endpoint {
    pub fn new(name: &'static str, subject: String) -> Arc<Endpoint> {
        Arc::new(Endpoint { name, subject, requests: 0.into(), processing_nanos: 0.into() })
    }

    pub fn count(&self, took: Duration) {
        self.requests.fetch_add(1, Relaxed);
        self.processing_nanos.fetch_add(took.as_nanos() as u64, Relaxed);
    }

    fn address(&self) -> EndpointAddress<'_> {
        EndpointAddress { name: self.name, subject: &self.subject, queue_group: QUEUE_GROUP }
    }

    fn info(&self) -> EndpointInfo<'_> {
        EndpointInfo { address: self.address(), metadata: Metadata {} }
    }

    /// A refusal is an answer like any other, so there are no errors.
    fn stats(&self) -> EndpointStats<'_> {
        let (requests, nanos) = (self.requests.load(Relaxed), self.processing_nanos.load(Relaxed));
        EndpointStats {
            address: self.address(),
            num_requests: requests,
            num_errors: 0,
            last_error: "",
            processing_time: nanos,
            average_processing_time: nanos.checked_div(requests).unwrap_or(0),
        }
    }
}

#[derive(Clone, Copy)]
enum Verb {
    Ping,
    Info,
    Stats,
}

#[derive(Serialize)]
struct DiscoveryResponse<'a> {
    #[serde(rename = "type")]
    schema: &'static str,
    name: &'static str,
    id: &'a str,
    version: &'static str,
    metadata: Metadata,
    #[serde(flatten)]
    details: ResponseDetails<'a>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum ResponseDetails<'a> {
    Ping {},
    Info { description: String, endpoints: Vec<EndpointInfo<'a>> },
    Stats { started: Time, endpoints: Vec<EndpointStats<'a>> },
}

/// The protocol requires the object, and we have nothing to put in it.
#[derive(Serialize)]
struct Metadata {}

#[derive(Serialize)]
struct EndpointAddress<'a> {
    name: &'static str,
    subject: &'a str,
    queue_group: &'static str,
}

#[derive(Serialize)]
struct EndpointInfo<'a> {
    #[serde(flatten)]
    address: EndpointAddress<'a>,
    metadata: Metadata,
}

/// Times are in nanoseconds.
#[derive(Serialize)]
struct EndpointStats<'a> {
    #[serde(flatten)]
    address: EndpointAddress<'a>,
    num_requests: u64,
    num_errors: u64,
    last_error: &'static str,
    processing_time: u64,
    average_processing_time: u64,
}

pub struct Discovery {
    link: Link,
    id: String,
    started: Time,
    endpoints: Vec<Arc<Endpoint>>,
}

impl Discovery {
    pub fn new(link: &Link, endpoints: Vec<Arc<Endpoint>>) -> Arc<Discovery> {
        let id = format!("{:022x}", rand::random::<u128>() >> 40);
        Arc::new(Discovery { link: link.clone(), id, started: techlog_engine::now(), endpoints })
    }

    /// Each question may be put to all services, to those of one name, or to one process.
    pub fn serve(self: Arc<Self>, tasks: &mut JoinSet<()>) {
        for (word, verb) in [("PING", Verb::Ping), ("INFO", Verb::Info), ("STATS", Verb::Stats)] {
            for scope in [String::new(), format!(".{NAME}"), format!(".{NAME}.{}", self.id)] {
                let mut questions = self.link.client.subscribe(&format!("$SRV.{word}{scope}"), None);
                let discovery = self.clone();
                tasks.spawn(async move {
                    loop {
                        let question = questions.next().await;
                        let answer = serde_json::to_vec(&discovery.answer(verb)).unwrap_or_default();
                        discovery.link.answer(&question, answer.into()).await;
                    }
                });
            }
        }
    }

    fn answer(&self, verb: Verb) -> DiscoveryResponse<'_> {
        let endpoints = self.endpoints.iter();
        let (schema, details) = match verb {
            Verb::Ping => ("io.nats.micro.v1.ping_response", ResponseDetails::Ping {}),
            Verb::Info => {
                let description = format!("Techlog, site {}", self.link.site());
                let endpoints = endpoints.map(|endpoint| endpoint.info()).collect();
                ("io.nats.micro.v1.info_response", ResponseDetails::Info { description, endpoints })
            }
            Verb::Stats => {
                let endpoints = endpoints.map(|endpoint| endpoint.stats()).collect();
                (
                    "io.nats.micro.v1.stats_response",
                    ResponseDetails::Stats { started: self.started, endpoints },
                )
            }
        };
        let version = env!("CARGO_PKG_VERSION");
        DiscoveryResponse { schema, name: NAME, id: &self.id, version, metadata: Metadata {}, details }
    }
}
