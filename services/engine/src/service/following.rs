//! Following: keeping the views up with a log that this process does not write.

use std::time::Duration;

use techlog_domain::Scrutiny;
use techlog_wire::answers::Role;
use techlog_wire::chain::{Chain, ChainFault, Commit, Tip};
use tokio::time::MissedTickBehavior;

use super::log_reader::{LogReader, LogStep, QUIET};
use super::{Service, Transition};
use crate::error::unavailable;
use crate::lease::Lease;
use crate::replica::Replica;
use crate::{EngineError, restore};

pub fn advice(fault: &ChainFault) -> String {
    match fault {
        ChainFault::Foreign { sequence, cause, .. } => format!(
            "the log has a foreign message at sequence {sequence}, which {cause}. Find out who wrote it, then run `techlog audit skip` to record it and go on"
        ),
        ChainFault::Broken { .. } => format!(
            "the log is damaged: {fault}. Restore it from a backup into an empty site with --skip-ahead. `techlog audit export` saves what comes before the damage"
        ),
        ChainFault::EndLost { .. } => format!("{fault}. {}", super::loss::WAYS_ON),
        ChainFault::Newer { .. } => fault.to_string(),
    }
}

/// How far a follower has come.
#[derive(Default)]
struct FollowerProgress {
    /// It has been at the log's end, or as near as it can come.
    caught_up: bool,
    /// It is at the end now, and nothing there stops a writer.
    may_lead: bool,
}

impl Service {
    pub(super) async fn follow(&mut self, mut replica: Replica) -> (Replica, Transition) {
        if let Some(cause) = replica.damage().map(str::to_owned) {
            tracing::warn!("rebuilding the views from the log: {cause}");
            return (self.renew(replica), Transition::Rest(cause));
        }
        match self.check_log(&mut replica).await {
            Ok(true) => {}
            Ok(false) => return (self.renew(replica), Transition::Follow),
            Err(error) => return (replica, error.into()),
        }
        // What was decided after the last stored commit is thrown away.
        if !replica.is_settled() {
            self.hide_views();
            return (replica.reopen(&[]), Transition::Follow);
        }
        let mut reader = LogReader::after(self.shared.broker.clone(), replica.tip.clone());
        let next = self.take_steps(&mut replica, &mut reader).await.unwrap_or_else(Transition::from);
        let chain = reader.finish(|commit, tip| apply(&mut replica, commit, tip)).await;
        self.chain = chain.unwrap_or_else(|| Chain::from(replica.tip.clone()));
        (replica, next)
    }

    /// Says whether the views were made from this log.
    async fn check_log(&self, replica: &mut Replica) -> Result<bool, EngineError> {
        // Without a leader or a broker, this says so in better words than what follows.
        let last = self.shared.broker.last_sequence().await?;
        self.check_head().await?;
        if replica.tip.sequence == 0 && last > 0 {
            self.shared.keep_damaged_log(Duration::ZERO).await?;
        }
        self.views_belong(replica).await
    }

    async fn take_steps(
        &mut self,
        replica: &mut Replica,
        reader: &mut LogReader,
    ) -> Result<Transition, EngineError> {
        let (mut lease, mut standing) = (self.shared.lease.get(), FollowerProgress::default());
        let mut recheck = tokio::time::interval(2 * QUIET);
        recheck.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let (refusal, halted) =
                self.shared.state.look(|state| (state.refusal(), state.role == Role::Halted));
            tokio::select! {
                biased;
                Some(instructed) = self.instructions.recv() => return Ok(Transition::Obey(instructed)),
                _ = self.shared.lease.until(|now| *now != lease), if standing.may_lead => {}
                // An operator may mend the log, or replace it, through the broker or another process.
                _ = recheck.tick(), if halted => if self.check_head().await == Ok(true) {
                    return Ok(Transition::Follow);
                },
                Some(job) = self.jobs.recv(), if refusal.is_some() => drop(job.reply.send(Err(unavailable(refusal.unwrap_or_default())))),
                Some(step) = reader.next() => self.take_step(replica, step, &mut standing).await?,
                step = self.lagging.next(replica), if standing.caught_up => self.lagging.take(step, replica),
            }
            replica.projectors.store.poll_checkpoint();
            if replica.damage().is_some() {
                return Ok(Transition::Follow);
            }
            if self.checkpoint_is_due(replica) {
                self.checkpoint(replica);
            }
            if standing.caught_up {
                self.show_views(replica);
            }
            lease = self.shared.lease.get();
            match lease {
                Lease::Ours { .. } if standing.may_lead => return Ok(Transition::Lead),
                Lease::Another if standing.may_lead => self.set_role(Role::Follower, None),
                Lease::Unknown if standing.may_lead => self.set_role(Role::Starting, None),
                _ => {}
            }
            let settled = standing.caught_up && matches!(self.shared.role(), Role::Follower | Role::Halted);
            if let Some(done) = self.awaiting.take_if(|_| settled && !self.stepping_over) {
                let _ = done.send(Ok(()));
            }
        }
    }

    async fn take_step(
        &self,
        replica: &mut Replica,
        step: LogStep,
        standing: &mut FollowerProgress,
    ) -> Result<(), EngineError> {
        let halt = match step {
            LogStep::Commit(commit, tip) => {
                standing.may_lead = false;
                apply(replica, &commit, tip);
                return Ok(());
            }
            LogStep::End(end) => self.halt_at_end(replica, end).await?,
            LogStep::Broken(fault) => Some(advice(&fault)),
            LogStep::Failed(error) => return Err(error),
        };
        *standing = FollowerProgress { caught_up: true, may_lead: halt.is_none() };
        self.show_views(replica);
        if halt.is_some() {
            self.set_role(Role::Halted, halt);
        }
        Ok(())
    }

    /// Gives the reason, if any, why nothing may be written at the end of the log that has been reached.
    async fn halt_at_end(
        &self,
        replica: &Replica,
        end: Option<ChainFault>,
    ) -> Result<Option<String>, EngineError> {
        let damage = self.shared.state.get().damage;
        let awaited = restore::awaited(&self.shared, replica).await?;
        let for_operator = self.describe_loss(replica).or(end.as_ref().map(advice)).or(awaited);
        Ok(restore::interrupted(&self.shared)
            .await?
            .or(damage)
            .or(for_operator.filter(|_| !self.stepping_over)))
    }
}

fn apply(replica: &mut Replica, commit: &Commit, tip: Tip) {
    replica.follow(commit, tip, (commit.header.semantics, Scrutiny::Derived), |divergence| {
        if !divergence.is_of_older_semantics {
            let position = divergence.position;
            tracing::error!(
                "event {position} of the log does not follow from the rules; run `techlog audit replay`"
            );
        }
    });
}
