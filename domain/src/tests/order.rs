//! The order promise: however a history is delivered, its episodes are those of time order.

use std::collections::BTreeSet;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use super::given::*;
use super::histories::*;
use crate::records::episode::Episode;
use crate::records::request::Request;
use crate::records::rule::ApplyRules;
use crate::store::{MemoryStore, View};
use crate::{BacktestSite, Kind, Span, Survey, Time};

fn standing(view: &dyn View) -> BTreeSet<String> {
    let told = |e: Episode| {
        format!("{} {:?} {}>{}>{:?} of {:?}", e.rule, e.asset, e.since, e.fired_at, e.cleared_at, e.members)
    };
    let is_promised = |episode: &Episode| !episode.withdrawn && !episode.rule.starts_with("hour");
    let episodes: Vec<String> = view.all().filter(is_promised).map(told).collect();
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

/// A history as it is delivered, in two parts. The faults are repaired between them, if there is a time for that.
#[derive(Clone)]
struct Delivery {
    parts: [Vec<Value>; 2],
    repaired_at: Option<Time>,
}

impl Delivery {
    fn of(commands: Vec<Value>) -> Delivery {
        Delivery { parts: [commands, Vec::new()], repaired_at: None }
    }

    /// The promise holds from the last completion, so nothing is delivered on the wrong side of one.
    fn new(random: &mut StdRng, history: &[Value]) -> Delivery {
        if random.random_bool(0.5) {
            return Delivery::of(delivered(random, history));
        }
        let at = time_of(&history[history.len() / 2]);
        let (before, after) = history.split_at(history.partition_point(|command| time_of(command) <= at));
        Delivery { parts: [delivered(random, before), delivered(random, after)], repaired_at: Some(at) }
    }

    fn in_time_order(&self) -> Delivery {
        Delivery { parts: self.parts.each_ref().map(|part| in_time_order(part)), ..*self }
    }
}

/// Whether `unless` held an episode, and when a service fell due, may depend on the order.
fn repairs(view: &dyn View, at: Option<Time>) -> Vec<Value> {
    let is_fault =
        |request: &Request| !["idle", "hours", "hourly"].contains(&request.rule.as_deref().unwrap());
    let mut requests =
        Vec::from_iter(view.all::<Request>().filter(|it| it.status.is_unfinished() && is_fault(it)));
    // What has fired after a completion that is entered late stays as it is, and is no part of the promise.
    let has_all_fired = |it: &Request| {
        view.about::<Episode>(&Kind::Request.with(&it.id)).all(|e| e.withdrawn || Some(e.fired_at) <= at)
    };
    requests.retain(has_all_fired);
    requests.sort_by_key(|request| format!("{:?}", request.faults()[0]));
    requests.iter().map(|request| json!({"type": "request.complete", "id": request.id, "at": at})).collect()
}

fn backtest(rules: &str, delivery: &Delivery, mut settles: impl FnMut() -> bool) -> BTreeSet<String> {
    let mut projectors = projectors_on(MemoryStore::default());
    let rules = ApplyRules { file_name: "rules.toml".into(), source: rules.into(), by_flag: false };
    let mut site =
        BacktestSite::start(&mut projectors, Default::default(), rules, Time::MAX - Span::days(1)).unwrap();
    site.submit(&mut projectors, submission(fitting())).unwrap();
    for (part, repaired_at) in delivery.parts.iter().zip([delivery.repaired_at, None]) {
        for command in part {
            site.submit(&mut projectors, submission(command.clone())).unwrap();
            if settles() {
                site.settle(&mut projectors);
            }
        }
        site.finish(&mut projectors);
        for completion in repairs(&projectors.store, repaired_at) {
            site.submit(&mut projectors, submission(completion)).unwrap();
        }
    }
    standing(&projectors.store)
}

/// All of it arrives days late. A follower that restarts after every cause replays the log.
fn live(source: &str, delivery: &Delivery, mut settles: impl FnMut() -> bool) -> BTreeSet<String> {
    // The rule on time would fire for each hour of those days.
    let mut story = given(
        rules(source.replace("time = \"1h\"", "time = \"4d\"")),
        [until("9d 00:00"), Step::Command(fitting())],
    );
    for (part, (later, repaired_at)) in
        delivery.parts.iter().zip([("10d 00:00", delivery.repaired_at), ("11d 00:00", None)])
    {
        for command in part {
            story = story.when_unsettled(Step::Command(command.clone()));
            if settles() {
                story = story.one_revision_step();
            }
        }
        story = story.settled().when(until(later));
        let completions = repairs(&story.projectors.store, repaired_at);
        story = story.when_each(completions.into_iter().map(Step::Command));
    }
    check_use(&mut story, delivery);
    standing(&story.projectors.store)
}

/// Past services stand, and the use since the last is that of time order. The meter shows the minutes.
fn check_use(story: &mut Story, delivery: &Delivery) {
    let mut services = story.survey(Survey::Due).due;
    services.retain(|service| service.used.is_some());
    let has_meter = delivery.parts.iter().flatten().any(|command| !command["values"]["h"].is_null());
    assert_eq!(!services.is_empty(), has_meter);
    for service in &services {
        let is_read = |it: &&Value| it["asset"] == *service.asset && !it["values"]["h"].is_null();
        let read = BTreeSet::from_iter(delivery.parts.iter().flatten().filter(is_read).map(time_of));
        let firings = story
            .all::<Episode>()
            .into_iter()
            .filter(|it| it.rule == service.rule && it.asset.as_ref() == Some(&service.asset));
        let from = firings.map(|episode| episode.fired_at).chain(read.first().copied()).max().unwrap();
        let used = (*read.last().unwrap() - from).as_seconds() / 60.0;
        assert!((service.used.unwrap() - used).abs() < 1e-5 && used < 25.0, "{service:?}, and not {used}");
    }
}

#[test]
fn a_backtest_gives_the_same_episodes_in_any_order() {
    let mut fired = BTreeSet::new();
    for seed in seeds(50) {
        let random = &mut StdRng::seed_from_u64(seed);
        let history = history(random, 120);
        let (delivery, one_in) = (Delivery::new(random, &history), random.random_range(1..30));
        let in_order = backtest(RULES, &delivery.in_time_order(), || false);
        assert_same(seed, &in_order, &backtest(RULES, &delivery, || random.random_ratio(1, one_in)));
        fired.extend(in_order.iter().filter_map(|episode| Some(episode.split_once(' ')?.0.to_owned())));
    }
    assert_eq!(fired.len(), RULES.matches("{ id").count() - RULES.matches("every").count(), "{fired:?}");
}

#[test]
fn a_site_whose_follower_restarts_after_every_cause_gives_the_same_episodes_in_any_order() {
    for seed in seeds(4) {
        let random = &mut StdRng::seed_from_u64(seed);
        let history = history(random, 70);
        let delivery = Delivery::new(random, &history);
        let in_order = live(RULES, &delivery.in_time_order(), || true);
        assert_same(seed, &in_order, &live(RULES, &delivery, || random.random_ratio(1, 3)));
    }
}

/// Most of it is healthy, so most late readings are passed by the bounds of their neighbours.
#[test]
fn a_quiet_plant_gives_the_same_episodes_in_any_order() {
    let mut episodes = 0;
    for seed in seeds(60) {
        let random = &mut StdRng::seed_from_u64(seed);
        let history = quiet_history(random, 100);
        let (delivery, one_in) = (Delivery::new(random, &history), random.random_range(1..12));
        let in_order = backtest(QUIET_RULES, &delivery.in_time_order(), || false);
        assert_same(seed, &in_order, &backtest(QUIET_RULES, &delivery, || random.random_ratio(1, one_in)));
        episodes += in_order.len();
    }
    assert!(episodes > 0);
}

#[test]
fn a_completion_that_is_entered_late_is_followed_by_the_episodes_of_time_order() {
    // An episode that had cleared by itself keeps its end, and so does its state, and a recurrence its members.
    let stands_alone = |line: &&str| !line.contains("in_state") && !line.contains("recurs");
    let (source, mut repeats) = (Vec::from_iter(RULES.lines().filter(stands_alone)).join("\n"), 0);
    for seed in seeds(12) {
        let mut history = history(&mut StdRng::seed_from_u64(seed), 90);
        let at = time_of(&history[45]);
        // A property's first value would change which faults there were to repair.
        history.retain(|command| command["type"] != "asset.register" || time_of(command) <= at);
        let (before, after) = history.split_at(history.partition_point(|command| time_of(command) <= at));
        let steps = |commands: &[Value]| Vec::from_iter(commands.iter().cloned().map(Step::Command));
        let site = || [Step::Command(fitting()), command("state_type.define", json!({"id": "off"}))];
        let begun = || given(rules(&source), site()).without_follower().when_each(steps(before));
        let completions = repairs(&begun().projectors.store, Some(at));
        let [in_order, late] = [[&completions, after], [after, &completions]].map(|[first, second]| {
            let story = begun().when_each(steps(first)).when_each(steps(second));
            let is_later = |it: &Episode| it.comes_after(at) && !it.rule.starts_with("hour");
            let told = |episode: Episode| {
                let request = story.ask(|reader| reader.record::<Request>(episode.request.as_ref()?).ok());
                let Request { status, repeat_of, .. } = request.unwrap();
                let Episode { rule, asset, since, fired_at, cleared_at, .. } = episode;
                format!("{rule} {asset:?} {since}>{fired_at}>{cleared_at:?} {status} repeats {repeat_of:?}")
            };
            standing(&story.projectors.store);
            BTreeSet::from_iter(story.all().into_iter().filter(is_later).map(told))
        });
        assert_same(seed, &in_order, &late);
        repeats += late.iter().filter(|episode| episode.contains("repeats Some")).count();
    }
    assert!(repeats > 0);
}

#[test]
fn a_revision_of_many_steps_lets_new_readings_through() {
    let source = "rule = [{ id = 'r', when = 'p < 2 and on == true', for = '2 samples' }, { id = 'q', silent = { for = '90s' } }]";
    let reading = |minute: i64| {
        let at = time("01:00") + Span::minutes(minute + minute / 5_000);
        json!({"asset": "A", "at": at, "values": {"p": if minute % 1_000 < 3 { 1 } else { 3 }}})
    };
    let switched_on = json!({"asset": "A", "at": time("00:59"), "values": {"on": true}});
    let in_order = backtest(
        source,
        &Delivery::of([switched_on.clone()].into_iter().chain((0..20_010).map(reading)).collect()),
        || false,
    );

    let (mut site, mut projectors) = (crate::Site::default(), projectors_on(MemoryStore::default()));
    let (origin, now) = (crate::Origin::default(), time("99d 00:00"));
    let rules = ApplyRules { file_name: "rules.toml".into(), source: source.into(), by_flag: false };
    site.perform(&mut projectors, crate::SystemCommand::ApplyRules(rules), &origin, now).unwrap();
    let mut steps = 0;
    for (index, command) in
        (0..20_000).map(reading).chain([switched_on]).chain((20_000..20_010).map(reading)).enumerate()
    {
        site.handle(&mut projectors, submission(command), &origin, crate::CommandTimes::at(now)).unwrap();
        if index >= 20_000 {
            site = crate::Site::resume(&site.snapshot()).unwrap();
            steps += site.revise(&mut projectors, now).iter().count();
        }
    }
    assert!(steps > 2 && !site.owes_revision(), "{steps} steps");
    assert_same(0, &in_order, &standing(&projectors.store));
    assert_eq!(in_order.len(), 21 + 4);
}
