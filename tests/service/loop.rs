//! A reading comes in, and one work request goes out.

use futures::StreamExt;

use crate::harness::*;

pub const HOT: &str = r#"
[[rule]]
id = "hot"
when = "temperature > 100"
request = { title = "Cool {asset}" }
"#;

pub fn reading(minute: u32, temperature: f64) -> Value {
    json!({"asset": "P-7", "at": format!("2026-01-05T10:{minute:02}:00Z"), "values": {"temperature": temperature}})
}

fn raised(producer: &Producer) -> Vec<Value> {
    let out = producer.out().into_iter();
    out.filter(|(subject, _)| subject == "request.raised").map(|(_, event)| event).collect()
}

#[test]
fn a_request_comes_out_for_a_reading_that_went_in() {
    let service = Service::with(HOT, &[]);
    let producer = service.producer();
    assert_has(&producer.ask("cmd", reading(0, 104.5)), json!([{"status": "accepted"}]));
    let event = found("the request", || raised(&producer).pop());
    assert_has(&event, json!({"specversion": "1.0", "data": {"id": "WR-1", "title": "Cool P-7"}}));
    let story = service.run(&["why", "WR-1"]).text();
    assert!(["hot", "temperature > 100", "104.5"].iter().all(|part| story.contains(part)), "{story}");
}

#[test]
fn fifty_clients_breaching_at_once_make_one_request() {
    let service = Service::with(HOT, &[]);
    let together = std::sync::Barrier::new(50);
    std::thread::scope(|threads| {
        for minute in 0..50 {
            let (producer, together) = (service.producer(), &together);
            threads.spawn(move || {
                together.wait();
                assert_has(&producer.ask("cmd", reading(minute, 120.0)), json!([{"status": "accepted"}]));
            });
        }
    });
    assert_eq!(service.list("observations").len(), 50);
    assert_has(&json!(service.list("requests")), json!([{"id": "WR-1"}]));
    assert_eq!(all_sent(&service).iter().filter(|(subject, _)| subject == "request.raised").count(), 1);
}

#[test]
fn bodies_that_are_sent_without_waiting_get_the_receipts_that_they_would_one_by_one() {
    let body = |number: u32| {
        let (minute, temperature) =
            (number / 10, if number % 20 == 10 { 120.0 } else { 50.0 + f64::from(number % 3) });
        match number % 13 {
            4 => {
                json!([reading(minute, 20.0), {"asset": "P-7", "at": "2999-01-01T00:00Z", "values": {"rpm": 1}}])
            }
            8 => json!([]),
            12 => {
                json!({"asset": "P-8", "id": format!("O-{number}"), "at": 1_767_225_600 + number, "values": {"rpm": 9}})
            }
            _ if number % 100 == 99 => json!("no command"),
            _ => reading(minute, temperature),
        }
    };
    let receipts = |in_flight: usize| {
        let service = Service::with(&HOT.replace("request =", "# request ="), &[]);
        let producer = service.producer();
        let send = |number| producer.client.request("techlog.main.cmd", body(number).to_string().into());
        let replies =
            producer.wait(futures::stream::iter(0..400).map(send).buffered(in_flight).collect::<Vec<_>>());
        Vec::from_iter(
            replies.into_iter().map(|reply| String::from_utf8(reply.unwrap().payload.into()).unwrap()),
        )
    };
    let one_by_one = receipts(1);
    assert!(["accepted", "duplicate", "future_time"].iter().all(|word| one_by_one.concat().contains(word)));
    assert_eq!(receipts(400), one_by_one);
}

#[test]
fn readings_without_a_time_that_are_sent_without_waiting_each_get_their_own() {
    let service = Service::with(HOT, &[]);
    let (producer, body) = (service.producer(), json!({"asset": "P-7", "values": {"rpm": 900}}).to_string());
    let send = |_| producer.client.request("techlog.main.cmd", body.clone().into());
    producer.wait(futures::future::try_join_all((0..200).map(send))).unwrap();
    let mut times =
        Vec::from_iter(service.list("observations").iter().map(|observation| observation["at"].clone()));
    times.dedup();
    assert_eq!(times.len(), 200);
}

/// The `out` stream, once the first request and its message are in it.
fn all_sent(service: &Service) -> Vec<(String, Value)> {
    let producer = service.producer();
    until("the message to be sent", || service.list("messages?status=sent").len() == 1);
    until("the request to be published", || !raised(&producer).is_empty());
    producer.out()
}

