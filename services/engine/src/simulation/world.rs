//! Processes, their senders and the log, moved one random step at a time.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::{Duty, Origin, Span, Time};

use super::disk::FaultyDisk;
use super::log::{Fate, FaultyLog};
use super::node::Node;
use super::promises::{self, Broken};
use super::senders::{RULES, Senders, Ticket};
use crate::work::{Answer, Outcome, Work};

const STEPS: usize = 60;
/// Most seeds are short, since many short runs meet more than a few long ones. One in this many has
/// a third process and five times the steps, and another has a cause that is too large for a message.
const SPECIAL_EVERY_SEEDS: u64 = 50;

pub const FAULTS: [&str; 11] = [
    "append landed late",
    "append lost",
    "acknowledgement lost",
    "cause in parts",
    "crash",
    "crash in a checkpoint",
    "resend",
    "rival writer",
    "stale append fenced out",
    "timer",
    "views deleted",
];

pub type Faults = BTreeMap<&'static str, u64>;

#[derive(Clone, Copy, PartialEq)]
pub enum Sabotage {
    NoFence,
    NoDuplicateDetection,
    ForgetfulLog,
}

#[derive(Debug)]
pub struct Run {
    pub head: String,
    pub faults: Faults,
}

pub struct World {
    random: StdRng,
    now: Time,
    log: FaultyLog,
    /// The first is the one whose turn it is.
    nodes: Vec<Node>,
    senders: Senders,
    faults: Faults,
    sabotage: Option<Sabotage>,
    steps: usize,
    large_at_step: Option<usize>,
}

impl World {
    pub fn new(seed: u64, sabotage: Option<Sabotage>) -> World {
        let (mut random, log) = (StdRng::seed_from_u64(seed), FaultyLog::default());
        log.borrow_mut().unfenced = sabotage == Some(Sabotage::NoFence);
        let (nodes, steps) = if seed % SPECIAL_EVERY_SEEDS == 25 { (3, 5 * STEPS) } else { (2, STEPS) };
        World {
            steps,
            large_at_step: (seed % SPECIAL_EVERY_SEEDS == 30).then(|| random.random_range(0..STEPS / 2)),
            random,
            now: "2026-01-05T10:00:00Z".parse().expect("this is a time"),
            nodes: (0..nodes).map(|_| Node::start(FaultyDisk::default(), &log)).collect(),
            log,
            senders: Senders::default(),
            faults: Faults::new(),
            sabotage,
        }
    }

    pub fn run(mut self) -> Result<Run, Broken> {
        for step in 0..self.steps {
            if self.large_at_step == Some(step) {
                self.note("cause in parts", 1);
                self.senders.publish_large(&mut self.random, self.now);
            }
            self.step()?;
            promises::shows_only_what_is_stored(self.nodes[0].projector(), &self.log.borrow())?;
        }
        self.calm_down()?;
        if self.sabotage == Some(Sabotage::ForgetfulLog) {
            self.log.borrow_mut().messages.pop();
        }
        let causes = promises::read_log(&self.log.borrow())?;
        promises::counts_once(&causes, &self.senders)?;
        promises::one_request_for_one_fault(&causes)?;
        promises::live_equals_replayed(&mut self.nodes, &self.log)?;
        let timers = causes.iter().filter(|cause| cause.input.type_name() == "timer.fired").count();
        let fenced_out = self.log.borrow().fenced_out;
        self.note("timer", timers as u64);
        self.note("stale append fenced out", fenced_out);
        Ok(Run { head: self.nodes[0].projector().tip.head.clone(), faults: self.faults })
    }

    fn note(&mut self, fault: &'static str, times: u64) {
        if times > 0 {
            *self.faults.entry(fault).or_default() += times;
        }
    }

    fn change(&mut self, change: impl FnOnce(Node) -> Node) {
        let node = self.nodes.remove(0);
        self.nodes.insert(0, change(node));
    }

    fn step(&mut self) -> Result<(), Broken> {
        // Whoever has no turn is as good as frozen. The clock is sometimes set back.
        self.now = self.now + Span::seconds(self.random.random_range(-3..18));
        if self.nodes[0].term().is_none() || self.random.random_ratio(1, 10) {
            let next = self.random.random_range(0..self.nodes.len());
            self.nodes.swap(0, next);
        }
        match self.random.random_range(0..100) {
            0..2 => self.crash(),
            2..6 => self.checkpoint(),
            6..12 => self.senders.publish(&mut self.random, self.now),
            12..16 => self.land_delayed_append(),
            _ if self.nodes[0].term().is_none() => self.follow()?,
            16..18 => self.change(Node::step_down),
            18..34 => {
                let ticket = self.senders.write_body(&mut self.random, self.now);
                self.send(ticket);
            }
            34..42 => self.resend(),
            42..54 => self.read_inbox(),
            _ => self.append_with_faults(),
        }
        Ok(())
    }

    fn crash(&mut self) {
        let deleted = self.random.random_ratio(1, 4);
        self.note(if deleted { "views deleted" } else { "crash" }, 1);
        let disk = if deleted { FaultyDisk::default() } else { self.nodes[0].disk.clone() };
        self.nodes[0] = Node::start(disk, &self.log);
    }

