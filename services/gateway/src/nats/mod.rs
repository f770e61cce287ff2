//! `cmd` and `query`, as a NATS micro service.

mod commands;
mod discovery;

use std::sync::Arc;
use std::time::Instant;

use discovery::{Discovery, Endpoint, QUEUE_GROUP};
use serde_json::{Map, Value, json};
use techlog_broker::{ConfirmError, RawMessage, RawSubscription};
use techlog_domain::{Code, Refusal};
use techlog_engine::Engine;
use techlog_wire::answers::{ErrorAnswer, Finding, Role};
use techlog_wire::command::typed;
use techlog_wire::json::Unambiguous;
use techlog_wire::subject;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::Caller;
use crate::bodies::Bodies;
use crate::question::Question;

const HEALTH_SOURCE: &str = "NATS";

struct NatsService {
    engine: Engine,
    caller: Caller,
    bodies: Bodies,
    commands: Arc<Endpoint>,
    queries: Arc<Endpoint>,
}

struct NatsRequest {
    message: RawMessage,
    since: Instant,
}

impl From<RawMessage> for NatsRequest {
    fn from(message: RawMessage) -> Self {
        NatsRequest { message, since: Instant::now() }
    }
}

/// Keeps the site from being ready until [`start`] has returned.
pub fn await_start(engine: &Engine) {
    let fault =
        Finding::fault("service", "the broker has not confirmed our subscriptions yet", "wait a moment");
    engine.report_trouble(HEALTH_SOURCE, Some(fault));
}

/// Returns once the broker has confirmed the subscriptions, and serves until the set is dropped.
pub async fn start(engine: &Engine, caller: Caller) -> Result<JoinSet<()>, ConfirmError> {
    let (link, site) = (engine.link(), engine.link().site());
    let intake = Arc::new(NatsService {
        engine: engine.clone(),
        caller,
        bodies: Bodies::new(engine),
        commands: Endpoint::new("cmd", subject::commands(site)),
        queries: Endpoint::new("query", format!("{}*", subject::queries(site))),
    });
    let mut tasks = JoinSet::new();
    Discovery::new(link, vec![intake.commands.clone(), intake.queries.clone()]).serve(&mut tasks);
    let queries = link.client.subscribe(&intake.queries.subject, Some(QUEUE_GROUP));
    let commands = if engine.role() == Role::Follower { None } else { Some(intake.listen()) };
    link.client.confirm().await?;
    engine.report_trouble(HEALTH_SOURCE, None);
    // The channel needs no bound of its own, since each body in it holds an `Admission`.
    let (admitted, waiting) = mpsc::unbounded_channel();
    tasks.spawn(intake.clone().answer_queries(queries));
    tasks.spawn(intake.clone().take_commands(commands, admitted));
    tasks.spawn(intake.submit_in_order(waiting));
    Ok(tasks)
}

impl NatsService {
    async fn reply(&self, endpoint: &Endpoint, request: &NatsRequest, body: Vec<u8>) {
        endpoint.count(request.since.elapsed());
        self.engine.link().answer(&request.message, body.into()).await;
    }

    async fn answer_queries(self: Arc<Self>, mut queries: RawSubscription) {
        loop {
            let request = NatsRequest::from(queries.next().await);
            // An answer is far larger than its question, so room is reserved for the answer.
            let (admission, intake) =
                (self.bodies.admit(request.message.payload.len().max(64 << 10)), self.clone());
            tokio::spawn(async move {
                let answer = match &admission {
                    Ok(_) => intake.answer(&request).await,
                    Err(busy) => Err(busy.clone()),
                };
                intake
                    .reply(
                        &intake.queries,
                        &request,
                        answer.unwrap_or_else(|error| json!(ErrorAnswer { error }).to_string().into()),
                    )
                    .await;
            });
        }
    }

    /// A page that would not fit a message is made shorter.
    async fn answer(&self, request: &NatsRequest) -> Result<Vec<u8>, Refusal> {
        let mut question = question(request)?;
        self.engine.catch_up().await?;
        loop {
            let answer = question.clone().answer(&self.engine, &self.caller).await?;
            let (body, items) = (answer.to_string(), answer["items"].as_array().map_or(0, Vec::len));
            if body.len() <= self.engine.link().client.max_payload() {
                return Ok(body.into());
            }
            if items < 2 {
                return Err(
                    Code::TooLarge.because("the answer is larger than the broker carries; ask over HTTP")
                );
            }
            question.parameters.insert("limit".into(), json!(items / 2));
        }
    }
}

fn question(request: &NatsRequest) -> Result<Question, Refusal> {
    let mut parameters: Map<String, Value> = match request.message.payload.trim_ascii() {
        b"" => Map::new(),
        body => serde_json::from_slice(body).and_then(|Unambiguous(it)| serde_json::from_value(it)).map_err(
            |error| Code::InvalidJson.because(format!("a query is a JSON object of filters ({error})")),
        )?,
    };
    for name in ["as_of", "cursor"] {
        parameters
            .get_mut(name)
            .filter(|value| value.is_number())
            .into_iter()
            .for_each(|number| *number = number.to_string().into());
    }
    let mut take = |name| parameters.shift_remove(name).unwrap_or_default();
    let (id, part) = (typed(take("id"))?, typed(take("part"))?);
    Ok(Question {
        kind: String::from_utf8_lossy(&request.message.subject).rsplit('.').next().unwrap_or_default().into(),
        id,
        part,
        parameters,
    })
}
