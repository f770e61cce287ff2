//! The ways in, each beside its peer.
//!
//! Intake is bound by the processor and not by the disk, and no one step dominates; `perf record -a` during
//! `batches` shows that. Single readings spend most of their time in the broker. One client's singles are
//! joined while they wait, so many clients are slower than one.

use std::collections::HashMap;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use async_nats::jetstream::consumer::pull;
use async_nats::jetstream::{self};
use futures::StreamExt;

use crate::figures::{Figures, quantile, rate, seconds};
use crate::harness::{Cluster, Producer, Service, Value};
use crate::load::{self, BATCHES_IN_FLIGHT, COMMANDS, SINGLES_IN_FLIGHT};
use crate::peers::{BARE, Postgres, bare_jetstream};
use crate::release::Release;
use crate::work::{BATCH, Fleet, ONE_RULE, USUAL, assert_same_episodes, episode_line, ten_rules};
use crate::{Scale, history, site};

/// A new service that has taken the usual work in batches, and how fast it did.
pub fn loaded(rules: &str, readings: u64) -> (Service, f64) {
    let service = Service::with(rules, &[]);
    let speed = batch_rate(&service, readings);
    (service, speed)
}

fn batch_rate(service: &Service, readings: u64) -> f64 {
    intake_rate(service, readings, BATCH, BATCHES_IN_FLIGHT)
}

/// The service must have no readings yet.
fn intake_rate(service: &Service, readings: u64, size: u64, in_flight: usize) -> f64 {
    let (producer, bodies) = (service.producer(), USUAL.bodies(0..readings, size));
    rate(readings, || {
        assert_eq!(load::send(&producer, COMMANDS, &bodies, in_flight, "accepted"), readings);
        load::until_shown(service, readings);
    })
}

fn bare_rate(readings: u64, size: u64, in_flight: usize) -> f64 {
    let ((producer, _broker), bodies) = (bare_jetstream(), USUAL.bodies(0..readings, size));
    rate(readings, || assert_eq!(load::send(&producer, BARE, &bodies, in_flight, "seq"), bodies.len() as u64))
}

pub fn batches(scale: &Scale, figures: &mut Figures) {
    let bare = bare_rate(scale.readings, BATCH, BATCHES_IN_FLIGHT);
    figures.note("bare JetStream, batches, readings/s", bare);
    let (service, ours) = loaded(&ten_rules(), scale.readings);
    figures.note("batches, ten rules, readings/s", ours);
    figures.note("**batches ÷ bare JetStream**", ours / bare);
    figures.note("batches, peak memory, MB", site::peak_megabytes(&service));
    let rereading = history::replay_and_rebuild(&service, scale.readings, |words| service.run(words));
    for (command, speed) in rereading {
        figures.note(&format!("{command}, readings/s"), speed);
        figures.note(&format!("{command} ÷ batch intake"), speed / ours);
    }
    drop(service);

    let Some(old) = Release::serve(&ten_rules()) else { return };
    let theirs =
        figures.note("0.1.0, batches, ten rules, readings/s", batch_rate(&old.service, scale.readings));
    figures.note("0.1.0, batches ÷ bare JetStream", theirs / bare);
    figures.note("batches, ten rules ÷ 0.1.0", ours / theirs);
    let old_rereading = history::replay_and_rebuild(&old.service, scale.readings, |words| old.run(words));
    for ((command, ours), (_, theirs)) in rereading.into_iter().zip(old_rereading) {
        figures.note(&format!("0.1.0, {command}, readings/s"), theirs);
        figures.note(&format!("**{command} ÷ 0.1.0**"), ours / theirs);
    }
}

/// Its batch size and client count, found once on a fiftieth of the work.
fn best_for(postgres: &Postgres, scale: &Scale) -> (usize, u64) {
    static BEST: OnceLock<(usize, u64)> = OnceLock::new();
    *BEST.get_or_init(|| {
        let settings =
            [100, 1_000, 10_000].into_iter().flat_map(|batch| [1, 2, 4].map(|clients| (batch, clients)));
        let speed = |&(batch, clients): &_| postgres.load(scale.of(100_000), batch, clients) as u64;
        settings.max_by_key(speed).unwrap()
    })
}

