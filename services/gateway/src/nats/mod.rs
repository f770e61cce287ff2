//! `cmd` and `query`, as a NATS micro service.

mod discovery;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use discovery::{Discovery, Endpoint, QUEUE_GROUP};
use serde_json::{Map, Value, json};
use techlog_broker::{ConfirmError, Message, Subscription};
use techlog_domain::{Code, Commands, Receipts, Refusal, Time};
use techlog_engine::{Engine, Pending, nats_delivery};
use techlog_wire::answers::{Failure, Finding, Role};
use techlog_wire::command::typed;
use techlog_wire::{body, subject};
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, JoinSet};

use crate::Caller;
use crate::bodies::{Admission, Bodies, LARGE_BYTES};
use crate::question::Question;

/// Room for a receipt that has only its status and code.
const BARE_RECEIPT_BYTES: usize = 72;
const HEALTH_SOURCE: &str = "NATS";

struct Intake {
    engine: Engine,
    caller: Caller,
    bodies: Bodies,
    commands: Arc<Endpoint>,
    queries: Arc<Endpoint>,
}

struct Request {
    message: Message,
    since: Instant,
}

impl From<Message> for Request {
    fn from(message: Message) -> Self {
        Request { message, since: Instant::now() }
    }
}

/// Keeps the site from being ready until [`start`] has returned.
pub fn await_start(engine: &Engine) {
    let fault =
        Finding::fault("service", "the broker has not confirmed our subscriptions yet", "wait a moment");
    engine.report(HEALTH_SOURCE, Some(fault));
}

/// Returns once the broker has confirmed the subscriptions, and serves until the set is dropped.
pub async fn start(engine: &Engine, caller: Caller) -> Result<JoinSet<()>, ConfirmError> {
    let (link, site) = (engine.link(), engine.link().site());
    let intake = Arc::new(Intake {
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
    engine.report(HEALTH_SOURCE, None);
    // Admission is what bounds this queue.
    let (admitted, waiting) = mpsc::unbounded_channel();
    tasks.spawn(intake.clone().answer_queries(queries));
    tasks.spawn(intake.clone().take_commands(commands, admitted));
    tasks.spawn(intake.submit_in_order(waiting));
    Ok(tasks)
}

impl Intake {
    fn listen(&self) -> Subscription {
        self.engine.link().client.subscribe(&self.commands.subject, Some(QUEUE_GROUP))
    }

    /// Followers do not listen: sharing a sender's messages among processes would reorder them.
    async fn take_commands(
        self: Arc<Self>,
        mut subscription: Option<Subscription>,
        admitted: mpsc::UnboundedSender<(Request, Admission)>,
    ) {
        loop {
            if let Some(mut subscription) = subscription.take() {
                let mut follows = std::pin::pin!(self.engine.until_role(|role| role == Role::Follower));
                while let Some(message) =
                    tokio::select! { () = &mut follows => None, next = subscription.next() => Some(next) }
                {
                    match self.bodies.admit(message.payload.len()) {
                        Ok(admission) => drop(admitted.send((message.into(), admission))),
                        Err(busy) => {
                            let commands = read(&message, self.engine.now()).len();
                            self.give_receipts(
                                &message.into(),
                                std::iter::repeat_n(busy.into(), commands).collect(),
                            )
                            .await;
                        }
                    }
                }
            }
            self.engine.until_role(|role| role != Role::Follower).await;
            subscription = Some(self.listen());
        }
    }

    /// A large body is worked through beside the others. Only its own sender's later bodies wait for it.
    async fn submit_in_order(self: Arc<Self>, mut waiting: mpsc::UnboundedReceiver<(Request, Admission)>) {
        let mut busy_senders: HashMap<Bytes, JoinHandle<()>> = HashMap::new();
        while let Some((request, admission)) = waiting.recv().await {
            busy_senders.retain(|_, last| !last.is_finished());
            let sender = sender(&request.message);
            let before: Vec<_> = match &sender {
                Some(sender) => busy_senders.remove(sender).into_iter().collect(),
                None => busy_senders.drain().map(|(_, last)| last).collect(),
            };
            let apart = !before.is_empty() || request.message.payload.len() > LARGE_BYTES;
            let intake = self.clone();
            let submitting = async move {
                futures::future::join_all(before).await;
                let pending = intake.submit(request.message.clone()).await;
                tokio::spawn(async move {
                    intake.give_receipts(&request, pending.receipts().await).await;
                    drop(admission);
                });
            };
            match sender.filter(|_| apart) {
                Some(sender) => drop(busy_senders.insert(sender, tokio::spawn(submitting))),
                None => submitting.await,
            }
        }
    }

    async fn submit(&self, message: Message) -> Pending {
        let (role, now, most_bytes) =
            (self.caller.role, self.engine.now(), self.engine.link().client.max_payload());
        let bytes = message.payload.len();
        let parse = move || {
            let mut commands = read(&message, now);
            if commands.len() * BARE_RECEIPT_BYTES > most_bytes {
                commands = Err(Code::TooLarge
                    .because("the receipts for so many commands would not fit one reply; split the body"))
                .into();
            }
            role.permit(commands)
        };
        self.bodies.submit(bytes, parse, self.caller.origin()).await
    }

    async fn give_receipts(&self, request: &Request, receipts: Receipts) {
        let mut body = receipts.to_json();
        if body.len() > self.engine.link().client.max_payload() {
            let mut receipts = receipts.to_vec();
            for receipt in &mut receipts {
                receipt.id = None;
                receipt.error.iter_mut().for_each(|refusal| refusal.message.clear());
            }
            body = serde_json::to_vec(&receipts).unwrap_or_default();
        }
        self.reply(&self.commands, request, body).await;
    }

    async fn reply(&self, endpoint: &Endpoint, request: &Request, body: Vec<u8>) {
        endpoint.count(request.since.elapsed());
        self.engine.link().answer(&request.message, body.into()).await;
    }

    async fn answer_queries(self: Arc<Self>, mut queries: Subscription) {
        loop {
            let request = Request::from(queries.next().await);
            // An answer is far larger than its question.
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

/// NATS does not name a sender, but a client's reply subjects differ only in their last part.
fn sender(message: &Message) -> Option<Bytes> {
    let reply = message.reply.as_ref()?;
    Some(Bytes::copy_from_slice(&reply[..reply.iter().rposition(|byte| *byte == b'.').unwrap_or(0)]))
}

fn read(message: &Message, now: Time) -> Commands {
    match nats_delivery(message, now) {
        Ok(delivery) => body::read(&message.payload, &delivery),
        Err(refusal) => Err(refusal).into(),
    }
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
        kind: String::from_utf8_lossy(&request.message.subject).rsplit('.').next().unwrap_or_default().into(),
        id,
        part,
        parameters,
    })
}