#[test]
fn a_kill_during_a_wait_or_an_episode_changes_nothing() {
    let rules = format!("{HOT}for = '3m'\nclear = 'temperature < 90'\nclear_for = '2 samples'");
    let temperatures = [80.0, 101.0, 102.0, 103.0, 104.0, 95.0, 85.0, 84.0, 105.0];
    let outcome = |killed_after: &[u32]| {
        let mut service = Service::with(&rules, &[]);
        for (minute, temperature) in (0..).zip(temperatures) {
            service.accept(reading(minute, temperature));
            if killed_after.contains(&minute) {
                service.kill();
                service.start();
            }
        }
        let mut records = ["episodes", "evaluations", "requests"].map(|kind| service.list(kind)).concat();
        for record in &mut records {
            record.as_object_mut().unwrap().retain(|name, _| name != "recorded_at" && name != "position");
        }
        records
    };
    let unbroken = outcome(&[]);
    let times = ["10:01", "10:04", "10:07"].map(|time| format!("2026-01-05T{time}:00Z"));
    assert_has(&unbroken[0], json!({"since": times[0], "fired_at": times[1], "cleared_at": times[2]}));
    assert_eq!(outcome(&[2, 5, 6]), unbroken);
}

#[test]
fn what_is_published_during_an_outage_is_taken_afterwards() {
    let broker = Broker::start();
    let mut service = Service::with(HOT, &["--nats", &broker.url]);
    let producer = Producer::connect(&broker.url);
    producer.publish("in.P-7", reading(0, 80.0));
    until("the first reading", || service.list("observations").len() == 1);
    service.stop();
    // Without `at`, nothing but the inbox position keeps a message from counting twice.
    producer.publish("in.P-7", json!({"asset": "P-7", "values": {"temperature": 130}}));
    service.start();
    until("the request", || raised(&producer).len() == 1);
    service.kill();
    producer.publish("in.P-8", json!({"asset": "P-8", "values": {"temperature": 20}}));
    service.start();
    until("the last reading", || service.list("observations?asset=P-8").len() == 1);
    assert_eq!(service.get("/v1/status")["observations"], 3);
}

#[test]
fn deleted_views_come_back_the_same_and_nothing_is_sent_again() {
    let broker = Broker::start();
    let mut service = Service::with(HOT, &["--nats", &broker.url]);
    service.accept(json!([reading(0, 80.0), reading(1, 120.0), reading(2, 70.0)]));
    all_sent(&service);
    let views = |service: &Service| {
        let kinds = ["assets", "observations", "episodes", "states", "evaluations", "requests", "messages"];
        kinds.map(|kind| service.list(kind))
    };
    let before = views(&service);
    service.stop();
    // A plain subscription also sees the resends that the stream would drop.
    let producer = Producer::connect(&broker.url);
    let mut sendings = producer.wait(producer.client.subscribe("techlog.main.out.>")).unwrap();
    producer.wait(producer.client.flush()).unwrap();
    std::fs::remove_dir_all(service.path("data/views")).unwrap();
    service.start();
    assert_eq!(views(&service), before);
    service.run(&["rebuild"]).text();
    assert_eq!(views(&service), before);

    service.accept(json!({"type": "request.accept", "id": "WR-1"}));
    let first = producer.wait(futures::StreamExt::next(&mut sendings)).unwrap();
    assert_eq!(first.subject.as_str(), "techlog.main.out.request.accepted");
}

#[test]
fn the_same_reading_is_a_duplicate_however_it_is_spelled_and_after_a_restart() {
    let mut service = Service::with(HOT, &[]);
    let id = service.accept(reading(0, 120.0))[0]["id"].clone();
    service.stop();
    service.start();
    let respelled =
        r#"{"values": {"Temperature": 1.2e2}, "at": 1767607200, "asset": " P-7 ", "by": "logger"}"#;
    assert_has(&json!(service.send(respelled)), json!([{"status": "duplicate", "id": id}]));
    service.accept(reading(0, 121.0));
    assert_eq!(service.list("observations").len(), 2);
}

#[test]
fn the_rules_flag_does_not_undo_a_later_apply() {
    let mut service = Service::with(HOT, &[]);
    service.write("later.toml", HOT.replace("100", "150"));
    service.run(&["rules", "apply", "later.toml"]).text();
    service.stop();
    service.start();
    service.accept(reading(0, 120.0));
    assert_eq!(service.list("requests").len(), 0);
}
