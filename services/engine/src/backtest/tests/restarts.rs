//! Random histories go to the service's writer, which is restarted at random points, and to a backtest.

use std::sync::Arc;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use serde_json::Value;
use techlog_domain::records::episode::Episode;
use techlog_domain::records::request::Request;
use techlog_domain::{CommandTimes, Origin, Scrutiny, SystemCommand};
use techlog_wire::chain::Chain;
use techlog_wire::command::from_value;
use tokio::sync::oneshot;

use super::*;
use crate::replica::Replica;
use crate::simulation::broker::SimulatedBroker;
use crate::simulation::disk::{DiskContents, ForgetfulDisk};
use crate::simulation::{SeededChance, simulated};
use crate::work::Work;
use crate::writer::Writer;

const SEEDS: u64 = 8;
const COMMANDS: usize = 250;

const RULES: &str = r#"
metrics = { p = { unit = "bar", max = 8, max_age = "3h" }, hours = { rolls_over_at = 100 } }
rule = [
  { id = "low", when = "p < 3", for = "2 samples", clear = "p > 4", clear_for = "20m", verify_for = "8h", request = { title = "A", group = "oil" } },
  { id = "mean", when = "avg(p, 2h) < 3 or delta(q, 3 samples) > 6", for = "10m", request = { title = "B", group = "oil", priority = "high" } },
  { id = "both", when = 'in_state("low") and q > 4', unless = 'in_state("in-workshop")', verify_for = "2h", request = { title = "C" } },
  { id = "leak", report = 'class == "leak"', unless = "q > 6", verify_for = "3h", request = { title = "D" } },
  { id = "again", recurs = { count = 2, within = "6h" }, request = { title = "E" } },
  { id = "fleet", recurs = { of = "low", count = 3, within = "12h", per = "model", assets = 2 }, request = { title = "F" } },
  { id = "quiet", silent = { metric = "beat", for = "2h" }, request = { title = "G" } },
  { id = "use", every = { metric = "hours", amount = 120 }, request = { title = "H" } },
  { id = "calendar", every = { time = "15h" }, request = { title = "I" } },
]"#;

/// Some of these are refused, which both sides must do alike.
fn command(random: &mut StdRng, clock: Time, number: usize, requests: &[Request]) -> Value {
    let asset = *["A", "B", "C"].choose(random).unwrap();
    let request = requests.choose(random).map_or("WR-1", |request| &request.id);
    let minutes =
        if random.random_bool(0.15) { random.random_range(-300..0) } else { random.random_range(0..25) };
    let at = clock + Span::minutes(minutes);
    let seen = |field: &str, value| json!({"id": number.to_string(), "asset": asset, "model": "M", "at": at, field: value});
    match random.random_range(0..40) {
        0..=3 => json!({"type": "request.complete", "id": request, "at": at}),
        4 => json!({"type": "request.reject", "id": request, "at": at}),
        5 => {
            json!({"type": "rule.shelve", "asset": asset, "from": at, "until": at + Span::minutes(150), "reason": "test"})
        }
        6 => json!({"type": "state.observe", "asset": asset, "state_type": "in-workshop", "at": at}),
        7 | 8 => json!({"type": "state.end", "asset": asset, "state_type": "in-workshop", "at": at}),
        9 => {
            json!({"type": "observation.retract", "id": number.saturating_sub(random.random_range(1..6)).to_string()})
        }
        10..=14 => seen("classes", json!(vec![["leak", "noise"].choose(random)])),
        15..=19 => seen("values", json!({"hours": random.random_range(0..100)})),
        20..=25 => seen("values", json!({"p": random.random_range(0..6), "q": random.random_range(0..10)})),
        26..=29 => seen("values", json!({"q": random.random_range(0..10)})),
        // The service counts silence from a value's arrival, and a backtest from its time.
        30..=34 if at >= clock => seen("values", json!({"beat": 1})),
        _ => seen("values", json!({"p": random.random_range(0..10)})),
    }
}

