//! Following: keeping the views up with a log that this process does not write.

use std::time::Duration;

use techlog_broker::Link;
use techlog_domain::OLDEST_REPLAYED_SEMANTICS;
use techlog_wire::answers::Role;
use techlog_wire::chain::{Chain, Commit, Fault, Tip};
use tokio::sync::{mpsc, oneshot};
use tokio::time::MissedTickBehavior;

use super::{Replica, Service, Turn};
use crate::lease::Lease;
use crate::projector::Projector;
use crate::tail::{Read, Tail};
use crate::work::unavailable;
use crate::{log, restore};

const QUIET: Duration = Duration::from_millis(500);

enum Step {
    Commit(Box<Commit>, Tip),
    /// The end of the log is reached, with this fault if it ends in foreign or missing messages.
    End(Option<Fault>),
    Broken(Fault),
    Failed(String),
}

/// Unpacks and checks commits on another core while the last is being applied.
async fn read(link: &Link, chain: &mut Chain, steps: &mpsc::Sender<Step>) -> Result<Option<Fault>, String> {
    let (mut tail, last) =
        (Tail::after(link, &link.log, chain.sequence()), log::last_sequence(&link.log).await?);
    let mut at_end = last == chain.sequence();
    loop {
        if at_end && steps.send(Step::End(chain.check_end().err())).await.is_err() {
            return Ok(None);
        }
        let (Ok(place), Ok(next)) = (
            steps.reserve().await,
            tokio::select! { read = tail.read(QUIET) => Ok(read?), () = steps.closed() => Err(()) },
        ) else {
            return Ok(None);
        };
        at_end = match next {
            Read::End => true,
            Read::Gap(next) => {
                chain.pass_gap(next);
                false
            }
            Read::Message(delivered) => {
                match chain.link(&delivered.message.payload) {
                    Ok(Some(commit)) => place.send(Step::Commit(commit.into(), chain.tip.clone())),
                    Ok(None) => {}
                    Err(fault) => return Ok(Some(fault)),
                }
                delivered.pending == 0 && delivered.sequence >= last
            }
        };
    }
}

pub fn advice(fault: &Fault) -> String {
    match fault {
        Fault::Foreign { sequence, cause, .. } => format!(
            "the log has a foreign message at sequence {sequence}, which {cause}. Find out who wrote it, then run `techlog audit skip` to record it and go on"
        ),
        Fault::Broken { .. } => format!(
            "the log is damaged: {fault}. Restore it from a backup into an empty site with --skip-ahead. `techlog audit export` saves what comes before the damage"
        ),
        Fault::EndLost { .. } => format!("{fault}. {}", super::loss::WAYS_ON),
        Fault::Newer { .. } => fault.to_string(),
    }
}

impl Service {
    pub(super) async fn follow(&mut self, mut replica: Replica) -> (Replica, Turn) {
        if let Some(cause) = replica.projector.views().damage().map(str::to_owned) {
            tracing::warn!("rebuilding the views from the log: {cause}");
            return (self.renew(replica, None), Turn::Fault(cause));
        }
        match self.check_log(&mut replica.projector).await {
            Ok(true) => {}
            Ok(false) => return (self.renew(replica, None), Turn::Follow),
            Err(cause) => return (replica, Turn::Fault(cause)),
        }
        // What was decided after the last stored commit is thrown away.
        if !replica.projector.is_settled() {
            self.hide_views();
            return (replica.projector.reopen().into(), Turn::Follow);
        }
        let ((steps, mut received), (returned, chain)) = (mpsc::channel(4), oneshot::channel());
        let (link, mut reading) = (self.shared.link.clone(), Chain::from(replica.projector.tip.clone()));
        tokio::spawn(async move {
            match read(&link, &mut reading, &steps).await {
                Ok(Some(fault)) => drop(steps.send(Step::Broken(fault)).await),
                Ok(None) => {}
                Err(cause) => drop(steps.send(Step::Failed(cause)).await),
            }
            returned.send(reading)
        });
        let turn = self.take_steps(&mut replica, &mut received).await;
        received.close();
        while let Some(step) = received.recv().await {
            if let Step::Commit(commit, tip) = step {
                self.apply(&mut replica, &commit, tip);
            }
        }
        replica.chain = chain.await.unwrap_or_else(|_| Chain::from(replica.projector.tip.clone()));
        (replica, turn)
    }

