//! Several processes on one site.

use super::*;
use crate::r#loop::reading;

#[test]
fn a_follower_passes_commands_on_answers_queries_and_takes_over() {
    let broker = Broker::start();
    let (mut writer, follower) = (process_on(&broker, &[]), process_on(&broker, &[]));
    assert_eq!(status(&follower)["role"], "follower");
    for minute in 0..20 {
        follower.accept(reading(minute, 104.0));
        assert_eq!(follower.list("observations").len(), minute as usize + 1, "a write is seen at once");
    }
    let mixed =
        follower.send(json!([reading(0, 104.0), {"vaules": 1}, {"asset": "P-8", "security": "secret"}]));
    assert_has(
        &json!(mixed),
        json!([{"status": "duplicate"}, {"status": "refused"}, {"status": "accepted"}]),
    );
    assert!(follower.run(&["why-not", "hot", "P-7"]).text().contains("temperature"));
    let many: Vec<_> =
        (0..2_500).map(|second| json!({"asset": "P-9", "at": 1_767_225_600 + second})).collect();
    assert_eq!(follower.accept(json!(many)).len(), 2_500);
    follower.write("new.toml", HOT.replace("100", "101"));
    follower.run(&["rules", "apply", "new.toml"]).text();

    writer.kill();
    until_ready_as(&follower, "writer");
    assert_has(&follower.producer().ask("cmd", reading(30, 104.0)), json!([{"status": "accepted"}]));
    assert_has(&json!(follower.list("requests")), json!([{"id": "WR-1"}]));
    assert!(follower.get("/v1/rule-file").to_string().contains("101"), "a takeover undid `rules apply`");
    writer.start();
    until_ready_as(&writer, "follower");
}

#[test]
fn a_read_only_process_never_takes_over() {
    let broker = Broker::start();
    let (mut writer, reader) = (process_on(&broker, &[]), process_on(&broker, &["--read-only"]));
    reader.accept(reading(0, 104.0));
    // The lease is given up, and stays free through a whole start of another process.
    writer.stop();
    let second_reader = process_on(&broker, &["--read-only"]);
    for service in [&reader, &second_reader] {
        assert!(service.send(reading(1, 90.0))[0]["error"]["message"].to_string().contains("no writer"));
        assert_eq!(service.list("requests").len(), 1);
    }
    writer.start();
    assert_eq!([&writer, &reader].map(|service| status(service)["role"].clone()), ["writer", "follower"]);
}

#[test]
fn what_was_passed_on_during_a_freeze_is_not_applied_again_on_waking() {
    let broker = Broker::start();
    let (first, mut second) = (process_on(&broker, &[]), process_on(&broker, &[]));
    let reader = process_on(&broker, &["--read-only"]);
    first.signal("STOP");
    until_ready_as(&second, "writer");
    reader.accept(json!({"type": "request.raise", "asset": "P-7", "title": "With no key"}));
    second.stop();
    first.signal("CONT");
    until("the first to write again", || first.send(reading(0, 90.0))[0]["status"] != "refused");
    assert_eq!(first.list("requests").len(), 1);
}
