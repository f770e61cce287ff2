//! What an administrator of the broker can do to a site's streams.

use async_nats::ConnectOptions;
use async_nats::jetstream::{self, Context};
use tokio::runtime::Runtime;

use crate::harness::*;

pub const LOG_SUBJECT: &str = "_R_.techlog.main.log.commit";

pub struct Streams {
    pub jetstream: Context,
    runtime: Runtime,
}

impl Streams {
    /// With no user, it logs in as nobody.
    pub fn at(addresses: &[String], user: &str) -> Option<Streams> {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let options = match user {
            "" => ConnectOptions::new(),
            _ => ConnectOptions::with_user_and_password(user.into(), "pass".into()),
        };
        let options = options.custom_inbox_prefix(if user == "techlog-log" { "_ADMIN" } else { "_INBOX" });
        let jetstream = runtime.block_on(async { options.connect(addresses).await.map(jetstream::new) });
        Some(Streams { jetstream: jetstream.ok()?, runtime })
    }

    pub fn of(broker: &Broker) -> Streams {
        Streams::at(std::slice::from_ref(&broker.url), "").unwrap()
    }

    /// None after a failure, or two seconds of silence.
    pub fn attempt<T>(&self, call: impl Future<Output = Option<T>>) -> Option<T> {
        let patience = std::time::Duration::from_secs(2);
        self.runtime.block_on(async { tokio::time::timeout(patience, call).await.ok()? })
    }

    pub fn info(&self, role: &str) -> jetstream::stream::Info {
        let name = format!("TECHLOG_main_{role}");
        found(&name, || {
            self.attempt(async { Some(self.jetstream.get_stream(&name).await.ok()?.cached_info().clone()) })
        })
    }

    /// The index of the node that leads the log.
    pub fn leader(&self) -> usize {
        found("a leader with current replicas", || {
            let cluster = self.info("LOG").cluster?;
            let leader = cluster.leader.filter(|_| cluster.replicas.iter().all(|replica| replica.current))?;
            leader.strip_prefix("node")?.parse().ok()
        })
    }

    pub fn publish(&self, subject: &str, body: impl Into<Vec<u8>>) -> Result<u64, String> {
        let publish = async { self.jetstream.publish(subject.to_owned(), body.into().into()).await?.await };
        let stored = self.attempt(async { Some(publish.await) }).ok_or("no answer")?;
        stored.map(|acknowledgement| acknowledgement.sequence).map_err(|error| format!("{error:?}"))
    }

    pub fn purge_inbox_through(&self, sequence: u64) {
        let inbox = self.jetstream.get_stream("TECHLOG_main_INBOX");
        self.attempt(async { inbox.await.ok()?.purge().sequence(sequence + 1).await.ok() }).unwrap();
    }

    pub fn message(&self, role: &str, sequence: u64) -> Vec<u8> {
        found("the message", || {
            self.attempt(async {
                let stream = self.jetstream.get_stream(format!("TECHLOG_main_{role}")).await.ok()?;
                Some(stream.get_raw_message(sequence).await.ok()?.payload.into())
            })
        })
    }
}
