//! `cmd`: each sender's bodies go to the writer in their order, and each gets its receipts.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use techlog_broker::{RawMessage, RawSubscription};
use techlog_domain::{Code, Commands, Receipts};
use techlog_engine::Engine;
use techlog_wire::answers::Role;
use techlog_wire::headers::Headers;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::discovery::QUEUE_GROUP;
use super::{NatsRequest, NatsService};
use crate::bodies::{Admission, INLINE_BYTES, LARGE_BYTES};

/// Room for a receipt that has only its status and code.
const BARE_RECEIPT_BYTES: usize = 72;

pub struct CommandBody {
    request: NatsRequest,
    _admission: Admission,
}

impl CommandBody {
    fn size_bytes(&self) -> usize {
        self.request.message.payload.len()
    }

    /// NATS does not name a sender, but a client's reply subjects differ only in their last part.
    fn sender(&self) -> Option<&[u8]> {
        let reply = self.request.message.reply.as_ref()?;
        Some(&reply[..reply.iter().rposition(|byte| *byte == b'.').unwrap_or(0)])
    }
}

/// Bodies of one sender that go to the writer as one.
struct BodyGroup {
    bodies: Vec<CommandBody>,
    /// The commands of each body. Those of the last are missing if it has not been parsed yet.
    parsed: Vec<Commands>,
}

impl NatsService {
    pub(super) fn listen(&self) -> RawSubscription {
        self.engine.link().client.subscribe(&self.commands.subject, Some(QUEUE_GROUP))
    }

    /// Followers do not listen: sharing a sender's messages among processes would reorder them.
    pub(super) async fn take_commands(
        self: Arc<Self>,
        mut subscription: Option<RawSubscription>,
        admitted: mpsc::UnboundedSender<CommandBody>,
    ) {
        loop {
            if let Some(mut subscription) = subscription.take() {
                let mut follows = std::pin::pin!(self.engine.until_role(|role| role == Role::Follower));
                while let Some(message) =
                    tokio::select! { () = &mut follows => None, next = subscription.next() => Some(next) }
                {
                    match self.bodies.admit(message.payload.len()) {
                        Ok(_admission) => {
                            drop(admitted.send(CommandBody { request: message.into(), _admission }))
                        }
                        Err(busy) => {
                            let commands = read(&self.engine, &message).len();
                            let receipts = std::iter::repeat_n(busy.into(), commands).collect();
                            self.give_receipts(&message.into(), receipts).await;
                        }
                    }
                }
            }
            self.engine.until_role(|role| role != Role::Follower).await;
            subscription = Some(self.listen());
        }
    }

    /// A large body is worked through beside the others. Only its own sender's later bodies wait for it.
    pub(super) async fn submit_in_order(self: Arc<Self>, mut waiting: mpsc::UnboundedReceiver<CommandBody>) {
        let (mut busy_senders, mut next) = (HashMap::<Bytes, JoinHandle<()>>::new(), None);
        while let Some(body) = if next.is_some() { next.take() } else { waiting.recv().await } {
            busy_senders.retain(|_, last| !last.is_finished());
            let before: Vec<_> = match body.sender() {
                Some(sender) => busy_senders.remove(sender).into_iter().collect(),
                None => busy_senders.drain().map(|(_, last)| last).collect(),
            };
            let apart = !before.is_empty() || body.size_bytes() > LARGE_BYTES;
            let busy_sender = body.sender().filter(|_| apart).map(Bytes::copy_from_slice);
            let (mut group, intake) = (BodyGroup { bodies: vec![body], parsed: Vec::new() }, self.clone());
            if !apart {
                next = self.gather(&mut group, &mut waiting);
            }
            let submitting = async move {
                futures::future::join_all(before).await;
                intake.submit(group).await;
            };
            match busy_sender {
                Some(sender) => drop(busy_senders.insert(sender, tokio::spawn(submitting))),
                None => submitting.await,
            }
        }
    }

    /// Adds the sender's small bodies that are waiting, since they cost far less together than alone.
    /// Gives back the body that does not belong, if it took one.
    fn gather(
        &self,
        group: &mut BodyGroup,
        waiting: &mut mpsc::UnboundedReceiver<CommandBody>,
    ) -> Option<CommandBody> {
        let mut bytes = group.bodies[0].size_bytes();
        while bytes <= INLINE_BYTES {
            let commands = self.parse(&group.bodies.last()?.request.message);
            // A command without a time of its own is timed at its receipt, so it ends the group: the next
            // must get a later time.
            let is_timed = commands.are_timed_observations();
            group.parsed.push(commands);
            let next = is_timed.then(|| waiting.try_recv())?.ok()?;
            bytes += next.size_bytes();
            if bytes > INLINE_BYTES || next.sender() != group.bodies[0].sender() {
                return Some(next);
            }
            group.bodies.push(next);
        }
        None
    }

    fn parse(&self, message: &RawMessage) -> Commands {
        let mut commands = read(&self.engine, message);
        if commands.len() * BARE_RECEIPT_BYTES > self.engine.link().client.max_payload() {
            let cause = "the receipts for so many commands would not fit one reply; split the body";
            commands = Err(Code::TooLarge.because(cause)).into();
        }
        self.caller.role.permit(commands)
    }

    /// Returns once the commands have their place in the order of the log.
    async fn submit(self: Arc<Self>, BodyGroup { bodies, mut parsed }: BodyGroup) {
        let counts = Vec::from_iter(parsed.iter().map(Commands::len));
        let unparsed = bodies.get(parsed.len()).map(|body| body.request.message.clone());
        let (bytes, intake) = (unparsed.as_ref().map_or(0, |message| message.payload.len()), self.clone());
        let parse = move || {
            parsed.extend(unparsed.map(|message| intake.parse(&message)));
            Commands::joined(parsed)
        };
        let pending = self.bodies.submit(bytes, parse, self.caller.origin()).await;
        tokio::spawn(async move {
            let mut receipts = pending.receipts().await;
            for (body, count) in bodies.iter().zip(counts.into_iter().chain([usize::MAX])) {
                self.give_receipts(&body.request, receipts.take(count)).await;
            }
        });
    }

    async fn give_receipts(&self, request: &NatsRequest, receipts: Receipts) {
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
}

fn read(engine: &Engine, message: &RawMessage) -> Commands {
    match Headers::read(message.headers()) {
        Ok(headers) => engine.read_body(&message.payload, &headers),
        Err(refusal) => Err(refusal).into(),
    }
}