/// Takes up from the last checkpoint, and reads the log from there.
fn started(mut replica: Replica, server: &SimulatedBroker, seed: u64) -> Writer {
    let mut chain = Chain::from(replica.tip.clone());
    for message in &server.streams.lock().log[chain.sequence() as usize..] {
        let commit = chain.link(message).unwrap().unwrap();
        let manner = (commit.header.semantics, Scrutiny::InputsToo);
        replica.follow(&commit, chain.tip.clone(), manner, |found| panic!("seed {seed}: {found:#?}"));
    }
    Writer::new(replica, &chain)
}

/// Does all that is due, and stores it.
async fn settle(writer: &mut Writer, server: &Arc<SimulatedBroker>, clock: Time) {
    while !writer.tick(clock, clock) || writer.replica.site.owes_revision() {
        writer.revise(clock, |_| true);
    }
    while let Some(append) = writer.next_append() {
        writer.stored(&append.run(&server.connect(), |_| ()).await.unwrap());
    }
}

fn outcome(view: &dyn View) -> (Vec<Episode>, Vec<Request>) {
    // Only the service sends anything out.
    (view.all().collect(), view.all().map(|request| Request { notify: false, ..request }).collect())
}

async fn run(seed: u64) -> (Vec<Episode>, Vec<Request>) {
    let (mut random, chance, mut clock) = (StdRng::seed_from_u64(seed), SeededChance::calm(), start());
    let (server, disk) =
        (SimulatedBroker::new(&chance), Arc::new(ForgetfulDisk::new(DiskContents::default(), &chance)));
    let mut backtest = Backtest::start(Settings::default(), file(RULES)).unwrap();
    let mut writer = started(Replica::open(ViewStore::open(disk).unwrap()), &server, seed);
    writer.perform(SystemCommand::ApplyRules(file(RULES)), &Origin::default(), clock);
    backtest.advance(clock);
    for number in 0..COMMANDS {
        let unfinished = backtest.requests().filter(|request| request.status.is_unfinished());
        let command = command(&mut random, clock, number, &unfinished.collect::<Vec<_>>());
        clock = command["at"].as_str().map_or(clock, |at| clock.max(at.parse().unwrap()));
        backtest.submit_all(from_value(command.clone()).into(), |_, _| {});
        backtest.finish().unwrap();
        settle(&mut writer, &server, clock).await;
        writer.decide(
            Work::Commands(from_value(command).into(), Origin::default()),
            oneshot::channel().0,
            CommandTimes::at(clock),
        );
        settle(&mut writer, &server, clock).await;
        if random.random_bool(0.1) {
            writer.replica.save();
        }
        if random.random_bool(0.15) {
            writer = started(writer.abandon().0.reopen(&[]), &server, seed);
        }
    }
    let live = writer.replica.snapshot().read(&Default::default(), outcome).unwrap();
    let tried = outcome(backtest.view());
    live.0.iter().zip(&tried.0).for_each(|(live, tried)| assert_eq!(live, tried, "seed {seed}"));
    assert_eq!(live, tried, "seed {seed}");
    live
}

/// `RESTART_SEEDS=1000` tries more.
#[test]
fn a_service_that_restarts_at_random_points_agrees_with_the_backtest() {
    let seeds = std::env::var("RESTART_SEEDS").map_or(SEEDS, |seeds| seeds.parse().unwrap());
    let (episodes, requests): (Vec<_>, Vec<_>) = (0..seeds).map(|seed| simulated(run(seed))).unzip();
    let (episodes, requests) = (episodes.concat(), requests.concat());
    for rule in RuleSet::parse(RULES).unwrap().rules {
        assert!(episodes.iter().any(|episode| episode.rule == rule.id), "{} never fired", rule.id);
    }
    assert!(episodes.iter().any(|episode| episode.late));
    assert!(requests.iter().any(|request| request.repeat_of.is_some()));
}
