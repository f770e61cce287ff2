//! Reads the log on another core, where its commits are checked and unpacked while the last is applied.

use std::sync::Arc;
use std::time::Duration;

use techlog_wire::chain::{Chain, ChainFault, Commit, Tip};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::EngineError;
use crate::broker::{Broker, Read, StreamName};

pub const QUIET: Duration = Duration::from_millis(500);
const COMMITS_AHEAD: usize = 4;

pub enum LogStep {
    Commit(Box<Commit>, Tip),
    /// The end of the log is reached, with this fault if it ends in foreign or missing messages.
    End(Option<ChainFault>),
    Broken(ChainFault),
    Failed(EngineError),
}

/// The reading task stops when this is dropped.
pub struct LogReader {
    steps: mpsc::Receiver<LogStep>,
    reading: JoinHandle<Chain>,
}

impl LogReader {
    pub fn after(broker: Arc<dyn Broker>, tip: Tip) -> LogReader {
        let ((sender, steps), mut chain) = (mpsc::channel(COMMITS_AHEAD), Chain::from(tip));
        let reading = tokio::spawn(async move {
            let last_step = read(&*broker, &mut chain, &sender)
                .await
                .map_or_else(|error| Some(LogStep::Failed(error)), |fault| fault.map(LogStep::Broken));
            if let Some(step) = last_step {
                let _ = sender.send(step).await;
            }
            chain
        });
        LogReader { steps, reading }
    }

    /// Gives None after a `Broken` or a `Failed` step.
    pub async fn next(&mut self) -> Option<LogStep> {
        self.steps.recv().await
    }

    /// Gives the commits that it has read ahead to `take`, and then the chain as far as it has read.
    pub async fn finish(mut self, mut take: impl FnMut(&Commit, Tip)) -> Option<Chain> {
        self.steps.close();
        while let Some(step) = self.steps.recv().await {
            if let LogStep::Commit(commit, tip) = step {
                take(&commit, tip);
            }
        }
        self.reading.await.ok()
    }
}

async fn read(
    broker: &(dyn Broker + 'static),
    chain: &mut Chain,
    steps: &mpsc::Sender<LogStep>,
) -> Result<Option<ChainFault>, EngineError> {
    let (mut log, last) =
        (broker.read_after(StreamName::Log, chain.sequence()), broker.last_sequence().await?);
    let mut at_end = last == chain.sequence();
    loop {
        if at_end && steps.send(LogStep::End(chain.check_end().err())).await.is_err() {
            return Ok(None);
        }
        let Ok(place) = steps.reserve().await else { return Ok(None) };
        let next = tokio::select! {
            biased;
            () = steps.closed() => return Ok(None),
            read = log.read(QUIET) => read?,
        };
        at_end = match next {
            Read::End => true,
            Read::Gap(next) => {
                chain.pass_gap(next);
                false
            }
            Read::Message(delivered) => {
                match chain.link(&delivered.message.payload) {
                    Ok(Some(commit)) => place.send(LogStep::Commit(commit.into(), chain.tip.clone())),
                    Ok(None) => {}
                    Err(fault) => return Ok(Some(fault)),
                }
                delivered.pending == 0 && delivered.sequence >= last
            }
        };
    }
}
