//! Flat objects, SenML and CloudEvents. `tests/outside` tries them with other people's clients.

use crate::harness::*;

#[test]
fn a_flat_object_is_timed_by_the_broker_even_if_it_waited() {
    let broker = Broker::start();
    let mut service = Service::with("", &["--nats", &broker.url, "--flat-readings"]);
    service.stop();
    let before = techlog_engine::now();
    Producer::connect(&broker.url).publish("in.P%207", json!({"temperature": 71.3}));
    let after = techlog_engine::now();
    service.start();
    let reading = found("the reading", || service.list("observations").pop());
    assert_has(&reading, json!({"asset": "P 7", "values": {"temperature": 71.3}}));
    assert!((before..=after).contains(&reading["at"].as_str().unwrap().parse().unwrap()), "{reading}");
}

#[test]
fn a_flat_object_that_the_site_does_not_allow_names_the_setting() {
    let service = Service::with("", &[]);
    service.producer().publish("in.P-7", json!({"temperature": 71.3}));
    let rejection = found("the rejection", || service.list("rejections").pop());
    assert!(rejection.to_string().contains("--flat-readings"), "{rejection}");
}

#[test]
fn a_pack_is_the_same_in_a_body_a_file_and_an_event() {
    let service = Service::with("", &[]);
    let pack =
        json!([{"bn": "P-7:", "bt": 1_767_607_200, "n": "rpm", "v": 900}, {"n": "rpm", "t": -60, "v": 800}]);
    assert_eq!(service.accept(format!("\u{feff}{pack}")).len(), 2);

    service.write("pack.json", format!("{pack:#}"));
    assert_eq!(service.run(&["import", "pack.json"]).text(), "0 accepted, 2 duplicate, 0 refused\n");

    let event = json!({
        "specversion": "1.0", "id": "1", "source": "/gateway", "type": "pack", "time": "2026-01-05T10:00:00Z",
        "data": [{"bn": "P-7:", "n": "rpm", "v": 900}, {"n": "rpm", "t": -60, "v": 800}],
    });
    assert_has(&json!(service.send(event)), json!([{"status": "duplicate"}, {"status": "duplicate"}]));
}

#[test]
fn an_event_that_comes_twice_acts_once() {
    let service = Service::with("", &[]);
    let event = json!({
        "specversion": "1.0", "id": "1", "source": "/gateway", "type": "reading", "subject": "P-7",
        "data": {"values": {"rpm": 900}},
    });
    service.accept(&event);
    assert_eq!(service.send(&event)[0]["status"], "duplicate");
    assert_has(&json!(service.list("observations")), json!([{"asset": "P-7"}]));
}

#[test]
fn nats_tools_discover_the_service() {
    let service = Service::with("", &[]);
    let producer = service.producer();
    let ask = |subject: &str| {
        let reply = producer.wait(producer.client.request(subject.to_owned(), "".into())).unwrap();
        serde_json::from_slice::<Value>(&reply.payload).unwrap()
    };
    producer.ask("cmd", "[]");
    let id = ask("$SRV.PING")["id"].as_str().unwrap().to_owned();
    let endpoints = json!([{"subject": "techlog.main.cmd"}, {"subject": "techlog.main.query.*"}]);
    assert_has(
        &ask("$SRV.INFO.techlog"),
        json!({"type": "io.nats.micro.v1.info_response", "endpoints": endpoints}),
    );
    let counts = json!([{"name": "cmd", "num_requests": 1}, {"name": "query", "num_requests": 0}]);
    assert_has(&ask(&format!("$SRV.STATS.techlog.{id}")), json!({"endpoints": counts}));
}
