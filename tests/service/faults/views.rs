//! View files that are damaged, stale or another log's.

use std::fs;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::files::{copy, files};
use super::*;
use crate::r#loop::reading;

/// A read may be the first to meet the damage, and is then refused until the views are rebuilt.
fn records(service: &Service) -> [Value; 4] {
    ["observations", "requests", "episodes", "evaluations"].map(|kind| {
        found(kind, || {
            let answer = service.call("GET", &format!("/v1/{kind}")).send().unwrap();
            assert!([200, 503].contains(&answer.status().as_u16()));
            answer.error_for_status().ok()?.json().ok()
        })
    })
}

fn work(service: &Service, minutes: std::ops::Range<u32>) {
    minutes.for_each(|minute| drop(service.accept(reading(minute, 95.0 + f64::from(minute % 3 * 4)))));
    service.settle();
}

#[test]
fn damaged_views_are_rebuilt() {
    let (broker, mut random) = (Broker::start(), StdRng::seed_from_u64(1));
    let mut service = process_on(&broker, &[]);
    work(&service, 0..30);
    let (before, sent) = (records(&service), service.producer().out());
    for round in 0..rounds(8) {
        service.stop();
        for file in files(&service.path("data/views")) {
            let mut bytes = fs::read(&file).unwrap();
            let used = bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
            match round % 4 {
                _ if used == 0 || round >= 4 && !file.ends_with("db") => {}
                0 => random.fill(&mut bytes[..]),
                1 => bytes.truncate(random.random_range(0..used)),
                2 => bytes[random.random_range(0..used)] ^= 0x10,
                _ => bytes[random.random_range(0..used)..].fill(0),
            }
            fs::write(file, bytes).unwrap();
        }
        service.start();
        assert_eq!(records(&service), before, "round {round}");
        assert_eq!(service.send(reading(2, 103.0))[0]["status"], "duplicate");
    }
    assert_eq!(service.producer().out(), sent);
}

#[test]
fn stale_deleted_and_foreign_views_give_the_same_answers() {
    let broker = Broker::start();
    let (mut service, mut other) = (process_on(&broker, &[]), Service::with(HOT, &[]));
    other.accept(json!({"asset": "elsewhere", "values": {"temperature": 20}}));
    other.stop();
    work(&service, 0..6);
    service.stop();
    let (views, stale) = (service.path("data/views"), service.path("stale"));
    copy(&views, &stale);
    service.start();
    work(&service, 6..12);
    let before = records(&service);
    let swaps: [&dyn Fn(); 4] = [
        &|| copy(&stale, &views),
        &|| copy(&other.path("data/views"), &views),
        &|| fs::remove_dir_all(&views).unwrap(),
        &|| fs::remove_dir_all(&views).and_then(|()| fs::write(&views, "a file")).unwrap(),
    ];
    for swap in swaps {
        service.stop();
        swap();
        service.start();
        assert_eq!(records(&service), before);
    }
    assert!(service.log().contains("made from another log"));
    service.run(&["rebuild"]).text();
    assert_eq!(records(&service), before);
}

#[test]
fn a_log_that_is_shorter_than_the_views_remember_halts_the_site() {
    let mut broker = Broker::start();
    let (service, backup) = (process_on(&broker, &[]), tempfile::tempdir().unwrap());
    work(&service, 0..2);
    broker.kill();
    copy(&broker.store(), backup.path());
    broker.start_again();
    until("a later write", || service.send(reading(2, 104.0))[0]["status"] != "refused");
    broker.kill();
    copy(backup.path(), &broker.store());
    broker.start_again();

    service.until_fault("log", "the log has lost its last");
    assert!(service.log().contains("HISTORY MAY BE LOST"));
    until("the right to go on", || service.run(&["confirm", "log"]).code == Some(0));
    until_ready_as(&service, "writer");
    assert_eq!(service.list("observations").len(), 2);
    assert!(files(&service.path("data")).iter().any(|file| file.to_string_lossy().contains("views.kept-")));
}
