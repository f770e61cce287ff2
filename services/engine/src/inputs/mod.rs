//! The site's inputs at work: what devices send over NATS, MQTT and HTTP, on its way to the writer.
//!
//! What comes to our own broker waits in the inbox. What comes over HTTP, or from a plant's broker, is
//! given to the writer directly, since its sender keeps it until we answer.

mod activity;
mod direct;
mod findings;
mod listener;
mod nodes;
mod reading;
mod redelivery;
mod subscriber;

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use techlog_broker::MqttAccess;
use techlog_domain::Id;
use techlog_input::{Input, Router, TopicPattern, TopicRoute};
use techlog_wire::answers::{Finding, Uncovered};
use techlog_wire::senml::Percent;
use techlog_wire::subject;
use tokio::task::JoinSet;
use tokio::time::Instant;

use self::activity::{InputActivity, InputDoubts};
pub use self::direct::Posted;
use self::nodes::Nodes;
pub use self::reading::{DecodedMessage, Incoming};
use self::subscriber::MqttSubscription;
use crate::Engine;

/// The input behind InfluxDB's write routes, unless the settings have one of this name.
pub const LINE_PROTOCOL: &str = "line-protocol";

#[derive(Clone, Default)]
pub struct InputOptions {
    pub inputs: Vec<(Arc<Input>, Option<MqttSource>)>,
    /// Topics that hold nothing for us, and so are not counted as uncovered.
    pub ignored_topics: Vec<TopicPattern>,
    pub flat_readings: bool,
    pub senml_percent: Option<Percent>,
}

#[derive(Clone)]
pub struct MqttSource {
    pub access: MqttAccess,
    pub client_id: String,
}

impl InputOptions {
    /// Makes the router for the inputs on one MQTT broker or, with None, for those on our own broker.
    fn router(&self, broker: Option<&MqttSource>, is_wanted: impl Fn(&Input) -> bool) -> Router {
        let address = |source: Option<&MqttSource>| source.map(|source| source.access.to_string());
        let there = self.inputs.iter().filter(|(_, source)| address(source.as_ref()) == address(broker));
        Router::new(
            there.map(|(input, _)| input.clone()).filter(|it| is_wanted(it)),
            self.ignored_topics.clone(),
        )
    }

    /// The subjects of our own broker that the inputs need.
    pub fn device_filters(&self) -> Vec<String> {
        let router = self.router(None, |_| true);
        router.topics().flat_map(|topic| topic.filter().with_last_slash()).map(|it| it.for_nats()).collect()
    }
}

/// An input with what it has done so far.
pub struct LiveInput {
    pub input: Arc<Input>,
    /// This chooses among all the inputs that share this one's broker.
    router: Arc<Router>,
    /// This follows from the settings alone, so it is worked out once.
    overshadowed: Option<Finding>,
    subscription: Option<MqttSubscription>,
    /// This is false for the built-in input of line protocol, which is only shown once it is used.
    is_configured: bool,
    activity: Mutex<InputActivity>,
    nodes: Nodes,
}

pub struct Inputs {
    by_name: BTreeMap<Id, Arc<LiveInput>>,
    on_own_broker: Arc<Router>,
    /// Routes to the inputs whose topics lie among the inbox's own subjects.
    in_the_inbox: Router,
    flat: Option<Input>,
    uncovered: Mutex<Uncovered>,
    /// The doubts about bodies that came through no input.
    other_doubts: Mutex<InputDoubts>,
    started: Instant,
}

impl Inputs {
    pub fn new(options: &InputOptions, site: &str) -> Inputs {
        let on_own_broker = Arc::new(options.router(None, |_| true));
        let live = |input: &Arc<Input>, source: Option<&MqttSource>, is_configured| {
            let router = source.map_or(on_own_broker.clone(), |_| options.router(source, |_| true).into());
            let live = LiveInput {
                input: input.clone(),
                overshadowed: findings::overshadowed(&router, input),
                router,
                subscription: source.cloned().map(MqttSubscription::new),
                is_configured,
                activity: Mutex::default(),
                nodes: Nodes::default(),
            };
            (input.name().clone(), Arc::new(live))
        };
        let lines = Input::of_preset(LINE_PROTOCOL, LINE_PROTOCOL).expect("a test reads every preset");
        let configured = options.inputs.iter().map(|(input, source)| live(input, source.as_ref(), true));
        let inbox = subject::inbox(site);
        let is_in_the_inbox =
            |input: &Input| input.topic().is_some_and(|it| it.filter().for_nats().starts_with(&inbox));
        Inputs {
            by_name: std::iter::once(live(&lines.into(), None, false)).chain(configured).collect(),
            in_the_inbox: options.router(None, is_in_the_inbox),
            on_own_broker,
            flat: options.flat_readings.then(Input::for_flat_readings),
            uncovered: Mutex::default(),
            other_doubts: Mutex::default(),
            started: Instant::now(),
        }
    }

    fn live(&self, route: &TopicRoute) -> Option<&Arc<LiveInput>> {
        if let TopicRoute::To(input) = route { self.by_name.get(input.name()) } else { None }
    }

    /// The input that has taken this subject of the inbox for its topic, if any has.
    pub fn claiming(&self, inbox_subject: &[u8]) -> Option<&Arc<LiveInput>> {
        self.in_the_inbox.topics().next()?;
        self.live(&self.in_the_inbox.route(&topic_of(str::from_utf8(inbox_subject).ok()?)))
    }
}

/// No subject can hold a space, so `%20` stands for one.
pub fn topic_of(subject: &str) -> String {
    subject::topic(subject).replace("%20", " ")
}

pub fn subject_of(topic: &str) -> String {
    subject::of_topic(&topic.replace(' ', "%20"))
}

/// Starts the MQTT subscribers. They run whichever role this process has, so that a short change of role
/// loses no message that they hold.
pub fn start(engine: &Engine, tasks: &mut JoinSet<()>) {
    if engine.shared.options.read_only {
        return;
    }
    for live in engine.shared.inputs.by_name.values().filter(|live| live.subscription.is_some()) {
        tasks.spawn(subscriber::run(engine.shared.clone(), live.clone()));
    }
}