    /// Says whether the views were made from this log.
    async fn check_log(&self, projector: &mut Projector) -> Result<bool, String> {
        // Without a leader or a broker, this says so in better words than what follows.
        let last = log::last_sequence(&self.shared.link.log).await?;
        self.check_head().await?;
        if projector.tip.sequence == 0 && last > 0 {
            self.shared.keep_damaged_log(Duration::ZERO).await?;
        }
        self.views_belong(projector).await
    }

    /// Why nothing may be written at the end that has been reached.
    async fn halt_at_end(&self, projector: &Projector, end: Option<Fault>) -> Result<Option<String>, String> {
        let damage = self.shared.progress().damage;
        let for_operator = self.describe_loss(projector).or(end.as_ref().map(advice));
        Ok(restore::interrupted(&self.shared)
            .await?
            .or(damage)
            .or(for_operator.filter(|_| !self.stepping_over)))
    }

    async fn take_steps(&mut self, replica: &mut Replica, steps: &mut mpsc::Receiver<Step>) -> Turn {
        let (mut lease, mut caught_up, mut may_lead) = (self.shared.lease.subscribe(), false, false);
        let mut recheck = tokio::time::interval(2 * QUIET);
        recheck.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let refusal = self.shared.progress().refusal();
            let halted = self.shared.progress().role == Role::Halted;
            tokio::select! {
                Some(ordered) = self.orders.recv() => return Turn::Ordered(ordered),
                Some(job) = self.jobs.recv(), if refusal.is_some() => drop(job.reply.send(Err(unavailable(refusal.unwrap_or_default())))),
                Ok(()) = lease.changed(), if may_lead => {}
                // An operator may mend the log, or replace it, through the broker or another process.
                _ = recheck.tick(), if halted => if self.check_head().await == Ok(true) {
                    return Turn::Follow;
                },
                Some(step) = steps.recv() => match step {
                    Step::Commit(commit, tip) => {
                        may_lead = false;
                        self.apply(replica, &commit, tip);
                    }
                    Step::End(end) => {
                        caught_up = true;
                        let halt = match self.halt_at_end(&replica.projector, end).await {
                            Ok(halt) => halt,
                            Err(cause) => return Turn::Fault(cause),
                        };
                        may_lead = halt.is_none();
                        self.show(&replica.projector);
                        halt.inspect(|halt| self.report(Role::Halted, Some(halt.clone())));
                    }
                    Step::Broken(fault) => {
                        (caught_up, may_lead) = (true, false);
                        self.show(&replica.projector);
                        self.report(Role::Halted, Some(advice(&fault)));
                    }
                    Step::Failed(cause) => return Turn::Fault(cause),
                },
            }
            if replica.projector.views().damage().is_some() {
                return Turn::Follow;
            }
            if self.checkpoint_is_due(&replica.projector) {
                self.checkpoint(&mut replica.projector);
            }
            if caught_up {
                self.show(&replica.projector);
            }
            let lease = *lease.borrow_and_update();
            match lease {
                Lease::Ours { .. } if may_lead => return Turn::Lead,
                Lease::Another if may_lead => self.report(Role::Follower, None),
                Lease::Unknown if may_lead => self.report(Role::Starting, None),
                _ => {}
            }
            let settled = matches!(self.shared.progress().role, Role::Follower | Role::Halted);
            if let Some(done) = self.awaiting.take_if(|_| caught_up && settled && !self.stepping_over) {
                let _ = done.send(Ok(()));
            }
        }
    }

    fn apply(&mut self, replica: &mut Replica, commit: &Commit, tip: Tip) {
        replica.projector.follow(&commit.causes, commit.header.semantics, tip, |divergence| {
            if commit.header.semantics >= OLDEST_REPLAYED_SEMANTICS {
                tracing::error!(
                    "event {} of the log does not follow from the rules; run `techlog audit replay`",
                    divergence.position
                );
            }
        });
    }
}