pub fn beside_postgresql(scale: &Scale, figures: &mut Figures) {
    let postgres = Postgres::start();
    let (batch, clients) = best_for(&postgres, scale);
    let name = format!("PostgreSQL, one rule, batches of {batch} from {clients} clients, readings/s");
    let peer = figures.note(&name, postgres.load(scale.readings, batch, clients));
    let size: f64 = postgres.query("select pg_total_relation_size('readings')").trim().parse().unwrap();
    let episodes = postgres.query(
        "select asset, extract(epoch from fired_at)::bigint, extract(epoch from cleared_at)::bigint from episodes",
    );
    drop(postgres);

    let (mut service, ours) = loaded(ONE_RULE, scale.readings);
    figures.note("batches, one rule, readings/s", ours);
    figures.note("**batches ÷ PostgreSQL**", ours / peer);
    assert_same_episodes(service.list("episodes").iter().map(episode_line).collect(), &episodes);
    service.stop();
    let size = figures.note("PostgreSQL's table and index, bytes a reading", size / scale.readings as f64);
    let disk = note_disk("", &service, scale, figures);
    figures.note("**disk ÷ PostgreSQL's**", disk / size);
    drop(service);

    let Some(mut old) = Release::serve(ONE_RULE) else { return };
    let theirs =
        figures.note("0.1.0, batches, one rule, readings/s", batch_rate(&old.service, scale.readings));
    figures.note("0.1.0, batches ÷ PostgreSQL", theirs / peer);
    figures.note("batches, one rule ÷ 0.1.0", ours / theirs);
    assert_same_episodes(old.service.list("episodes").iter().map(episode_line).collect(), &episodes);
    old.stop();
    let old_disk = note_disk("0.1.0, ", &old.service, scale, figures);
    figures.note("0.1.0, disk ÷ PostgreSQL's", old_disk / size);
    figures.note("disk ÷ 0.1.0", disk / old_disk);
}

/// Gives the bytes for a reading. All that is not the broker's counts as views, wherever it is kept.
fn note_disk(prefix: &str, stopped: &Service, scale: &Scale, figures: &mut Figures) -> f64 {
    let bytes = |folder| site::disk_bytes(&stopped.path(folder)) as f64 / scale.readings as f64;
    let log = figures.note(&format!("{prefix}log, bytes a reading"), bytes("data/broker"));
    log + figures.note(&format!("{prefix}views, bytes a reading"), bytes("data") - log)
}

pub fn singles(scale: &Scale, figures: &mut Figures) {
    let bare = bare_rate(scale.of(15_000), 1, SINGLES_IN_FLIGHT);
    figures.note("bare JetStream, singles, readings/s", bare);
    let (service, count) = (Service::with(&ten_rules(), &[]), scale.of(200_000));
    let singly = |service: &Service| intake_rate(service, count, 1, SINGLES_IN_FLIGHT);
    let ours = figures.note("singles on cmd, readings/s", singly(&service));
    figures.note("**singles ÷ bare JetStream**", ours / bare);

    let all = count + scale.of(10_000);
    let (producer, bodies) = (service.producer(), USUAL.bodies(count..all, 1));
    let through_inbox = rate(all - count, || {
        load::send(&producer, "techlog.main.in.fleet", &bodies, SINGLES_IN_FLIGHT, "seq");
        load::until_shown(&service, all);
    });
    figures.note("singles through the inbox, readings/s", through_inbox);
    drop((producer, service));

    let Some(old) = Release::serve(&ten_rules()) else { return };
    let theirs = figures.note("0.1.0, singles on cmd, readings/s", singly(&old.service));
    figures.note("0.1.0, singles ÷ bare JetStream", theirs / bare);
    figures.note("singles ÷ 0.1.0", ours / theirs);
}

/// All three nodes share this machine's processors and disk.
pub fn cluster(scale: &Scale, figures: &mut Figures) {
    let cluster = Cluster::start();
    let flags = cluster.flags();
    let service = Service::with(&ten_rules(), &Vec::from_iter(flags.iter().map(String::as_str)));
    let login = async_nats::ConnectOptions::with_user_and_password("producer".into(), "pass".into());
    let producer = Producer::with(login, &cluster.addresses[0]);
    let (batched, singles) = (scale.of(2_000_000), scale.of(100_000));
    let bodies = USUAL.bodies(0..batched, BATCH);
    let speed = rate(batched, || load::batches(&producer, &bodies, batched, "accepted"));
    figures.note("three nodes, batches, readings/s", speed);
    let bodies = USUAL.bodies(batched..batched + singles, 1);
    let speed = rate(singles, || _ = load::send(&producer, COMMANDS, &bodies, SINGLES_IN_FLIGHT, "accepted"));
    figures.note("three nodes, singles on cmd, readings/s", speed);
    assert_eq!(service.get("/v1/status")["observations"], batched + singles);
}

