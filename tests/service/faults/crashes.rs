//! `kill -9`, at random moments under load.
//!
//! A killed process leaves the operating system's cache intact, so this is no test of a power cut.

use std::time::Duration;

use super::load::Load;
use super::*;

/// This sleep waits for nothing. It only picks the moment of a kill.
fn a_random_while(longest_ms: u64) {
    std::thread::sleep(Duration::from_millis(rand::random_range(0..longest_ms)));
}

/// Now and then it is killed again: while it recovers, or while a clean stop writes the views.
fn kill_and_restart(service: &mut Service, load: &Load, round: usize) {
    load.aim(&[]);
    service.kill();
    if round.is_multiple_of(3) {
        service.spawn();
        a_random_while(400);
        service.kill();
    } else if round % 6 == 2 {
        service.start();
        service.signal("TERM");
        a_random_while(150);
        service.kill();
    }
    service.start();
    load.aim(&[service]);
}

#[test]
fn the_engine_and_its_embedded_broker_are_killed() {
    let (mut service, load) = (Service::with(HOT, &[]), Load::start(""));
    load.aim(&[&service]);
    for round in 0..rounds(4) {
        load.flows();
        a_random_while(300);
        if round % 2 == 0 {
            kill_and_restart(&mut service, &load, round);
        } else {
            let broker = std::fs::read_to_string(service.path("data/broker/nats-server.pid")).unwrap();
            signal(broker.parse().unwrap(), "KILL");
        }
    }
    load.check_promises(&service);
}

#[test]
fn the_engine_and_an_outside_broker_are_killed() {
    let mut broker = Broker::start();
    let (mut service, load) = (process_on(&broker, &[]), Load::start(""));
    load.aim(&[&service]);
    for round in 0..rounds(4) {
        load.flows();
        a_random_while(300);
        if round % 4 != 1 {
            kill_and_restart(&mut service, &load, round);
        } else {
            broker.kill();
            a_random_while(300);
            broker.start_again();
        }
    }
    load.check_promises(&service);
}

#[test]
fn without_a_broker_it_is_not_ready_and_says_so() {
    let mut broker = Broker::start();
    let service = process_on(&broker, &[]);
    service.accept(crate::r#loop::reading(0, 90.0));
    assert_eq!(service.unready(), None);
    broker.kill();
    found("/readyz to be false", || service.unready());
    let answer = service.call("POST", "/v1/commands").json(&crate::r#loop::reading(1, 90.0)).send().unwrap();
    assert_eq!((answer.status().as_u16(), answer.headers()["retry-after"].to_str().unwrap()), (503, "1"));
    assert!(answer.text().unwrap().contains("nothing was stored"));
    assert_eq!(service.list("observations").len(), 1);
    assert_eq!(service.call("GET", "/healthz").send().unwrap().status(), 200);
    broker.start_again();
    until_ready_as(&service, "writer");
    service.accept(crate::r#loop::reading(1, 90.0));
}

#[test]
fn a_start_and_stop_with_no_fault_warns_of_nothing() {
    let mut service = Service::with(HOT, &[]);
    service.stop();
    assert!(!service.log().contains("WARN"), "{}", service.log());
}
