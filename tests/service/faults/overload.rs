//! More than the service can take.

use std::io::Write;
use std::net::TcpStream;

use techlog_domain::limits::BODY_BYTES;

use super::streams::Streams;
use super::*;
use crate::r#loop::reading;

/// All of a largest body but its last byte.
fn unfinished_upload(service: &Service) -> TcpStream {
    let (host, size) = (service.http.trim_start_matches("http://"), BODY_BYTES);
    let mut upload = TcpStream::connect(host).unwrap();
    write!(upload, "POST /v1/commands HTTP/1.1\r\nHost: {host}\r\nContent-Length: {size}\r\n\r\n").unwrap();
    upload.write_all(&vec![b' '; size - 1]).unwrap();
    upload
}

#[test]
fn a_service_that_is_full_pushes_back_over_http_and_stores_nothing() {
    let service = Service::with(HOT, &[]);
    let padded = |minute| format!("{}{}", reading(minute, 90.0), " ".repeat(BODY_BYTES - 1_000));
    let (mut uploads, mut accepted) = (Vec::new(), 0);
    // A body that takes room just as an upload needs it has that upload refused, which frees its room.
    // So the number of uploads varies, and one refusal does not promise another.
    let answer = found("the room to be full", || {
        uploads.push(unfinished_upload(&service));
        let answer = service.call("POST", "/v1/commands").body(padded(accepted)).send().unwrap();
        accepted += u32::from(answer.status() == 200);
        (answer.status() == 429).then_some(answer)
    });
    assert_eq!(answer.headers()["retry-after"], "1");
    assert_has(&answer.json().unwrap(), json!([{"error": {"code": "busy"}}]));
    assert!(service.metric("refusals_total{code=\"busy\"}") >= 1.0);
    assert_eq!(service.list("observations").len(), accepted as usize);
    assert_has(&service.producer().ask("cmd", reading(59, 90.0)), json!([{"status": "accepted"}]));
    drop(uploads);
    until("room", || service.send(padded(accepted))[0]["status"] == "accepted");
}

/// One reading for each of so many new assets, in one body.
fn fleet(assets: usize) -> String {
    (0..assets)
        .map(|number| format!("{{\"asset\":\"F-{number}\",\"values\":{{\"temperature\":20}}}}\n"))
        .collect()
}

/// This is far more than a large body has slices, so strict alternation could not serve them all in time.
const SINGLES: usize = 200;

fn send_at_once(producer: &Producer, readings: usize) {
    let send = |second| {
        let reading = json!({"asset": "P-7", "at": 1_767_225_600 + second, "values": {"rpm": 900}});
        producer.client.request("techlog.main.cmd", reading.to_string().into())
    };
    producer.wait(futures::future::try_join_all((0..readings).map(send))).unwrap();
}

#[test]
fn senders_are_served_while_a_whole_fleet_falls_silent() {
    const ASSETS: usize = 15_000;
    let rules = "[[rule]]\nid = 'quiet'\nsilent = { metric = 'temperature', for = '1h' }";
    let mut service = Service::new(&["--rules", "rules.toml"]);
    service.write("rules.toml", rules);
    let clock = ShiftedClock::of(&mut service);
    service.start();
    service.accept(fleet(ASSETS));
    let (producer, before) = (service.producer(), status(&service)["position"].clone());
    clock.shift_seconds(2 * 3_600);
    until("the timers to begin", || status(&service)["position"] != before);
    send_at_once(&producer, SINGLES);
    let last_timer = found("the last timer", || {
        service.list(&format!("events?type=timer.fired&asset=F-{}", ASSETS - 1)).pop()
    });
    let last_single = service.list("events?type=observation.recorded&asset=P-7").pop().unwrap();
    assert!(last_single["position"].as_u64() < last_timer["position"].as_u64());
}

#[test]
fn other_senders_are_served_between_the_slices_of_a_large_body() {
    const ASSETS: usize = 30_000;
    for way_in in ["in.fleet", "cmd", "http"] {
        let service = Service::with(HOT, &[]);
        let (large, small) = (service.producer(), service.producer());
        let stored = || status(&service)["observations"].as_u64().unwrap() as usize;
        std::thread::scope(|threads| {
            threads.spawn(|| match way_in {
                "http" => drop(service.accept(fleet(ASSETS))),
                subject => drop(large.ask(subject, fleet(ASSETS))),
            });
            until("the large body to begin", || stored() > 0);
            service.accept(reading(0, 90.0));
            send_at_once(&small, SINGLES);
        });
        until("the large body to end", || stored() == ASSETS + 1 + SINGLES);
        let position = |asset: &str| {
            let events = service.list(&format!("events?type=observation.recorded&asset={asset}"));
            events.last().unwrap()["position"].as_u64().unwrap()
        };
        assert!(position("P-7") < position(&format!("F-{}", ASSETS - 1)), "{way_in}: the others had to wait");
    }
}

#[test]
fn a_large_inbox_message_that_a_kill_interrupts_counts_once() {
    const ASSETS: u64 = 20_000;
    let mut service = Service::with(HOT, &[]);
    service.producer().publish("in.fleet", fleet(ASSETS as usize));
    until("the message to begin", || status(&service)["observations"] != 0);
    service.kill();
    service.start();
    service.settle();
    assert_has(&status(&service), json!({"observations": ASSETS, "ready": true}));
}

#[test]
fn a_full_inbox_refuses_new_messages_and_keeps_the_old_until_a_commit_covers_them() {
    let broker = Broker::start();
    let (mut service, streams) = (process_on(&broker, &["--inbox-max-bytes", "4000"]), Streams::of(&broker));
    let reader = process_on(&broker, &["--read-only"]);
    service.stop();
    let publish = |minute| streams.publish("techlog.main.in.P-7", reading(minute, 90.0).to_string());
    let kept = (0..59).take_while(|minute| publish(*minute).is_ok()).count();
    assert!(publish(59).unwrap_err().contains("maximum bytes"));
    assert_eq!(reader.metric("inbox_lag_messages"), kept as f64);
    reader.until_fault("inbox", "a full inbox drops readings");

    service.start();
    until("the inbox to be cleared", || streams.info("INBOX").state.messages == 0);
    assert_eq!(service.list("observations").len(), kept);
    publish(59).unwrap();
    service.until_fault("dropped", "the inbox was full");
}

#[test]
fn metrics_count_what_happens() {
    let service = Service::with(HOT, &[]);
    service.send(json!([reading(0, 104.0), reading(0, 104.0), reading(1, 90.0), {"vaules": 1}]));
    until("the outbox to empty", || service.metric("outbox_depth") == 0.0);
    for (name, value) in [
        ("commands_total{status=\"accepted\"}", 2.0),
        ("commands_total{status=\"duplicate\"}", 1.0),
        ("refusals_total{code=\"unknown_field\"}", 1.0),
        ("observations_total", 2.0),
        ("commit_seconds_count", service.metric("commits_total")),
        ("delivery_attempts_total{result=\"sent\"}", 1.0),
        ("views_lag_commits", 0.0),
        ("inbox_lag_messages", 0.0),
        ("append_failures_total", 0.0),
        ("ready", 1.0),
        ("writer", 1.0),
        ("halted", 0.0),
    ] {
        assert_eq!(service.metric(name), value, "{name}");
    }
}
