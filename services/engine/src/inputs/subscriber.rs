//! One input's subscription to a plant's MQTT broker. A message is acknowledged only once it is in the log.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use parking_lot::Mutex;
use techlog_broker::{MqttError, MqttEvent, MqttMessage};
use techlog_domain::records::rejection::Rejection;
use techlog_domain::text::excerpt;
use techlog_domain::{Command, Commands, ParsedCommand, Refusal, Time, limits};
use techlog_input::{TopicFilter, TopicRoute};
use techlog_wire::answers::Role;
use techlog_wire::cloud_event::EventId;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::{Instant, sleep, timeout};

use super::direct::rejection;
use super::redelivery::SessionNote;
use super::{DecodedMessage, Incoming, LiveInput, MqttSource};
use crate::Engine;
use crate::shared::Shared;
use crate::watched::Watched;

const MESSAGES_AT_ONCE: usize = 1_000;
const WAITING_BYTES: usize = 8 * limits::BODY_BYTES;
/// What a waiting message costs beyond its payload.
const MESSAGE_BYTES: usize = 512;
const FIRST_RETRY: Duration = Duration::from_millis(200);
const LAST_RETRY: Duration = Duration::from_secs(3);
/// A connection that ends sooner, time and again, is being pushed out by another client.
const BRIEF: Duration = Duration::from_secs(10);
const BRIEF_CONNECTIONS: u32 = 5;
/// How long the start waits for the first connections.
const START_PATIENCE: Duration = Duration::from_secs(3);

pub struct MqttSubscription {
    pub source: MqttSource,
    pub state: Watched<SubscriptionState>,
    /// Since when the input's messages cannot be stored, and why.
    pub stall: Mutex<Option<(Instant, String)>>,
    /// Whether the topic is new since the last run, so that the broker kept nothing for it. This is None
    /// until the session's note is read.
    is_new: Watched<Option<bool>>,
}

#[derive(Clone, Default)]
pub enum SubscriptionState {
    /// This process is not the writer, or has not tried yet.
    #[default]
    Idle,
    Subscribed,
    Failing {
        since: Instant,
        cause: Arc<MqttError>,
    },
}

impl MqttSubscription {
    pub fn new(source: MqttSource) -> MqttSubscription {
        MqttSubscription {
            source,
            state: Watched::default(),
            stall: Mutex::default(),
            is_new: Watched::default(),
        }
    }
}

impl Engine {
    /// Waits a moment for each subscription to stand or fail, so that what is published after the start is heard.
    pub async fn await_subscriptions(&self) {
        let all = self.shared.inputs.by_name.values().filter_map(|live| live.subscription.as_ref());
        let tried = all.map(|it| it.state.until(|state| !matches!(state, SubscriptionState::Idle)));
        if self.role() == Role::Writer {
            let _ = timeout(START_PATIENCE, join_all(tried)).await;
        }
    }
}

/// What the connection passes to the storing, in order.
enum SessionEvent {
    /// This process has become the writer, so the note may have changed.
    Resumed(SessionNote),
    Subscribed,
    Answered,
    Message(MqttMessage, OwnedSemaphorePermit),
}

struct MqttSubscriber<'a> {
    shared: &'a Arc<Shared>,
    live: &'a Arc<LiveInput>,
    subscription: &'a MqttSubscription,
    filter: String,
}

pub async fn run(shared: Arc<Shared>, live: Arc<LiveInput>) {
    let Some((subscription, topic)) = live.subscription.as_ref().zip(live.input.topic()) else { return };
    let subscriber =
        MqttSubscriber { shared: &shared, live: &live, subscription, filter: topic.filter().for_mqtt() };
    // The channel needs no bound of its own, since each message holds a share of `WAITING_BYTES`.
    let (heard, waiting) = mpsc::unbounded_channel();
    tokio::join!(subscriber.listen_while_writer(heard), subscriber.store_in_order(waiting));
}

