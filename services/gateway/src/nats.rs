//! `cmd` and `query`, as a NATS micro service.

use std::sync::Arc;

use async_nats::service::endpoint::Endpoint;
use async_nats::service::{Request, Service, ServiceExt};
use futures::StreamExt;
use serde_json::{Map, Value, json};
use techlog_domain::{Code, Receipt, Refusal};
use techlog_engine::{Admission, Engine, nats_header, now};
use techlog_wire::answers::{Failure, Role};
use techlog_wire::body::{self, Delivery};
use techlog_wire::command::typed;
use techlog_wire::subject;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::Caller;
use crate::question::Question;

/// Room for a receipt that has only its status and code.
const BARE_RECEIPT_BYTES: usize = 72;

struct Intake {
    engine: Engine,
    caller: Caller,
}

/// Serves until the set is dropped.
pub async fn start(engine: &Engine, caller: Caller) -> Result<JoinSet<()>, async_nats::Error> {
    let (link, intake) = (engine.link(), Arc::new(Intake { engine: engine.clone(), caller }));
    let builder = link.client.service_builder().description(format!("Techlog, site {}", link.site()));
    let service = builder.start("techlog", env!("CARGO_PKG_VERSION")).await?;
    let queries =
        service.endpoint_builder().name("query").add(format!("{}*", subject::queries(link.site()))).await?;
    let commands = if engine.role() == Role::Follower { None } else { Some(intake.listen(&service).await?) };
    link.client.flush().await?;
    // Admission is what bounds this queue.
    let ((admitted, waiting), mut tasks) = (mpsc::unbounded_channel(), JoinSet::new());
    tasks.spawn(intake.clone().answer_queries(queries));
    tasks.spawn(intake.clone().take_commands(service, commands, admitted));
    tasks.spawn(intake.submit_in_order(waiting));
    Ok(tasks)
}

impl Intake {
    async fn listen(&self, service: &Service) -> Result<Endpoint, async_nats::Error> {
        service.endpoint_builder().name("cmd").add(subject::commands(self.engine.link().site())).await
    }

    /// Followers do not listen: sharing a sender's messages among processes would reorder them.
    async fn take_commands(
        self: Arc<Self>,
        service: Service,
        mut endpoint: Option<Endpoint>,
        admitted: mpsc::UnboundedSender<(Request, Admission)>,
    ) {
        loop {
            if let Some(mut endpoint) = endpoint.take() {
                let mut requests = std::pin::pin!(
                    endpoint.by_ref().take_until(self.engine.until_role(|role| role == Role::Follower))
                );
                while let Some(request) = requests.next().await {
                    match self.engine.admit(request.message.payload.len()) {
                        Ok(admission) => drop(admitted.send((request, admission))),
                        Err(busy) => {
                            let commands = body::read(&request.message.payload, &delivery(&request)).len();
                            self.give_receipts(&request, vec![busy.into(); commands]).await;
                        }
                    }
                }
            }
            self.engine.until_role(|role| role == Role::Writer).await;
            match self.listen(&service).await {
                Ok(listening) => endpoint = Some(listening),
                Err(error) => return tracing::error!("commands over NATS are no longer taken: {error}"),
            }
        }
    }

    async fn submit_in_order(self: Arc<Self>, mut waiting: mpsc::UnboundedReceiver<(Request, Admission)>) {
        while let Some((request, admission)) = waiting.recv().await {
            let mut commands = body::read(&request.message.payload, &delivery(&request));
            if commands.len() * BARE_RECEIPT_BYTES > self.engine.link().client.max_payload() {
                commands = vec![Err(Code::TooLarge
                    .because("the receipts for so many commands would not fit one reply; split the body"))];
            }
            let commands = commands.into_iter().map(|parsed| self.caller.role.permit(parsed)).collect();
            let (pending, intake) = (self.engine.submit(commands, self.caller.origin()).await, self.clone());
            tokio::spawn(async move {
                intake.give_receipts(&request, pending.receipts().await).await;
                drop(admission);
            });
        }
    }

    async fn give_receipts(&self, request: &Request, mut receipts: Vec<Receipt>) {
        let mut body = Vec::with_capacity(2 * BARE_RECEIPT_BYTES * receipts.len());
        let _ = serde_json::to_writer(&mut body, &receipts);
        if body.len() > self.engine.link().client.max_payload() {
            for receipt in &mut receipts {
                receipt.id = None;
                receipt.error.iter_mut().for_each(|refusal| refusal.message.clear());
            }
            body = serde_json::to_vec(&receipts).unwrap_or_default();
        }
        self.reply(request, body).await;
    }

    async fn reply(&self, request: &Request, body: Vec<u8>) {
        if request.message.reply.as_ref().is_some_and(|subject| self.engine.link().is_safe_reply(subject)) {
            let _ = request.respond(Ok(body.into())).await;
        }
    }

    async fn answer_queries(self: Arc<Self>, mut queries: Endpoint) {
        while let Some(request) = queries.next().await {
            // An answer is far larger than its question.
            let (admission, intake) =
                (self.engine.admit(request.message.payload.len().max(64 << 10)), self.clone());
            tokio::spawn(async move {
                let answer = match &admission {
                    Ok(_) => intake.answer(&request).await,
                    Err(busy) => Err(busy.clone()),
                };
                intake
                    .reply(
                        &request,
                        answer.unwrap_or_else(|error| json!(Failure { error }).to_string().into()),
                    )
                    .await;
            });
        }
    }

    /// A page that would not fit a message is made shorter.
    async fn answer(&self, request: &Request) -> Result<Vec<u8>, Refusal> {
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

fn delivery(request: &Request) -> Delivery {
    Delivery::with_headers(now(), |name| nats_header(&request.message, name))
}

fn question(request: &Request) -> Result<Question, Refusal> {
    let mut parameters: Map<String, Value> = match request.message.payload.trim_ascii() {
        b"" => Map::new(),
        body => serde_json::from_slice(body).map_err(|error| {
            Code::InvalidJson.because(format!("a query is a JSON object of filters ({error})"))
        })?,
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
        kind: request.message.subject.rsplit('.').next().unwrap_or_default().into(),
        id,
        part,
        parameters,
    })
}
