//! Commands on their way to the writer, and their receipts on the way back.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use techlog_domain::records::rule::ApplyRules;
use techlog_domain::{Commands, Diagnosis, Id, Origin, Receipt, Receipts, Refusal, SystemCommand};
use techlog_wire::answers::Role;
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::error::{unavailable, unconfirmed};
use crate::shared::Shared;
use crate::work::{Work, WorkAnswer, WorkOutcome, slices};
use crate::{Engine, relay};

pub const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
/// This many slices of one body are queued at a time. That keeps the writer busy while a commit is stored,
/// and hardly delays other senders.
const SLICES_AHEAD: usize = 5;

/// The receipts to come for commands that are already queued for the writer.
pub struct PendingReceipts {
    shared: Arc<Shared>,
    commands: usize,
    receipts: Receipts,
    /// Each slice's number of commands, and where its answer will come.
    slices: VecDeque<(usize, oneshot::Receiver<WorkOutcome>)>,
    /// Why a slice was not stored. Those that were not yet sent are then kept back, to keep the order.
    failure: Option<Refusal>,
}

impl PendingReceipts {
    async fn await_oldest(&mut self) {
        let Some((commands, answer)) = self.slices.pop_front() else { return };
        match outcome(answer).await {
            Ok(WorkAnswer::Receipts(receipts)) => self.receipts.append(receipts),
            Ok(_) => {}
            Err(refusal) => self.receipts.refuse_rest(self.receipts.len() + commands, &refusal),
        }
        let last = self.receipts.outcomes().next_back().and_then(|(_, refusal, _)| refusal);
        self.failure = self.failure.take().or(last.filter(|refusal| refusal.code.is_passing()).cloned());
    }

    /// Gives a receipt for each command, once they are durable.
    pub async fn receipts(mut self) -> Receipts {
        while !self.slices.is_empty() {
            self.await_oldest().await;
        }
        if let Some(refusal) = self.failure {
            self.receipts.refuse_rest(self.commands, &refusal);
        }
        self.shared.metrics.count(&self.receipts);
        self.receipts
    }
}

pub(crate) async fn outcome(answer: oneshot::Receiver<WorkOutcome>) -> WorkOutcome {
    timeout(ANSWER_TIMEOUT, answer)
        .await
        .map_err(|_| unconfirmed("it took too long"))?
        .map_err(|_| unconfirmed("the service is stopping"))?
}

impl Shared {
    pub async fn submit(self: &Arc<Self>, commands: Commands, origin: Origin) -> PendingReceipts {
        let mut pending = PendingReceipts {
            shared: self.clone(),
            commands: commands.len(),
            receipts: Receipts::default(),
            slices: VecDeque::new(),
            failure: None,
        };
        // A follower has each slice's answer before it sends the next.
        let ahead = if self.role() == Role::Follower { 1 } else { SLICES_AHEAD };
        for slice in slices(commands) {
            if pending.slices.len() == ahead {
                pending.await_oldest().await;
            }
            if pending.failure.is_some() {
                break;
            }
            pending
                .slices
                .push_back((slice.len(), self.dispatch(Work::Commands(slice, origin.clone())).await));
        }
        pending
    }

    pub async fn perform(&self, command: SystemCommand, origin: Origin) -> Result<Receipt, Refusal> {
        let receipt = match outcome(self.dispatch(Work::System(command.into(), origin)).await).await? {
            WorkAnswer::Receipts(receipts) => receipts.to_vec().pop(),
            _ => None,
        };
        let receipt = receipt.ok_or_else(|| unconfirmed("there was no receipt"))?;
        receipt.error.clone().map_or(Ok(receipt), Err)
    }

    pub(crate) async fn dispatch(&self, work: Work) -> oneshot::Receiver<WorkOutcome> {
        let outcome = match (self.disk_fault(), self.role()) {
            (Some(fault), _) => Err(unavailable(format!("nothing was stored: {fault}"))),
            _ if !self.broker.is_connected() => {
                Err(unavailable("the broker cannot be reached, so nothing was stored; try again shortly"))
            }
            (_, Role::Follower) => relay::pass_on(self, work).await,
            _ => return self.enqueue(work).await,
        };
        let (reply, answer) = oneshot::channel();
        let _ = reply.send(outcome);
        answer
    }
}

impl Engine {
    /// Commands take effect before those of any call that begins after this one returns. If it is
    /// given up early, the rest of a large body is not stored.
    pub async fn submit(&self, commands: Commands, origin: Origin) -> PendingReceipts {
        self.shared.submit(commands, origin).await
    }

    /// Has the site's writer record a command of the service's own. The receipt is never a refusal.
    pub async fn perform(&self, command: SystemCommand, origin: Origin) -> Result<Receipt, Refusal> {
        self.shared.perform(command, origin).await
    }

    pub async fn diagnose(&self, rule: Id, asset: Id, origin: Origin) -> Result<Diagnosis, Refusal> {
        match outcome(self.shared.dispatch(Work::Diagnose { rule, asset, origin }).await).await? {
            WorkAnswer::Diagnosis(diagnosis) => Ok(*diagnosis),
            _ => Err(unavailable("the writer gave no diagnosis")),
        }
    }

    /// Nobody replaces rules that they may not read, or learns how a file compares with them.
    pub(crate) async fn check_may_read_rules(&self, origin: &Origin) -> Result<(), Refusal> {
        self.query(None, origin.clearance.clone(), |reader| reader.rule_file().map(drop)).await
    }

    pub async fn apply_rules(&self, rules: ApplyRules, origin: Origin) -> Result<Receipt, Refusal> {
        self.check_may_read_rules(&origin).await?;
        let applied = self.perform(SystemCommand::ApplyRules(rules), origin).await;
        self.count_receipt(applied.clone().unwrap_or_else(Receipt::from));
        applied
    }

    /// Counts in the metrics a receipt that did not come from [`Engine::submit`].
    pub fn count_receipt(&self, receipt: Receipt) {
        self.shared.metrics.count(&Receipts::from_iter([receipt]));
    }
}
