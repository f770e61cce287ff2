//! Processes, their senders and the broker, with a random step every so often.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use rand::seq::IndexedRandom;
use techlog_domain::store::ViewName;
use techlog_domain::{Origin, Receipt};
use techlog_wire::answers::Role;
use tokio::time::{Instant, sleep};

use super::broker::SimulatedBroker;
use super::chance::{Faults, Sabotage, SeededChance};
use super::disk::DiskContents;
use super::process::SimulatedProcess;
use super::promises::{self, BrokenPromise, ShownViews};
use super::senders::{Senders, Serials};
use crate::lease;
use crate::service::Instruction;

const STEPS: usize = 60;
/// Most seeds are short, since many short runs meet more than a few long ones. One in this many has
/// a third process and five times the steps, and another has bodies that are too large for a message.
const SPECIAL_EVERY_SEEDS: u64 = 50;
/// Many steps come closer together than an append takes, and some far apart.
const PAUSES: [Duration; 3] = [Duration::from_millis(10), Duration::from_millis(100), Duration::from_secs(4)];
/// A checkpoint makes about this many calls that change the disk.
const CHECKPOINT_WRITES: usize = 24;
const TIME_TO_RECOVER: Duration = Duration::from_secs(120);

pub struct World {
    chance: SeededChance,
    server: Arc<SimulatedBroker>,
    data: tempfile::TempDir,
    processes: Vec<SimulatedProcess>,
    senders: Rc<RefCell<Senders>>,
    glimpses: Vec<ShownViews>,
    seed: u64,
}

impl World {
    pub fn new(seed: u64, sabotage: Option<Sabotage>) -> World {
        let chance = SeededChance::new(seed, sabotage);
        let (server, data) = (SimulatedBroker::new(&chance), tempfile::tempdir().unwrap());
        World {
            chance,
            server,
            data,
            processes: Vec::new(),
            senders: Rc::default(),
            glimpses: Vec::new(),
            seed,
        }
    }

    fn start(&self, number: usize, disk: DiskContents) -> SimulatedProcess {
        SimulatedProcess::start((self.data.path(), number), disk, &self.server, &self.chance)
    }

    pub async fn run(mut self) -> Result<(String, Faults), BrokenPromise> {
        let (processes, steps) =
            if self.seed % SPECIAL_EVERY_SEEDS == 25 { (3, 5 * STEPS) } else { (2, STEPS) };
        let large_at_step = (self.seed % SPECIAL_EVERY_SEEDS == 30).then(|| self.chance.below(STEPS / 2));
        self.processes = (0..processes).map(|number| self.start(number, DiskContents::default())).collect();
        for step in 0..steps {
            if large_at_step == Some(step) {
                self.send_large();
            }
            self.step();
            sleep(self.chance.up_to(PAUSES[self.chance.below(PAUSES.len())])).await;
            self.look_after_processes()?;
        }
        self.calm_down().await?;
        if self.chance.sabotage == Some(Sabotage::ForgetfulLog) {
            let log = &mut self.server.streams.lock().log;
            log.truncate(log.len() / 2);
        }
        self.check()
    }

    fn check(&self) -> Result<(String, Faults), BrokenPromise> {
        let streams = self.server.streams.lock();
        let (causes, replayed) = promises::replay(&streams.log, &self.chance)?;
        promises::counts_once(&causes, &self.senders.borrow())?;
        promises::one_request_for_one_fault(&causes)?;
        promises::every_request_is_published(&causes, &streams)?;
        self.glimpses.iter().try_for_each(|glimpse| glimpse.is_of(&replayed.snapshot()))?;
        Ok((replayed.tip.head, self.chance.faults()))
    }

    fn step(&mut self) {
        let (number, chance) = (self.chance.below(self.processes.len()), self.chance.clone());
        let (process, now) = (&self.processes[number], chance.now());
        match chance.below(100) {
            0..4 => self.cut_power(number),
            4..9 => process.folder.disk.cut_power_after(chance.below(CHECKPOINT_WRITES)),
            9..12 => process.instruct(Instruction::Stop),
            12..14 => {
                chance.note("rebuild", 1);
                process.instruct(Instruction::Rebuild);
            }
            14..19 => {
                chance.note("frozen", 1);
                process.connection.freeze(chance.up_to(2 * lease::EXPIRY));
            }
            19..23 => self.glimpses.extend(ShownViews::of(&process.shared, &chance)),
            23..38 => {
                let message = self.senders.borrow_mut().write_message(&mut chance.random());
                self.server.publish(message);
            }
            38..52 => self.resend(number),
            _ => {
                let ticket = self.senders.borrow_mut().write_body(&mut chance.random(), now);
                self.send(number, ticket);
            }
        }
    }

    /// Starts again those that have stopped, or have lost their power.
    fn look_after_processes(&mut self) -> Result<(), BrokenPromise> {
        for number in 0..self.processes.len() {
            let process = &mut self.processes[number];
            process.pass_on_panics();
            promises::shows_only_what_is_stored(&process.shared, &self.server.streams.lock().log)?;
            if process.folder.is_given_up() {
                return Err(BrokenPromise::ViewsLost);
            }
            let (has_stopped, has_lost_power) =
                (process.shared.stopped.get(), process.folder.disk.has_lost_power());
            self.chance.note("clean stop", has_stopped.into());
            self.chance.note("power cut in a checkpoint", has_lost_power.into());
            if has_stopped || has_lost_power {
                self.cut_power(number);
            }
        }
        Ok(())
    }

