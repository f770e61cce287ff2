//! What was known then, and who did what.

use std::fs::File;

use crate::harness::*;
use crate::r#loop::{HOT, reading};

/// Gives the positions of a cool reading, a hot one and the request's completion.
fn a_repair(service: &Service) -> [u64; 3] {
    let complete = json!({"type": "request.complete", "id": "WR-1", "by": "planner"});
    [reading(0, 90.0), reading(1, 104.0), complete]
        .map(|command| service.accept(command)[0]["position"].as_u64().unwrap())
}

#[test]
fn lists_and_records_are_as_they_were_at_a_position_or_a_time() {
    let service = Service::with(HOT, &[]);
    let [cool, hot, completed] = a_repair(&service);
    let time = |position: u64| {
        service.get(&format!("/v1/events/{position}"))["recorded_at"].as_str().unwrap().to_owned()
    };
    for (position, observations, requests) in [
        (hot, 2, json!([{"status": "open"}])),
        (cool, 1, json!([])),
        (completed, 2, json!([{"status": "completed"}])),
        (completed - 1, 2, json!([{"status": "open"}])),
    ] {
        for as_of in [position.to_string(), time(position)] {
            assert_has(&json!(service.list(&format!("requests?as_of={as_of}"))), requests.clone());
            let listed = service.run(&["--json", "list", "observations", "--as-of", &as_of]).lines();
            assert_eq!(listed.len(), observations, "as of {as_of}");
        }
    }
    let show = |as_of: &str| service.run(&["--json", "show", "request", "WR-1", "--as-of", as_of]);
    assert_eq!(show(&hot.to_string()).lines()[0]["status"], "open");
    let end = service.get("/v1/status")["position"].as_u64().unwrap();
    assert_eq!(show(&end.to_string()).lines()[0]["status"], "completed");
    show("99999").fails(1, "is a position, and the log ends at");
    show("1767607200").fails(1, "2026-01-05T10:00:00Z");
    for as_of in ["0", "2020-01-01", &cool.to_string()] {
        show(as_of).fails(1, "no request");
    }
    show("yesterday-ish").fails(1, "a position or a time");
    assert_eq!(service.list(&format!("events?as_of={cool}")).len() as u64, hot - 1);
}

#[test]
fn every_kind_can_be_listed_as_of_a_position() {
    let service = Service::with(HOT, &[]);
    service.accept(reading(0, 104.0));
    service.settle();
    let kinds = "assets models observations episodes states state-types conditions evaluations messages requests orders activities rules rejections events";
    let lists = |query: &str| {
        kinds.split(' ').map(|kind| service.list(&format!("{kind}{query}"))).collect::<Vec<_>>()
    };
    let (before, position) = (lists(""), service.get("/v1/status")["position"].clone());
    service.accept(json!([{"type": "request.complete", "id": "WR-1"}, {"asset": "P-8", "model": "M", "values": {"temperature": 104}}]));
    assert_ne!(lists(""), before);
    assert_eq!(lists(&format!("?as_of={position}")), before);
}

#[test]
fn a_record_has_its_events_with_who_and_when() {
    let service = Service::with(HOT, &[]);
    let [_, hot, completed] = a_repair(&service);
    let events = service.run(&["--json", "history", "request", "WR-1"]).lines();
    let of_type = |name: &str| events.iter().find(|event| event["type"] == name).unwrap();
    assert_has(of_type("request.raised"), json!({"cause": hot, "by": null}));
    assert_has(of_type("request.completed"), json!({"position": completed, "by": "planner"}));
    assert!(events.iter().all(|event| event["recorded_at"].is_string()));
    let earlier = service.run(&["history", "request", "WR-1", "--as-of", &hot.to_string()]).text();
    assert!(earlier.contains("request.raised") && !earlier.contains("request.completed"), "{earlier}");
    service.run(&["history", "request", "WR-9"]).fails(1, "no request");
}

#[test]
fn following_prints_each_event_once_as_it_is_stored() {
    let service = Service::with("", &[]);
    service.accept(reading(0, 90.0));
    let mut command = techlog();
    command.args(["--json", "--url", &service.http, "list", "events", "--follow"]);
    let mut tail = command.stdout(File::create(service.path("tail")).unwrap()).spawn().unwrap();
    let printed = || std::fs::read_to_string(service.path("tail")).unwrap();
    for minute in 1..4 {
        service.accept(reading(minute, 90.0));
        until("the event", || printed().matches('\n').count() > minute as usize);
    }
    tail.kill().and_then(|()| tail.wait()).unwrap();
    let events: Vec<Value> = printed().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(events, service.list("events"));
}

#[test]
fn an_answer_about_the_past_holds_nothing_later_however_much_is_being_written() {
    let service = Service::with(HOT, &[]);
    let [_, hot, _] = a_repair(&service);
    let past = || {
        ["observations", "requests", "episodes", "assets"]
            .map(|kind| service.list(&format!("{kind}?as_of={hot}")))
    };
    let then = past();
    std::thread::scope(|scope| {
        let writing = scope.spawn(|| {
            (2..60).for_each(|minute| _ = service.accept(reading(minute, [90.0, 104.0][minute as usize % 2])))
        });
        while !writing.is_finished() {
            assert_eq!(past(), then);
        }
    });
    assert_eq!(past(), then);
}

#[test]
fn the_events_of_an_asset_are_its_readings_and_all_that_came_of_them() {
    let service = Service::with(HOT, &[]);
    let other = |minute: u64| json!({"asset": "P-8", "at": 1_767_607_200 + 60 * minute, "values": {"temperature": 104}});
    service.accept(json!([
        other(0),
        reading(0, 90.0),
        other(1),
        reading(1, 104.0),
        reading(2, 105.0),
        other(2)
    ]));
    service.accept(
        json!([{"type": "request.accept", "id": "WR-1"}, {"type": "request.complete", "id": "WR-2"}]),
    );
    service.settle();
    let [mine, others] = ["P-7", "P-8"].map(|asset| service.list(&format!("events?asset={asset}&limit=2")));
    let count = |name: &str| mine.iter().filter(|event| event["type"] == name).count();
    let types = [
        "observation.recorded",
        "request.raised",
        "request.completed",
        "request.accepted",
        "delivery.attempted",
    ];
    assert_eq!(types.map(count), [3, 1, 1, 0, 1]);
    let mut both = [mine.clone(), others].concat();
    both.sort_by_key(|event| event["position"].as_u64());
    let all = service.list("events");
    assert_eq!(both, all[all.len() - both.len()..]);
    assert!(all[..all.len() - both.len()].iter().all(|event| event["data"]["asset"].is_null()));
    assert_eq!(service.list("events?asset=P-7&reverse=true&limit=3"), Vec::from_iter(mine.into_iter().rev()));
}