    fn checkpoint(&mut self) {
        let writes = self.random.random_ratio(1, 4).then(|| self.random.random_range(0..3));
        self.nodes[0].disk.fail_after(writes);
        self.nodes[0].checkpoint();
        self.nodes[0].disk.fail_after(None);
        if self.nodes[0].projector().views().damage().is_some() {
            self.note("crash in a checkpoint", 1);
            self.nodes[0] = Node::start(self.nodes[0].disk.clone(), &self.log);
        }
    }

    fn land_delayed_append(&mut self) {
        let delayed = self.log.borrow_mut().delayed.pop();
        let landed =
            delayed.is_some_and(|(after, message)| self.log.borrow_mut().store(after, message).is_ok());
        self.note("append landed late", landed.into());
    }

    fn follow(&mut self) -> Result<(), Broken> {
        let rival = self.nodes.iter_mut().any(|node| node.term().is_some());
        if !self.random.random_ratio(1, if rival { 3 } else { 1 }) {
            return self.nodes[0].follow(self.random.random_range(1..4));
        }
        self.note("rival writer", rival.into());
        self.take_over()
    }

    fn take_over(&mut self) -> Result<(), Broken> {
        self.nodes[0].follow(usize::MAX)?;
        self.change(Node::lead);
        let rules = ApplyRules { file_name: "rules.toml".into(), source: RULES.into(), by_flag: true };
        let down_since = self.now - Span::seconds(self.random.random_range(0..10));
        let writer = &mut self.nodes[0].term().expect("it leads").writer;
        writer.projector.draft.forgets_rows = self.sabotage == Some(Sabotage::NoDuplicateDetection);
        for duty in [Duty::Resume { down_since }, Duty::ApplyRules(rules)] {
            assert_eq!(writer.perform(duty, &Origin::default(), self.now).error, None);
        }
        Ok(())
    }

    fn send(&mut self, ticket: Ticket) {
        let Some(term) = self.nodes[0].term().filter(|term| term.writer.has_room()) else { return };
        let work = Work::Commands(self.senders.parse(&ticket), Origin::default());
        let answered = term.writer.decide(work, ticket, techlog_domain::Moment::at(self.now));
        self.answer(answered);
    }

    /// A sender cannot tell a lost command from a lost receipt, so any body may come again.
    fn resend(&mut self) {
        let bodies = if self.random.random_bool(0.7) {
            self.senders.unanswered()
        } else {
            self.senders.bodies.clone()
        };
        if let Some(ticket) = bodies.choose(&mut self.random) {
            self.note("resend", 1);
            self.send(ticket.clone());
        }
    }

    fn answer(&mut self, answers: impl IntoIterator<Item = (Ticket, Outcome)>) {
        for (ticket, outcome) in answers {
            let Ok(Answer::Receipts(receipts)) = outcome else { panic!("commands get receipts") };
            let shown = techlog_domain::Tally::of(&**self.nodes[0].projector().views()).position;
            for (serial, receipt) in ticket.into_iter().zip(receipts) {
                assert!(receipt.position <= Some(shown), "a query after a receipt would miss the write");
                self.senders.receipts.entry(serial).or_default().push(receipt);
            }
        }
    }

    /// Timers run only once the inbox has been read.
    fn read_inbox(&mut self) {
        let Some(term) = self.nodes[0].term().filter(|term| term.writer.has_room()) else { return };
        match self.senders.inbox_slices(term.inbox_read + 1) {
            Some(mut slices) => {
                term.writer.take_inbox(slices.remove(term.slices_read), &Origin::default(), self.now);
                term.slices_read += 1;
                if term.slices_read > slices.len() {
                    (term.inbox_read, term.slices_read) = (term.inbox_read + 1, 0);
                }
            }
            None => drop(term.writer.tick(self.now, self.now)),
        }
    }

    fn append_with_faults(&mut self) {
        let fate = match self.random.random_range(0..12) {
            0 => Fate::Lost,
            1 => Fate::AcknowledgementLost,
            2 => Fate::Delayed,
            _ => Fate::Stored,
        };
        self.log.borrow_mut().fate = fate;
        self.append();
        let met = std::mem::take(&mut self.log.borrow_mut().fate) == Fate::Stored;
        self.note("append lost", (met && fate == Fate::Lost).into());
        self.note("acknowledgement lost", (met && fate == Fate::AcknowledgementLost).into());
    }

    fn append(&mut self) {
        match self.nodes[0].append() {
            Ok(answers) => self.answer(answers),
            Err(_) => self.change(Node::step_down),
        }
    }

    /// With the faults over, one writer must get everything done.
    fn calm_down(&mut self) -> Result<(), Broken> {
        self.nodes = std::mem::take(&mut self.nodes).into_iter().map(Node::step_down).collect();
        self.take_over()?;
        self.senders.write_body(&mut self.random, self.now);
        let slices: usize = self.senders.inbox.iter().map(|(_, ticket)| ticket.len()).sum();
        for _ in 0..=slices {
            self.read_inbox();
            self.drain();
        }
        for ticket in self.senders.unanswered() {
            self.send(ticket);
            self.drain();
        }
        Ok(())
    }

    fn drain(&mut self) {
        while !self.nodes[0].term().expect("nothing stands in its way").writer.is_idle() {
            self.append();
        }
    }
}
