//! More than the service can take.

use std::io::Write;
use std::net::TcpStream;

use super::streams::Streams;
use super::*;
use crate::r#loop::reading;

/// All of a largest body but its last byte.
fn unfinished_upload(service: &Service) -> TcpStream {
    let (host, size) = (service.http.trim_start_matches("http://"), techlog_domain::limits::BODY_BYTES);
    let mut upload = TcpStream::connect(host).unwrap();
    write!(upload, "POST /v1/commands HTTP/1.1\r\nHost: {host}\r\nContent-Length: {size}\r\n\r\n").unwrap();
    upload.write_all(&vec![b' '; size - 1]).unwrap();
    upload
}

fn metric(service: &Service, name: &str) -> f64 {
    let text = service.call("GET", "/metrics").send().unwrap().text().unwrap();
    let value = text.lines().find_map(|line| line.strip_prefix(&format!("techlog_{name} ")));
    value.unwrap_or_else(|| panic!("no {name} in {text}")).parse().unwrap()
}

#[test]
fn a_service_that_is_full_pushes_back_and_stores_nothing() {
    let service = Service::with(HOT, &[]);
    let uploads: Vec<_> = (0..8).map(|_| unfinished_upload(&service)).collect();
    let answer = service.call("POST", "/v1/commands").json(&reading(0, 90.0)).send().unwrap();
    assert_eq!((answer.status().as_u16(), answer.headers()["retry-after"].to_str().unwrap()), (429, "1"));
    let receipts = service.producer().ask("cmd", json!([reading(0, 90.0), reading(1, 90.0)]));
    assert_has(&receipts, json!([{"error": {"code": "busy"}}, {"error": {"code": "busy"}}]));
    assert!(metric(&service, "refusals_total{code=\"busy\"}") >= 2.0);
    assert_eq!(service.list("observations").len(), 0);
    drop(uploads);
    until("room", || service.send(reading(0, 90.0))[0]["status"] == "accepted");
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
    assert_eq!(metric(&reader, "inbox_lag_messages"), kept as f64);

    service.start();
    until("the inbox to be cleared", || streams.info("INBOX").state.messages == 0);
    assert_eq!(service.list("observations").len(), kept);
    publish(59).unwrap();
}

#[test]
fn metrics_count_what_happens() {
    let service = Service::with(HOT, &[]);
    service.send(json!([reading(0, 104.0), reading(0, 104.0), reading(1, 90.0), {"vaules": 1}]));
    until("the outbox to empty", || metric(&service, "outbox_depth") == 0.0);
    for (name, value) in [
        ("commands_total{status=\"accepted\"}", 2.0),
        ("commands_total{status=\"duplicate\"}", 1.0),
        ("refusals_total{code=\"unknown_field\"}", 1.0),
        ("observations_total", 2.0),
        ("commit_seconds_count", metric(&service, "commits_total")),
        ("delivery_attempts_total{result=\"sent\"}", 1.0),
        ("views_lag_commits", 0.0),
        ("inbox_lag_messages", 0.0),
        ("append_failures_total", 0.0),
        ("ready", 1.0),
        ("writer", 1.0),
        ("halted", 0.0),
    ] {
        assert_eq!(metric(&service, name), value, "{name}");
    }
}
