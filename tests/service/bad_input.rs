//! Each refusal names its cause, and harms nothing else.

use crate::harness::*;
use crate::r#loop::{HOT, reading};

fn mixed_body() -> String {
    let wrong = [
        r#"{"asset": "P-7", "values": {"#,
        r#"{"asset": "P-7", "vaules": {"temperature": 1}}"#,
        r#"{"asset": "P-7", "at": "2026-02-30T10:00:00Z", "values": {"temperature": 1}}"#,
        r#"{"asset": "P-7", "at": "2999-01-01T00:00:00Z", "values": {"temperature": 1}}"#,
    ];
    let large = json!({"asset": "P-7", "description": "x".repeat(300_000)});
    format!("{}\n{}\n{large}\n{}", reading(0, 80.0), wrong.join("\n"), reading(1, 81.0))
}

const CODES: [&str; 5] = ["invalid_json", "unknown_field", "invalid_time", "future_time", "too_large"];

#[test]
fn bad_commands_are_refused_and_their_neighbours_go_in() {
    let service = Service::with("", &[]);
    let answer = service.call("POST", "/v1/commands").body(mixed_body()).send().unwrap();
    assert_eq!(answer.status(), 422);
    let receipts: Vec<Value> = answer.json().unwrap();
    assert_eq!(receipts[1..6].iter().map(|receipt| &receipt["error"]["code"]).collect::<Vec<_>>(), CODES);
    assert_eq!(receipts[2]["error"]["message"], "unknown field `vaules`; did you mean `values`?");
    assert_eq!([&receipts[0]["status"], &receipts[6]["status"]], ["accepted"; 2]);

    let again = service.producer().ask("cmd", mixed_body());
    assert_eq!(
        [&again[0]["status"], &again[1]["status"], &again[6]["status"]],
        ["duplicate", "refused", "duplicate"]
    );
    service.write("mixed.jsonl", mixed_body());
    service.run(&["send", "mixed.jsonl"]).fails(1, "did you mean `values`");
}

#[test]
fn a_body_past_the_limit_is_refused() {
    let service = Service::with("", &[]);
    let receipts = service.send(format!("{}\n", reading(0, 80.0)).repeat(130_000));
    assert_has(&json!(receipts), json!([{"error": {"code": "too_large"}}]));
    service.accept(reading(0, 80.0));
}

#[test]
fn the_inbox_keeps_what_it_refuses_and_goes_on() {
    let service = Service::with(HOT, &[]);
    let producer = service.producer();
    producer.publish("in.P-7", mixed_body());
    producer.publish("in.P-7", "\u{0}\u{1}not JSON");
    producer.publish("in.P-7", reading(2, 120.0));
    until("the request", || service.list("requests").len() == 1);
    let rejections = service.list("rejections");
    let codes: Vec<_> = rejections.iter().map(|rejection| &rejection["code"]).collect();
    assert_eq!(codes, [&CODES[..], &["invalid_json"]].concat());
    let last = format!("/v1/rejections/{}", rejections[5]["id"].as_str().unwrap());
    until("the refused bytes", || service.get(&last)["body"] == "\u{0}\u{1}not JSON");
    assert_eq!(service.list("observations").len(), 3);
}

#[test]
fn a_wrong_rule_file_is_refused_whole() {
    let service = Service::with(HOT, &[]);
    service.write(
        "wrong.toml",
        "[[rule]]\nid = 'a'\nwhen = 'x > 1'\n[[rule]]\nid = 'b'\nwhen = 'avrg(x, 1m) > 1'\n",
    );
    for verb in ["check", "apply"] {
        service.run(&["rules", verb, "wrong.toml"]).fails(1, "6 | when = 'avrg(x, 1m) > 1'");
    }
    assert_has(&json!(service.list("rules")), json!([{"id": "hot"}]));
}

#[test]
fn what_keeps_the_service_from_starting_is_said_with_its_remedy() {
    let service = Service::with("", &[]);
    let port = |url: &str| url.rsplit(':').next().unwrap().to_owned();
    let (http, nats) = (port(&service.http), port(&service.nats));
    // The port stays ours, and nothing listens on it.
    let unheard = tokio::net::TcpSocket::new_v4().unwrap();
    unheard.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let nowhere = unheard.local_addr().unwrap();
    for (flags, remedy) in [
        (format!("--data other --http {http} --broker 0"), "--http"),
        (format!("--data other --http 0 --broker {nats}"), "--broker"),
        ("--data data --http 0 --broker 0".into(), "--data"),
        (format!("--data other --http 0 --nats nats://{nowhere}"), "--nats"),
        ("--data other --http 0 --broker 0 --nats-server missing".into(), "TECHLOG_NATS_SERVER"),
    ] {
        let run = service.run(&format!("serve {flags}").split(' ').collect::<Vec<_>>());
        assert!(
            run.code != Some(0) && run.stderr.contains(remedy) && run.stderr.lines().count() == 1,
            "{run:?}"
        );
    }
    service.run(&["status", "--url", &format!("http://{nowhere}")]).fails(3, "techlog serve");
    service.run(&["list"]).fails(2, "KIND");
}

#[test]
fn an_interrupt_stops_it_cleanly() {
    let mut service = Service::with("", &[]);
    service.signal("INT");
    assert_eq!(service.ended(), Some(0));
}

#[test]
fn the_rest_is_said_to_have_gone_in_only_if_there_was_any() {
    let service = Service::with("", &[]);
    for (commands, has_rest) in
        [("{\"vaules\": 1}", false), ("{\"vaules\": 1}\n{\"description\": \"Weeping\"}", true)]
    {
        service.write("commands.jsonl", commands);
        let run = service.run(&["send", "commands.jsonl"]);
        run.fails(1, "1 command refused");
        assert_eq!(run.stderr.contains("the rest went in"), has_rest);
    }
}
