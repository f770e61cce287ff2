//! The order promise: however a history is delivered, its episodes are those of time order.

use std::collections::BTreeSet;

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use super::given::*;
use crate::records::episode::Episode;
use crate::records::request::Request;
use crate::records::rule::ApplyRules;
use crate::store::{MemoryStore, View};
use crate::{BacktestSite, Span, Time};

pub const RULES: &str = r#"
metrics.q.max_age = "20m"
rule = [
  { id = "early", when = 'in_state("wait") and q > 3', for = "2 samples", request.title = "x" },
  { id = "at-once", when = "p < 2", request.title = "x" },
  { id = "wait", when = "p < 3 and q > 1", for = "4m", clear = "p > 4", clear_for = "2 samples", request.title = "x" },
  { id = "mean", when = "avg(p, 10m) < 2.7", clear_for = "3m", request = { title = "x", group = "g" } },
  { id = "rise", when = "delta(q, 3 samples) > 2", request = { title = "x", group = "g" } },
  { id = "after", when = 'in_state("wait") and p < 2', for = "2 samples" },
  { id = "idle", when = 'p > 3 and not in_state("off")', for = "2m", unless = "q > 3", request.title = "x" },
  { id = "quiet", silent = { metric = "p", for = "5m" }, state = "mute", request.title = "x" },
  { id = "deaf", when = 'in_state("mute") and q > 2', request.title = "x" },
  { id = "unheard", report = 'class == "leak" and (in_state("mute") or in_state("off"))' },
  { id = "leak", report = 'class == "leak" and in_state("wait")', request.title = "x" },
  { id = "again", recurs = { count = 3, within = "15m" }, state = "leaky", request.title = "x" },
  { id = "wet", when = 'in_state("leaky") and p > 2', for = "2 samples", request.title = "x" },
  { id = "chatter", recurs = { of = "at-once", count = 3, within = "20m" }, request.title = "x" },
  { id = "fleet", recurs = { count = 4, within = "12m", per = "model", assets = 2 }, request.title = "x" },
]
"#;

/// Observations in time order, and a few states that people saw. Half of all histories keep to whole
/// minutes, so that readings, changes of state and the ends of waits often share an instant.
pub fn history(random: &mut StdRng, length: usize) -> Vec<Value> {
    let (mut at, is_coarse, mut open_state) = (time("01:00"), random.random_bool(0.5), None);
    let command = |index: usize| {
        let seconds = if is_coarse { 60 * random.random_range(0..3) } else { random.random_range(1..150) };
        at = at + Span::seconds(seconds);
        let (id, asset) = (format!("C{index}"), ["A", "B"][usize::from(random.random_ratio(1, 4))]);
        let mut value =
            || if random.random_ratio(1, 12) { json!(null) } else { json!(random.random_range(0..6)) };
        let (p, q) = (value(), value());
        let mut command = json!({"id": id, "asset": asset, "model": "M", "at": at});
        let state = json!({"type": "state.observe", "id": id, "asset": asset, "state_type": "off", "at": at});
        match random.random_range(0..21) {
            0..7 => command["values"] = json!({"p": p}),
            7..10 => command["values"] = json!({"q": q}),
            10..15 => command["values"] = json!({"p": p, "q": q}),
            15..19 => command["classes"] = json!(["leak"]),
            19 => {
                command = state;
                command["until"] = json!(at + Span::minutes(random.random_range(0..10)));
            }
            _ => match open_state.take() {
                Some(id) => command = json!({"type": "state.end", "id": id, "at": at}),
                None => (command, open_state) = (state, Some(id)),
            },
        }
        command
    };
    (0..length).map(command).collect()
}

fn delivered(random: &mut StdRng, history: &[Value]) -> Vec<Value> {
    let mut commands = history.to_vec();
    match random.random_range(0..4) {
        0 => commands.shuffle(random),
        1 => commands.reverse(),
        2 => commands = history.chunks(7).rev().flatten().cloned().collect(),
        _ => {
            for from in (0..commands.len()).step_by(5).rev() {
                let to = commands.len().min(from + random.random_range(1..20));
                commands[from..to].rotate_left(1);
            }
        }
    }
    // A state cannot be ended before it is recorded.
    for end in 0..commands.len() {
        let ends = |later: &usize| {
            commands[end]["type"] == "state.end" && commands[*later]["id"] == commands[end]["id"]
        };
        if let Some(beginning) = (end + 1..commands.len()).find(ends) {
            commands.swap(end, beginning);
        }
    }
    commands
}

/// Equal times stay in the order of their arrival.
fn in_time_order(commands: &[Value]) -> Vec<Value> {
    let mut sorted = commands.to_vec();
    sorted.sort_by_key(|command| command["at"].as_str().map(String::from));
    sorted
}

