//! Brings up the views that the writer does not need, from a reader of their own, while work goes on.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::log_reader::{LogReader, LogStep};
use crate::broker::Broker;
use crate::replica::Replica;

const RETRY: Duration = Duration::from_secs(1);

pub struct LaggingViews {
    broker: Arc<dyn Broker>,
    reader: Option<LogReader>,
    retry_at: Instant,
}

impl LaggingViews {
    pub fn new(broker: Arc<dyn Broker>) -> LaggingViews {
        LaggingViews { broker, reader: None, retry_at: Instant::now() }
    }

    /// Never ends while no view lags.
    pub async fn next(&mut self, replica: &Replica) -> Option<LogStep> {
        let Some(tip) = replica.lagging() else {
            self.reader = None;
            return std::future::pending().await;
        };
        if self.reader.is_none() {
            sleep_until(self.retry_at).await;
        }
        self.reader.get_or_insert_with(|| LogReader::after(self.broker.clone(), tip.clone())).next().await
    }

    /// Damage to the log is for the scrubber to report. The site's health says that the views lag.
    pub fn take(&mut self, step: Option<LogStep>, replica: &mut Replica) {
        match step {
            Some(LogStep::Commit(commit, tip)) => replica.catch_up(&commit, &tip),
            _ => (self.reader, self.retry_at) = (None, Instant::now() + RETRY),
        }
    }
}
