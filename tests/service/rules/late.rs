//! The order promise, live.

use crate::harness::*;

const RULES: &str = r#"
[[rule]]
id = "hot"
when = "temperature > 100"
for = "3m"
request = { title = "Cool {asset}" }

[[rule]]
id = "warm"
when = "avg(temperature, 5 samples) > 95"
"#;

fn reading(asset: &str, minute: u64, temperature: u64) -> Value {
    json!({"asset": asset, "at": 1_767_225_600 + 60 * minute, "values": {"temperature": temperature}})
}

/// Too hot for the first six minutes of every forty.
fn history(asset: &str, minutes: u64) -> Vec<Value> {
    (0..minutes).map(|minute| reading(asset, minute, if minute % 40 < 6 { 104 } else { 80 })).collect()
}

fn episodes(service: &Service, asset: &str) -> Vec<String> {
    let times = |episode: &Value| {
        json!([episode["rule"], episode["since"], episode["fired_at"], episode["cleared_at"]]).to_string()
    };
    let mut episodes = Vec::from_iter(service.list(&format!("episodes?asset={asset}")).iter().map(times));
    episodes.sort();
    episodes
}

#[test]
fn a_buffer_sent_newest_first_gives_the_same_episodes_by_its_last_receipt() {
    let service = Service::with(RULES, &[]);
    service.accept(json!(history("in-order", 200)));
    history("reversed", 200)
        .rchunks(7)
        .for_each(|page| _ = service.accept(Value::from_iter(page.iter().rev().cloned())));
    assert_eq!(episodes(&service, "reversed").len(), 10);
    assert_eq!(episodes(&service, "reversed"), episodes(&service, "in-order"));
    assert_eq!(service.list("requests?asset=reversed&status=open").len(), 1);
    service.run(&["audit", "replay"]).text();
}

#[test]
fn a_late_reading_that_breaks_the_wait_withdraws_the_episode_and_cancels_its_request() {
    let service = Service::with(RULES, &[]);
    let fired =
        service.accept(json!([reading("P-7", 0, 104), reading("P-7", 3, 104)]))[1]["position"].clone();
    service.accept(reading("P-7", 2, 80));
    assert!(service.list("episodes").is_empty());
    assert_has(&json!(service.list("episodes?status=withdrawn")), json!([{"id": "EP-1"}]));
    assert_has(&service.get("/v1/requests/WR-1"), json!({"status": "cancelled", "episodes": 0}));
    assert_has(
        &json!(service.list(&format!("episodes?as_of={fired}"))),
        json!([{"id": "EP-1", "request": "WR-1"}]),
    );
    let producer = service.producer();
    until("the notice", || producer.out().iter().any(|(subject, _)| subject.ends_with("request.cancelled")));
    let told = "EP-1 was withdrawn after late data or a correction. The history no longer gives its firing at 2026-01-01T00:03:00Z.";
    assert!(producer.out().iter().any(|(_, event)| event["data"]["revision"] == told));
    assert!(service.run(&["why", "WR-1"]).text().contains(told));
    assert!(service.call("GET", "/requests/WR-1").send().unwrap().text().unwrap().contains(told));
}

#[test]
fn why_does_not_call_a_withdrawal_a_retraction() {
    let service = Service::with(RULES, &[]);
    service.accept(
        json!([reading("P-7", 0, 104), reading("P-7", 3, 104), {"type": "request.accept", "id": "WR-1"}]),
    );
    service.accept(reading("P-7", 2, 80));
    let why = service.run(&["why", "WR-1"]).text();
    assert!(why.contains("All of its episodes have been withdrawn, so consider cancelling it."), "{why}");
}

#[test]
fn a_value_that_is_sent_only_on_change_fires_by_the_service_s_own_clock() {
    let door = "metrics.open.on_change = true\n[[rule]]\nid = 'door'\nwhen = 'open == true'\nfor = '1s'\nrequest.title = 'Shut it'";
    let service = Service::with(door, &[]);
    service.accept(json!({"asset": "D-1", "at": "2026-01-05T10:00:00Z", "values": {"open": true}}));
    until("the request", || !service.list("requests").is_empty());
    assert_has(&service.get("/v1/episodes/EP-1"), json!({"fired_at": "2026-01-05T10:00:01Z"}));
    service.run(&["audit", "replay"]).text();
}

#[test]
fn a_long_revision_goes_in_steps_and_a_new_writer_finishes_it() {
    const MINUTES: u64 = 30_000;
    let mut service = Service::with(RULES, &[]);
    // One unbroken fault, so that a reading at its start bears on all of it.
    service.accept(Value::from_iter((2..MINUTES).map(|minute| reading("P-7", minute, 104))));
    service.producer().publish("in.P-7", json!([reading("P-7", 0, 104), reading("P-7", MINUTES - 100, 80)]));
    until("the first step", || !service.list("events?type=history.revised").is_empty());
    service.kill();
    service.start();
    until("the revision", || service.list("episodes?rule=hot").len() == 2);
    assert_has(&service.get("/v1/episodes/EP-1"), json!({"since": "2026-01-01T00:00:00Z"}));
    assert!(service.list("events?type=history.revised").len() > 3);
    service.run(&["audit", "replay"]).text();
}