fn standing(view: &dyn View) -> BTreeSet<String> {
    let told = |e: Episode| {
        format!("{} {:?} {}>{}>{:?} of {:?}", e.rule, e.asset, e.since, e.fired_at, e.cleared_at, e.members)
    };
    let episodes: Vec<String> = view.all().map(told).collect();
    let unfinished: Vec<Request> =
        view.all::<Request>().filter(|request| request.status.is_unfinished()).collect();
    for (index, request) in unfinished.iter().enumerate() {
        assert!(request.episodes > 0, "{request:?} has no grounds");
        assert!(
            unfinished[..index].iter().all(|other| other.faults()[0] != request.faults()[0]),
            "{request:?} is a second"
        );
    }
    // Two episodes may be alike where observations share an instant.
    let alike_before =
        |index: usize| episodes[..index].iter().filter(|other| **other == episodes[index]).count();
    (0..episodes.len()).map(|index| format!("{} #{}", episodes[index], alike_before(index))).collect()
}

#[track_caller]
fn assert_same(seed: u64, in_order: &BTreeSet<String>, otherwise: &BTreeSet<String>) {
    let (missed, extra) = (Vec::from_iter(in_order - otherwise), Vec::from_iter(otherwise - in_order));
    assert!(missed.is_empty() && extra.is_empty(), "seed {seed}: missed {missed:#?}, and has {extra:#?}");
}

/// `ORDER_SEEDS=1000` tries more, from `ORDER_FIRST_SEED` on.
fn seeds(usual: u64) -> std::ops::Range<u64> {
    let number = |name, usual| std::env::var(name).map_or(usual, |number| number.parse().unwrap());
    let first = number("ORDER_FIRST_SEED", 0);
    first..first + number("ORDER_SEEDS", usual)
}

fn backtest(
    rules: &str,
    commands: impl IntoIterator<Item = Value>,
    mut settles: impl FnMut() -> bool,
) -> BTreeSet<String> {
    let mut projectors = projectors_on(MemoryStore::default());
    let rules = ApplyRules { file_name: "rules.toml".into(), source: rules.into(), by_flag: false };
    let mut site =
        BacktestSite::start(&mut projectors, Default::default(), rules, Time::MAX - Span::days(1)).unwrap();
    for command in commands {
        site.submit(&mut projectors, submission(command)).unwrap();
        if settles() {
            site.settle(&mut projectors);
        }
    }
    site.finish(&mut projectors);
    standing(&projectors.store)
}

#[test]
fn a_backtest_gives_the_same_episodes_in_any_order() {
    let mut fired = BTreeSet::new();
    for seed in seeds(90) {
        let random = &mut StdRng::seed_from_u64(seed);
        let history = history(random, 90);
        let commands = delivered(random, &history);
        let in_order = backtest(RULES, in_time_order(&commands), || false);
        let one_in = random.random_range(1..30);
        assert_same(seed, &in_order, &backtest(RULES, commands, || random.random_ratio(1, one_in)));
        fired.extend(in_order.iter().filter_map(|episode| Some(episode.split_once(' ')?.0.to_owned())));
    }
    assert_eq!(fired.len(), RULES.matches("{ id").count(), "{fired:?}");
}

#[test]
fn so_does_a_site_whose_follower_restarts_after_every_cause() {
    let run = |commands: Vec<Value>, settles: &mut dyn FnMut() -> bool| {
        let mut story = given(rules(RULES), [until("9d 00:00")]);
        for command in commands {
            story = story.when_unsettled(Step::Command(command));
            if settles() {
                story = story.one_revision_step();
            }
        }
        standing(&story.settled().when(until("10d 00:00")).projectors.store)
    };
    for seed in seeds(4) {
        let random = &mut StdRng::seed_from_u64(seed);
        let history = history(random, 60);
        let commands = delivered(random, &history);
        let in_order = run(in_time_order(&commands), &mut || true);
        assert_same(seed, &in_order, &run(commands, &mut || random.random_ratio(1, 3)));
    }
}

#[test]
fn a_revision_of_many_steps_lets_new_readings_through() {
    let source = "rule = [{ id = 'r', when = 'p < 2 and on == true', for = '2 samples' }, { id = 'q', silent = { for = '90s' } }]";
    let reading = |minute: i64| {
        let at = time("01:00") + Span::minutes(minute + minute / 5_000);
        json!({"asset": "A", "at": at, "values": {"p": if minute % 1_000 < 3 { 1 } else { 3 }}})
    };
    let switched_on = json!({"asset": "A", "at": time("00:59"), "values": {"on": true}});
    let in_order =
        backtest(source, [switched_on.clone()].into_iter().chain((0..20_010).map(reading)), || false);

    let (mut site, mut projectors) = (crate::Site::default(), projectors_on(MemoryStore::default()));
    let (origin, now) = (crate::Origin::default(), time("99d 00:00"));
    let rules = ApplyRules { file_name: "rules.toml".into(), source: source.into(), by_flag: false };
    site.perform(&mut projectors, crate::SystemCommand::ApplyRules(rules), &origin, now).unwrap();
    let mut steps = 0;
    for (index, command) in
        (0..20_000).map(reading).chain([switched_on]).chain((20_000..20_010).map(reading)).enumerate()
    {
        site.handle(&mut projectors, submission(command), &origin, crate::Moment::at(now)).unwrap();
        if index >= 20_000 {
            site = crate::Site::resume(&site.snapshot()).unwrap();
            steps += site.revise(&mut projectors, now).iter().count();
        }
    }
    assert!(steps > 2 && !site.owes_revision(), "{steps} steps");
    assert_same(0, &in_order, &standing(&projectors.store));
    assert_eq!(in_order.len(), 21 + 4);
}
