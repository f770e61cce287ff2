//! Three broker nodes and two `serve` processes.

use std::time::Instant;

use super::load::Load;
use super::streams::Streams;
use super::wiretap::Wiretap;
use super::*;
use crate::harness::frames::RawNats;
use crate::r#loop::reading;

fn process(flags: &[String]) -> Service {
    Service::with(HOT, &flags.iter().map(String::as_str).collect::<Vec<_>>())
}

/// Puts the writer first.
fn until_one_writes(services: &mut [Service; 2]) {
    until("one writer and one follower", || {
        services.sort_by_key(|service| status(service)["role"] != "writer");
        let roles = services.each_ref().map(|service| (status(service)["role"].clone(), service.unready()));
        roles == [(json!("writer"), None), (json!("follower"), None)]
    });
}

fn check_promises(load: Load, mut services: [Service; 2]) {
    until_one_writes(&mut services);
    load.check_promises(&services[0]);
    until("the follower to catch up", || status(&services[0])["head"] == status(&services[1])["head"]);
    for kind in ["requests", "episodes", "messages"] {
        assert_eq!(services[0].list(kind), services[1].list(kind));
    }
    for service in &services {
        assert!(!service.log().contains("ERROR"), "a false alarm: {}", service.log());
    }
}

#[test]
fn the_leader_of_the_log_is_killed() {
    let mut cluster = Cluster::start();
    let (services, load) = ([process(&cluster.flags()), process(&cluster.flags())], Load::start("producer"));
    let streams = Streams::at(&cluster.addresses, "techlog-log").unwrap();
    assert_eq!(streams.info("LOG").config.num_replicas, 3);
    load.aim(&services.each_ref());
    for _ in 0..rounds(1) {
        load.flows();
        let (leader, killed_at) = (streams.leader(), Instant::now());
        cluster.kill(leader);
        load.flows();
        println!("writing paused for {:.1?}", killed_at.elapsed());
        cluster.start_node(leader);
    }
    check_promises(load, services);
}

#[test]
fn a_frozen_writer_wakes_after_the_takeover() {
    let cluster = Cluster::start();
    let (mut services, load) =
        ([process(&cluster.flags()), process(&cluster.flags())], Load::start("producer"));
    for _ in 0..rounds(1) {
        until_one_writes(&mut services);
        load.aim(&services.each_ref());
        load.flows();
        let frozen_at = Instant::now();
        services[0].signal("STOP");
        load.aim(&[&services[1]]);
        until_ready_as(&services[1], "writer");
        println!("the takeover took {:.1?}", frozen_at.elapsed());
        load.flows();
        services[0].signal("CONT");
        load.aim(&services.each_ref());
        until_ready_as(&services[0], "follower");
    }
    check_promises(load, services);
}

#[test]
fn an_append_lands_and_its_acknowledgement_is_lost() {
    let cluster = Cluster::start();
    let (tap, mut flags) = (Wiretap::before(&cluster.addresses[0]), cluster.flags());
    *flags.last_mut().unwrap() = format!("nats://techlog-log:pass@{}", tap.address);
    let service = process(&flags);
    service.accept(reading(0, 90.0));
    let body =
        json!([reading(1, 104.0), {"type": "request.raise", "key": "k", "asset": "P-7", "title": "Look"}]);

    tap.lose_the_next_acknowledgement();
    let refused = service.send(&body);
    assert_has(
        &json!(refused),
        json!([{"error": {"code": "unavailable"}}, {"error": {"code": "unavailable"}}]),
    );
    assert!(refused[0]["error"]["message"].as_str().unwrap().contains("did not confirm"), "{refused:?}");

    until_ready_as(&service, "writer");
    assert_has(&json!(service.send(&body)), json!([{"status": "duplicate"}, {"status": "duplicate"}]));
    assert_has(&json!(service.list("requests")), json!([{"title": "Cool P-7"}, {"title": "Look"}]));
    service.run(&["audit", "replay"]).text();

    // Sites on one cluster share nothing.
    let north = process(&[cluster.flags(), vec!["--site".into(), "north".into()]].concat());
    north.accept(reading(1, 104.0));
    assert_has(&json!(north.list("requests")), json!([{"id": "WR-1"}]));
    assert_eq!([&service, &north].map(|site| status(site)["role"].clone()), ["writer", "writer"]);
    assert_eq!(service.list("observations").len(), 2);
}

#[test]
fn the_shipped_files_keep_a_producer_that_pauses() {
    let cluster = Cluster::start();
    let mut producer = RawNats::try_connect(&cluster.addresses[0], "producer").unwrap();
    // This sleep waits for nothing. It is the pause under test, in which the producer answers no ping.
    std::thread::sleep(std::time::Duration::from_secs(15));
    assert!(producer.flush().is_some_and(|said| !said.contains("-ERR")));
}