impl MqttSubscriber<'_> {
    /// Tries until our broker or the writer is back, and has the site's health tell of it meanwhile.
    async fn persistently<T, E: ToString, F: Future<Output = Result<T, E>>>(
        &self,
        attempt: impl Fn() -> F,
    ) -> T {
        let (stall, since) = (&self.subscription.stall, Instant::now());
        loop {
            let outcome = attempt().await.map_err(|cause| cause.to_string());
            *stall.lock() = outcome.as_ref().err().map(|cause| (since, cause.clone()));
            match outcome {
                Ok(value) => return value,
                Err(_) => sleep(FIRST_RETRY).await,
            }
        }
    }

    fn doubt(&self, advice: &'static str, found: &str) {
        self.live.activity.lock().doubts.add(advice, found.into(), self.shared.clock.now());
    }

    /// A session has one client, and the messages of one topic must keep their order, so followers stay away.
    async fn listen_while_writer(&self, heard: mpsc::UnboundedSender<SessionEvent>) {
        let (state, room) = (&self.shared.state, Arc::new(Semaphore::new(WAITING_BYTES)));
        loop {
            state.until(|state| state.role == Role::Writer).await;
            let note = self.persistently(|| SessionNote::load(self.shared, &self.subscription.source)).await;
            let earlier = note.filter().map(String::from);
            self.subscription.is_new.update(|is_new| *is_new = Some(earlier.as_ref() != Some(&self.filter)));
            let _ = heard.send(SessionEvent::Resumed(note));
            tokio::select! {
                _ = state.until(|state| state.role == Role::Follower) => {}
                () = self.keep_connected(earlier, &heard, &room) => {}
            }
            self.subscription.state.update(|state| *state = SubscriptionState::Idle);
        }
    }

    async fn keep_connected(
        &self,
        mut earlier: Option<String>,
        heard: &mpsc::UnboundedSender<SessionEvent>,
        room: &Arc<Semaphore>,
    ) {
        let (mut pause, mut brief_connections) = (FIRST_RETRY, 0);
        loop {
            let began = Instant::now();
            let Err(cause) = self.listen(&mut earlier, heard, room).await;
            let since = match self.subscription.state.get() {
                SubscriptionState::Failing { since, .. } => since,
                SubscriptionState::Subscribed if began.elapsed() < BRIEF => {
                    brief_connections += 1;
                    Instant::now()
                }
                _ => {
                    (pause, brief_connections) = (FIRST_RETRY, 0);
                    Instant::now()
                }
            };
            if brief_connections >= BRIEF_CONNECTIONS {
                self.doubt(
                    "see that no other client has its `client_id`",
                    "the broker keeps ending the connection",
                );
            }
            self.subscription
                .state
                .update(|state| *state = SubscriptionState::Failing { since, cause: cause.into() });
            sleep(pause).await;
            pause = LAST_RETRY.min(pause * 2);
        }
    }

    /// `earlier` is the filter that the session should have.
    async fn listen(
        &self,
        earlier: &mut Option<String>,
        heard: &mpsc::UnboundedSender<SessionEvent>,
        room: &Arc<Semaphore>,
    ) -> Result<std::convert::Infallible, MqttError> {
        let MqttSource { access, client_id } = &self.subscription.source;
        let twins = |filter: &str| {
            Vec::from_iter(TopicFilter::of_mqtt(filter).with_last_slash().map(|it| it.for_mqtt()))
        };
        let earlier_filters = earlier.as_deref().map(twins).unwrap_or_default();
        let mut session = access.subscribe(client_id, &twins(&self.filter), &earlier_filters)?;
        loop {
            match session.next().await? {
                MqttEvent::Message(message) => {
                    let bytes =
                        (message.payload().len() + message.topic().len() + MESSAGE_BYTES).min(WAITING_BYTES);
                    let room = room.clone().acquire_many_owned(bytes as u32).await;
                    let _ = heard
                        .send(SessionEvent::Message(message, room.expect("the semaphore is never closed")));
                }
                // The broker has answered a later ping but not the subscription, so it has refused that
                // silently.
                MqttEvent::Answered
                    if !matches!(self.subscription.state.get(), SubscriptionState::Subscribed) =>
                {
                    return Err(MqttError::SubscriptionRefused);
                }
                MqttEvent::Answered => drop(heard.send(SessionEvent::Answered)),
                MqttEvent::Subscribed { was_kept, is_reliable } => {
                    if earlier.replace(self.filter.clone()).is_some() && !was_kept {
                        let found =
                            "the broker had forgotten our session, so what came while we were away is lost";
                        self.doubt("have it keep sessions, as with `persistence true` in Mosquitto", found);
                    }
                    if !is_reliable {
                        let found = "the broker grants only QoS 0, so what comes while we are away is lost";
                        self.doubt("have it send to a webhook instead, if it can", found);
                    }
                    let _ = heard.send(SessionEvent::Subscribed);
                    self.subscription.state.update(|state| *state = SubscriptionState::Subscribed);
                }
            }
        }
    }

    async fn store_in_order(&self, mut waiting: mpsc::UnboundedReceiver<SessionEvent>) {
        let (mut note, mut taken, mut is_backlog) = (SessionNote::default(), Vec::new(), false);
        while waiting.recv_many(&mut taken, MESSAGES_AT_ONCE).await > 0 {
            let (mut messages, mut held_room) = (Vec::new(), Vec::new());
            for heard in taken.drain(..) {
                match heard {
                    SessionEvent::Resumed(loaded) => (note, is_backlog) = (loaded, true),
                    SessionEvent::Subscribed => {
                        note.note_subscribed(&self.filter);
                        is_backlog = false;
                    }
                    SessionEvent::Answered => note.note_answer(),
                    SessionEvent::Message(message, room) => {
                        if is_backlog {
                            self.note_if_stranded(&message).await;
                        }
                        messages.push(message);
                        held_room.push(room);
                    }
                }
            }
            let now = self.shared.clock.now();
            let ours = messages.iter().filter(|message| self.is_ours(message, now));
            let new = Vec::from_iter(ours.filter_map(|message| Some((message, note.receive(message, now)?))));
            self.persistently(|| note.save(self.shared, &self.subscription.source)).await;
            self.store(new).await;
            note.note_stored();
            messages.iter().for_each(MqttMessage::acknowledge);
        }
    }

    /// Warns if a message that waited in this session now belongs to a new input, whose own session never got
    /// it.
    async fn note_if_stranded(&self, message: &MqttMessage) {
        let Some(other) = self.shared.inputs.live(&self.live.router.route(message.topic())) else { return };
        let Some(MqttSubscription { is_new, .. }) = &other.subscription else { return };
        is_new.until(Option::is_some).await;
        if is_new.get() == Some(true) && !Arc::ptr_eq(other, self.live) {
            let (topic, name) = (excerpt(message.topic()), other.input.name());
            let found =
                format!("what waited for it on `{topic}` now belongs to `{name}`, and was not stored");
            self.doubt("let an input catch up before you give a part of its topic to another", &found);
        }
    }

    /// An MQTT filter can match more than the input's pattern does, including topics that belong to another
    /// input.
    fn is_ours(&self, message: &MqttMessage, now: Time) -> bool {
        let route = self.live.router.route(message.topic());
        if let TopicRoute::Uncovered = route {
            self.shared.inputs.note_uncovered(message.topic(), message.payload(), now);
        }
        matches!(route, TopicRoute::To(input) if input.name() == self.live.input.name())
    }

    /// Gives all the messages to the writer together, so that they cost about one commit.
    async fn store(&self, messages: Vec<(&MqttMessage, Time)>) {
        let (mut incoming, mut bodies) = (Vec::new(), Vec::new());
        for (message, received_at) in messages {
            let (payload, topic) = (message.payload().clone(), Some(message.topic().into()));
            let one = Incoming {
                payload,
                topic,
                received_at,
                is_replay: message.is_replay(),
                ..Incoming::default()
            };
            let DecodedMessage { commands, answer } =
                self.persistently(|| self.shared.decode(self.live, &one)).await;
            answer.into_iter().for_each(|(topic, payload)| message.answer(&topic, payload));
            bodies.push(self.keyed(self.shared.options.inbox_role.permit(commands), received_at));
            incoming.push(one);
        }
        let (counts, commands) = (Vec::from_iter(bodies.iter().map(Commands::len)), Commands::joined(bodies));
        if commands.is_empty() {
            return;
        }
        let origin = &self.shared.options.inbox_origin;
        let mut receipts = self
            .persistently(|| async {
                let receipts = self.shared.submit(commands.clone(), origin.clone()).await.receipts().await;
                receipts.passing_refusal().cloned().map_or(Ok::<_, Refusal>(receipts), Err)
            })
            .await;
        let refused = incoming.iter().zip(counts);
        let refused = refused
            .filter_map(|(one, count)| Some((one, rejection(self.live, one, "", &receipts.take(count))?)));
        let reject = async |(one, rejection): (&Incoming, Rejection)| {
            self.persistently(|| self.shared.reject(rejection.clone(), one, origin.clone())).await
        };
        join_all(Vec::from_iter(refused).into_iter().map(reject)).await;
    }

    /// Gives a key to each command that is not an observation, so that it counts once if it is delivered
    /// twice. The key is made of the time of receipt, which a second delivery shares.
    fn keyed(&self, commands: Commands, received_at: Time) -> Commands {
        let index = Cell::new(0);
        commands.map_others(|mut parsed: ParsedCommand| {
            if let Ok(submission) = &mut parsed
                && !matches!(submission.command, Command::RecordObservation(_))
            {
                let event = EventId::new(&self.subscription.source.client_id, &received_at.to_string(), &());
                event.mark(index.replace(index.get() + 1), submission);
            }
            parsed
        })
    }
}
