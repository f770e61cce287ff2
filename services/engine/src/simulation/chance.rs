//! The one source of chance, which also counts the faults that it has dealt.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use techlog_domain::{Span, Time};
use tokio::time::Instant;

use crate::clock::EARLIEST;

pub const FAULTS: [&str; 16] = [
    "acknowledgement lost",
    "append landed late",
    "append lost",
    "clean stop",
    "commit in parts",
    "frozen",
    "inbox message cut by a commit",
    "one view deleted",
    "power cut",
    "power cut in a checkpoint",
    "rebuild",
    "relayed",
    "revision",
    "stale append fenced out",
    "timer",
    "views deleted",
];

pub type Faults = BTreeMap<&'static str, u64>;

/// A safeguard taken out, to show that the simulation notices.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sabotage {
    NoFence,
    /// Each process takes the inbox for a new stream, and it is never cleared.
    NamelessInbox,
    ForgetfulLog,
    NoFileSync,
    NoFolderSync,
    NoSledSync,
}

struct ChanceState {
    random: StdRng,
    faults: Faults,
    is_calm: bool,
}

#[derive(Clone)]
pub struct SeededChance {
    dealt: Arc<Mutex<ChanceState>>,
    started: Instant,
    pub sabotage: Option<Sabotage>,
}

impl SeededChance {
    pub fn new(seed: u64, sabotage: Option<Sabotage>) -> SeededChance {
        let dealt =
            ChanceState { random: StdRng::seed_from_u64(seed), faults: Faults::new(), is_calm: false };
        SeededChance { dealt: Arc::new(Mutex::new(dealt)), started: Instant::now(), sabotage }
    }

    /// Makes a source of chance that never injects a fault.
    pub fn calm() -> SeededChance {
        let chance = SeededChance::new(0, None);
        chance.calm_down();
        chance
    }

    pub fn calm_down(&self) {
        self.dealt.lock().is_calm = true;
    }

    pub fn random(&self) -> MappedMutexGuard<'_, StdRng> {
        MutexGuard::map(self.dealt.lock(), |dealt| &mut dealt.random)
    }

    pub fn below(&self, bound: usize) -> usize {
        self.random().random_range(0..bound)
    }

    pub fn up_to(&self, most: Duration) -> Duration {
        self.random().random_range(Duration::ZERO..most)
    }

    /// Whether the fault comes now, as it does once in so many times.
    pub fn strikes(&self, fault: &'static str, once_in: usize) -> bool {
        let is_calm = self.dealt.lock().is_calm;
        let strikes = !is_calm && self.below(once_in) == 0;
        self.note(fault, strikes.into());
        strikes
    }

    pub fn note(&self, fault: &'static str, times: u64) {
        if times > 0 {
            *self.dealt.lock().faults.entry(fault).or_default() += times;
        }
    }

    pub fn faults(&self) -> Faults {
        self.dealt.lock().faults.clone()
    }

    /// The true time.
    pub fn now(&self) -> Time {
        EARLIEST + Span::days(30) + Span::from_micros(self.started.elapsed().as_micros() as i64)
    }
}
