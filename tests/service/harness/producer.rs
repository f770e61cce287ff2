use async_nats::jetstream::consumer::pull;
use async_nats::jetstream::{self};
use async_nats::{Client, ConnectOptions};
use futures::StreamExt;
use serde_json::Value;
use tokio::runtime::Runtime;

use super::DEADLINE;

/// A NATS client of the site `main`. Subjects are given without `techlog.main.`.
pub struct Producer {
    pub client: Client,
    pub runtime: Runtime,
}

impl Producer {
    pub fn connect(url: &str) -> Producer {
        Producer::with(ConnectOptions::new(), url)
    }

    pub fn with(options: ConnectOptions, url: &str) -> Producer {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let client = runtime.block_on(options.request_timeout(Some(DEADLINE)).connect(url));
        Producer { client: client.unwrap(), runtime }
    }

    #[track_caller]
    pub fn wait<T>(&self, future: impl IntoFuture<Output = T>) -> T {
        let timed = self.runtime.block_on(async { tokio::time::timeout(DEADLINE, future).await });
        timed.expect("the broker never answered")
    }

    #[track_caller]
    pub fn ask(&self, subject: &str, body: impl ToString) -> Value {
        let reply =
            self.wait(self.client.request(format!("techlog.main.{subject}"), body.to_string().into()));
        serde_json::from_slice(&reply.unwrap().payload).unwrap()
    }

    /// Returns once the inbox has stored it.
    #[track_caller]
    pub fn publish(&self, subject: &str, body: impl ToString) {
        let stored = self.ask(subject, body);
        assert!(stored["seq"].as_u64() > Some(0), "{stored}");
    }

    /// All that the `out` stream holds now: each subject after `out.`, with its CloudEvent.
    #[track_caller]
    pub fn out(&self) -> Vec<(String, Value)> {
        self.wait(async {
            let stream = jetstream::new(self.client.clone()).get_stream("TECHLOG_main_OUT").await.unwrap();
            let count = stream.cached_info().state.messages as usize;
            let consumer = stream.create_consumer(pull::OrderedConfig::default()).await.unwrap();
            let messages = consumer.messages().await.unwrap().take(count).map(Result::unwrap);
            let read = messages.map(|message| {
                let subject = message.subject.trim_start_matches("techlog.main.out.").to_owned();
                (subject, serde_json::from_slice(&message.payload).unwrap())
            });
            read.collect().await
        })
    }
}