    fn cut_power(&mut self, number: usize) {
        self.chance.note("power cut", 1);
        self.processes[number].tasks.abort_all();
        let mut disk = self.processes[number].folder.disk.cut_power();
        let keyspaces = Vec::from_iter(disk.keyspaces.keys().cloned());
        if self.chance.strikes("views deleted", 8) {
            disk = DiskContents::default();
        } else if !keyspaces.is_empty() && self.chance.strikes("one view deleted", 3) {
            disk.keyspaces.remove(&keyspaces[self.chance.below(keyspaces.len())]);
        }
        self.processes[number] = self.start(number, disk);
    }

    fn send_large(&mut self) {
        let now = self.chance.now();
        let message = self.senders.borrow_mut().write_large_message(&mut self.chance.random());
        let ticket = self.senders.borrow_mut().write_large_body(&mut self.chance.random(), now);
        self.server.publish(message);
        self.send(0, ticket);
    }

    fn send(&mut self, number: usize, ticket: Serials) {
        let (process, senders) = (&mut self.processes[number], self.senders.clone());
        let (shared, commands) = (process.shared.clone(), senders.borrow().parse(&ticket));
        process.tasks.spawn_local(async move {
            let receipts = shared.submit(commands, Origin::default()).await.receipts().await.to_vec();
            let is_final =
                |receipt: &Receipt| receipt.error.as_ref().is_none_or(|refusal| !refusal.code.is_passing());
            for (serial, receipt) in
                ticket.into_iter().zip(&receipts).filter(|(_, receipt)| is_final(receipt))
            {
                senders.borrow_mut().receipts.entry(serial).or_default().push(receipt.clone());
            }
            if let Ok((views, _)) = shared.views().await {
                let is_shown = |receipt: &Receipt| receipt.position <= Some(views.position());
                assert!(receipts.iter().all(is_shown), "a query after a receipt misses the write");
            }
        });
    }

    /// A sender cannot tell a lost command from a lost receipt, so any body may come again.
    fn resend(&mut self, number: usize) {
        let bodies = if self.chance.below(3) > 0 {
            self.senders.borrow().unanswered()
        } else {
            self.senders.borrow().bodies.clone()
        };
        let ticket = bodies.choose(&mut *self.chance.random()).cloned();
        ticket.into_iter().for_each(|ticket| self.send(number, ticket));
    }

    async fn wait_until(
        &mut self,
        what: &'static str,
        mut is_done: impl FnMut(&mut World) -> bool,
    ) -> Result<(), BrokenPromise> {
        let started = Instant::now();
        while !is_done(self) {
            if started.elapsed() > TIME_TO_RECOVER {
                promises::replay(&self.server.streams.lock().log, &self.chance)?;
                return Err(BrokenPromise::Stalled(
                    what,
                    self.processes.iter().map(|process| process.shared.state.get().fault).collect(),
                ));
            }
            sleep(Duration::from_millis(700)).await;
            self.look_after_processes()?;
        }
        Ok(())
    }

    /// Sends again whatever has no answer, and says whether all has.
    fn is_all_answered(&mut self) -> bool {
        let unanswered = self.senders.borrow().unanswered();
        unanswered.iter().for_each(|ticket| self.send(0, ticket.clone()));
        unanswered.is_empty()
    }

    fn is_at_rest(&mut self) -> bool {
        let streams = self.server.streams.lock();
        let covered = |tip: &techlog_wire::chain::Tip| tip.inbox.as_ref().map_or(0, |inbox| inbox.covered());
        let is_up = |process: &SimulatedProcess| {
            let state = process.shared.state.get();
            let published = process.shared.published.load(std::sync::atomic::Ordering::Relaxed);
            let all_sent =
                |view: &dyn techlog_domain::store::View| crate::outbox::depth(view, published) == 0;
            state.tip.sequence == streams.log.len() as u64
                && covered(&state.tip) == streams.inbox.len() as u64
                && state.views.is_some_and(|views| {
                    views.rebuilding().count() == 0
                        && (state.role == Role::Follower
                            || views.read(&Default::default(), all_sent).unwrap_or(false))
                })
        };
        self.processes.iter().all(is_up)
            && self.processes.iter().any(|process| process.shared.role() == Role::Writer)
    }

    /// With the faults over, the site must get everything done by itself.
    async fn calm_down(&mut self) -> Result<(), BrokenPromise> {
        self.chance.calm_down();
        self.wait_until("answers", World::is_all_answered).await?;
        self.wait_until("rest", World::is_at_rest).await?;
        self.glimpses.extend(
            self.processes.iter().filter_map(|process| ShownViews::of(&process.shared, &self.chance)),
        );
        Ok(())
    }

    async fn send_and_wait(&mut self) -> Result<(), BrokenPromise> {
        let now = self.chance.now();
        self.senders.borrow_mut().write_body(&mut self.chance.random(), now);
        self.wait_until("answers", World::is_all_answered).await
    }

    /// The view of events is deleted, and the old part of the log does not come until more has been written.
    pub async fn rebuild_one_view_slowly(mut self) -> Result<(), BrokenPromise> {
        self.chance.calm_down();
        self.processes.push(self.start(0, DiskContents::default()));
        self.send_and_wait().await?;
        self.processes[0].instruct(Instruction::Stop);
        self.processes[0].shared.stopped.until(|stopped| *stopped).await;
        let mut disk = self.processes[0].folder.disk.cut_power();
        disk.keyspaces.retain(|name, _| !name.starts_with(ViewName::Events.as_str()));
        self.server.withhold_before(1);
        self.processes[0] = self.start(0, disk);
        self.send_and_wait().await?;
        let (views, _) = self.processes[0].shared.views().await.unwrap();
        assert_eq!(Vec::from_iter(views.rebuilding()), [(ViewName::Events, 0)]);
        self.server.withhold_before(0);
        self.calm_down().await?;
        self.check().map(drop)
    }
}
