//! A seeded simulation: the service's own leader, follower, lease, inbox, relay and outbox, over a faulty
//! broker and a disk that forgets what was not synced.
//!
//! It runs on one thread under a paused clock, so a failure replays from its seed:
//! `SIMULATION_FIRST_SEED=17 SIMULATION_SEEDS=1 cargo test --workspace --lib simulation`.
//!
//! The engine reaches the outside only through `Broker`, `Disk`, `Folder` and `Clock`, for which this stands
//! in. So that a seed gives the same run every time, every `select!` that it runs is biased, tasks wait on
//! `Watched`, and blocking work goes through `off_thread`.

pub mod broker;
mod chance;
pub mod disk;
mod process;
mod promises;
mod senders;
mod world;

pub use chance::SeededChance;
use chance::{FAULTS, Faults, Sabotage};
use promises::BrokenPromise;
use world::World;

pub fn simulated<T>(work: impl Future<Output = T>) -> T {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    tokio::task::LocalSet::new().block_on(&runtime, work)
}

fn variable(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |text| text.parse().expect("the variable is a whole number"))
}

/// Gives the head of the log, and the faults that were met.
fn run(seed: u64, sabotage: Option<Sabotage>) -> Result<(String, Faults), BrokenPromise> {
    simulated(async { World::new(seed, sabotage).run().await })
}

#[test]
fn every_seed_keeps_the_promises() {
    let (first, count) = (variable("SIMULATION_FIRST_SEED", 0), variable("SIMULATION_SEEDS", 100));
    let mut seen = Faults::new();
    for seed in first..first + count {
        let (_, faults) = run(seed, None).unwrap_or_else(|broken| panic!("seed {seed}: {broken:?}"));
        faults.into_iter().for_each(|(fault, times)| *seen.entry(fault).or_default() += times);
    }
    println!("{count} seeds met {seen:#?}");
    let missed: Vec<_> = FAULTS.iter().filter(|fault| !seen.contains_key(*fault)).collect();
    assert!(count < 100 || missed.is_empty(), "no seed met {missed:?}");
}

#[test]
fn a_seed_gives_the_same_log_every_time() {
    let heads = || Vec::from_iter((1..4).map(|seed| run(seed, None).unwrap().0));
    let first = heads();
    assert_eq!(first, heads());
    assert_ne!(first[0], first[1]);
}

fn is_found(sabotage: Sabotage, wanted: impl Fn(&BrokenPromise) -> bool) -> bool {
    (0..40).filter_map(|seed| run(seed, Some(sabotage)).err()).any(|broken| wanted(&broken))
}

#[test]
fn it_fails_without_the_fence() {
    assert!(is_found(Sabotage::NoFence, |broken| matches!(broken, BrokenPromise::Chain(_))));
}

#[test]
fn it_fails_when_the_place_in_the_inbox_is_not_honoured() {
    assert!(is_found(Sabotage::NamelessInbox, |broken| matches!(broken, BrokenPromise::AppliedTwice(_))));
}

#[test]
fn it_fails_when_the_log_forgets_what_it_acknowledged() {
    assert!(is_found(Sabotage::ForgetfulLog, |broken| matches!(broken, BrokenPromise::Lost(_))));
}

#[test]
fn it_fails_without_any_one_of_the_syncs() {
    for sabotage in [Sabotage::NoFileSync, Sabotage::NoFolderSync, Sabotage::NoSledSync] {
        assert!(is_found(sabotage, |broken| matches!(broken, BrokenPromise::ViewsLost)), "{sabotage:?}");
    }
}

#[test]
fn readings_are_taken_while_a_view_that_the_writer_does_not_need_is_rebuilt() {
    simulated(async { World::new(0, None).rebuild_one_view_slowly().await }).unwrap();
}
