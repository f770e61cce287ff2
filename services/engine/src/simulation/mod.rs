//! A seeded simulation of the real writer, rules worker and projectors over a faulty log.
//!
//! Nothing in it reads a clock or races a thread, so a failure replays from its seed:
//! `SIMULATION_FIRST_SEED=17 SIMULATION_SEEDS=1 cargo test --workspace --lib simulation`.

mod disk;
mod log;
mod node;
mod promises;
mod senders;
mod world;

use promises::Broken;
use world::{Sabotage, World};

fn variable(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |text| text.parse().expect("the variable is a whole number"))
}

#[test]
fn every_seed_keeps_the_promises() {
    let (first, count) = (variable("SIMULATION_FIRST_SEED", 0), variable("SIMULATION_SEEDS", 100));
    let mut seen = world::Faults::new();
    for seed in first..first + count {
        let run = World::new(seed, None).run().unwrap_or_else(|broken| panic!("seed {seed}: {broken:?}"));
        run.faults.into_iter().for_each(|(fault, times)| *seen.entry(fault).or_default() += times);
    }
    println!("{count} seeds met {seen:#?}");
    let missed: Vec<_> = world::FAULTS.iter().filter(|fault| !seen.contains_key(*fault)).collect();
    assert!(count < 100 || missed.is_empty(), "no seed met {missed:?}");
}

#[test]
fn a_seed_gives_the_same_log_every_time() {
    let head = |seed| World::new(seed, None).run().unwrap().head;
    assert_eq!(head(1), head(1));
    assert_ne!(head(1), head(2));
}

fn is_found(sabotage: Sabotage, wanted: impl Fn(&Broken) -> bool) -> bool {
    (0..20).filter_map(|seed| World::new(seed, Some(sabotage)).run().err()).any(|broken| wanted(&broken))
}

#[test]
fn it_fails_without_the_fence() {
    assert!(is_found(Sabotage::NoFence, |broken| matches!(broken, Broken::Chain(_))));
}

#[test]
fn it_fails_without_duplicate_detection() {
    assert!(is_found(Sabotage::NoDuplicateDetection, |broken| matches!(broken, Broken::AppliedTwice(_))));
}

#[test]
fn it_fails_when_the_log_forgets_what_it_acknowledged() {
    assert!(is_found(Sabotage::ForgetfulLog, |broken| matches!(broken, Broken::Lost(_))));
}
