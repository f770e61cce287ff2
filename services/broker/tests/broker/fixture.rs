use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command};
use std::time::Duration;

use async_nats::jetstream::consumer::{PullConsumer, pull};
use async_nats::jetstream::stream::Stream;
use async_nats::{Client, Message, RequestErrorKind, Subscriber, jetstream};
use futures::StreamExt;
use techlog_broker::{Access, Embedded, EmbeddedOptions, Link, LinkOptions, find_server};
use tempfile::TempDir;

pub const OUT: &str = "TECHLOG_main_OUT";

/// An embedded broker, our link to it, and an anonymous client.
pub struct Fixture {
    pub link: Link,
    pub producer: Client,
    pub broker: Embedded,
    pub dir: TempDir,
}

impl Fixture {
    pub async fn start() -> Self {
        let dir = tempfile::tempdir().unwrap();
        let options = EmbeddedOptions::local(dir.path(), "main");
        let broker =
            Embedded::start(EmbeddedOptions { mqtt: Some(options.listen), ..options }).await.unwrap();
        let link = open(&broker.access()).await;
        let producer = async_nats::connect(broker.url()).await.unwrap();
        Self { link, producer, broker, dir }
    }
}

/// A server that an operator started.
pub struct Outside {
    child: Child,
    dir: TempDir,
}

impl Outside {
    pub async fn start(config: &str) -> (Self, String) {
        let dir = tempfile::tempdir().unwrap();
        let file = dir.path().join("server.conf");
        fs::write(&file, format!("listen: \"127.0.0.1:-1\"\n{config}")).unwrap();
        let server = Self::spawn(server_command(&file), dir);
        let url = server.url().await;
        (server, url)
    }

    pub fn spawn(mut command: Command, dir: TempDir) -> Self {
        command.current_dir(&dir).stderr(File::create(dir.path().join("output")).unwrap());
        Self { child: command.spawn().unwrap(), dir }
    }

    pub async fn url(&self) -> String {
        let output = || fs::read_to_string(self.dir.path().join("output")).unwrap();
        until(async || output().contains("Server is ready")).await;
        let output = output();
        let address = output.lines().find_map(|line| line.split_once("client connections on "));
        format!("nats://{}", address.unwrap().1)
    }
}

impl Drop for Outside {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub fn server_command(config: &Path) -> Command {
    let mut command = Command::new(find_server(None, true).unwrap());
    command.arg("-c").arg(config);
    command
}

pub fn access(url: &str) -> Access {
    Access { servers: vec![url.to_owned()], ..Access::default() }
}

pub async fn open(access: &Access) -> Link {
    Link::open(access, "main", LinkOptions::default()).await.unwrap()
}

pub async fn soon<T>(future: impl IntoFuture<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), future).await.expect("it never happened")
}

pub async fn until(mut holds: impl AsyncFnMut() -> bool) {
    soon(async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    })
    .await;
}

pub async fn next(subscriber: &mut Subscriber) -> Message {
    soon(subscriber.next()).await.unwrap()
}

/// Returns once the server has dealt with all that the client has sent.
pub async fn settle(client: &Client) {
    let subject = client.new_inbox();
    let mut echo = client.subscribe(subject.clone()).await.unwrap();
    client.publish(subject, "".into()).await.unwrap();
    next(&mut echo).await;
}

pub fn pull_subject(consumer: &PullConsumer) -> String {
    format!("$JS.API.CONSUMER.MSG.NEXT.{OUT}.{}", consumer.cached_info().name)
}

/// A consumer of `out` that the client can reach. In a cluster, news of it takes a moment to reach our node.
pub async fn pull_consumer(client: &Client, config: pull::Config) -> PullConsumer {
    let out = jetstream::new(client.clone()).get_stream(OUT).await.unwrap();
    let consumer = out.create_consumer(config).await.unwrap();
    // The consumer refuses a malformed pull, so asking uses up no message.
    until(async || match client.request(pull_subject(&consumer), "{".into()).await {
        Err(error) if error.kind() == RequestErrorKind::NoResponders => false,
        answer => answer.unwrap().status.is_some(),
    })
    .await;
    consumer
}

pub async fn count(stream: &Stream) -> u64 {
    stream.get_info().await.unwrap().state.messages
}

pub async fn commit(link: &Link) -> u64 {
    link.jetstream.publish(link.log_subject(), "commit".into()).await.unwrap().await.unwrap().sequence
}

pub async fn send_out(link: &Link, body: &'static str) {
    link.jetstream.publish(link.out_subject("request.raised"), body.into()).await.unwrap().await.unwrap();
}
