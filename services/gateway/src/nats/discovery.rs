//! Answers `$SRV.PING`, `$SRV.INFO` and `$SRV.STATS`, by which NATS tools find a micro service.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use serde_json::{Value, json};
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

    fn info(&self) -> Value {
        json!({"name": self.name, "subject": self.subject, "queue_group": QUEUE_GROUP, "metadata": {}})
    }

    /// A refusal is an answer like any other, so there are no errors.
    fn stats(&self) -> Value {
        let (requests, nanos) = (self.requests.load(Relaxed), self.processing_nanos.load(Relaxed));
        json!({
            "name": self.name, "subject": self.subject, "queue_group": QUEUE_GROUP,
            "num_requests": requests, "num_errors": 0, "last_error": "",
            "processing_time": nanos, "average_processing_time": nanos.checked_div(requests).unwrap_or(0),
        })
    }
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
        for verb in ["PING", "INFO", "STATS"] {
            for scope in [String::new(), format!(".{NAME}"), format!(".{NAME}.{}", self.id)] {
                let mut questions = self.link.client.subscribe(&format!("$SRV.{verb}{scope}"), None);
                let discovery = self.clone();
                tasks.spawn(async move {
                    loop {
                        let question = questions.next().await;
                        discovery.link.answer(&question, discovery.answer(verb).to_string().into()).await;
                    }
                });
            }
        }
    }

    fn answer(&self, verb: &str) -> Value {
        let mut answer = json!({
            "type": format!("io.nats.micro.v1.{}_response", verb.to_lowercase()),
            "name": NAME, "id": self.id, "version": env!("CARGO_PKG_VERSION"), "metadata": {},
        });
        match verb {
            "INFO" => {
                answer["description"] = format!("Techlog, site {}", self.link.site()).into();
                answer["endpoints"] = self.endpoints.iter().map(|endpoint| endpoint.info()).collect();
            }
            "STATS" => {
                answer["started"] = json!(self.started);
                answer["endpoints"] = self.endpoints.iter().map(|endpoint| endpoint.stats()).collect();
            }
            _ => {}
        }
        answer
    }
}