/// The p99 rests on the four slowest of 400 requests, so one stall moves it far.
pub fn latency(scale: &Scale, figures: &mut Figures) {
    let ((producer, broker), bodies) = (bare_jetstream(), USUAL.bodies(0..scale.of(5_000), 1));
    let publish = |body| 1e3 * seconds(|| assert_eq!(load::send(&producer, BARE, body, 1, "seq"), 1));
    let mut waits: Vec<f64> = bodies.chunks(1).map(publish).collect();
    let bare = figures.note("one synced publish, median, ms", quantile(&mut waits, 0.5));
    let bare_p99 = figures.note("one synced publish, p99, ms", quantile(&mut waits, 0.99));
    drop((producer, broker));

    let ours = note_latency("", &Service::with(&ten_rules(), &[]), scale, figures);
    figures.note("reading to request, p99 ÷ one synced publish, median", ours / bare);
    figures.note("reading to request, p99 ÷ one synced publish, p99", ours / bare_p99);

    let Some(old) = Release::serve(&ten_rules()) else { return };
    let theirs = note_latency("0.1.0, ", &old.service, scale, figures);
    figures.note("0.1.0, reading to request, p99 ÷ one synced publish, median", theirs / bare);
    figures.note("reading to request, p99 ÷ 0.1.0", ours / theirs);
}

/// Gives the p99, in milliseconds.
fn note_latency(prefix: &str, service: &Service, scale: &Scale, figures: &mut Figures) -> f64 {
    // Only an asset's first breach raises a request, so each reading is of another asset.
    let fleet = Fleet { assets: scale.of(20_000).max(1_000), ..USUAL };
    let (producer, calm) = (service.producer(), Fleet { breach_one_in: u64::MAX, ..fleet });
    load::batches(&producer, &calm.bodies(0..fleet.assets, BATCH), fleet.assets, "accepted");
    load::until_shown(service, fleet.assets);
    let mut waits = producer.wait(waits_for_requests(&producer, Fleet { breach_one_in: 50, ..fleet }));
    let median = figures.note(&format!("{prefix}reading to request, median, ms"), quantile(&mut waits, 0.5));
    let p99 = figures.note(&format!("{prefix}reading to request, p99, ms"), quantile(&mut waits, 0.99));
    figures.note(&format!("{prefix}reading to request, p99 ÷ its median"), p99 / median);
    p99
}

/// Sends a reading each millisecond, whatever the replies do, and reads the stored requests.
async fn waits_for_requests(producer: &Producer, fleet: Fleet) -> Vec<f64> {
    let out = jetstream::new(producer.client.clone()).get_stream("TECHLOG_main_OUT").await.unwrap();
    let raised = pull::OrderedConfig {
        filter_subject: "techlog.main.out.request.raised".into(),
        ..Default::default()
    };
    let requests = out.create_consumer(raised).await.unwrap().messages().await.unwrap();
    let indexes = fleet.assets..2 * fleet.assets;
    let expected = indexes.clone().filter(|index| fleet.reading(*index).breaches()).count();
    let receiving =
        requests.take(expected).map(|message| (Instant::now(), message.unwrap())).collect::<Vec<_>>();
    let sending = async {
        let (mut pace, mut sent) = (tokio::time::interval(Duration::from_millis(1)), HashMap::new());
        for index in indexes {
            pace.tick().await;
            sent.insert(format!("P-{}", fleet.reading(index).asset), Instant::now());
            let reply = producer.client.new_inbox();
            producer.client.publish_with_reply(COMMANDS, reply, fleet.body(index..index + 1)).await.unwrap();
        }
        sent
    };
    let (received, sent) = tokio::join!(receiving, sending);
    let wait = |(at, message): (Instant, jetstream::Message)| {
        let event: Value = serde_json::from_slice(&message.payload).unwrap();
        (at - sent[event["data"]["asset"].as_str().unwrap()]).as_secs_f64() * 1e3
    };
    received.into_iter().map(wait).collect()
}
