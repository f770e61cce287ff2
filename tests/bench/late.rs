//! Readings that come out of order, and rules that come after their readings.

use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;

use crate::figures::{Figures, rate, seconds};
use crate::harness::{Service, json};
use crate::work::{BATCH, Fleet, USUAL, episode_line, noise, ten_rules};
use crate::{Scale, load};

/// Each asset reads every ten seconds.
const READINGS_IN_30_MINUTES: u64 = 180;

fn batches(fleet: Fleet, order: &[u64]) -> Vec<Bytes> {
    order.chunks(BATCH as usize).map(|batch| fleet.body(batch.iter().copied())).collect()
}

/// The rate on a new site, and the episodes that it ends with.
fn run(bodies: &[Bytes], readings: u64) -> (f64, Vec<String>) {
    let service = Service::with(&ten_rules(), &[]);
    let producer = service.producer();
    let speed = rate(readings, || {
        load::batches(&producer, bodies, readings, "accepted");
        load::until_shown(&service, readings);
    });
    let mut episodes = Vec::from_iter(
        service.list("episodes").iter().map(|it| format!("{} {}", it["rule"], episode_line(it))),
    );
    episodes.sort();
    (speed, episodes)
}

/// One in twenty is held back for up to half an hour.
fn some_late(count: u64) -> Vec<u64> {
    let delay = |index: u64| match noise(!index) % 20 {
        0 => noise(index << 8) % (READINGS_IN_30_MINUTES * USUAL.assets),
        _ => 0,
    };
    let mut order = Vec::from_iter(0..count);
    order.sort_by_cached_key(|index| index + delay(*index));
    order
}

/// Each asset's buffer in turn, in pages of one batch. The pages come newest first.
fn backlog(fleet: Fleet, count: u64) -> Vec<u64> {
    let of_asset = |asset| {
        let buffer = Vec::from_iter((asset..count).step_by(fleet.assets as usize));
        buffer.rchunks(BATCH as usize).flatten().copied().collect::<Vec<_>>()
    };
    (0..fleet.assets).flat_map(of_asset).collect()
}

/// The pressure comes by itself, after the rest, and is stamped a second earlier.
fn out_of_step(count: u64) -> Vec<Bytes> {
    let lines = |index: u64| {
        let reading = USUAL.reading(index);
        let [temperature, pressure, vibration] = reading.values.map(|value| value as f64 / 100.0);
        let line = |at: i64, values| {
            json!({"asset": format!("P-{}", reading.asset), "at": at, "values": values}).to_string() + "\n"
        };
        line(reading.at, json!({"temperature": temperature, "vibration": vibration}))
            + &line(reading.at - 1, json!({"pressure": pressure}))
    };
    Vec::from_iter(0..count / 2)
        .chunks(BATCH as usize / 2)
        .map(|batch| String::from_iter(batch.iter().copied().map(lines)).into())
        .collect()
}

pub fn untidy_orders(scale: &Scale, figures: &mut Figures) {
    let (count, few) = (scale.of(2_000_000).next_multiple_of(2), Fleet { assets: 10, ..USUAL });
    let (usual, episodes) = run(&USUAL.bodies(0..count, BATCH), count);
    let (speed, found) = run(&batches(USUAL, &some_late(count)), count);
    assert!(!episodes.is_empty() && found == episodes, "late readings changed the episodes");
    figures.note("5% of readings up to 30 minutes late ÷ usual rate", speed / usual);
    figures.note("two sensors a second out of step ÷ usual rate", run(&out_of_step(count), count).0 / usual);

    let mut pages = USUAL.bodies(0..count, BATCH);
    pages.reverse();
    let (speed, found) = run(&pages, count);
    assert!(found == episodes, "a backlog changed the episodes");
    figures.note("backlog of the whole fleet, pages newest first ÷ usual rate", speed / usual);
    let [short, long] = [count / 10, count].map(|count| run(&batches(few, &backlog(few, count)), count).0);
    figures.note("backlog of one asset at a time, pages newest first ÷ usual rate", long / usual);
    figures.note("ten times that backlog ÷ its time", 10.0 * short / long);
}

/// Another sender asks for one receipt after another meanwhile.
pub fn warming(scale: &Scale, figures: &mut Figures) {
    let (service, count) = (Service::with("", &[]), scale.of(2_000_000));
    let (producer, is_done) = (service.producer(), AtomicBool::new(false));
    load::batches(&producer, &USUAL.bodies(0..count, BATCH), count, "accepted");
    service.write("ten.toml", ten_rules());
    let wait = |number: u64| {
        seconds(|| {
            _ = producer
                .ask("cmd", json!({"asset": "other", "at": 1_704_067_200 + number, "values": {"x": 1}}))
        })
    };
    std::thread::scope(|scope| {
        let waits = scope
            .spawn(|| (0..).take_while(|_| !is_done.load(Ordering::Relaxed)).map(wait).fold(0.0, f64::max));
        let took = seconds(|| _ = service.run(&["rules", "apply", "ten.toml"]).text());
        is_done.store(true, Ordering::Relaxed);
        figures.note("warming ten rules on 1,000 assets, s", took);
        figures.note("longest wait of another sender meanwhile, s", waits.join().unwrap());
    });
}
